import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from retrigger.calibration.pixel_tables import (
    read_efficiency_map,
    read_pixel_table,
    with_pixel_files,
)
from retrigger.errors import InputError
from retrigger.instrument.builtin import eclairs, isgri
from retrigger.parameters.model import ParameterSet


def picture(value, shape=(80, 80)):
    image = np.ones(shape, np.float32)
    image[3, 70] = image[41, 2] = value
    return image


def save(content, folder, as_text=False):
    path = folder / "pixels"
    if isinstance(content, str):
        path.write_text(content)
    elif isinstance(content, dict):
        Table(content).write(path, format="fits")
    elif as_text:
        np.savetxt(path, content, delimiter=",", header="Map of 2026-03-01", comments="")
    else:
        fits.writeto(path, content)
    return path


@pytest.mark.parametrize(
    ("content", "as_text"),
    [
        ("row,column\n41,2\n3,70\n3,70\n", True),
        ("Noisy pixels\nJDET;IDET;why\n70;3;hot\n2;41;dead\n", True),
        ("row,column,enabled\n3,70,no\n41,2,0\n5,5,TRUE\n", True),
        ({"idet": [3, 41, 5], "jdet": [70, 2, 5], "dead": [True, True, False]}, False),
        (picture(0), True),
        (picture(0), False),
    ],
)
def test_pixel_table_forms(content, as_text, tmp_path):
    assert read_pixel_table(save(content, tmp_path, as_text), eclairs()) == ((3, 70), (41, 2))


@pytest.mark.parametrize(
    ("content", "as_text"),
    [
        ("row;column;efficiency\n41;2;0,85\n3;70;0,85\n", True),
        ({"ROW": [3, 41], "COLUMN": [70, 2], "EFFICIENCY": [0.85, 0.85]}, False),
        (picture(0.85), True),
        (picture(0.85), False),
    ],
)
def test_efficiency_forms(content, as_text, tmp_path):
    efficiency = read_efficiency_map(save(content, tmp_path, as_text), eclairs())
    np.testing.assert_allclose(efficiency, picture(0.85), rtol=1e-6)


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_pixel_table, "row,column\n80,1\n", "line 2: row '80' is off the detector"),
        (read_pixel_table, "row,column\n1.5,1\n", "not a whole number"),
        (read_pixel_table, "x,y\n1,1\n", "no column row"),
        (read_pixel_table, "row,column,status\n1,1,ok\n2,2,dead\n", "status"),
        (read_pixel_table, "3,70\n41,2\n", "no column row"),
        (read_pixel_table, 1 - picture(0), "would exclude 6,398"),
        (read_pixel_table, picture(0.5), "other than 0 and 1"),
        (read_efficiency_map, picture(1) * 95, "percentages"),
        (read_efficiency_map, picture(-1), r"pixel \(3, 70\)"),
        (read_efficiency_map, "row,column,eff\n1,1,0.5\n1,1,0.6\n", "contradicts"),
    ],
)
def test_refusals(read, content, message, tmp_path):
    with pytest.raises(InputError, match=f"^pixels: .*{message}"):
        read(save(content, tmp_path), eclairs())


def test_transposed_map_is_refused(tmp_path):
    with pytest.raises(InputError, match="130 x 134"):
        read_efficiency_map(save(picture(1, (130, 134)), tmp_path), isgri())


def test_files_are_folded_into_the_parameters(tmp_path):
    (tmp_path / "table.csv").write_text("row,column\n3,70\n")
    before = ParameterSet().replace(pixels={"excluded": [(9, 9)]})
    after = with_pixel_files(
        before, eclairs(), tmp_path / "table.csv", save(picture(0.5), tmp_path)
    )
    assert after.pixels.excluded == ((3, 70), (9, 9))
    assert after.pixels.efficiency[41][:3] == (1, 1, 0.5)
