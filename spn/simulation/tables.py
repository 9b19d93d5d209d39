"""A net as the tables and the stack-machine code that the event loop reads."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import attrs
import numpy as np

from spn.net import expressions as ex
from spn.net import laws
from spn.net.net import Arc, Exponential, General, Immediate, Net, Transition
from spn.simulation import engine as e

_INSTRUCTIONS = (
    {"neg": e.NEG, "not": e.NOT, "abs": e.ABS, "floor": e.FLOOR, "ceil": e.CEIL, "sqrt": e.SQRT, "exp": e.EXP}
    | {"log": e.LOG, "min": e.MIN, "max": e.MAX, "+": e.ADD, "*": e.MUL, "/": e.DIV, "%": e.MOD, "^": e.POW}
    | {"==": e.EQ, "!=": e.NE, "<": e.LT, "<=": e.LE, ">": e.GT, ">=": e.GE}
)
_LAWS: dict[type, int] = {
    laws.Fixed: e.FIXED,
    laws.Uniform: e.UNIFORM,
    laws.Triangular: e.TRIANGULAR,
    laws.Weibull: e.WEIBULL,
    laws.Lognormal: e.LOGNORMAL,
    laws.Gamma: e.GAMMA,
}
_TIE = 1e-11


class _Assembler:
    def __init__(self) -> None:
        self.code: list[list[int]] = []
        self.numbers: list[float] = []
        self.depth = 1

    def address(self, expr: ex.Expr | None) -> int:
        if expr is None:
            return e.NONE
        start = len(self.code)
        self.emit(expr)
        self.instruct(e.END)
        self.depth = max(self.depth, expr.depth)
        return start

    def instruct(self, instruction: int, operand: int = 0) -> list[int]:
        self.code.append([instruction, operand])
        return self.code[-1]

    def push(self, value: float) -> None:
        self.instruct(e.PUSH, len(self.numbers))
        self.numbers.append(value)

    def emit(self, expr: ex.Expr) -> None:
        if expr.constant is not None:
            self.push(expr.constant)
        elif isinstance(expr, ex.Variable):
            self.instruct(e.LOAD, expr.index)
        elif isinstance(expr, ex.Named):
            self.emit(expr.body)
        elif isinstance(expr, ex.Operation) and expr.operator == "if":
            self.branch(expr.operands[:1], False, *expr.operands[1:])
        elif isinstance(expr, ex.Operation) and expr.operator in ("and", "or"):
            is_or = expr.operator == "or"
            self.branch(expr.operands, is_or, ex.number(not is_or), ex.number(is_or))
        else:
            assert isinstance(expr, ex.Operation)
            instruction = _INSTRUCTIONS[expr.operator]
            for position, operand in enumerate(expr.operands):
                self.emit(operand)
                if position or instruction < e.ADD:
                    self.instruct(instruction)

    def branch(self, conditions: Sequence[ex.Expr], negated: bool, then: ex.Expr, otherwise: ex.Expr) -> None:
        jumps = []
        for condition in conditions:
            self.emit(condition)
            if negated:
                self.instruct(e.NOT)
            jumps.append(self.instruct(e.JUMP_UNLESS))
        self.emit(then)
        skip = self.instruct(e.JUMP)
        for jump in jumps:
            jump[1] = len(self.code)
        self.emit(otherwise)
        skip[1] = len(self.code)


def _reads(t: Transition) -> set[int]:
    """The places that decide whether, and how fast, a transition fires."""
    arcs = (*t.inputs, *t.inhibitors)
    exprs = (t.guard, t.servers, t.intensity, *(arc.multiplicity for arc in arcs))
    return {arc.place for arc in arcs}.union(*(ex.variables(expr) for expr in exprs if expr))


def tables_of(net: Net, most_tokens: int) -> e.Tables:
    assembler = _Assembler()
    readers: dict[int, set[int]] = {}
    for index, t in enumerate(net.transitions):
        for place in _reads(t):
            readers.setdefault(place, set()).add(index)

    def arc_row(arc: Arc) -> tuple[int, int, int]:
        if arc.multiplicity.constant is None:
            return arc.place, 0, assembler.address(arc.multiplicity)
        return arc.place, round(arc.multiplicity.constant), e.NONE

    table = np.zeros((len(net.transitions), e.SLOTS_END + 1), dtype=np.int64)
    arcs: list[tuple[int, int, int]] = []
    links: list[int] = []
    parts: list[tuple[float, ...]] = []
    general = set(net.general)
    for index, (row, t) in enumerate(zip(table, net.transitions, strict=True)):
        row[e.GUARD] = assembler.address(t.guard)
        row[e.SERVERS] = (
            e.UNLIMITED if t.servers is None else e.NONE if t.servers.constant == 1 else assembler.address(t.servers)
        )
        row[e.INPUTS : e.ARCS_END + 1] = np.cumsum([len(arcs), len(t.inputs), len(t.inhibitors), len(t.outputs)])
        arcs += map(arc_row, (*t.inputs, *t.inhibitors, *t.outputs))
        affected = {index}.union(*(readers.get(arc.place, ()) for arc in (*t.inputs, *t.outputs)))
        resets = general.intersection(t.resets)
        row[e.AFFECTED : e.LINKS_END + 1] = np.cumsum([len(links), len(affected), len(resets)])
        links += [*sorted(affected), *sorted(resets)]
        if isinstance(t.delay, Immediate):
            row[[e.KIND, e.INTENSITY, e.PRIORITY]] = (e.IMMEDIATE, assembler.address(t.delay.weight), t.delay.priority)
        elif isinstance(t.delay, Exponential):
            row[[e.KIND, e.INTENSITY]] = e.EXPONENTIAL, assembler.address(t.delay.rate)
        else:
            weights, pieces = zip(*t.delay.law.parts, strict=True)
            row[[e.KIND, e.RESUME, e.PARTS, e.PARTS_END]] = (e.GENERAL, t.resume, len(parts), len(parts) + len(pieces))
            for share, law in zip(itertools.accumulate(weights), pieces, strict=True):
                parts.append((share, _LAWS[type(law)], *attrs.astuple(law), 0, 0)[:5])

    observed = [
        assembler.address(expr) for expr in (net.failed or ex.number(0), *(r.expr for r in net.rewards if r.expr))
    ]
    immediates = np.flatnonzero(table[:, e.KIND] == e.IMMEDIATE)
    tables = e.Tables(
        transitions=table,
        arcs=np.array(arcs, dtype=np.int64).reshape(-1, 3),
        links=np.array(links, dtype=np.int64),
        parts=np.array(parts, dtype=float).reshape(-1, 5),
        code=np.array(assembler.code, dtype=np.int64),
        numbers=np.array(assembler.numbers, dtype=float),
        immediates=immediates[np.argsort(-table[immediates, e.PRIORITY], kind="stable")],
        observed=np.array(observed, dtype=np.int64),
        owners=np.flatnonzero(table[:, e.KIND] != e.IMMEDIATE),
        slack=np.empty(0),
        initial=np.array([place.initial for place in net.places], dtype=np.int64),
        most_tokens=most_tokens,
        stack_depth=assembler.depth,
    )
    longest_atom = [max(t.delay.law.atoms, default=-1) if isinstance(t.delay, General) else -1 for t in net.transitions]
    return _with_slots(tables, tables.owners, _TIE * np.array(longest_atom, dtype=float)[tables.owners])


def with_more_slots(tables: e.Tables, transition: int) -> e.Tables:
    """Room for twice as many of one transition's clocks."""
    copies = 1 + (tables.owners == transition)
    return _with_slots(tables, np.repeat(tables.owners, copies), np.repeat(tables.slack, copies))


def _with_slots(tables: e.Tables, owners: np.ndarray, slack: np.ndarray) -> e.Tables:
    table = tables.transitions.copy()
    table[:, e.SLOTS] = np.searchsorted(owners, np.arange(len(table)))
    table[:, e.SLOTS_END] = np.searchsorted(owners, np.arange(len(table)), side="right")
    return tables._replace(transitions=table, owners=owners, slack=slack)
