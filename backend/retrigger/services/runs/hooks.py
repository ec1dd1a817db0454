"""Work that other areas add to the end of a run."""

from collections.abc import Callable
from dataclasses import dataclass

from sqlalchemy.orm import Session

from retrigger.arrays import Records
from retrigger.store.runs.candidates import CandidateRow
from retrigger.store.runs.models import RunRow
from retrigger.trigger.candidates import Candidate
from retrigger.trigger.search import Search


@dataclass(frozen=True)
class FinishedRun:
    session: Session
    run: RunRow
    search: Search
    peaks: Records
    merged: list[Candidate]
    candidates: list[CandidateRow]
    """The row of each of `merged`."""


Hook = Callable[[FinishedRun], None]
_hooks: list[tuple[int, Hook]] = []


def after_run(order: int = 50) -> Callable[[Hook], Hook]:
    """Have a function called, lowest order first, in the transaction that completes a run."""

    def register(hook: Hook) -> Hook:
        _hooks.append((order, hook))
        return hook

    return register


def call_hooks(finished: FinishedRun) -> None:
    for _, hook in sorted(_hooks, key=lambda entry: entry[0]):
        hook(finished)
