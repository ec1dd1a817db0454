"""A run's folder as evidence for tuning."""

from pathlib import Path

from retrigger.offline.folder import read_run
from retrigger.tuning.run_pool import RunData


def read_run_data(folder: Path | str) -> RunData:
    run = read_run(Path(folder))
    return RunData(
        name=str(folder),
        parameters=run.parameters,
        instrument=run.instrument,
        results=run.results,
        good_time=run.good_time,
        dump_hashes=run.dump_hashes,
        catalogue_hash=run.catalogue.content_hash,
        simulated=run.simulated,
        clock=run.clock,
    )
