import numpy as np
import pytest
from astropy.io import fits

from retrigger.inputs.fits import read_fits


@pytest.mark.parametrize("name", ["all.fits", "all.fits.gz"])
def test_reads_what_astropy_writes(name, tmp_path):
    columns = [
        fits.Column("text", "5A", array=["a b", "it's"]),
        fits.Column("bits", "11X", array=np.zeros((2, 11), bool)),
        fits.Column("varying", "PJ()", array=[[1], [2, 3]]),
        fits.Column("truth", "L", array=[True, False]),
        fits.Column("unsigned", "I", bzero=32768, array=np.uint16([1, 65535])),
        fits.Column("scaled", "E", bscale=0.5, bzero=3, array=[4.0, -7.5]),
        fits.Column("nullable", "K", null=-9, array=[2**40, -9]),
        fits.Column("vector", "3D", unit="km", array=[[1, 2, 3], [4, 5, 6]]),
    ]
    image = np.uint16([[0, 1, 40000], [3, 4, 5]])
    primary = fits.PrimaryHDU(image, fits.Header({"WHO": "it's / here", "BLANKED": None}))
    table = fits.BinTableHDU.from_columns(columns, name="Mixed")
    fits.HDUList([primary, table, fits.ImageHDU(-np.float32(image))]).writeto(tmp_path / name)

    first, second, third = read_fits(tmp_path / name)
    np.testing.assert_array_equal(first.image(), image)
    np.testing.assert_array_equal(third.image(), -np.float32(image))
    assert (second.header.text("WHO"), second.header.text("BLANKED")) == ("it's / here", None)
    assert (second.name, second.rows, second.columns["VECTOR"].unit) == ("MIXED", 2, "km")
    expected = {
        "text": ["a b", "it's"],
        "truth": [True, False],
        "unsigned": [1, 65535],
        "scaled": [4, -7.5],
        "nullable": [2**40, np.nan],
        "vector": [[1, 2, 3], [4, 5, 6]],
    }
    for column, values in expected.items():
        np.testing.assert_array_equal(second.column(column), values)
