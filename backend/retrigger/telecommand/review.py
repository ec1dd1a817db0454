"""An update with its reason and evidence: what is put before an approver."""

import hashlib
from dataclasses import dataclass
from datetime import datetime

from retrigger.frozen import Frozen, hash_content
from retrigger.telecommand.dictionary import Dictionary
from retrigger.telecommand.evidence import Evidence
from retrigger.telecommand.risks import Risk, find_risks
from retrigger.telecommand.state import Configuration
from retrigger.telecommand.update import Update, build_update, refuse_empty


class Case(Frozen):
    """The author's case for an update."""

    title: str
    reason: str
    author: str | None
    baseline_name: str
    target_name: str
    evidence: Evidence
    risks: tuple[Risk, ...]


class Approval(Frozen):
    """Who approved an update, when, and exactly what."""

    approver: str
    approved_at: datetime
    approved_hash: str
    comment: str = ""


@dataclass(frozen=True)
class Proposal:
    """An update with the case that is made for it."""

    update: Update
    case: Case

    @property
    def content_hash(self) -> str:
        """Covers the bytes, both ends, the dictionary and everything that the approver reads."""
        update = self.update
        parts = (update.baseline, update.target, update.dictionary, self.case)
        streams = (update.stream, update.rollback_stream)
        # Only what was stored counts, so a field added in a later release keeps the hash.
        return hash_content(
            [part.model_dump(mode="json", exclude_unset=True) for part in parts]
            + [hashlib.sha256(stream).hexdigest() for stream in streams]
        )


def propose_offline(
    baseline: Configuration,
    target: Configuration,
    dictionary: Dictionary,
    names: tuple[str, str],
    reason: str = "",
) -> Proposal:
    """An update with no author and no evidence, since nothing offline can vouch for either."""
    update = build_update(baseline, target, dictionary, names)
    refuse_empty(update)
    case = Case(
        title=f"from {names[0]} to {names[1]}",
        reason=reason,
        author=None,
        baseline_name=names[0],
        target_name=names[1],
        evidence=Evidence(),
        risks=find_risks(update, Evidence()),
    )
    return Proposal(update, case)
