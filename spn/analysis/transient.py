"""Curves over time: exactly where that is possible, else by refined marching, else by simulation."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np
from scipy import sparse

from spn.analysis.checks import graph_warnings
from spn.analysis.curves import CURVES, Curves, Series, availability_series
from spn.analysis.figures import edge_counts
from spn.analysis.numerical import Numerics
from spn.analysis.options import USABLE, Options
from spn.analysis.results import Method, read_only
from spn.analysis.solve import graph_within_reach, weakest
from spn.arrays import Floats
from spn.correction import lockstep, refined
from spn.correction.clocks import ClockGraph
from spn.correction.extrapolation import FEWEST_LEVELS, LEVELS, error_of, extrapolated
from spn.correction.marching import Gauges, Marching
from spn.correction.phases import exact_stages
from spn.errors import ModelError, SolveError, TooLarge
from spn.net.expressions import evaluate
from spn.net.laws import Law
from spn.net.net import Net

MOST_TIMES = 10_000
_EXACT_SECONDS, _LEVEL_SECONDS, _SPARE_SECONDS = 300.0, 3.0, 0.12  # nominal


@attrs.frozen(eq=False)
class Part:
    """Some of the curves, by one method."""

    method: Method
    values: Series
    errors: Series = attrs.field(factory=dict)

    def relative_errors(self) -> Floats:
        """For every figure at every time; infinite where one is missing."""
        with np.errstate(all="ignore"):
            found = [np.where(e == 0, 0, e / np.abs(self.values[name])) for name, e in self.errors.items()]
        return np.nan_to_num(np.concatenate(found or [np.zeros(1)]), nan=1e9, posinf=1e9)


def transient(net: Net, times: Floats, options: Options) -> Curves:
    if not 0 < len(times) <= MOST_TIMES or not ((times == 0) | ((times > 1e-100) & (times < 1e100))).all():
        raise ModelError(f"give from 1 to {MOST_TIMES:,} times, each 0 or between 1e-100 and 1e100")
    if options.method == "approximate":
        raise ModelError("the approximate method gives no curves", remedy="Choose exact, refined or simulated.")
    notes: list[str] = []
    graph = None if options.method == "simulated" else graph_within_reach(net, options, notes)
    numerics, (distinct, order) = Numerics(graph) if graph else None, np.unique(times, return_inverse=True)

    @functools.cache
    def simulated() -> list[Part]:
        from spn.analysis.simulated_curves import simulated_curves  # It loads numba.

        return [Part("simulated", *each) for each in simulated_curves(net, distinct, options)]

    def best(until_failure: bool) -> Part:
        try:
            found = _numerical(numerics, until_failure, distinct, options) if numerics else None
        except SolveError:
            if not options.allows("simulated"):
                raise
            found = None
        if found is None:
            return simulated()[until_failure]
        if options.allows("simulated") and _typical_error(found) > 4 * options.tolerance:
            with contextlib.suppress(SolveError):
                return _better_of(found, simulated()[until_failure])
        return found

    parts = [best(False), *([best(True)] if net.failed else [])]
    method = weakest(*(part.method for part in parts))
    values = {name: curve for part in parts for name, curve in part.values.items()}
    errors = {name: part.errors.get(name, np.zeros(len(distinct))) for part in parts for name in part.values}
    if net.failed is None:
        values |= dict.fromkeys(CURVES, np.full(len(distinct), np.nan))
        errors = {name: error for name, error in errors.items() if name not in CURVES}
        notes.append("There is no 'failed when' condition, so only the measures are defined.")
    notes += _withhold_unconverged(values, errors, options.tolerance)
    if any(law.atoms for law in (getattr(t.delay, "law", None) for t in net.transitions) if law):
        notes.append("At the instant when a fixed delay ends, figures are those just after; rates leave out that jump.")
    measures = {name.removeprefix("measures."): v[order] for name, v in values.items() if name not in CURVES}
    return Curves(
        net.name,
        method,
        times,
        **{name: values[name][order] for name in CURVES},
        measures=read_only(measures),
        error=read_only({} if method == "exact" else {name: error[order] for name, error in errors.items()}),
        notes=tuple(notes),
        warnings=(*net.warnings, *(graph_warnings(numerics) if numerics else ())),
    )


def _better_of(marched: Part, simulated: Part) -> Part:
    """Figure by figure and time by time, the one with the smaller error."""
    better = {
        name: np.isfinite(v) & (simulated.errors[name] < marched.errors[name]) for name, v in simulated.values.items()
    }
    if not any(where.any() for where in better.values()):
        return marched
    pairs = (simulated.values, marched.values), (simulated.errors, marched.errors)
    return Part(
        "simulated", *({name: np.where(better[name], new[name], old[name]) for name in old} for new, old in pairs)
    )


def _typical_error(part: Part) -> float:
    return float(np.quantile(part.relative_errors(), 0.7))


def _withhold_unconverged(values: Series, errors: Series, tolerance: float) -> list[str]:
    worst, gaps = 0.0, False
    for name, error in errors.items():
        size = np.abs(values[name])
        lost = ~(error <= USABLE * size) | np.isnan(size)
        values[name], errors[name] = np.where(lost, np.nan, values[name]), np.where(lost, np.nan, error)
        worst = max(worst, float((error[~lost & (error > 0)] / size[~lost & (error > 0)]).max(initial=0)))
        gaps |= not np.isfinite(values[name]).all()
    notes = ["A figure is left out where it is infinite or undefined, or its error would be over 25%."] * gaps
    if worst > 1.05 * tolerance:
        notes.append(
            f"The tolerance of {100 * tolerance:.2g}% is not met at every time: errors reach {100 * worst:.2g}%."
        )
    return notes


def _gauges(numerics: Numerics, part: ClockGraph, until_failure: bool) -> Gauges:
    """Down, up and the rewards; or, until failure, nothing, up and the failure density."""
    graph, rewards = numerics.graph, numerics.graph.net.rewards
    states = np.zeros((len(graph), 3 if until_failure else 2 + len(rewards)))
    states[:, 0], states[:, 1] = graph.failed, ~graph.failed
    counted = {2: (graph.failing, np.ones(len(graph.failing)))} if until_failure else {}
    for column, reward in enumerate(() if until_failure else rewards, 2):
        if reward.transition is not None:
            counted[column] = edge_counts(graph, reward.transition)
        elif reward.expr:
            states[:, column] = evaluate(reward.expr, graph.markings)
    edges = sparse.csr_array((len(graph.source) + 1, states.shape[1]))  # The last row serves edges with no origin.
    for column, (rows, counts) in counted.items():
        edges += sparse.csr_array((counts, (rows, np.full(len(rows), column))), shape=edges.shape)
    return Gauges(states[part.origins()], edges[part.edge_origins()])


def _first_hazard(law: Law) -> float:
    """The density at age 0."""
    nearer, near = law.log_density(law.mean * np.array([1e-150, 1e-100]))
    return math.inf if nearer > near + 1e-6 else 0.0 if nearer < near - 1e-6 else math.exp(near)


def _at_time_zero(part: ClockGraph, gauges: Gauges) -> Floats:
    densities = np.array([_first_hazard(law) for law in part.laws])
    servers = part.patterns[part.running[part.slot_states], part.slot_clocks]
    edges = np.flatnonzero(part.initial[part.source])
    flows = part.initial[part.source[edges]] * part.edge_rates(servers * densities[part.slot_clocks])[edges]
    return np.append(part.initial @ gauges.states + gauges.edges[edges].T @ flows, [0, 0])


def _numerical(numerics: Numerics, until_failure: bool, times: Floats, options: Options) -> Part:
    graph, later = numerics.graph, times[times > 0]
    part = numerics.before_failure if until_failure else numerics.whole
    start = [_at_time_zero(part, _gauges(numerics, part, until_failure))] * int(times[0] == 0)

    floor = 1e-280 if part.is_markov and len(part) < 200 else 1e-30  # of the reliability, for a hazard

    def series(readings: Floats) -> Series:
        rows = np.vstack([*start, readings])
        if not until_failure:
            return availability_series(graph.net, times, rows[:, 0], rows[:, 1], rows[:, -1], rows[:, 2:-2])
        hazard = np.divide(rows[:, 2], rows[:, 1], out=np.full(len(rows), np.nan), where=rows[:, 1] > floor)
        return {
            "reliability": rows[:, 1],
            "unreliability": rows[:, -2] + graph.initial[graph.failed].sum(),
            "hazard": hazard,
        }

    if not len(later) or not len(part):
        return Part("exact", series(np.zeros((len(later), 5 if until_failure else 4 + len(graph.net.rewards)))))
    found: list[Part] = []
    failure = SolveError("the curves of this net have no exact method", remedy="Leave out --method.")
    for marching, is_exact in _ways(numerics, part, until_failure, later):
        try:
            if is_exact:
                return Part("exact", series(marching.at_level(1, _EXACT_SECONDS if part.is_markov else 30)[0]))
            if options.allows("refined"):
                found.append(_refined(marching, series, options.tolerance))
                if _typical_error(found[-1]) <= options.tolerance:
                    break
        except SolveError as error:
            failure = error
    if not found:
        raise failure
    return min(found, key=_typical_error)


def _ways(numerics: Numerics, part: ClockGraph, until_failure: bool, times: Floats) -> Iterator[tuple[Marching, bool]]:
    """Ways to march, best first, and whether each is exact: every fixed delay ticks, or only those on the grid."""
    shortest = min(refined.shortest_time(part), float(times[0]))

    def way(graph: ClockGraph, every: bool) -> Iterator[tuple[Marching, bool]]:
        used = graph.used
        on_grid, atomic = (
            lockstep.members(graph, anchored=True),
            used & np.array([bool(law.atoms) for law in graph.laws], dtype=bool),
        )
        ticking = atomic if every else atomic & on_grid
        exact_grid = not (ticking & ~on_grid).any()
        sliced = [law for law, runs, ticks in zip(graph.laws, used, ticking, strict=True) if runs and not ticks]
        if any(law.scv < refined.NARROW for law in sliced) and refined.keeps_phase(graph):
            return
        if every or (atomic & ~on_grid).any():
            is_exact = exact_grid and all(exact_stages(each) for law in sliced for _, each in law.parts)
            yield (
                Marching(graph, _gauges(numerics, graph, until_failure), times, ticking, exact_grid, shortest),
                is_exact,
            )

    merged = part
    if not part.is_markov:
        with contextlib.suppress(TooLarge):
            merged = lockstep.merged(part)
    yield from way(merged, every=True)
    anchored = (lockstep.members(part) == lockstep.members(part, anchored=True)).all()
    yield from way(merged if anchored else part, every=False)


def _refined(marching: Marching, series: Callable[[Floats], Series], tolerance: float) -> Part:
    readings: list[Floats] = []
    estimates: list[Series] = []
    best, worst = None, math.inf
    for count, level in enumerate(LEVELS, 1):
        try:
            found, slack = marching.at_level(level, _SPARE_SECONDS if worst <= tolerance else _LEVEL_SECONDS)
        except SolveError:
            if best is None:
                raise
            break
        readings.append(found)
        if count >= 3:
            estimates.append(series(extrapolated(LEVELS[:count], readings)))
        if count >= FEWEST_LEVELS:
            errors, plain, shifted = {}, series(found), series(found + slack)
            for name in plain:
                recent = [np.nan_to_num(each[name], nan=0, posinf=0) for each in estimates[-3:]]
                unseen = np.abs(np.nan_to_num(shifted[name], posinf=0) - np.nan_to_num(plain[name], posinf=0))
                errors[name] = error_of(recent) + unseen + 1e-8 * np.abs(recent[-1])
            best = Part("refined", estimates[-1], errors)
            if (worst := float(np.quantile(best.relative_errors(), 0.98))) <= min(tolerance, 3e-6):
                break
    assert best
    return best
