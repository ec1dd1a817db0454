"""What a person must be told about a run: before it starts, while it runs and when it ends."""

from retrigger.arrays import Records
from retrigger.calibration.alignment.sources import missing_sources
from retrigger.dumps.observation import DumpObservation
from retrigger.search.replay import Search


def warnings_about_data(search: Search) -> list[str]:
    """What is known before any image is made."""
    observation = search.observation
    if not isinstance(observation, DumpObservation):
        return []
    of_dumps = [warning for dump in observation.dumps for warning in dump.report.warnings]
    return list(dict.fromkeys([*of_dumps, *observation.warnings]))


def warnings_about_sources(search: Search) -> list[str]:
    """Bright known sources that are not where they should be. This makes a few images."""
    missing = missing_sources(search.observation, search.parameters, search.catalogue)
    return [source.message for source in missing]


def warnings_about_results(excesses: Records) -> list[str]:
    skipped = int((~excesses["imaged"]).sum())
    if not skipped:
        return []
    return [
        f"{skipped} count-rate excesses were not imaged during a storm. "
        "Raise rate_trigger.max_images_per_cycle to image them."
    ]
