"""Split files into passes, and tell whether a pass has all arrived. No event is decoded."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from retrigger.dumps.files.archives import container_kind, holds_only_fits, is_whole_archive
from retrigger.dumps.files.listing import NamedFile, list_files, looks_like_data
from retrigger.dumps.files.products import Product, detect_instrument, recognise, role_of
from retrigger.dumps.files.time_axis import TimeAxis
from retrigger.dumps.housekeeping.good_time import union
from retrigger.errors import InputError
from retrigger.inputs.fits import Unit, iterate_fits, open_plain
from retrigger.instrument.builtin import eclairs
from retrigger.instrument.clock import SVOM_CLOCK
from retrigger.instrument.model import Instrument
from retrigger.observation.intervals import Intervals

OPTIONAL = ("good time", "orbit")
# A folder may gather years of passes; the limits on each are applied when it is prepared.
MAX_FOLDER_FILES = 10**6
_SAMPLE_STEP_S = 1.0
_NOTICE_HEAD_BYTES = 8192
_NOTICE_START = re.compile(rb"\A[^\w<]*<(.*<)?(\w+:)?VOEvent\b", re.DOTALL)


@dataclass(frozen=True)
class Pass:
    """The files of one X-band pass, and what has yet to arrive."""

    name: str
    paths: tuple[Path, ...]
    missing: tuple[str, ...]
    """Among "good time", "attitude", "orbit" and "the rest of FILE"."""
    fault: str = ""
    """Why it cannot even be read. It then has no paths."""

    @property
    def complete(self) -> bool:
        return not self.missing

    @property
    def usable(self) -> bool:
        """Whether it can be prepared as it is, if only with warnings."""
        return all(part in OPTIONAL for part in self.missing)


@dataclass(frozen=True)
class _FileSummary:
    """What a file's headers and size tell, without reading its rows."""

    units: tuple[Unit, ...] = ()
    whole: bool = False
    is_archive: bool = False
    is_notice: bool = False


def find_passes(paths: Sequence[Path], instrument: Instrument | None = None) -> list[Pass]:
    """Event files that share a PASS_ID, each group with the files that it needs.

    An archive is a pass of its own, and so is a file too broken to say where it belongs.
    Attitude or orbit files whose events have not arrived are in no pass yet.
    """
    return group_files(list_files(paths, MAX_FOLDER_FILES), instrument)


def group_files(
    files: Sequence[NamedFile], instrument: Instrument | None, in_inbox: bool = False
) -> list[Pass]:
    """In an inbox, each notice and each file that cannot be read is also an entry of its own."""
    passes, others, unfinished = [], [], set()
    groups: dict[tuple[str, Instrument], list[Product]] = defaultdict(list)
    for file in files:
        try:
            status = file.path.stat()
            summary = _summarise_file(file, status.st_size, status.st_mtime_ns)
        except FileNotFoundError:  # Renamed by whatever is copying it.
            continue
        except OSError as error:
            if not in_inbox:
                raise
            fault = f"{file.label} cannot be read ({error.strerror}): check its owner and mode."
            passes.append(Pass(file.label, (), (), fault))
            continue
        if summary is None:
            continue
        if summary.is_notice:
            passes += [Pass(file.label, (file.path,), ())] if in_inbox else []
            continue
        camera, product = eclairs(), None
        whole = summary.whole and summary.is_archive
        with suppress(InputError):
            camera = instrument or detect_instrument([summary.units], file.label) or camera
            product = recognise(summary.units, camera)
            whole = summary.whole
        if product is None:
            if summary.is_archive or not whole:
                missing = () if whole else (f"the rest of {file.label}",)
                passes.append(Pass(file.label, (file.path,), missing))
            continue
        if not whole:
            unfinished.add(product)
        if product.role == "events":
            names = map(product.main.header.text, ("PASS_ID", "SWID", "OBS_ID"))
            groups[next(filter(None, names), file.label), camera].append(product)
        else:
            others.append(product)
    passes += [_gather(*key, events, others, unfinished) for key, events in groups.items()]
    return sorted(passes, key=lambda found: found.name)


def is_notice(file: NamedFile) -> bool:
    """Whether it begins as a VOEvent does, in any encoding. Reading it will tell if it is one."""
    try:
        with open_plain(file.path, file.label) as stream:
            head = stream.read(_NOTICE_HEAD_BYTES)
    except InputError:
        return False
    return container_kind(head) is None and bool(_NOTICE_START.search(head.replace(b"\0", b"")))


def may_hold_notices(file: NamedFile) -> bool:
    status = file.path.stat()
    summary = _summarise_file(file, status.st_size, status.st_mtime_ns) or _FileSummary()
    return summary.is_notice or (summary.is_archive and not holds_only_fits(file.path))


@lru_cache(maxsize=8192)
def _summarise_file(file: NamedFile, size: int, modified_ns: int) -> _FileSummary | None:
    """Remembered while a file is unchanged: to see that a gzip is whole, all of it is read."""
    units: list[Unit] = []
    try:
        with open_plain(file.path, file.label) as stream:
            kind = container_kind(stream.read(512))
        if kind is None and is_notice(file):
            return _FileSummary(whole=True, is_notice=True)
        if kind is None:
            return _FileSummary() if looks_like_data(file.label) else None
        if kind != "fits":
            return _FileSummary(whole=is_whole_archive(file.path), is_archive=True)
        for unit in iterate_fits(file.path, file.label):
            units.append(unit)
    except InputError:
        return _FileSummary(tuple(units))
    return _FileSummary(tuple(units), whole=True)


def _gather(
    name: str,
    instrument: Instrument,
    events: list[Product],
    others: list[Product],
    unfinished: set[Product],
) -> Pass:
    tables = [each for each in others if each.role == "good time"]
    span = union(map(_span, events))
    # A plain GTI that names no observation would otherwise filter every pass in the folder.
    tables = [
        t for t in tables if t.identity or role_of(t.main.name, instrument) or _span(t) & span
    ]
    members = events + [each for each in tables if any(map(each.pairs_with, events))]
    missing = []
    for product in events:
        files = [product, *(each for each in tables if each.pairs_with(product))]
        roles = {role_of(unit.name, instrument) for file in files for unit in file.units}
        if "good time" not in roles:
            missing = ["good time"]
    if instrument.events.attitude == "file":
        for role in ("attitude", "orbit", "anomaly"):
            found = _serving(events, [each for each in others if each.role == role])
            members += found
            present = {role_of(unit.name, instrument) for file in members for unit in file.units}
            if role not in present and role != "anomaly":
                missing.append(role)
    missing += [f"the rest of {each.label}" for each in members if each in unfinished]
    return Pass(name, tuple(sorted(each.main.path for each in members)), tuple(missing))


def _serving(events: list[Product], candidates: list[Product]) -> list[Product]:
    """The pass's own files, and its neighbours' for the events that those do not cover.

    With none of its own it takes any that cover it whole, and otherwise goes on waiting.
    """
    pass_id = events[0].identity.get("PASS_ID")
    span = union(map(_span, events))
    if pass_id and (own := [c for c in candidates if c.identity.get("PASS_ID") == pass_id]):
        uncovered = span - union(_span(each) or span for each in own)
        return own + [c for c in candidates if (_span(c) & uncovered).duration_s > _SAMPLE_STEP_S]
    serving = []
    for candidate in candidates:
        covered = _span(candidate)
        if pass_id and "PASS_ID" in candidate.identity:
            serves = bool(span) and not span - covered
        else:
            serves = not covered or not span or bool(covered & span)
        if serves:
            serving.append(candidate)
    return serving


def _span(product: Product) -> Intervals:
    try:
        return Intervals(TimeAxis(product.main, SVOM_CLOCK).spans)
    except InputError:  # Preparing the pass will name the fault.
        return Intervals()
