"""What the form of a draft offers, and what it starts with."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy.orm import Session

from retrigger.services.library.catalogues import list_catalogues
from retrigger.services.library.parameter_sets import list_parameter_sets
from retrigger.settings import MAX_PAGE_SIZE
from retrigger.store.base import fetch
from retrigger.store.library.models import CatalogueRow, ParameterSetRow
from retrigger.store.runs.models import RunRow
from retrigger.store.telecommands.models import UpdateRow
from retrigger.store.telecommands.queries import evidence_run_ids
from retrigger.store.tuning.queries import finished_runs
from retrigger.telecommand.evidence import DEFAULT_BUDGET_PER_DAY

RUNS_OFFERED = 200


@dataclass
class DraftChoices:
    """What the form for a draft offers, and what it starts with."""

    parameter_sets: Sequence[ParameterSetRow]
    catalogues: Sequence[CatalogueRow]
    runs: Sequence[RunRow]
    run_ids: Sequence[int]
    parameters_hash: str = ""
    catalogue_hash: str = ""
    title: str = ""
    reason: str = ""
    budget_per_day: float = DEFAULT_BUDGET_PER_DAY


def draft_choices(
    session: Session,
    parameter_set_id: int | None,
    run_ids: Sequence[int],
    earlier: UpdateRow | None,
) -> DraftChoices:
    run_ids = evidence_run_ids(session, earlier.id) if earlier else run_ids
    asked_for = [fetch(session, RunRow, run_id) for run_id in run_ids]
    choices = DraftChoices(
        parameter_sets=list_parameter_sets(session).items,
        catalogues=list_catalogues(session, MAX_PAGE_SIZE).items,
        runs=list(dict.fromkeys([*asked_for, *finished_runs(session, RUNS_OFFERED).items])),
        run_ids=run_ids,
    )
    if earlier:
        proposal = earlier.proposal
        baseline, target = proposal.update.baseline, proposal.update.target
        choices.title, choices.reason = proposal.case.title, proposal.case.reason
        choices.budget_per_day = proposal.case.evidence.budget_per_day
        choices.parameters_hash = target.parameters.content_hash
        if target.catalogue != baseline.catalogue:
            choices.catalogue_hash = target.catalogue.content_hash
    elif parameter_set_id:
        chosen = fetch(session, ParameterSetRow, parameter_set_id)
        choices.parameter_sets = list(dict.fromkeys([*choices.parameter_sets, chosen]))
        choices.title, choices.parameters_hash = chosen.name, chosen.content_hash
    return choices
