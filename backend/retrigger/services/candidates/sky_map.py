"""What the all-sky map shows for a selection of candidates."""

from dataclasses import dataclass

from sqlalchemy.orm import Session

from retrigger.instrument.catalogue import Source
from retrigger.instrument.frames import Attitude
from retrigger.instrument.model import Instrument
from retrigger.services.candidates.scanning import Candidate, read_candidates
from retrigger.store.candidates import queries, scanning
from retrigger.store.candidates.filters import Selection

MAX_MARKS = 2000


@dataclass(frozen=True)
class SkyMap:
    """What the all-sky map shows."""

    candidates: list[Candidate]
    """The strongest `MAX_MARKS` of `total`."""
    total: int
    pointings: list[tuple[Attitude, Instrument]]
    sources: list[Source]
    of_transients: bool


def read_sky_map(session: Session, selection: Selection) -> SkyMap:
    strongest = selection.model_copy(update={"sort": "snr", "order": "desc"})
    ids = scanning.ids_after(session, strongest, None, MAX_MARKS)
    run_ids = set(scanning.run_ids(session, selection))
    runs = {run.id: run for run in queries.runs_by_id(session, run_ids)}
    pointings = {
        Attitude(row.ra_deg, row.dec_deg, row.z_angle_deg): runs[row.run_id].instrument.instrument
        for row in queries.pointings_of(session, list(runs), 2 * MAX_MARKS)
    }
    catalogues = {run.catalogue_id: run.catalogue for run in runs.values()}
    sources = {s.name: s for row in catalogues.values() for s in row.catalogue.sources}
    return SkyMap(
        list(read_candidates(session, ids)),
        scanning.count(session, selection),
        list(pointings.items()),
        sorted(sources.values(), key=lambda source: -(source.flux_mcrab or 0))[:MAX_MARKS],
        selection.of_transients,
    )
