"""A run's results as CSV. Times are seconds on the files' own axis, and angles degrees."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields

import numpy as np

from retrigger.arrays import Records
from retrigger.candidates.flags import flags_text
from retrigger.candidates.merging import MergedCandidate
from retrigger.candidates.records import FOUND_BY, NO_SOURCE
from retrigger.dumps.quality.accounting import Accounting
from retrigger.inputs.tables import write_table
from retrigger.instrument.catalogue import Catalogue
from retrigger.instrument.clock import Clock
from retrigger.parameters.model import ParameterSet
from retrigger.trigger.count_rate.background import ZONES


@dataclass(frozen=True)
class Candidate:
    """One candidate. The fields down to `counts` are those of its best alert."""

    trigger: str
    tstart: float
    tstop: float
    utc: str
    e_min: float
    e_max: float
    ra: float
    dec: float
    snr: float
    r90_arcmin: float
    known_source: str | None
    scale: int
    snr_std: float
    counts: float
    span_start: float
    span_stop: float
    first_alert: float
    alerts: int
    repeater: int | None
    flags: str = ""
    """Reasons to doubt it, such as `artefact`, joined by semicolons."""


def candidate_row(
    candidate: MergedCandidate, parameters: ParameterSet, catalogue: Catalogue, clock: Clock
) -> Candidate:
    best = candidate.best
    strip = parameters.strips[best["strip"]]
    return Candidate(
        trigger=FOUND_BY[best["trigger"]],
        tstart=round(float(best["tstart"]), 6),
        tstop=round(float(best["tstop"]), 6),
        utc=clock.utc(best["tstart"]),
        e_min=strip.e_min_kev,
        e_max=strip.e_max_kev,
        ra=round(float(best["ra_deg"]), 5),
        dec=round(float(best["dec_deg"]), 5),
        snr=round(float(best["snr"]), 3),
        r90_arcmin=round(float(best["r90_arcmin"]), 2),
        known_source=None
        if best["source"] == NO_SOURCE
        else catalogue.sources[best["source"]].name,
        scale=int(best["scale"]),
        snr_std=round(float(best["snr_std"]), 3),
        counts=round(float(best["counts"]), 1),
        span_start=round(candidate.tstart, 6),
        span_stop=round(candidate.tstop, 6),
        first_alert=round(float(candidate.first["tstop"]), 6),
        alerts=len(candidate.detections),
        repeater=candidate.repeater,
        flags=flags_text(candidate.flags),
    )


def candidates_csv(
    candidates: Sequence[MergedCandidate],
    parameters: ParameterSet,
    catalogue: Catalogue,
    clock: Clock,
) -> str:
    rows = (astuple(candidate_row(c, parameters, catalogue, clock)) for c in candidates)
    return write_table([field.name for field in fields(Candidate)], rows)


def images_csv(images: Records, parameters: ParameterSet) -> str:
    names = "snr_max", "snr_std", "snr_min", "searched_pixels", "exposure_s", "pointing", "cycle"
    return _csv(_window_columns(images, parameters) | {name: images[name] for name in names})


def excesses_csv(excesses: Records, parameters: ParameterSet) -> str:
    names = "counts", "background", "excess_snr", "imaged", "snr_max", "snr_std"
    zones = {"zone": np.array(list(ZONES))[excesses["zone"]]}
    return _csv(_window_columns(excesses, parameters) | zones | {n: excesses[n] for n in names})


def seconds_csv(accounting: Accounting | None) -> str:
    spans = accounting.spans if accounting else ()
    rows = [(round(span.start, 6), round(span.stop, 6), span.state.value) for span in spans]
    return write_table(["tstart", "tstop", "state"], rows)


def _window_columns(records: Records, parameters: ParameterSet) -> dict[str, np.ndarray]:
    bands_kev = np.array([(strip.e_min_kev, strip.e_max_kev) for strip in parameters.strips])
    e_min, e_max = bands_kev[records["strip"]].T
    window = {name: records[name] for name in ("tstart", "tstop", "scale")}
    return window | {"e_min": e_min, "e_max": e_max}


def _csv(columns: dict[str, np.ndarray]) -> str:
    def cells(column: np.ndarray) -> list[float | str | None]:
        if column.dtype.kind != "f":
            return column.tolist()
        rounded = column.astype(float).round(6 if column.dtype.itemsize == 8 else 4)
        return [None if np.isnan(value) else value for value in rounded.tolist()]

    return write_table(list(columns), zip(*map(cells, columns.values()), strict=True))
