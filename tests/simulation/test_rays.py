import numpy as np
import pytest

from retrigger.instrument.builtin import eclairs, isgri
from retrigger.instrument.camera import camera_of
from retrigger.instrument.earth import limb_angle_deg
from retrigger.instrument.frames import Attitude
from retrigger.instrument.sky import ra_dec_deg, unit_vector
from retrigger.observation.photons import ENERGY_STEPS_PER_KEV
from retrigger.observation.pointing import Pointing
from retrigger.simulation.bursts import Burst, trace_burst
from retrigger.simulation.flight import Flight
from retrigger.simulation.orbit import SVOM_ORBIT
from retrigger.simulation.spectra import Spectrum, band, power_law

ATTITUDE = Attitude(40, -10, 25)
START = SVOM_ORBIT.epoch_s


def stare(instrument, seconds=100, orbit=None):
    return Flight(instrument, [Pointing(START, START + seconds, ATTITUDE)], orbit)


def trace(burst, flight):
    return trace_burst(burst, flight, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("instrument", "pixel"), [(eclairs(), (60.3, 131.7)), (isgri(), (90, 201.4))]
)
def test_rays_draw_the_shadow_that_the_trigger_models(instrument, pixel):
    camera = camera_of(instrument)
    direction = camera.direction(*pixel)
    burst = Burst(*ra_dec_deg(ATTITUDE.to_icrs(direction)), START, START + 1, 500_000)
    counts = np.bincount(trace(burst, stare(instrument)).pixel, minlength=np.prod(camera.shape))
    lit = (camera.illumination(direction) * instrument.detector.present).ravel()
    expected = burst.on_axis_counts * camera.pixel_share(direction) * lit
    assert not counts[expected == 0].any()
    bright = expected > 10
    assert np.mean((counts - expected)[bright] ** 2 / expected[bright]) == pytest.approx(1, abs=0.1)


def test_an_on_axis_burst_gives_its_counts_spectrum_and_profile():
    shape = band(-1, -2.3, 60)
    burst = Burst(40, -10, START + 10, START + 20, 100_000, shape, "pulse")
    photons = trace(burst, stare(eclairs()))
    assert len(photons.time) == pytest.approx(100_000, rel=0.012)
    assert np.all(np.diff(photons.time) >= 0)
    assert burst.tstart <= photons.time[0] < photons.time[-1] < burst.tstop
    assert np.histogram(photons.time, 10)[0].argmax() <= 1
    soft = np.mean(photons.energy < 20 * ENERGY_STEPS_PER_KEV)
    assert soft == pytest.approx(Spectrum(eclairs(), shape).share(4, 20), abs=0.006)


def test_a_burst_behind_the_camera_gives_nothing():
    assert len(trace(Burst(220, 10, START, START + 9, 1e5), stare(eclairs())).time) == 0


def test_the_earth_hides_a_burst():
    flight = stare(eclairs(), SVOM_ORBIT.period_s, SVOM_ORBIT)
    photons = trace(Burst(40, -10, flight.tstart, flight.tstop, 50_000), flight)
    times = np.linspace(flight.tstart, flight.tstop, 2000)
    clear = np.mean(limb_angle_deg(unit_vector(40, -10), flight.satellite_position_m(times)) > 0)
    assert 0.55 < clear < 0.8
    assert len(photons.time) == pytest.approx(50_000 * clear, rel=0.02)
    heights_deg = limb_angle_deg(unit_vector(40, -10), flight.satellite_position_m(photons.time))
    assert heights_deg.min() > -1e-3


def test_the_crab_gives_about_470_counts_a_second():
    assert 9.7 * Spectrum(eclairs(), power_law(2.1)).rate(4, 120) == pytest.approx(470, rel=0.05)


def test_a_band_spectrum_peaks_where_it_says_and_has_its_two_slopes():
    energy_kev = np.geomspace(0.01, 1e4, 6001)
    flux = band(-0.8, -2.5, 150)(energy_kev)
    assert energy_kev[np.argmax(flux * energy_kev**2)] == pytest.approx(150, rel=0.005)
    slopes = np.diff(np.log(flux)) / np.diff(np.log(energy_kev))
    assert (slopes[0], slopes[-1]) == pytest.approx((-0.8, -2.5), abs=1e-3)
