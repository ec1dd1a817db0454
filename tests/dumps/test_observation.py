import numpy as np
import pytest

from retrigger.dumps.observation import DumpObservation
from retrigger.errors import RetriggerError
from retrigger.frozen import hash_content
from retrigger.instrument.builtin import eclairs, isgri
from retrigger.instrument.frames import Attitude
from retrigger.observation.protocols import PhotonObservation
from tests.support.small_pass import START, SmallPass, Table, assert_clean_result, position_m


def observe(*dumps):
    return DumpObservation(dumps, eclairs())


def spans(seen):
    return [(each.tstart - START, each.tstop - START) for each in seen.pointings]


@pytest.mark.parametrize("second_start", [30, 45])
def test_dumps_add_up_to_the_whole_pass(second_start, prepare):
    first = prepare(SmallPass().cut(0, 45, "P1"))
    second = prepare(SmallPass().cut(second_start, 130, "P2"))
    assert isinstance(observe(first), PhotonObservation)
    assert_clean_result(second, first, second)


def test_pointing_continues_across_a_gap_between_dumps(prepare):
    seen = observe(prepare(SmallPass().cut(0, 15, "P1")), prepare(SmallPass().cut(40, 60, "P2")))
    assert spans(seen) == [(0, 60)]
    assert (seen.good_time.pairs - START).tolist() == [[0, 15], [40, 60]]


def test_another_dumps_orbit_is_used_before_the_fallback(prepare):
    late = SmallPass().cut(30, 130, "P2")
    late["orbit"] = [late.orbit.take(late.orbit.seconds >= 60)]
    dump = prepare(late)
    assert "covers 20 s of good time" in observe(dump).warnings[0]
    assert observe(dump, prepare(SmallPass().cut(0, 70, "P1"))).warnings == []


def test_position_is_extrapolated_for_half_an_hour_only(small_pass, prepare):
    position = observe(prepare(small_pass)).satellite_position_m(START + np.array([-1700, -1900]))
    np.testing.assert_allclose(position[0], position_m(-1700), atol=100)
    assert np.isnan(position[1]).all()


def test_no_orbit_is_said(small_pass, prepare):
    del small_pass["orbit"]
    seen = observe(prepare(small_pass))
    assert np.isnan(seen.satellite_position_m(np.array([START]))).all()
    assert "Earth is not masked" in seen.warnings[0]


def test_pointings_come_from_the_attitude_when_there_is_no_gti(small_pass, prepare):
    del small_pass["gti"]
    small_pass["attitude"] = [small_pass.attitude.take(np.r_[0:90, 115:130])]
    dump = prepare(small_pass)
    assert spans(observe(dump)) == [(0, 60), (75, 130)]
    expected = [(0, 20), (25, 60), (75, 130)]
    np.testing.assert_allclose(observe(dump).good_time.pairs - START, expected, atol=0.05)
    assert "found from the attitude" in dump.report.warnings[0]


@pytest.mark.parametrize("has_gti", [True, False])
@pytest.mark.parametrize("centre", [(0, 10, 40), (200, -20, 0), (30, 90, 70), (30, -90, 70)])
def test_jitter_at_ra_0_roll_360_or_a_pole_is_one_pointing(centre, has_gti, small_pass, prepare):
    true = Attitude(*centre)
    jitter = np.random.default_rng(4).normal(0, np.radians(0.003), (131, 2, 3))
    samples = [Attitude.from_axes(*axes) for axes in true.axes[[0, 2]] + jitter]
    angles = np.array([(each.ra_deg, each.dec_deg, -each.z_angle_deg % 360) for each in samples])
    assert np.ptp(angles, axis=0).max() > 300
    small_pass.attitude.columns["POINTING"] = angles
    small_pass.set_state("STA", [(0, 130)])
    if not has_gti:
        del small_pass["gti"]
    seen = observe(prepare(small_pass))
    assert spans(seen) == [(0, 130)]
    np.testing.assert_allclose(seen.pointings[0].attitude.axes, true.axes, atol=3e-5)


def test_slew_away_and_back_starts_a_new_pointing(small_pass, prepare):
    small_pass.attitude.columns["POINTING"][75:] = small_pass.attitude.columns["POINTING"][0]
    assert spans(observe(prepare(small_pass))) == [(0, 60), (75, 130)]


def test_roll_sign_is_not_baked_in(small_pass, prepare):
    flipped = eclairs().replace(axes={"roll_sign": 1})
    pointing = DumpObservation([prepare(small_pass)], flipped).pointings[0]
    assert pointing.attitude.z_angle_deg == pytest.approx(82)


def test_two_attitudes_for_one_time_are_refused(small_pass, prepare):
    first = prepare(small_pass)
    small_pass.attitude.columns["POINTING"] += 3
    with pytest.raises(RetriggerError, match="two different attitudes"):
        observe(first, prepare(small_pass))


def test_flight_data_need_the_real_mask(small_pass, prepare):
    small_pass.events.header["ORIGIN"] = "FSC"
    dump = prepare(small_pass)
    with pytest.raises(RetriggerError, match=r"flight data.*stand-in.*--mask"):
        observe(dump)
    assert DumpObservation([dump], eclairs().with_mask(eclairs().mask.open_cells)).pointings


def test_simulation_through_another_mask_is_said(small_pass, prepare):
    small_pass.events.header["MASKHASH"] = hash_content(eclairs().mask.pattern)[:32]
    dump = prepare(small_pass)
    other = eclairs().with_mask(eclairs().mask.open_cells.T)
    assert not observe(dump).warnings
    assert "another mask" in DumpObservation([dump], other).warnings[0]


def test_another_energy_scale_needs_another_preparation(small_pass, prepare):
    other = eclairs().replace(events={"channel_width_kev": 0.25})
    dump = prepare(small_pass)
    with pytest.raises(RetriggerError, match="prepare the files again"):
        DumpObservation([dump], other)
    assert prepare(small_pass, instrument=other).content_hash != dump.content_hash


def test_science_windows_keep_their_own_attitudes(small_pass, prepare):
    source = small_pass.events
    small_pass.clear()
    for start, stop, ra in ((25, 70, 10.0), (70, 130, 12.0)):
        part = source.take((source.seconds >= start) & (source.seconds < stop))
        columns = {"TIME": part.columns["TIME"], "SELECT_FLAG": part.columns["FLAG"]}
        columns |= {"DETZ": part.columns["IDET"], "DETY": part.columns["JDET"]}
        columns["ISGRI_ENERGY"] = np.float32(part.columns["PI"])
        header = {"MJDREF": 51544.0, "RA_SCX": ra, "DEC_SCX": 0, "RA_SCZ": 0, "DEC_SCZ": 90}
        small_pass[f"window{start}"] = [Table("ISGR-EVTS-ALL", columns, header)]
    seen = DumpObservation([prepare(small_pass)], isgri())
    np.testing.assert_allclose(spans(seen), [(25, 70), (70, 130)], atol=0.05)
    assert [each.attitude.ra_deg for each in seen.pointings] == pytest.approx([10, 12])


def test_cycles_do_not_run_on_through_a_very_long_pause(small_pass, prepare):
    small_pass.events.columns["TIME"][small_pass.events.seconds >= 100] += 1e8
    for state in ("TLM", "EGP", "NSA"):
        small_pass.set_state(state, [(0, 2e8)])
    small_pass.set_state("STA", [(0, 60), (75, 2e8)])
    expected = [(0, 60), (75, 100), (1e8 + 100, 1e8 + 130)]
    np.testing.assert_allclose(spans(observe(prepare(small_pass))), expected, rtol=0, atol=0.1)
