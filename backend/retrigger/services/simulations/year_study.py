"""The year study on an installation: its runs, and the report made from them."""

from collections.abc import Mapping, Sequence

from sqlalchemy.orm import Session

from retrigger.instrument.catalogue import Catalogue
from retrigger.instrument.model import Instrument
from retrigger.parameters.model import ParameterSet
from retrigger.services.library.catalogues import builtin_catalogue, save_catalogue
from retrigger.services.library.instruments import builtin_instrument, save_instrument
from retrigger.services.library.parameter_sets import list_parameter_sets, save_parameter_set
from retrigger.services.simulations.missions import shared_mission, start_mission
from retrigger.services.tuning.run_data import run_data
from retrigger.simulation.mission import Mission
from retrigger.store.runs.models import RunRow
from retrigger.studies.report import Report
from retrigger.studies.year import year_report


def start_year(
    session: Session,
    mission: Mission,
    parameter_sets: Mapping[str, ParameterSet],
    instrument: tuple[str, Instrument],
    catalogue: tuple[str, Catalogue],
) -> list[RunRow]:
    """One run for each named parameter set, all on the same simulated counts."""
    # The built-in ones first, so that an equal one keeps its usual name.
    list_parameter_sets(session)
    builtin_instrument(session, "eclairs")
    for key in ("builtin", "none"):
        builtin_catalogue(session, key)
    instrument_row = save_instrument(session, instrument[1], instrument[0])
    catalogue_row = save_catalogue(session, catalogue[1], catalogue[0])
    return [
        start_mission(
            session,
            mission,
            parameter_set=save_parameter_set(session, parameters, name, author=None),
            instrument=instrument_row,
            catalogue=catalogue_row,
            author=None,
        )
        for name, parameters in parameter_sets.items()
    ]


def report_on(session: Session, runs: Sequence[RunRow]) -> Report:
    mission = shared_mission(runs)
    return year_report(mission, [run_data(session, run) for run in runs])
