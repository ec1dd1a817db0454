import numpy as np
import pytest
from astropy.io import fits

from retrigger.errors import InputError
from retrigger.instrument.builtin import eclairs
from retrigger.instrument.files import instrument_to_yaml, load_instrument, parse_instrument


@pytest.mark.parametrize("name", ["eclairs", "isgri"])
def test_an_instrument_survives_yaml(name, tmp_path):
    (tmp_path / "camera.yaml").write_text(instrument_to_yaml(load_instrument(name)))
    assert load_instrument(tmp_path / "camera.yaml") == load_instrument(name)


def test_the_real_mask_replaces_the_stand_in(real_eclairs, real_mask_file):
    assert not real_eclairs.mask.stand_in
    assert np.array_equal(real_eclairs.mask.open_cells, fits.getdata(real_mask_file) == 1)


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.eye(46), "holds a 46 x 46 image"),
        (None, "holds no image"),
        (np.full((47, 47), 0.5), "not a mix of 0 and 1"),
        (1.0 - eclairs().mask.open_cells, "inverted"),
    ],
)
def test_a_wrong_mask_is_refused_by_name(image, cause, tmp_path):
    fits.PrimaryHDU(image).writeto(tmp_path / "wrong.fits")
    with pytest.raises(InputError, match=f"wrong.fits: .*{cause}"):
        load_instrument("eclairs", tmp_path / "wrong.fits")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("pitch_mm: 4.5", "pitch_mm: 45", "cover the detector"), ("row_sign", "rowsign", "row_sign")],
)
def test_a_wrong_description_is_refused(old, new, cause):
    with pytest.raises(InputError, match=cause):
        parse_instrument(instrument_to_yaml(eclairs()).replace(old, new), "camera.yaml")
