"""A report from the satellite, against the record of what is on board."""

from sqlalchemy.orm import Session

from retrigger.services.telecommands.dictionaries import active_dictionary
from retrigger.services.telecommands.onboard import current_footing, is_stale
from retrigger.store.errors import ConflictError
from retrigger.store.telecommands.queries import current_onboard, exported_updates
from retrigger.telecommand.readback import Readback, compare, read_report


def compare_with_record(session: Session, data: bytes, source: str) -> Readback:
    """Nothing is stored: only a person changes the record."""
    if (onboard := current_onboard(session)) is None:
        raise ConflictError("Nothing is recorded as on board yet. An approver records that first.")
    dictionary = active_dictionary(session)
    report = read_report(data, source, dictionary)
    readback = compare(report, onboard.configuration, dictionary)
    if not readback.discrepancies:
        return readback
    # The usual reason for a difference is an upload that nobody has confirmed yet.
    footing, notes = current_footing(session), list(readback.notes)
    for row in exported_updates(session):
        if is_stale(row, footing):
            continue
        if not compare(report, row.proposal.update.target, dictionary).discrepancies:
            notes.append(
                f"Every value in the report is as in the target of {row.label}, which is exported "
                "and not yet confirmed."
            )
    return readback.replace(notes=notes)
