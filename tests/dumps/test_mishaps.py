"""What goes wrong in real files is repaired, or named. Each kind comes in several sizes."""

import numpy as np
import pytest
from astropy.io import fits

from retrigger.dumps.observation import DumpObservation
from retrigger.dumps.photons import event_table
from retrigger.dumps.quality.accounting import State
from retrigger.errors import InputError
from retrigger.instrument.builtin import eclairs
from tests.support.small_pass import START, SmallPass, assert_clean_result, intervals


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr(event_table, "BLOCK_ROWS", 4096)


def said(dump):
    return " ".join(dump.report.warnings)


@pytest.mark.parametrize("rows", [slice(30, 55), slice(0, 10), slice(100, 101), slice(90, 131)])
def test_attitude_filled_with_zeros_is_bridged(rows, small_pass, prepare):
    small_pass.attitude.columns["POINTING"][rows] = 0
    dump = prepare(small_pass)
    assert_clean_result(dump)
    assert "filled with zeros" in said(dump)


def test_attitude_that_is_all_zeros_or_in_radians_is_doubted(small_pass, prepare):
    small_pass.attitude.columns["POINTING"] *= np.pi / 180
    assert "may be in radians" in said(prepare(small_pass))
    small_pass.attitude.units["POINTING"] = "rad"
    assert said(prepare(small_pass)) == ""
    small_pass.attitude.columns["POINTING"] *= 0
    assert "(0, 0, 0) throughout" in said(prepare(small_pass))


def test_attitude_that_sticks_at_another_value_contradicts_the_table(small_pass, prepare):
    small_pass.attitude.columns["POINTING"][30:45] = 10
    assert "contradicts the STA table" in said(prepare(small_pass))


@pytest.mark.parametrize("noise_arcmin", [1, 2, 4])
def test_noisy_attitude_is_averaged(noise_arcmin, small_pass, prepare):
    noise = np.random.default_rng(noise_arcmin).normal(0, noise_arcmin / 60, (131, 3))
    small_pass.attitude.columns["POINTING"] += noise
    report = prepare(small_pass).report
    assert report.good_seconds == 100
    assert [each.ra for each in report.pointings] == pytest.approx(
        [98, 101], abs=noise_arcmin / 100
    )


def test_attitude_too_noisy_to_use_is_lost_time(small_pass, prepare):
    small_pass.attitude.columns["POINTING"] += np.random.default_rng(0).normal(0, 1, (131, 3))
    assert "Attitude not steady" in said(prepare(small_pass))


@pytest.mark.parametrize("rows", [slice(0, 131), slice(40, 100)])
def test_an_orbit_that_stands_still_is_carried_on_and_warned_of(rows, small_pass, prepare):
    for name in ("POSITION", "VELOCITY"):
        small_pass.orbit.columns[name][rows] = small_pass.orbit.columns[name][rows.start]
    dump = prepare(small_pass)
    assert_clean_result(dump)
    assert "stands still" in said(dump)


@pytest.mark.parametrize(("first", "last"), [(0.6, 1), (0.3, 0.4), (0, 0.1)])
def test_rows_filled_with_zeros_are_counted_as_that(first, last, small_pass, prepare, tmp_path):
    path = small_pass.write(tmp_path / "pass") / "events.fits"
    rows, data = len(small_pass.events.seconds), bytearray(path.read_bytes())
    first, last = int(first * rows), int(last * rows)
    data[5760 + 13 * first : 5760 + 13 * last] = bytes(13 * (last - first))
    path.write_bytes(data)
    dump = prepare(path.parent)
    dropped = dump.report.rows_dropped
    assert (dropped["filled with zeros"], dropped["duplicate"]) == (last - first, 0)
    assert "filled with zeros" in said(dump) and "Photons missing" in said(dump)


def test_a_missing_event_file_shows_against_the_good_time_table(small_pass, prepare):
    events = small_pass.events
    small_pass["events"] = [events.take(events.seconds < 60, TSTOP=START + 60)]
    assert "45 of 100 s of declared good time" in said(prepare(small_pass))


def test_rows_flagged_all_along_are_warned_of(small_pass, prepare):
    small_pass.events.columns["FLAG"][::2] = 16
    assert "59% of the rows are flagged" in said(prepare(small_pass))


@pytest.mark.parametrize("channel", [0, 1500])
def test_energies_outside_the_camera_are_named(channel, small_pass, prepare):
    small_pass.events.columns["PI"][:] = channel
    dump = prepare(small_pass)
    assert "no photon has a usable energy" in dump.report.warnings[0]
    assert "100% of the photons have energies outside" in said(dump)


def test_channels_that_lost_their_tzero_are_refused_as_channels(small_pass, prepare):
    small_pass.events.columns["PI"] = np.int16(small_pass.events.columns["PI"].astype(int) - 32768)
    with pytest.raises(InputError, match=r"channel numbers in PI are around -32,.*TZERO4"):
        prepare(small_pass)


@pytest.mark.parametrize("tick_s", [0.5, 1, 4])
def test_coarse_times_are_refused(tick_s, small_pass, prepare):
    small_pass.events.columns["TIME"] = small_pass.events.columns["TIME"] // tick_s * tick_s
    with pytest.raises(InputError, match=f"too coarse: they go in steps of {tick_s} s"):
        prepare(small_pass)


def test_times_in_eighths_of_a_second_are_used_with_a_warning(small_pass, prepare):
    small_pass.events.columns["TIME"] = small_pass.events.columns["TIME"] // 0.125 * 0.125
    dump = prepare(small_pass)
    assert dump.report.good_seconds == pytest.approx(100, abs=0.5)
    assert "steps of 125 ms" in said(dump)


def two_files(files, start, stop):
    table = files.pop("events")[0]
    files["early"] = [table.take(table.seconds < stop, TSTOP=START + stop)]
    files["late"] = [table.take(table.seconds >= start, TSTART=START + start)]
    return files["late"][0].columns


@pytest.mark.parametrize(
    ("start", "stop", "gain"), [(30, 90, 1.02), (80, 85, 0.99), (0, 130, 1.001)]
)
def test_files_that_differ_in_calibration_count_each_event_once(start, stop, gain, prepare):
    later = two_files(files := SmallPass(), start, stop)
    later["PI"] = np.uint16(np.round(later["PI"] * gain))
    dump = prepare(files)
    assert dump.photon_count == prepare(SmallPass()).photon_count
    assert "calibrations differ" in said(dump)


def test_files_that_overlap_on_two_clocks_are_warned_of(small_pass, prepare):
    two_files(small_pass, 30, 50)["TIME"] += 0.002
    assert "the rate doubles" in said(prepare(small_pass))


@pytest.mark.parametrize(("row", "step_s"), [(8192, 20), (7000, 2), (15000, 45)])
def test_a_clock_that_steps_back_is_warned_of(row, step_s, small_pass, prepare):
    small_pass.events.columns["TIME"][row:] -= step_s
    assert f"its clock steps back {step_s:.1f} s" in said(prepare(small_pass))


@pytest.mark.parametrize("order", [np.r_[9000:19000, 0:9000], np.r_[0:9000, 6000:19000]])
def test_rows_that_are_only_out_of_order_or_repeated_are_not(order, small_pass, prepare):
    small_pass["events"] = [small_pass.events.take(order)]
    assert "backwards" not in said(prepare(small_pass))


@pytest.mark.parametrize(
    ("name", "file"), [("GTI", "events"), ("STDGTI", "events"), ("GTI", "mine")]
)
def test_a_plain_gti_extension_is_honoured(name, file, small_pass, prepare):
    small_pass.setdefault(file, []).append(intervals(name, [(0, 30), (50, 130)]))
    report = prepare(small_pass).report
    assert (report.good_seconds, report.warnings) == (80, ())
    assert report.accounting.seconds()[State.DECLARED_BAD] == 20


def count_from_one(files, tmp_path, names, declared):
    for name in names:
        files.events.columns[name] += 1
    folder = files.write(tmp_path / "pass")
    with fits.open(folder / "events.fits", "update") as units:
        units[1].header.update({f"TLMIN{units[1].columns.names.index(n) + 1}": 1 for n in declared})
    return folder


@pytest.mark.parametrize("names", [("IDET", "JDET"), ("JDET",)])
def test_pixels_counted_from_one_are_put_in_their_places(names, small_pass, prepare, tmp_path):
    assert_clean_result(prepare(count_from_one(small_pass, tmp_path, names, declared=names)))


@pytest.mark.parametrize(
    ("names", "declared", "message"),
    [(["IDET"], [], "IDET runs from 1 to 80"), ([], ["JDET"], "from 0, though TLMIN2 says from 1")],
)
def test_numbering_against_the_header_is_refused(
    names, declared, message, small_pass, prepare, tmp_path
):
    with pytest.raises(InputError, match=message):
        prepare(count_from_one(small_pass, tmp_path, names, declared))


@pytest.mark.parametrize("form", ["8X", "16X", "1L", "8L"])
def test_flags_may_be_bits_or_logicals(form, small_pass, prepare, tmp_path):
    small_pass.set_state("NSA", [(0, 130)])
    small_pass.orbit.columns["FLAG_PVT"][110:120] = 0x40
    folder = small_pass.write(tmp_path / "pass")
    for file, name, kind in (("events", "FLAG", form), ("orbit", "FLAG_PVT", "8" + form[-1])):
        table = small_pass[file][0]
        bits = np.unpackbits(table.columns.pop(name)[:, None], axis=1).astype(bool)
        bits = {"16X": np.tile(bits, 2), "1L": bits.any(axis=1)}.get(kind, bits)
        plain = table.to_hdu()
        columns = plain.columns + fits.Column(name, kind, array=bits)
        fits.BinTableHDU.from_columns(columns, plain.header).writeto(
            folder / f"{file}.fits", overwrite=True
        )
    assert_clean_result(prepare(folder))


def test_a_sound_pass_has_no_warning_and_no_loss(small_pass, prepare):
    dump = prepare(small_pass)
    assert (said(dump), dump.report.outages) == ("", ())
    assert DumpObservation([dump], eclairs()).accounting.lost_s == 0
