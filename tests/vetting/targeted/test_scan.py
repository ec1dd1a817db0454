import numpy as np
import pytest

from retrigger.deep.significance import DecoyBackground, Significance
from retrigger.errors import InputError
from retrigger.instrument.sky import separation_deg, unit_vector
from retrigger.vetting.targeted.findings import ScanSettings
from retrigger.vetting.targeted.joint import JointSignificance, score_of
from retrigger.vetting.targeted.localisation import Circle
from retrigger.vetting.targeted.scan import scan_sighting
from retrigger.vetting.targeted.sightings import Sighting
from retrigger.vetting.targeted.sky_map_files import read_sky_map
from tests.support.sky_maps import write_sky_map


def scan(known_bursts, time, localisation, from_s=-10, to_s=10):
    search = known_bursts.search
    sighting = Sighting(search.observation.clock.to_datetime(time), localisation)
    return scan_sighting(search, sighting, ScanSettings(from_s=from_s, to_s=to_s, decoys=4))


def test_a_burst_is_found_in_a_sky_map_with_its_offset_and_duration(known_bursts, tmp_path):
    sky_map = read_sky_map(write_sky_map(tmp_path / "map.fits", 35, -2, 3)).sky_map
    finding = scan(known_bursts, 66, sky_map).finding
    best = finding.best
    assert (finding.outcome, best.chance_method) == ("detected", "limit")
    assert separation_deg(unit_vector(best.ra_deg, best.dec_deg), unit_vector(35, -5)) < 0.2
    assert (best.offset_s, best.duration_s) == pytest.approx((4.2, 0.4), abs=0.15)
    assert best.credible_level == pytest.approx(1 - np.exp(-1 / 2), abs=0.1)
    assert finding.coverage.probability > 0.99


def test_a_burst_outside_the_span_leaves_limits_that_deepen_with_time(known_bursts):
    finding, limit_map = scan(known_bursts, 25, Circle(58, 18, 2))
    assert finding.outcome == "upper_limit"
    short, second, long = (each.median for each in finding.limits if each.template == "medium")
    assert short > 2.5 * second > 2.5**2 * long
    # Some 9000 counts of background, and 3e-8 erg/cm2 for each 300 counts of a burst.
    assert 3e-8 < second < 2e-7
    assert {len(fluxes) for fluxes in limit_map.fluxes} == {len(limit_map.pixels)}


def test_what_could_not_be_seen_is_accounted_for(known_bursts):
    assert scan(known_bursts, 20, Circle(230, -10, 20)).finding.outcome == "outside_field"
    assert scan(known_bursts, 900, Circle(58, 18)).finding.outcome == "not_covered"
    coverage = scan(known_bursts, -5, Circle(50, 10, 90)).finding.coverage
    assert (coverage.no_data, coverage.probability_at_time) == (0.75, 0)
    # The field is 2 sr, of this circle's 2 pi.
    assert coverage.probability == pytest.approx(0.25 * 2 / (2 * np.pi), rel=0.1)
    assert coverage.probability + coverage.outside_field == pytest.approx(0.25, abs=1e-4)


def test_the_joint_chance_is_how_often_noise_reaches_a_score():
    random, weights = np.random.default_rng(1), np.geomspace(1e-3, 1, 500)

    def ranks(count):
        return np.sqrt(16 + random.exponential(2 / 0.72, count))

    noise = Significance(DecoyBackground(tuple(ranks(3000)), 3000.0), 1.0, 60.0, floor_rank=4)
    sky = {"weights": weights, "noise_shares": np.ones(500)}
    joint = JointSignificance(noise, live_s=60, decoys=3000, floor_rank=4, **sky)
    scores = score_of(ranks(200_000), random.choice(weights, 200_000))
    for score in (12, 16, 20):
        expected = 1 - np.exp(-np.mean(scores >= score))
        assert joint.chance(score).value == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("changes", [{"to_s": -31}, {"from_s": -5000}, {"decoys": 0}])
def test_settings_out_of_range_are_refused(changes):
    with pytest.raises(InputError):
        ScanSettings(**changes)
