"""Which section of the manual explains each page of the application."""

from retrigger_frontend.manual.sources import site_address

SECTIONS = {
    "accounts/account.html": "accounts.md",
    "accounts/login.html": "accounts.md",
    "accounts/users.html": "accounts.md",
    "calibration/calibration.html": "calibration.md",
    "calibration/calibrations.html": "calibration.md",
    "calibration/new.html": "calibration.md",
    "candidates/candidate.html": "candidates.md",
    "candidates/circular.html": "circulars.md",
    "candidates/identification_lists.html": "candidates.md",
    "candidates/list.html": "candidates.md",
    "candidates/onboard.html": "candidates.md",
    "candidates/runless.html": "candidates.md",
    "candidates/targeted.html": "targeted.md",
    "dumps/dump.html": "runs.md",
    "dumps/dumps.html": "runs.md",
    "dumps/inbox.html": "runs.md",
    "error.html": "index.md",
    "glossary.html": "glossary.md",
    "home.html": "home.md",
    "library/catalogue.html": "catalogues.md",
    "library/catalogues.html": "catalogues.md",
    "library/instruments.html": "formats.md",
    "library/parameter_form.html": "reference-parameters.md",
    "library/parameter_set.html": "reference-parameters.md",
    "library/parameter_sets.html": "parameters.md",
    "reference.html": "api.md",
    "runs/new.html": "runs.md",
    "runs/run.html": "runs.md",
    "runs/runs.html": "runs.md",
    "runs/viewer.html": "runs.md",
    "simulations/simulations.html": "simulation.md",
    "status.html": "operations.md",
    "telecommands/audit.html": "telecommands.md",
    "telecommands/decode.html": "telecommands.md",
    "telecommands/dictionary.html": "telecommands.md",
    "telecommands/draft.html": "telecommands.md",
    "telecommands/onboard.html": "telecommands.md",
    "telecommands/update.html": "telecommands.md",
    "telecommands/updates.html": "telecommands.md",
    "tuning/campaign.html": "tuning.md",
    "tuning/campaigns.html": "tuning.md",
    "tuning/choose.html": "tuning.md",
    "tuning/comparison.html": "tuning.md",
    "tuning/cure.html": "tuning.md",
    "tuning/sweep.html": "tuning.md",
    "tuning/sweeps.html": "tuning.md",
    "tuning/workbench.html": "tuning.md",
}
"""By the page's template. A test finds any page that is missing, and any link that is broken."""


def section_address(template: str) -> str:
    return site_address(SECTIONS.get(template, "index.md"))
