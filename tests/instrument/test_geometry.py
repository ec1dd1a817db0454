from datetime import UTC, datetime

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st

from retrigger.instrument.builtin import eclairs, isgri
from retrigger.instrument.camera import camera_of
from retrigger.instrument.clock import SVOM_CLOCK, Clock
from retrigger.instrument.earth import limb_angle_deg
from retrigger.instrument.frames import Attitude
from retrigger.instrument.response import on_axis_rate_per_mcrab
from retrigger.instrument.sky import ra_dec_deg, separation_deg, unit_vector
from retrigger.instrument.wcs import sky_wcs
from tests.support.oracle import open_share

ATTITUDES = st.builds(Attitude, st.floats(0, 360), st.floats(-90, 90), st.floats(-360, 360))
PIXELS = st.floats(-0.5, 198.5)


def test_the_stand_in_has_the_real_geometry_and_never_changes():
    instrument = eclairs()
    cells = instrument.mask.open_cells
    assert instrument.mask.stand_in and cells.shape == (47, 47)
    assert not cells[23].any() and not cells[:, 23].any()
    assert cells.mean() == pytest.approx(0.4, abs=0.001)
    assert camera_of(instrument).sky_shape == (199, 199)
    assert 60 * instrument.pixel_deg == pytest.approx(33.8, abs=0.05)
    assert instrument.mask.pattern[0] == "00000010001111011010010000101010011001011100001"


@given(PIXELS, PIXELS)
def test_illumination_is_the_exact_overlap(row, column):
    camera = camera_of(eclairs())
    expected = open_share(eclairs(), (80, 80), 4.0, ((row - 99) * 4.5, (column - 99) * 4.5))
    np.testing.assert_allclose(
        camera.illumination(camera.direction(row, column)), expected, atol=1e-9
    )


def test_nothing_shines_from_behind_or_from_the_side():
    camera = camera_of(eclairs())
    assert not camera.illumination(np.array([[-1.0, 0, 0], [0, 1, 0]])).any()
    assert camera.coded_fraction(np.array([[1.0, 0, 0], [-1, 0, 0]])).tolist() == [1, 0]


def test_the_isgri_shadow_matches_the_missions_model(test_data):
    with fits.open(test_data / "isgri" / "255900280010_isgri_model.fits.gz") as file:
        model = file["ISGR-PIF.-SHD"].data.astype(float)
    attitude = Attitude.from_axes(
        unit_vector(286.822876, 20.276278), unit_vector(199.375168, -6.873111)
    )
    ours = camera_of(isgri()).illumination(attitude.to_camera(unit_vector(293.7320, 21.8967)))
    present = isgri().detector.present
    assert np.corrcoef(ours[present], model[present])[0, 1] > 0.9


@given(ATTITUDES, PIXELS, PIXELS, st.sampled_from([eclairs(), isgri()]))
def test_astropy_reads_the_wcs_as_we_do(attitude, row, column, instrument):
    camera = camera_of(instrument)
    theirs = WCS(sky_wcs(camera, attitude)).pixel_to_world_values(column, row)
    ours = attitude.to_icrs(camera.direction(row, column))
    assert separation_deg(unit_vector(*theirs), ours) < 1e-5
    assert camera.sky_pixel(attitude.to_camera(ours)) == pytest.approx((row, column), abs=1e-6)


def test_z_lies_at_its_position_angle_north_through_east():
    assert ra_dec_deg(Attitude(10, 0, 0).axes[2])[1] == pytest.approx(90)
    assert ra_dec_deg(Attitude(10, 0, 90).axes[2]) == pytest.approx((100, 0), abs=1e-9)
    assert np.linalg.det(Attitude(200, -40, 33).axes) == pytest.approx(1)


def test_the_limb_from_svoms_altitude():
    position_m = np.array([6_378_137.0 + 616_000, 0, 0])
    assert limb_angle_deg(np.array([-1.0, 0, 0]), position_m) == pytest.approx(-67.85, abs=0.01)


def test_clocks_give_utc():
    assert SVOM_CLOCK.utc(0) == "2017-01-01T00:00:00.000"
    assert SVOM_CLOCK.utc(-0.5) == "2016-12-31T23:59:60.500"
    assert (
        Clock(51544, 0).utc(8320.63230042977 * 86400 + 669.1).startswith("2022-10-12T15:20:30.67")
    )
    moment = datetime(2026, 2, 11, 19, 24, 28, 734000, UTC)
    assert SVOM_CLOCK.to_datetime(SVOM_CLOCK.from_datetime(moment)) == moment


def test_the_crab_and_the_error_law():
    assert 1000 * on_axis_rate_per_mcrab(eclairs(), 2.1, 4, 120) == pytest.approx(470, rel=0.05)
    assert eclairs().r90_arcmin(14.48) == pytest.approx(0.0947 * 60, abs=0.01)
