"""Run the SVOM/ECLAIRs trigger again on the ground.

The names in `__all__` are the Python API. Every submodule is internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from retrigger._version import __version__

if TYPE_CHECKING:
    from retrigger._public import (
        Candidate,
        InputError,
        ParameterSet,
        RetriggerError,
        Run,
        load_parameters,
        parameters_to_yaml,
        read_run,
        run,
    )

__all__ = [
    "Candidate",
    "InputError",
    "ParameterSet",
    "RetriggerError",
    "Run",
    "__version__",
    "load_parameters",
    "parameters_to_yaml",
    "read_run",
    "run",
]


def __getattr__(name: str) -> object:
    # On first use, so that the command line starts without NumPy.
    if name in __all__:
        return getattr(import_module("retrigger._public"), name)
    raise AttributeError(f"module 'retrigger' has no attribute {name!r}")
