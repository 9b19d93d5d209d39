"""Stochastic Petri nets with real distributions: availability, hazard, MTTF and the corrected CTMC.

>>> import spn
>>> spn.example("pair_det", lam=1).solve().steady.unavailability
0.3107...
"""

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
