"""What `import retrigger` offers. docs/offline.md describes it; all else may change."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from retrigger.arrays import Records
from retrigger.errors import InputError as InputError
from retrigger.errors import RetriggerError
from retrigger.offline import folder
from retrigger.offline.running import Request, run_files
from retrigger.offline.tables import Candidate as Candidate
from retrigger.offline.tuning import dictionary_for
from retrigger.parameters.files import load_parameters as load_parameters
from retrigger.parameters.files import parameters_to_yaml as parameters_to_yaml
from retrigger.parameters.model import ParameterSet
from retrigger.runs.deep import deep_settings, refuse_deep_run
from retrigger.search.onboard import LACKS_ALERTS
from retrigger.telecommand.rounding import round_parameters


class Run:
    """A finished search. Get one from `run` or `read_run`."""

    def __init__(self, finished: folder.OfflineRun) -> None:
        self._run = finished

    @property
    def candidates(self) -> list[Candidate]:
        """In time order, with the columns of candidates.csv as attributes."""
        return self._run.rows

    @property
    def images(self) -> Records:
        """A NumPy record for each sky image of the image trigger."""
        return self._run.results.images.copy()

    @property
    def parameters(self) -> ParameterSet:
        return self._run.parameters

    @property
    def warnings(self) -> tuple[str, ...]:
        lacks = () if self._run.keeps_maxima else (f"This run {LACKS_ALERTS}",)
        return self._run.warnings + lacks

    def retune(self, parameters: ParameterSet, *, dictionary: str | Path | None = None) -> "Run":
        """The run that other thresholds would have given, without reading a photon.

        They are rounded for the run's own telecommand dictionary, unless another file is given.
        """
        refuse_deep_run("This run", self._run.search)
        rounded_for = dictionary_for([self._run], dictionary)
        parameters = round_parameters(parameters, rounded_for)
        if parameters.processing_hash != self.parameters.processing_hash:
            raise RetriggerError(
                "These parameters differ in more than thresholds and merging. Run them instead."
            )
        recorded = rounded_for if dictionary else self._run.dictionary
        return Run(replace(self._run, parameters=parameters, dictionary=recorded))

    def save(self, path: str | Path) -> None:
        """Write the folder that `retrigger run --out` writes."""
        folder.write_run(self._run, Path(path))


def run(
    paths: str | Path | Iterable[str | Path],
    *,
    parameters: str | Path | ParameterSet | None = None,
    instrument: str | Path | None = None,
    mask: str | Path | None = None,
    catalogue: str | Path = "builtin",
    dictionary: str | Path | None = None,
    search: str = "replay",
    false_alerts_per_day: float | None = None,
    jobs: int | None = 1,
) -> Run:
    """Run the replay, or with `search="deep"` the deep search, on files, folders or archives.

    `jobs` processes share the work, with the same results. None is one for each core.
    """
    files = [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    request = Request(
        files, instrument, mask, catalogue, parameters, dictionary=dictionary, jobs=jobs
    )
    return Run(run_files(replace(request, deep=deep_settings(search, false_alerts_per_day))))


def read_run(path: str | Path) -> Run:
    """Open a folder written by `retrigger run` or `Run.save`."""
    return Run(folder.read_run(Path(path)))
