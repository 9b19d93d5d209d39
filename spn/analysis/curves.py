"""What `transient` returns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from spn.analysis.results import Method, strict
from spn.arrays import Floats
from spn.display import Tabulated
from spn.errors import Diagnostic
from spn.net.net import Net

CURVES = (
    "reliability",
    "unreliability",
    "hazard",
    "availability",
    "unavailability",
    "average_availability",
    "average_unavailability",
)


Series = dict[str, Floats]


@attrs.frozen(eq=False)
class Curves(Tabulated):
    """Figures at each of `times`; NaN where one is undefined or could not be found. Averages are over [0, t]."""

    name: str
    method: Method
    times: Floats
    reliability: Floats
    unreliability: Floats
    hazard: Floats
    availability: Floats
    unavailability: Floats
    average_availability: Floats
    average_unavailability: Floats
    measures: Mapping[str, Floats]
    error: Mapping[str, Floats]
    notes: tuple[str, ...]
    warnings: tuple[Diagnostic, ...] = attrs.field(repr=False)

    def figures(self) -> dict[str, Floats]:
        """Every curve, by the name that `error` uses."""
        return {name: getattr(self, name) for name in CURVES} | {f"measures.{k}": v for k, v in self.measures.items()}

    def to_json(self) -> dict[str, Any]:
        return {
            name: strict(getattr(self, name)) for name in ("times", *CURVES, "measures", "method", "error", "notes")
        }


def availability_series(
    net: Net, times: Floats, down: Floats, up: Floats, down_time: Floats, rewards: Floats
) -> Series:
    """From the probabilities down and up, the time down so far, and a row of rewards for each time."""
    average = np.divide(down_time, times, out=down.copy(), where=times > 0)
    measures = [net.measure_values(row) for row in rewards]
    return {
        "availability": up,
        "unavailability": down,
        "average_availability": np.maximum(1 - average, 0),
        "average_unavailability": average,
        **{f"measures.{name}": np.array([each[name] for each in measures]) for name in net.measures},
    }
