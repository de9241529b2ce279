"""Structural reliability on clusters. The names in `__all__` are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from parrel.errors import InputError, ParrelError, Stopped
from parrel.version import __version__

if TYPE_CHECKING:
    from parrel.api import run
    from parrel.results import Results, load_results, load_surrogate
    from parrel.study.study import load_study

__all__ = [
    "InputError",
    "ParrelError",
    "Results",
    "Stopped",
    "__version__",
    "load_results",
    "load_study",
    "load_surrogate",
    "run",
]

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "run": "parrel.api",
    "load_study": "parrel.study.study",
    **dict.fromkeys(("Results", "load_results", "load_surrogate"), "parrel.results"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'parrel' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)
