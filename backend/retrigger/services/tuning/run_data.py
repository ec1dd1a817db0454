"""Stored runs, as tuning sees them. A fit is kept in memory until one of its classes changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy.orm import Session

from retrigger.candidates.classes import ClassedTransients
from retrigger.errors import RetriggerError
from retrigger.frozen import hash_content
from retrigger.runs.deep import refuse_deep_run
from retrigger.services.candidates.classes import classed_transients
from retrigger.services.runs.alerts import is_signal_free, natures_among
from retrigger.store.base import fetch
from retrigger.store.candidates.queries import last_class_change
from retrigger.store.errors import ConflictError
from retrigger.store.recent import Recent
from retrigger.store.runs.models import RunRow
from retrigger.store.runs.results import read_decoys, read_results
from retrigger.store.tuning.queries import runs_by_id
from retrigger.tuning.false_alerts.estimator import FalseAlerts
from retrigger.tuning.pooling import pool
from retrigger.tuning.run_pool import RunData

MAX_POOLED_RUNS = 400
CACHED_FITS = 4


@dataclass
class _Fit:
    """The fitted noise of some runs, and the classes that it took into account."""

    classes_as_of: datetime | None
    transients: list[ClassedTransients]
    false_alerts: FalseAlerts


_fits: Recent[_Fit] = Recent(CACHED_FITS)


def fetch_finished(session: Session, run_ids: Sequence[int]) -> list[RunRow]:
    """In the order given, each once."""
    if len(run_ids) > MAX_POOLED_RUNS:
        raise RetriggerError(f"At most {MAX_POOLED_RUNS} runs can be pooled. Choose fewer.")
    found = runs_by_id(session, run_ids)
    runs = [found.get(key) or fetch(session, RunRow, key) for key in dict.fromkeys(run_ids)]
    for run in runs:
        if not run.finished_at:
            raise ConflictError(f"Run {run.id} has not finished. Wait for it, or leave it out.")
    return runs


def run_data(session: Session, run: RunRow, transients: ClassedTransients | None = None) -> RunData:
    refuse_deep_run(f"Run {run.id}", run.search)
    return inputs_and_results(session, run, transients)


def inputs_and_results(
    session: Session, run: RunRow, transients: ClassedTransients | None = None
) -> RunData:
    """Of either search. A deep run's results hold only its live time."""
    return RunData(
        name=f"Run {run.id}",
        parameters=run.parameter_set.parameters,
        instrument=run.instrument.instrument,
        results=read_results(session, run),
        good_time=run.good_time,
        dump_hashes=[dump.content_hash for dump in run.dumps] or [hash_content(run.observation)],
        catalogue_hash=run.catalogue.content_hash,
        simulated=run.simulated,
        signal_free=is_signal_free(run),
        nature_of=natures_among(transients or classed_transients(session, run)),
        clock=run.clock,
        run_id=run.id,
        catalogue=run.catalogue.catalogue,
        decoys=read_decoys(session, run),
        lacks_maxima=not run.keeps_maxima,
    )


def false_alerts_of(session: Session, runs: Sequence[RunRow]) -> FalseAlerts:
    key = tuple((run.id, run.identity, run.decoy_count) for run in runs)
    as_of = last_class_change(session)
    fit = _fits.get(key)
    if fit is None or fit.classes_as_of != as_of:
        transients = [classed_transients(session, run) for run in runs]
        if fit is None or fit.transients != transients:
            data = [run_data(session, *pair) for pair in zip(runs, transients, strict=True)]
            fit = _Fit(as_of, transients, FalseAlerts(pool(data)))
        fit.classes_as_of = as_of
    return _fits.keep(key, fit).false_alerts
