"""Figures at given times, from independent runs."""

from __future__ import annotations

import math

import attrs
import numpy as np

from spn.arrays import Floats
from spn.errors import NotConverged
from spn.simulation import engine as e
from spn.simulation.runs import GROUPS, Simulator

WINDOW = 0.02  # a rate at time t is a count over t (1 ± WINDOW), checked against one over twice that


@attrs.frozen(eq=False)
class CurveRuns:
    """`totals[group, time, offset]` is a tally per run from 0 to that time plus -2, -1, 0, 1 or 2 windows.

    Its columns for point values hold them as they are then.
    """

    totals: Floats
    runs: int


def simulate_curves(simulator: Simulator, times: Floats, tolerance: float) -> CurveRuns:
    wanted = np.outer(times, 1 + WINDOW * np.arange(-2, 3))
    marks, which = np.unique(wanted, return_inverse=True)
    watched = simulator.watched
    points = [e.IS_DOWN, e.IS_UP, *range(e.TALLY_HEAD + watched, e.TALLY_HEAD + 2 * watched)]
    total, done, runs = np.zeros(()), 0, 1
    while runs > 0:
        found = simulator.round(GROUPS, runs, 2 * simulator.budget / GROUPS, "simulating over time", marks)
        if any(group.status == e.OUT_OF_WORK for group in found):
            if done:
                break
            raise NotConverged(
                f"one run to time {times.max():g} takes more than {2 * simulator.budget // GROUPS:,} firings",
                remedy="Ask for earlier times, or raise the work limit with --max-firings.",
            )
        simulator.spent += GROUPS * runs * len(marks) // 8
        total, done = total + np.array([group.record.tallies for group in found]), done + runs
        rarest = total[:, which.reshape(wanted.shape)[times > 0, 2], e.IS_DOWN].sum(axis=0).min(initial=math.inf)
        if done * GROUPS >= 4 / tolerance**2 and (rarest >= 4 / tolerance**2 or simulator.net.failed is None):
            break
        runs = min(9 * done, int(simulator.left * done / simulator.spent))
    running = np.cumsum(total, axis=1)
    running[..., points] = total[..., points]
    return CurveRuns(running[:, which.reshape(wanted.shape)] / done, done * GROUPS)
