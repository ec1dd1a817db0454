"""Times by the FITS and OGIP rules, against Astropy's reading of the same epoch."""

import pytest
from astropy.time import Time, TimeDelta

from retrigger.errors import InputError
from tests.support.small_pass import START

MIDNIGHT_TT, MIDNIGHT_UTC = (Time("2017-01-01", scale=scale) for scale in ("tt", "utc"))


def with_header(files, **keywords):
    for table in files.tables:
        for key in ("MJDREFI", "MJDREFF", "TIMESYS"):
            del table.header[key]
        table.header |= keywords
    return files


@pytest.mark.parametrize(
    ("keywords", "epoch", "offset_s"),
    [
        ({"TIMESYS": "TT", "MJDREF": 57754, "TIMEOFFS": 1234.5}, MIDNIGHT_TT, 1234.5),
        ({"TIMESYS": "TT", "MJDREF": 57754, "TIMEOFFS": -50, "TIMEZERO": -50}, MIDNIGHT_TT, -50),
        ({"TIMESYS": "TT", "MJDREF": 57754, "TIMEOFFS": 9, "TIMEZERO": 0}, MIDNIGHT_TT, 9),
        ({"TIMESYS": "TT(TAI)", "JDREF": 2457754.5, "TIMEREF": "LOCAL"}, MIDNIGHT_TT, 0),
        ({"TIMESYS": "UTC", "JDREFI": 2457754, "JDREFF": 0.5}, MIDNIGHT_UTC, 0),
        ({"TIMESYS": "UTC", "DATEREF": "2017-01-01", "TREFPOS": "TOPOCENTER"}, MIDNIGHT_UTC, 0),
        ({"TIMESYS": "TAI", "DATEREF": "2017-01-01T00:00:37.000"}, MIDNIGHT_UTC, 0),
        (
            {"TIMESYS": "TT", "MJDREF": 57754, "JDREF": 2450000, "DATEREF": "1999-01-01"},
            MIDNIGHT_TT,
            0,
        ),
    ],
)
def test_every_spelling_gives_the_right_date(keywords, epoch, offset_s, small_pass, prepare):
    report = prepare(with_header(small_pass, **keywords)).report
    assert report.start_utc == (epoch.tt + TimeDelta(START + offset_s, format="sec")).utc.isot
    assert (report.good_seconds, report.warnings) == (100, ())


@pytest.mark.parametrize(
    ("keywords", "taken"), [({"MJDREF": 57754}, "UTC"), ({"MJDREF": 57754.000800740741}, "TT")]
)
def test_with_no_timesys_the_doubt_is_named(keywords, taken, small_pass, prepare):
    report = prepare(with_header(small_pass, **keywords)).report
    assert report.start_utc == "2026-02-25T18:10:20.000"
    [warning] = report.warnings
    assert f"no TIMESYS. Its epoch was taken as {taken}" in warning and "69 s" in warning


def test_a_table_with_no_timesys_shares_that_of_the_events(small_pass, prepare):
    with_header(small_pass, MJDREF=57754).events.header["TIMESYS"] = "TT"
    report = prepare(small_pass).report
    assert (report.good_seconds, report.warnings) == (100, ())


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"TIMEREF": "SOLARSYSTEM"}, "TIMEREF or TREFPOS is 'SOLARSYSTEM'"),
        ({"TIMEREF": "heliocentric"}, "HELIOCENTRIC"),
        ({"TREFPOS": "BARYCENTER", "TIMEREF": "LOCAL"}, "BARYCENTER"),
        ({"TIMEZERO": 5, "TIMEOFFS": 7}, "TIMEZERO is 5 and TIMEOFFS is 7"),
        ({"MJDREFI": None, "MJDREFF": None, "DATEREF": "01/01/17"}, "DATEREF is '01/01/17'"),
    ],
)
def test_times_that_are_not_the_satellites_are_refused(keywords, message, small_pass, prepare):
    small_pass.events.header |= keywords
    with pytest.raises(InputError, match=f"events.fits: .*{message}"):
        prepare(small_pass)


@pytest.mark.parametrize(
    ("keywords", "doubt"),
    [
        ({"MJDREF": 0}, "dated 1868-01-11, which is before 2024-06-22"),
        ({"MJDREF": 51544}, "dated 2009-02-24"),
        ({"MJDREF": 80000}, "after 2050-01-01"),
        ({"MJDREF": 57754, "TIMEREF": "GEOCENTRIC"}, "Earth's centre"),
    ],
)
def test_doubtful_dates_are_warned_of(keywords, doubt, small_pass, prepare):
    [warning] = prepare(with_header(small_pass, TIMESYS="TT", **keywords)).report.warnings
    assert doubt in warning
