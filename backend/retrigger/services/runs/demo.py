"""The demonstration's first step: a simulated pass, stored and run."""

from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy.orm import Session

from retrigger.services.dumps.ingestion import ingest
from retrigger.services.library.parameter_sets import preset_row
from retrigger.services.runs.lifecycle import start_run
from retrigger.settings import get_settings
from retrigger.simulation.archive import write_pass
from retrigger.simulation.scenario import plan_pass
from retrigger.store.accounts.models import User

DEMO_NAME = "Demonstration pass"


def seed_run(session: Session, user: User) -> None:
    with TemporaryDirectory(prefix="demo-", dir=get_settings().scratch_dir) as scratch:
        folder = Path(scratch) / "pass"
        write_pass(plan_pass(seed=1, duration_s=900, bursts=3), folder)
        dump = ingest(session, [folder], name=DEMO_NAME, author=user)
    start_run(session, parameter_set=preset_row(session, "paper"), dumps=[dump], author=user)
