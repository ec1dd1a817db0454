"""From photon files to a finished run, with no services."""

import os
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from retrigger.calibration.pixel_tables import with_pixel_files
from retrigger.dumps.prepare import prepare_dump
from retrigger.instrument.catalogue_files import load_catalogue
from retrigger.instrument.files import load_instrument
from retrigger.offline.folder import OfflineRun
from retrigger.parameters.files import load_parameters
from retrigger.parameters.model import ParameterSet
from retrigger.parameters.presets import PRESETS
from retrigger.runs.accounting import account_for_run
from retrigger.runs.inputs import RunInputs, default_preset
from retrigger.runs.warnings import (
    warnings_about_coverage,
    warnings_about_data,
    warnings_about_results,
    warnings_about_sources,
)
from retrigger.telecommand.dictionary_files import load_dictionary
from retrigger.telecommand.rounding import round_catalogue, round_parameters

Progress = Callable[[float, str], None]
"""Told the share of a stage that is done, and the stage's name."""


@dataclass(frozen=True)
class Request:
    """Names or files, as on the command line. What is left out suits the photons' instrument."""

    paths: Sequence[Path]
    instrument: str | Path | None = None
    mask: str | Path | None = None
    catalogue: str | Path = "builtin"
    parameters: str | Path | ParameterSet | None = None
    pixel_table: Path | None = None
    efficiency_map: Path | None = None
    dictionary: str | Path | None = None
    jobs: int | None = 1
    """How many processes share the work. None is one for each core."""


def run_files(request: Request, progress: Progress | None = None) -> OfflineRun:
    # The small files first, so that a slip in one shows before gigabytes are read.
    instrument = load_instrument(request.instrument, request.mask) if request.instrument else None
    dictionary = load_dictionary(request.dictionary)
    catalogue = round_catalogue(load_catalogue(request.catalogue), dictionary)
    chosen = request.parameters
    chosen = load_parameters(chosen) if isinstance(chosen, str | Path) else chosen

    with tempfile.TemporaryDirectory(prefix="retrigger-") as scratch:
        dump = prepare_dump(
            request.paths, instrument, Path(scratch, "dump"), progress, durable=False
        )
        instrument = instrument or load_instrument(dump.instrument_name, request.mask)
        chosen = chosen or PRESETS[default_preset(instrument.name)]
        chosen = with_pixel_files(chosen, instrument, request.pixel_table, request.efficiency_map)
        parameters = round_parameters(chosen, dictionary)
        search = RunInputs([dump], instrument, catalogue, parameters).search()
        total, done = sum(pointing.cycles for pointing in search.observation.pointings), 0

        def advance(cycles: int) -> None:
            nonlocal done
            done += cycles
            if progress:
                progress(done / total, "Searching")

        results = search.run(advance, request.jobs)
        warnings = warnings_about_data(search) + warnings_about_sources(search)
        accounting = account_for_run(search, results.images)
        warnings += warnings_about_coverage(search, accounting, len(results.images))

    if parameters != chosen:
        warnings.append("Some parameters were rounded to what a telecommand can carry.")
    warnings += warnings_about_results(results.excesses)
    return OfflineRun(
        parameters=parameters,
        instrument=instrument,
        catalogue=catalogue,
        clock=search.observation.clock,
        results=results,
        good_time=search.good_time,
        dump_hashes=(dump.content_hash,),
        simulated=dump.is_simulated,
        warnings=tuple(dict.fromkeys(warnings)),
        dictionary=dictionary if request.dictionary else None,
        accounting=accounting,
        photon_paths=tuple(
            os.fsencode(path.resolve()).decode(errors="replace") for path in request.paths
        ),
    )
