"""Direct solution by eliminating states, after Grassmann, Taksar and Heyman.

A pivot is the sum of what leaves a state, so nothing is subtracted and every entry keeps its relative accuracy.
While the chain is sparse, each stage removes many cheap states that share no edge; what is left goes in dense
blocks.
"""

from __future__ import annotations

import attrs
import numpy as np
from scipy import sparse

from spn import progress
from spn.arrays import Bools, Floats, Ints, Sparse
from spn.errors import TooLarge
from spn.markov.chain import Chain, without_diagonal

EFFORT = 3e8  # entries of sparse matrices handled, over all stages
_BLOCK = 96
_LARGEST_DENSE = 12_000
_DENSE_FLOPS_PER_ENTRY = 4000

# Every state leaks at this share of the slowest rate. A closed class then needs no special root, and a pivot can
# neither vanish nor overflow. The price is an absolute error of this order, far below NEGLIGIBLE.
_SEEPAGE = 1e-210


class Unstable(ArithmeticError):
    """Growth outweighs the leak, so expected times are infinite."""


@attrs.frozen(eq=False)
class _Stage:
    """Matrices are stored transposed, to act on columns."""

    gone: Ints | slice
    rest: Ints | slice
    inverse: Sparse  # time in each eliminated state, from each entry to them
    onward: Sparse  # rates from the eliminated states to the rest
    back: Sparse  # time in the eliminated states for each unit of time in the rest


@attrs.frozen(eq=False)
class Elimination:
    _stages: list[_Stage]
    remainder: Chain  # the chain watched only in the states that were kept

    def solve(self, inflow: Floats) -> Floats:
        """The expected time in each state, given the inflow (a vector, or a row for each case)."""
        inflow, direct = inflow.T, []
        for stage in self._stages:
            direct.append(stage.inverse @ inflow[stage.gone])
            inflow = inflow[stage.rest] + stage.onward @ direct[-1]
        return self._unwind(np.zeros_like(inflow), direct).T

    def extend(self, time: Floats) -> Floats:
        """The time in every state, given the time in those that were kept."""
        return self._unwind(time.T, [0.0] * len(self._stages)).T

    def _unwind(self, time: Floats, direct: list) -> Floats:  # type: ignore[type-arg]
        for stage, first in zip(reversed(self._stages), reversed(direct), strict=True):
            inner = first + stage.back @ time
            whole = np.empty((len(inner) + len(time), *time.shape[1:]))
            whole[stage.gone], whole[stage.rest] = inner, time
            time = whole
        return time


def eliminate(chain: Chain, keep: Bools | None = None, effort: float = EFFORT) -> Elimination:
    """Eliminate every state, or all but those to `keep`."""
    speeds = np.abs(chain.outflow)
    leak = chain.leak + _SEEPAGE * min(1.0, speeds[speeds > 0].min(initial=1.0))
    keep = np.zeros(len(chain), dtype=bool) if keep is None else keep
    rates, stages = chain.rates, []
    while (left := len(keep) - int(keep.sum())) and not _dense_enough(rates):
        if (effort := effort - rates.nnz - 10_000) < 0 or rates.nnz > 4e7:
            raise TooLarge(f"eliminating {len(chain):,} states fills in too many rates")
        progress.report(f"eliminating states: {left:,} left")
        rates = rates.tocsr()
        chosen = _independent(rates, keep)
        gone, rest = np.flatnonzero(chosen), np.flatnonzero(~chosen)
        onward, staying = rates[gone][:, rest], rates[rest]
        pivots = onward.sum(axis=1) + leak[gone]
        if not (pivots > 0).all():
            raise Unstable
        inverse = sparse.diags_array(1 / pivots, format="csr")
        back = staying[:, gone] @ inverse
        stages.append(_Stage(gone, rest, inverse, onward.T, back.T))
        rates = without_diagonal(staying[:, rest] + back @ onward)
        leak, keep = leak[rest] + back @ leak[gone], keep[rest]
    if left:
        if len(keep) > _LARGEST_DENSE or left * len(keep) ** 2 > effort * _DENSE_FLOPS_PER_ENTRY:
            raise TooLarge(f"eliminating {len(chain):,} states leaves {len(keep):,} that are all linked")
        rates, leak = _eliminate_dense(rates.toarray(), leak, keep, stages)
    return Elimination(stages, Chain.of_matrix(rates, leak) if len(leak) else _NOTHING)


_NOTHING = Chain(sparse.csc_array((0, 0)), np.empty(0))


def _dense_enough(rates: Sparse) -> bool:
    size = rates.shape[0]
    return bool(size <= 3 * _BLOCK or rates.nnz > 0.04 * size**2)


def _independent(rates: Sparse, keep: Bools) -> Bools:
    """States with no edge between them whose elimination adds few edges."""
    size = len(keep)
    cost = np.diff(rates.indptr) * np.bincount(rates.indices, minlength=size)
    rank = cost + np.random.default_rng(size).random(size)
    undecided = ~keep & (cost <= 2 * np.median(cost[~keep]))
    first, second = np.repeat(np.arange(size), np.diff(rates.indptr)), rates.indices
    chosen = np.zeros(size, dtype=bool)
    for _ in range(4):
        live = undecided[first] & undecided[second]
        first, second = first[live], second[live]
        winners = undecided.copy()
        winners[np.where(rank[first] < rank[second], second, first)] = False
        chosen |= winners
        undecided &= ~winners
        undecided[second[winners[first]]] = undecided[first[winners[second]]] = False
    return chosen


def _eliminate_dense(rates: Floats, leak: Floats, keep: Bools, stages: list[_Stage]) -> tuple[Sparse, Floats]:
    while len(gone := np.flatnonzero(~keep)[:_BLOCK]):
        progress.report(f"eliminating states: {len(keep):,} left")
        count = len(gone)
        if gone[-1] < count:
            block: Ints | slice = slice(count)
            rest: Ints | slice = slice(count, None)
        else:
            block, rest = gone, np.delete(np.arange(len(keep)), gone)
        onward, staying = rates[block][:, rest].copy(), rates[rest]
        inverse = _inverse(rates[block][:, block], leak[block] + onward.sum(axis=1))
        back = staying[:, block] @ inverse
        stages.append(_Stage(block, rest, inverse.T, onward.T, back.T))
        rates = staying[:, rest]
        for start in range(0, len(rates), 512):
            rates[start : start + 512] += back[start : start + 512] @ onward
        leak, keep = leak[rest] + back @ leak[block], keep[rest]
    return (sparse.csc_array(rates) if len(leak) else None), leak


def _inverse(rates: Floats, leak: Floats) -> Floats:
    """Expected times in a small dense chain, by Gauss-Jordan. Its diagonal is ignored."""
    size = len(leak)
    table = np.hstack([rates, leak[:, None], np.eye(size)])
    for state in range(size):
        row = table[state, state + 1 :]
        pivot = row[: size - state].sum()
        if not pivot > 0:
            raise Unstable
        row /= pivot
        table[state, state] = 0
        table[:, state + 1 :] += np.outer(table[:, state], row)
    return table[:, size + 1 :]
