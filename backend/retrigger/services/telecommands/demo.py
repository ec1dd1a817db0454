"""The demonstration's update, left waiting for the newcomer's approval."""

from sqlalchemy.orm import Session

from retrigger.services.accounts.users import ensure_user
from retrigger.services.demo import demo_step
from retrigger.services.jobs.registry import Postpone
from retrigger.services.library.parameter_sets import save_parameter_set
from retrigger.services.telecommands.drafts import Draft, create_draft, submit
from retrigger.services.telecommands.onboard import NamedConfiguration, record_onboard
from retrigger.store.accounts.models import Role, User
from retrigger.store.telecommands.queries import current_onboard, finished_runs

RAISE_SIGMA = 0.25


@demo_step(order=40)
def seed_update(session: Session, user: User) -> None:
    if current_onboard(session):  # a real record is never replaced
        return
    runs = finished_runs(session, 1)
    if not runs:
        raise Postpone(3)
    run = runs[0]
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
