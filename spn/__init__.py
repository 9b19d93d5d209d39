"""Stochastic Petri nets with real distributions: availability, hazard, MTTF and the corrected CTMC.

>>> import spn
>>> round(spn.example("pair_det", lam=1).solve().steady.unavailability, 4)
0.3107
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spn.analysis.chains import CorrectedChain
    from spn.analysis.checks import Check
    from spn.analysis.curves import Curves
    from spn.analysis.results import Solution
    from spn.analysis.sensitivity import Sensitivity
    from spn.analysis.sweep import Sweep
    from spn.errors import ModelError, SolveError, SpnError
    from spn.limits import Limits
    from spn.model import Model, example, load, loads

__version__ = "0.1.0"

__all__ = [
    "Check",
    "CorrectedChain",
    "Curves",
    "Limits",
    "Model",
    "ModelError",
    "Sensitivity",
    "Solution",
    "SolveError",
    "SpnError",
    "Sweep",
    "example",
    "load",
    "loads",
]

# Each name loads on first use, so that the command line starts quickly.
_HOMES = (
    "errors",
    "limits",
    "model",
    *(f"analysis.{m}" for m in ("results", "chains", "checks", "curves", "sweep", "sensitivity")),
)


def __getattr__(name: str) -> object:
    for home in _HOMES if name in __all__ else ():
        if found := getattr(importlib.import_module(f"spn.{home}"), name, None):
            return found
    raise AttributeError(f"module 'spn' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
