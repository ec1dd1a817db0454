"""The decision rule and the merging, on peaks written by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from retrigger.candidates.merging import find_candidates
from retrigger.candidates.records import PEAK
from retrigger.candidates.selection import is_detection
from retrigger.instrument.builtin import eclairs, isgri
from retrigger.trigger.decision import over_thresholds
from retrigger.trigger.records import MAXIMUM
from tests.support.skies import PAPER

CYCLE = 20.48


def peak(first_cycle, scale, snr, **fields):
    row = np.zeros(1, PEAK)
    row["tstart"], row["tstop"] = first_cycle * CYCLE, (first_cycle + 2**scale) * CYCLE
    row["scale"], row["snr"], row["snr_std"], row["source"] = scale, snr, 1, -1
    for name, value in fields.items():
        row[name] = value
    return row


def spike(tstart, snr, scale=5, **fields):
    window = {"tstart": tstart, "tstop": tstart + 0.01 * 2**scale}
    return peak(0, scale, snr, **({"trigger": 1, "excess_snr": 20} | window | fields))


def merged(*peaks, instrument=None):
    return find_candidates(np.concatenate(peaks), PAPER, instrument or eclairs())


@pytest.mark.parametrize(
    ("row", "alert"),
    [
        (peak(0, 0, 6.51), True),
        (peak(0, 0, 6.5), False),
        (peak(0, 0, 6.4, snr_std=0.5), False),
        (peak(0, 6, 8.4), False),
        (peak(0, 6, 8.6), True),
        (peak(0, 6, 13.4, snr_std=2.08), False),
        (peak(0, 6, 14.1, snr_std=2.08), True),
        (spike(0, 7), True),
        (spike(0, 7, excess_snr=5.2), False),
    ],
)
def test_the_joint_rule(row, alert):
    assert is_detection(row, PAPER)[0] == alert


def test_the_same_rule_on_the_maxima_of_images():
    images = np.zeros(4, MAXIMUM)
    images["scale"], images["snr"] = [0, 6, 6, 6], [6.6, 8.4, 13.4, 14.1]
    images["snr_std"] = [0.9, 1, 2.08, 2.08]
    assert over_thresholds(images, PAPER).tolist() == [True, False, False, True]


def test_fixed_and_adaptive_rules_are_special_cases():
    noisy, clean = peak(0, 6, 9, snr_std=2), peak(0, 6, 8.2)
    fixed = PAPER.replace(image_trigger={"snr_thresholds": 8.5, "ratio_thresholds": 0})
    adaptive = PAPER.replace(image_trigger={"snr_thresholds": 0, "ratio_thresholds": 8})
    assert is_detection(np.concatenate([noisy, clean]), fixed).tolist() == [True, False]
    assert is_detection(np.concatenate([noisy, clean]), adaptive).tolist() == [False, True]


def test_adjacent_alerts_merge_and_distant_ones_do_not():
    assert len(merged(peak(0, 0, 9), peak(1, 0, 12), peak(2, 0, 8))) == 1
    assert len(merged(peak(0, 0, 9), peak(2, 0, 8))) == 2
    assert len(merged(peak(0, 0, 9), peak(0, 0, 8, ra_deg=2))) == 2
    assert len(merged(peak(0, 0, 9), peak(0, 0, 8, ra_deg=0.4), peak(0, 0, 8, ra_deg=359.7))) == 1


def test_a_long_window_attaches_to_the_strongest_burst_it_contains():
    weak, strong = merged(peak(1, 0, 20), peak(6, 0, 30), peak(0, 3, 17.7))
    assert (len(weak.detections), len(strong.detections)) == (1, 2)
    assert (strong.tstart, strong.tstop) == pytest.approx((6 * CYCLE, 7 * CYCLE))


def test_a_steady_source_that_flickers_over_the_threshold_is_one_candidate():
    flickers = [peak(cycle, 0, 6.8) for cycle in (1, 4, 9, 14)]
    windows = [peak(first, 3, 16) for first in (0, 4, 8)]
    [candidate] = merged(*flickers, *windows, peak(0, 4, 22))
    assert (candidate.best["scale"], candidate.first["scale"]) == (4, 0)


def test_a_spike_and_its_tail_are_one_candidate():
    assert len(merged(spike(5, 40), peak(0, 0, 20), peak(1, 0, 12))) == 1


def test_spikes_in_adjacent_cycles_stay_apart():
    assert (
        len(merged(spike(1, 40), spike(31, 20), peak(0, 0, 30), peak(1, 0, 9), peak(0, 1, 28))) == 2
    )


def test_a_weak_ghost_is_moved_to_its_source_but_a_strong_peak_is_not():
    host = peak(0, 0, 40, sky_row=103, sky_column=192, ra_deg=293.7)
    ghost = {"sky_row": 232.3, "sky_column": 191.8, "ra_deg": 282.4}
    found = merged(host, peak(9, 0, 7, **ghost), peak(20, 0, 30, **ghost), instrument=isgri())
    assert [float(candidate.best["ra_deg"]) for candidate in found] == [293.7, 293.7, 282.4]


@given(
    st.lists(
        st.tuples(st.integers(0, 30), st.integers(0, 4), st.floats(8, 50), st.integers(0, 2)),
        min_size=1,
        max_size=25,
        unique_by=lambda alert: (alert[0], alert[1], alert[3]),
    )
)
def test_every_alert_is_in_one_candidate_whatever_the_order(alerts):
    peaks = [peak(first, scale, snr, ra_deg=5 * place) for first, scale, snr, place in alerts]
    forward, backward = merged(*peaks), merged(*peaks[::-1])
    assert [c.detections.tobytes() for c in forward] == [c.detections.tobytes() for c in backward]
    found = sorted(alert.tobytes() for candidate in forward for alert in candidate.detections)
    assert found == sorted(row.tobytes() for row in peaks)
