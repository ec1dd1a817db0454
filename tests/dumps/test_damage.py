"""Damaged files are read or refused, and never cause another error or a hang."""

import faulthandler
import gzip
import os
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from retrigger.dumps.files.passes import find_passes
from retrigger.dumps.observation import DumpObservation
from retrigger.dumps.prepare import prepare_dump
from retrigger.errors import RetriggerError
from retrigger.instrument.files import load_instrument
from tests.support.small_pass import SmallPass, Table

EXAMPLES = int(os.environ.get("RETRIGGER_DAMAGE_EXAMPLES", 200))
VALUES = ["", "0", "-1", "1", "2", "7", "99999999999", "1E308", "-1E308", "1E-300", "0.5", "T"]
VALUES += ["NaN", "'", "''", "'text'", "'0D'", "'9999999999999E'", "'1PE(4)'", "'8A'", "'L'", "'K'"]
VALUES += ["'d'", "'UTC'", "'IMAGE'", "'TABLE'", "'TIME'", "'ECL-EVT-CAL'", "'EBOUNDS'", "'\0\xff'"]
KEYWORDS = ["TIMEZERO", "TSCAL1", "TZERO1", "TSCAL2", "TZERO4", "TNULL2", "TUNIT1", "MJDREF", "END"]


def damage(data, random):
    kind = random.choice(["cut", "bytes", "bytes", "fill", "splice", "card", "card", "card"])
    place = random.randrange(len(data))
    cards = [found.start() - 8 for found in re.finditer(b"= ", data) if found.start() % 80 == 8]
    if kind == "cut":
        return data[: max(1, random.choice([place, place - place % 2880]))]
    if kind == "splice":
        return data[: place + 1] + data[random.randrange(len(data)) :]
    spoiled = bytearray(data)
    if kind == "fill":
        length = len(data[place : place + random.choice([8, 500, 20_000])])
        spoiled[place : place + length] = random.choice([b"\0", b"\xff", b"\x7f", b"A"]) * length
    elif kind == "card" and cards:
        card = random.choice(cards)
        key = random.choice([data[card : card + 8].decode("latin-1")] * 20 + KEYWORDS)
        spoiled[card : card + 80] = f"{key:8}= {random.choice(VALUES):70}".encode("latin-1")
    else:
        for _ in range(random.choice([1, 5, 200])):
            spoiled[random.randrange(len(data))] = random.randrange(256)
    return bytes(spoiled)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    files = SmallPass()
    files["events"] = [files.events.take(slice(None, None, 10))]
    columns = {"TIME": files.events.columns["TIME"] / 86400}
    for name, source in {"DETY": "JDET", "DETZ": "IDET", "SELECT_FLAG": "FLAG"}.items():
        columns[name] = files.events.columns[source]
    columns["ISGRI_ENERGY"] = np.float32(files.events.columns["PI"])
    header = {"MJDREF": 51544.0, "TIMEUNIT": "d", "RA_SCX": 9, "DEC_SCX": 0}
    header |= {"RA_SCZ": 0, "DEC_SCZ": 90}
    good_time = {"START": columns["TIME"][:1], "STOP": columns["TIME"][-1:]}
    window = SmallPass()
    window.clear()
    window["events"] = [
        Table("ISGR-EVTS-ALL", columns, header),
        Table("IBIS-GNRL-GTI", good_time, header),
    ]
    folders = [
        each.write(tmp_path_factory.mktemp("whole"), checksum=True) for each in (files, window)
    ]
    return [{path.name: path.read_bytes() for path in sorted(each.iterdir())} for each in folders]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=EXAMPLES)
@given(random=st.randoms(use_true_random=True))
def test_damage_is_read_or_refused(originals, random):
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "pass")
        source.mkdir()
        files = originals[random.random() < 0.25]
        for name, data in files.items():
            (source / name).write_bytes(data)
        wrapping = random.choice([None] * 12 + ["gzip", "zip", "tar", "bztar"])
        victim = source / random.choice([*files, "events.fits"])
        if wrapping == "gzip":
            victim.write_bytes(gzip.compress(victim.read_bytes(), mtime=0))
        elif wrapping:
            source = victim = Path(shutil.make_archive(str(source), wrapping, source))
        for _ in range(random.choice([1, 1, 2])):
            victim.write_bytes(damage(victim.read_bytes(), random))

        faulthandler.dump_traceback_later(300, exit=True, file=2)
        try:
            find_passes([source])
            dump = prepare_dump([source], None, Path(scratch, "dump"))
        except RetriggerError as refusal:
            assert re.search("fits|pass|attitudes", str(refusal))
            assert not list(Path(scratch).glob("*dump*"))
            return
        finally:
            faulthandler.cancel_dump_traceback_later()
        report, seen = dump.report, DumpObservation([dump], load_instrument(dump.instrument_name))
        assert report.rows_read == report.photons_kept + sum(report.rows_dropped.values())
        assert min(report.rows_dropped.values()) >= 0
        photons = seen.photons(dump.start, dump.stop)
        assert (photons.time[1:] >= photons.time[:-1]).all()
        assert (photons.pixel < seen.instrument.detector.present.size).all()
        assert sum(pointing.cycles for pointing in seen.pointings) < 10_000
