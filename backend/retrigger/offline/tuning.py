"""A run's folder as evidence for tuning."""

from collections.abc import Sequence
from pathlib import Path

from retrigger.errors import RetriggerError
from retrigger.offline.folder import OfflineRun, read_run
from retrigger.telecommand.dictionary import Dictionary
from retrigger.telecommand.dictionary_files import load_dictionary
from retrigger.telecommand.rounding import round_parameters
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


def dictionary_for(runs: Sequence[OfflineRun], path: str | Path | None = None) -> Dictionary:
    """What new thresholds are rounded for: the file given, or else the runs' own dictionary."""
    if path is not None:
        return load_dictionary(path)
    used = [run.dictionary or load_dictionary() for run in runs]
    if len({dictionary.content_hash for dictionary in used}) > 1:
        raise RetriggerError(
            "These runs were made with different telecommand dictionaries. "
            "Name the one to round the thresholds for, with --dictionary."
        )
    if any(round_parameters(run.parameters, used[0]) != run.parameters for run in runs):
        raise RetriggerError(
            "This run was made with a mission's telecommand dictionary, which its folder is too "
            "old to hold. Name that file again: --dictionary FILE, or dictionary=... in Python."
        )
    return used[0]
