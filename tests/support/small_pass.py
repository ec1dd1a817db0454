"""A small ECLAIRs pass written with Astropy, which tests can bend before it is written.

Seconds after START: a pointing from 0 to 60 with a telemetry gap from 20 to 25, a slew, and a
second pointing from 75 to 130 with the anomaly from 110 to 120.
"""

import copy
from dataclasses import dataclass, field

import numpy as np
from astropy.io import fits

from retrigger.dumps.observation import DumpObservation
from retrigger.instrument.builtin import eclairs

START = 288_814_220.0
ATTITUDES = [(98.0, 31.0, 82.0), (101.0, 29.0, 80.0)]
ORBIT_RADIUS_M, ORBIT_RATE = 6.994e6, 2 * np.pi / 5826
STATES = {
    "STA": [(0, 60), (75, 130)],
    "TLM": [(0, 20), (25, 130)],
    "EGP": [(0, 130)],
    "NSA": [(0, 110), (120, 130)],
}
HEADER = {
    "TELESCOP": "SVOM", "INSTRUME": "ECL", "ORIGIN": "SIMULATION", "TIMESYS": "TT", "TIMEUNIT": "s",
    "MJDREFI": 57754, "MJDREFF": 0.000800740741, "TSTART": START, "TSTOP": START + 130,
    "OBS_ID": 1, "BURST_ID": "n.a.", "PASS_ID": "P1",
}  # fmt: skip


@dataclass
class Table:
    name: str
    columns: dict
    header: dict = field(default_factory=lambda: dict(HEADER))
    units: dict = field(default_factory=dict)

    def take(self, rows, **header):
        columns = {name: values[rows] for name, values in self.columns.items()}
        return Table(self.name, columns, self.header | header, dict(self.units))

    @property
    def seconds(self):
        return self.columns["TIME"] - START

    def to_hdu(self):
        rows = len(next(iter(self.columns.values())))
        layout = [(name, values.dtype, values.shape[1:]) for name, values in self.columns.items()]
        records = np.empty(rows, layout)
        for name, values in self.columns.items():
            records[name] = values
        hdu = fits.BinTableHDU(records)
        for name, unit in self.units.items():
            hdu.columns[name].unit = unit
        hdu.header.update(self.header, EXTNAME=self.name)
        return hdu


def position_m(seconds):
    phase = ORBIT_RATE * np.asarray(seconds, float)
    return ORBIT_RADIUS_M * np.stack([np.cos(phase), 0.6 * np.sin(phase), 0.8 * np.sin(phase)], -1)


def intervals(name, pairs, columns=("START", "STOP")):
    return Table(name, dict(zip(columns, START + np.reshape(pairs, (-1, 2)).T, strict=True)))


def _clean_files():
    random = np.random.default_rng(1)
    seconds = np.sort(random.integers(0, 130 * 50_000, 20_000)) / 50_000
    seconds = seconds[(seconds < 20) | (seconds >= 25)]
    count = len(seconds)
    events = {
        "TIME": START + seconds,
        "JDET": random.integers(0, 80, count, np.uint8),
        "IDET": random.integers(0, 80, count, np.uint8),
        "PI": random.integers(13, 1180, count, np.uint16),
        "FLAG": random.choice(np.uint8([0, 16, 32, 64]), count, p=[0.82, 0.01, 0.16, 0.01]),
    }
    clock = np.arange(131.0)
    angles = [np.interp(clock, [60, 75], ends) for ends in zip(*ATTITUDES, strict=True)]
    orbit = {
        "TIME": START + clock,
        "POSITION": position_m(clock),
        "VELOCITY": position_m(clock + 0.5) - position_m(clock - 0.5),
        "FLAG_PVT": np.zeros(131, np.uint8),
    }
    group = Table("ECL-GTI-CAL-GRP", {"GTI_NAME": np.array(list(STATES), "S3")})
    return {
        "events": [Table("ECL-EVT-CAL", events)],
        "gti": [group, *(intervals(f"GTICAL-{state}", pairs) for state, pairs in STATES.items())],
        "attitude": [
            Table("SVO-ATT-CNV", {"TIME": START + clock, "POINTING": np.stack(angles, 1)})
        ],
        "orbit": [Table("SVO-ORB-CNV", orbit)],
    }


class SmallPass(dict):
    """File name to tables."""

    def __init__(self):
        super().__init__(copy.deepcopy(_CLEAN))

    def table(self, name):
        return next(table for table in self.tables if table.name == name)

    @property
    def tables(self):
        return [table for tables in self.values() for table in tables]

    @property
    def events(self):
        return self["events"][0]

    @property
    def attitude(self):
        return self["attitude"][0]

    @property
    def orbit(self):
        return self["orbit"][0]

    def set_state(self, state, pairs):
        self.table(f"GTICAL-{state}").columns = intervals("", pairs).columns

    def cut(self, start, stop, pass_id):
        """Only this part of the pass, as if it had come down by itself."""
        header = {"TSTART": START + start, "TSTOP": START + stop, "PASS_ID": pass_id}
        for name in ("events", "attitude", "orbit"):
            table = self[name][0]
            self[name] = [table.take((table.seconds >= start) & (table.seconds <= stop))]
        for state, pairs in STATES.items():
            self.set_state(state, np.clip(pairs, start, stop))
        for table in self.tables:
            table.header.update(header)
        return self

    def write(self, folder, prefix="", **options):
        folder.mkdir(parents=True, exist_ok=True)
        for name, tables in self.items():
            hdus = fits.HDUList([fits.PrimaryHDU(), *(table.to_hdu() for table in tables)])
            hdus.writeto(folder / f"{prefix}{name}.fits", **options)
        return folder


_CLEAN = _clean_files()


def assert_clean_result(*dumps, shift_s=0.0):
    """All that the trigger can see equals what the clean pass holds, worked out independently."""
    seen = DumpObservation(dumps, eclairs())
    start = START + shift_s

    def assert_times(actual, expected):
        np.testing.assert_allclose(np.subtract(actual, start), expected, rtol=0, atol=1e-6)

    assert_times(seen.good_time.pairs, [(0, 20), (25, 60), (75, 130)])
    assert_times((seen.anomaly_time & seen.good_time).pairs, [(110, 120)])
    assert_times([(each.tstart, each.tstop) for each in seen.pointings], STATES["STA"])
    for pointing, (ra, dec, roll) in zip(seen.pointings, ATTITUDES, strict=True):
        attitude = pointing.attitude
        actual = (attitude.ra_deg, attitude.dec_deg, attitude.z_angle_deg)
        np.testing.assert_allclose(actual, (ra, dec, -roll), atol=1e-3)
    assert seen.clock.utc(start) == "2026-02-25T18:10:20.000"
    seconds = np.linspace(0, 130, 57)
    np.testing.assert_allclose(
        seen.satellite_position_m(start + seconds), position_m(seconds), atol=100
    )
    kept = _CLEAN["events"][0].take(_CLEAN["events"][0].columns["FLAG"] == 0)
    pixel = kept.columns["IDET"].astype(int) * 80 + kept.columns["JDET"]
    energy = (2.375 + 0.125 * kept.columns["PI"]) * 64
    order = np.lexsort((energy, pixel, kept.seconds))
    photons = seen.photons(start - 1e-6, start + 130)
    assert_times(photons.time, kept.seconds[order])
    np.testing.assert_array_equal(photons.pixel, pixel[order])
    np.testing.assert_array_equal(photons.energy, energy[order])
