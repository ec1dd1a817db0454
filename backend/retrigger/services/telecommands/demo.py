"""The demonstration's update, left waiting for the newcomer's approval."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from retrigger.candidates.records import NO_SOURCE
from retrigger.services.accounts.users import ensure_user
from retrigger.services.candidates.classes import add_comment
from retrigger.services.candidates.classifying import classify
from retrigger.services.runs.demo import finished_replay, wait_for
from retrigger.services.telecommands.drafts import submit
from retrigger.services.telecommands.onboard import NamedConfiguration, record_onboard
from retrigger.services.tuning.cures import draft_cure
from retrigger.store.accounts.models import Role, User
from retrigger.store.runs.candidates import CandidateRow
from retrigger.store.runs.models import RunRow
from retrigger.store.telecommands.queries import current_onboard
from retrigger.store.tuning.models import CureCheckRow


def seed_update(session: Session, user: User) -> None:
    replay = finished_replay(session)
    if replay is None or current_onboard(session):  # a real record is never replaced
        return
    checks = select(CureCheckRow).filter_by(baseline_id=replay.parameter_set_id, author_id=user.id)
    in_order = session.scalars(checks.order_by(CureCheckRow.id))
    check = next((each for each in in_order if each.run_ids == [replay.id]), None)
    rerun = session.get(RunRow, check.rerun_ids[0]) if check else None
    is_cured = rerun is not None and wait_for(session, rerun.group)

    note = "Assumed for the demonstration. The values used in flight are not public."
    onboard = NamedConfiguration.of_library(replay.parameter_set, replay.catalogue)
    record_onboard(session, onboard, user, note=note)
    if check and is_cured:
        # Another account is the author, since nobody may approve their own update.
        author = ensure_user(session, "demo-author", Role.SCIENTIST)
        _class_the_flare(session, replay, author)
        submit(session, draft_cure(session, check.id, author).id, author)


def _class_the_flare(session: Session, replay: RunRow, author: User) -> None:
    """The cure ends its reports. An update that lost it unannounced could not be approved."""
    flares = select(CandidateRow.id).filter_by(run_id=replay.id, subthreshold=False)
    comment = "Far above its catalogue flux, and its echoes raise false alerts. See the update."
    for candidate_id in session.scalars(flares.where(CandidateRow.source != NO_SOURCE)).all():
        classify(session, [candidate_id], "known_source", author)
        add_comment(session, candidate_id, comment, author)
