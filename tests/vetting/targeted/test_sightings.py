from datetime import UTC, datetime

import numpy as np
import pytest

from retrigger.errors import InputError
from retrigger.instrument.sky import separation_deg, unit_vector
from retrigger.vetting.targeted.localisation import WHOLE_SKY, Circle, SkyMap
from retrigger.vetting.targeted.sightings import read_sightings
from retrigger.vetting.targeted.sky_map_files import read_sky_map
from tests.support.sky_maps import write_sky_map


@pytest.mark.parametrize("layout", ["multi-order", "nested", "ring", "galactic"])
def test_every_layout_gives_the_same_gaussian(tmp_path, layout):
    path = write_sky_map(tmp_path / "map.fits.gz", 200, -40, 4, layout)
    sky_map = SkyMap.from_bytes(read_sky_map(path).sky_map.to_bytes())
    distances_deg = separation_deg(sky_map.sample(4000), unit_vector(200, -40))
    assert np.mean(distances_deg < 4) == pytest.approx(1 - np.exp(-1 / 2), abs=0.02)
    places = unit_vector([200, 200, 20], [-40, -32, 40])
    assert sky_map.credible_levels(places) == pytest.approx([0, 1 - np.exp(-2), 1], abs=0.04)
    centre, two_sigma, opposite = sky_map.weights(places, pixel_deg=0.56)
    assert (two_sigma / centre, opposite) == (pytest.approx(np.exp(-2), rel=0.2), 0)


def test_the_time_is_that_of_the_event_and_not_of_the_data(tmp_path):
    def time_in(keywords):
        return read_sky_map(write_sky_map(tmp_path / "map.fits", 10, 10, 3, **keywords)).time

    merger = datetime(2017, 8, 17, 12, 41, 4, 429000, UTC)
    assert time_in({"DATE-OBS": "2017-08-17T12:41:04.429"}) == merger
    gbm = {"DATE-OBS": "2017-08-17T12:38:50", "TRIGTIME": 524666471.474598, "MJDREFI": 51910}
    trigger = time_in(gbm | {"MJDREFF": "7.428703703703703D-4"})
    assert (trigger - merger).total_seconds() == pytest.approx(2.046, abs=0.001)
    assert time_in(gbm) is None


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"scale": 7}, "adds up to"),
        ({"scale": -1}, "negative"),
        ({"COORDSYS": "E"}, "COORDSYS"),
        ({"NSIDE": 128}, "pixels, where"),
        ({"ORDERING": "SPIRAL"}, "ORDERING"),
    ],
)
def test_a_map_that_could_be_misread_is_refused(tmp_path, changes, cause):
    with pytest.raises(InputError, match=f"map.fits: .*{cause}"):
        read_sky_map(write_sky_map(tmp_path / "map.fits", 10, 10, 5, "nested", **changes))


def test_a_list_mixes_circles_maps_and_bare_times(tmp_path):
    write_sky_map(tmp_path / "map.fits", 10, 10, 3)
    table = (
        b"name,time,ra,dec,error_radius (arcmin),sky_map\n"
        b"a,2026-06-09T12:00:00.25,10,-20,30,\n"
        b"b,2026-06-09T13:00:00,,,,map.fits\n"
        b"c,2026-06-09T14:00:00,,,,\n"
    )
    (a, b, c), _ = read_sightings(table, "list.csv", tmp_path)
    assert abs((a.time - datetime(2026, 6, 9, 12, 0, 0, 250000, UTC)).total_seconds()) < 1e-5
    assert (a.name, a.localisation, c.localisation) == ("a", Circle(10, -20, 0.5), WHOLE_SKY)
    assert isinstance(b.localisation, SkyMap)
    with pytest.raises(InputError, match=r"line 3.*not here"):
        read_sightings(table, "list.csv")
