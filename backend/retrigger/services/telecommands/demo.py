"""The demonstration's update, left waiting for the newcomer's approval."""

from sqlalchemy.orm import Session

from retrigger.services.accounts.users import ensure_user
from retrigger.services.jobs.queue import progress
from retrigger.services.jobs.registry import Postpone
from retrigger.services.library.parameter_sets import save_parameter_set
from retrigger.services.runs.demo import DEMO_NAME
from retrigger.services.telecommands.drafts import Draft, create_draft, submit
from retrigger.services.telecommands.onboard import NamedConfiguration, record_onboard
from retrigger.store.accounts.models import Role, User
from retrigger.store.runs.queries import list_runs
from retrigger.store.telecommands.queries import current_onboard
from retrigger.store.tuning.queries import list_campaigns

RAISE_SIGMA = 0.25
RECENT = 50
UNDER_WAY = ("queued", "running")


def seed_update(session: Session, user: User) -> None:
    runs = [run for run in list_runs(session, RECENT).items if run.name.startswith(DEMO_NAME)]
    if current_onboard(session) or not runs:  # a real record is never replaced
        return
    run = runs[-1]
    campaigns = [row for row in list_campaigns(session, RECENT).items if row.run_id == run.id]
    groups = [run.group, *(campaign.group for campaign in campaigns)]
    if any(progress(session, group).state in UNDER_WAY for group in groups):
        raise Postpone(2)
    if run.finished_at is None:
        return
    note = "Assumed for the demonstration. The values used in flight are not public."
    onboard = NamedConfiguration.of_library(run.parameter_set, run.catalogue)
    record_onboard(session, onboard, user, note=note)

    # Another account is the author, since nobody may approve their own update.
    author = ensure_user(session, "demo-author", Role.SCIENTIST)
    parameters = run.parameter_set.parameters
    thresholds = [
        [value + RAISE_SIGMA * (scale < 2) for scale, value in enumerate(row)]
        for row in parameters.image_trigger.snr_thresholds
    ]
    target = save_parameter_set(
        session,
        parameters.replace(image_trigger={"snr_thresholds": thresholds}),
        "Demonstration thresholds",
        author=author,
        description=f"T1 raised by {RAISE_SIGMA} at the two shortest scales, as an example.",
        parent_id=run.parameter_set_id,
    )
    draft = Draft(
        title="Demonstration: raise the shortest image thresholds",
        reason="An example to review. The two shortest scales make the most images, so a "
        "slightly higher threshold there should lower the false-alert rate at little cost.",
        parameter_set=target,
        run_ids=[run.id],
    )
    submit(session, create_draft(session, draft, author).id, author)
