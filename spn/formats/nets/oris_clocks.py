"""When ORIS restarts a clock.

ORIS takes a firing's input tokens before it adds the output, and restarts the clock of any transition that is
disabled in between. In .spn a firing is atomic, so each such restart has to be written out.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

from spn.formats.nets.algebra import ONE, ZERO, joined, places_in, shifted
from spn.formats.nets.draft import Draft, DraftTransition
from spn.language.writer import unique_names
from spn.net.expressions import Expr, Variable, number, operation

Updates = Mapping[DraftTransition, Mapping[str, Expr]]


def restart_clocks(draft: Draft, updates: Updates, priority: float) -> list[tuple[DraftTransition, str, Expr]]:
    """Add `resets`. A restart that depends on the marking gets an immediate transition of `priority`.

    Returns the output arcs that set those off: the transition, the place, and the condition.
    """
    is_safe = functools.cache(functools.partial(_is_safe, dict(draft.places), updates))
    arcs: list[tuple[DraftTransition, str, Expr]] = []
    for clocked in (t for t in updates if t.has_clock):
        conditions = {}
        for t in (t for t in updates if t is not clocked and clocked.name not in t.resets):
            taken, given = t.arcs["input"].keys(), {*t.arcs["output"], *updates[t]}
            looped = [place for place in clocked.arcs["input"] if place in taken and place in given]
            if any(map(is_safe, looped)):
                t.resets.append(clocked.name)
                continue
            reasons: list[Expr] = [operation("==", Variable(0, place), ONE) for place in looped]
            for guard in clocked.guards:
                if places_in(guard) & taken and places_in(guard) & given:
                    reasons.append(operation("not", shifted(guard, dict.fromkeys(taken, -1))))
            if reasons:
                conditions[t] = operation("if", joined("or", reasons), ONE, ZERO)
        if conditions:
            used = [*draft.places, *(t.name for t in draft.transitions)]
            (name,) = unique_names([f"restart_{clocked.name}"], taken=used)
            restart = DraftTransition(name, clocked.span, resets=[clocked.name])
            restart.make_immediate(ONE, number(priority))
            restart.connect("input", name, ONE)
            draft.places[name] = ZERO, clocked.span
            draft.transitions.append(restart)
            arcs += [(t, name, condition) for t, condition in conditions.items()]
    return arcs


def _is_safe(places: Mapping[str, tuple[Expr, object]], updates: Updates, place: str) -> bool:
    """Whether the state equation shows that a place never holds two tokens."""
    from scipy.optimize import linprog  # Slow to import, and seldom needed.

    changes = [[(p in t.arcs["output"]) - (p in t.arcs["input"]) for p in places] for t in updates]
    for updated in {p for assigned in updates.values() for p in assigned}:
        changes += [[sign * (p == updated) for p in places] for sign in (1, -1)]
    incidence = np.array(changes, dtype=float).T
    initial = [tokens.constant or 0 for tokens, _ in places.values()]
    row = list(places).index(place)
    most = linprog(-incidence[row], A_ub=-incidence, b_ub=initial)
    return most.status == 0 and initial[row] - most.fun < 1.999
