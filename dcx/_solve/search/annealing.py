"""Long-range moves for a quadratic on a box: annealing, in rounds of growing length.

The temperatures come from a quick trial on the problem itself, so neither its scale nor the spread of its entries
needs to be known.
"""

from collections.abc import Iterator
from itertools import count
from math import inf
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dcx._common.validation import FloatArray
from dcx._core.moves.annealer import Annealer
from dcx._solve.search.disturbance import ranges
from dcx._solve.search.search import State

# Each round is so many times longer than the last, so that good points come early and most time goes to the last.
_FIRST_SWEEPS, _GROWTH = 32, 4
# Without a time limit: the rounds, the batches of 16 replicas, and the most entries that a batch reads in one round.
_ROUNDS, _BATCHES, _MOST_WORK = 4, 4, 1e10
# On a small problem several rounds do better than one longer than so many sweeps for each variable.
_MOST_SWEEPS_A_VARIABLE = 100
# Crossing the replicas costs as much as about a hundred sweeps.
_LEAST_SWEEPS_TO_CROSS = 100
# The entries read between two looks at the clock, and what a visit to a variable costs beside its entries.
_SLICE_WORK, _VISIT_WORK = 1e6, 10
# A dense entry costs about a third of a sparse one.
_DENSE_SHARE = 1 / 3

# The trial cools by this factor a sweep, for at most so many sweeps.
_TRIAL_COOLING, _TRIAL_SWEEPS = 0.85, 100
# Most sweeps are made between a warm and a cold temperature. At the warm one, this share of the trial's fall in energy
# is still to come; at the cold one, the second.
_WARM, _COLD = 0.3, 0.01
# Where it is cold, the uphill changes of a sweep also add up to less than this times the temperature for each variable.
_FROZEN = 0.015
# The share of the sweeps that lie above the warm temperature. They settle the few most strongly coupled variables.
_HOT_SHARE = 0.2
_QUENCH = np.zeros(3)


class _Cube(NamedTuple):
    """The box as x[order] = centre + radius * y, for y in [-1, 1]^n. Fixed variables are not in `order`."""

    order: Any
    low: FloatArray
    high: FloatArray

    def to_box(self, y: FloatArray, x: FloatArray) -> FloatArray:
        """A copy of x with its free variables set. A corner maps to a corner exactly."""
        x = x.flatten()
        x[self.order] = (1 - y) / 2 * self.low + (1 + y) / 2 * self.high
        return x

    def from_box(self, x: FloatArray) -> Any:
        y = 2 * (x.ravel()[self.order] - self.low) / (self.high - self.low) - 1
        return np.clip(y, -1, 1).astype(np.float32)


def annealed(H: Any, c: FloatArray, low: FloatArray, high: FloatArray, state: State) -> Iterator[FloatArray]:
    """Starts for x'Hx / 2 + c'x between the bounds."""
    x = state.best.x.ravel()
    # Along a convex axis only the neighbourhood of x matters, and single precision could not resolve more.
    spans, convex = ranges(x, low, high), H.diagonal() > 0
    low = np.where(convex | np.isinf(low), np.maximum(low, x - 2 * spans), low)
    high = np.where(convex | np.isinf(high), np.minimum(high, x + 2 * spans), high)
    if (scaled := _on_cube(H, c, low, high)) is None:
        return
    cube, arrays = scaled
    n, threads = len(cube.order), state.context.n_threads
    work = arrays[2].size * (_DENSE_SHARE if arrays[0] is None else 1) + _VISIT_WORK * n
    annealer = Annealer(state.context, *arrays, threads if state.is_timed else _BATCHES, threads)

    warm, cold = _temperatures(annealer, n, state)
    sweeps, overhead, sweep_seconds = _FIRST_SWEEPS, 0.0, 0.0
    for _ in count() if state.is_timed else range(_ROUNDS):
        # The end of a round must leave time to descend from it.
        seconds = 0.98 * state.seconds_left - 2 * max(overhead, state.descent_seconds)
        if seconds <= overhead:
            seconds = state.seconds_left / 2
            if overhead:
                return
        if state.is_timed and 2 * sweeps * sweep_seconds > seconds and sweeps < _MOST_SWEEPS_A_VARIABLE * n:
            sweeps = int(1.2 * seconds / sweep_seconds) + 1  # no later round could be as long, so take all the time
        began = perf_counter()
        done = _anneal(annealer, warm, cold, sweeps, max(int(_SLICE_WORK / work), 1), seconds, state)
        cooled = perf_counter()
        mate = cube.from_box(state.best.x) if done >= _LEAST_SWEEPS_TO_CROSS else None
        yield cube.to_box(annealer.harvest(mate), x)
        overhead, sweep_seconds = perf_counter() - cooled, (cooled - began) / max(done, 1)
        longest = min(_MOST_SWEEPS_A_VARIABLE * n, inf if state.is_timed else _MOST_WORK / work)
        sweeps = int(max(min(_GROWTH * sweeps, longest), _FIRST_SWEEPS))


def _anneal(
    annealer: Annealer, warm: float, cold: float, sweeps: int, stride: int, seconds: float, state: State
) -> int:
    """Cool from random corners in so many sweeps, or faster if the time demands it. Returns the sweeps made."""
    annealer.scatter()
    began, done, progress = perf_counter(), 0, 0.0
    while progress < 1 and state.seconds_left:
        shares = progress + np.arange(min(stride, sweeps - done)) / sweeps
        annealer.cool(np.exp(np.interp(shares, [0, _HOT_SHARE, 1], np.log([1, warm, cold]))))
        done += len(shares)
        progress = max(done / sweeps, (perf_counter() - began) / seconds)
    if state.seconds_left:
        annealer.cool(_QUENCH)
    return done


def _temperatures(annealer: Annealer, n: int, state: State) -> tuple[float, float]:
    """The warm and the cold temperature, from a quick cooling."""
    annealer.scatter()
    trial: list[tuple[float, float, float]] = []
    temperature, most_active = 1.0, 0.0  # at 1, even the most strongly coupled variable is loose
    while len(trial) < _TRIAL_SWEEPS:
        change, rise = annealer.measure(temperature)
        trial.append((temperature, rise / (n * temperature), change))
        most_active = max(most_active, trial[-1][1])
        if trial[-1][1] < min(_FROZEN / 3, most_active / 10) or not state.seconds_left:
            break
        temperature *= _TRIAL_COOLING
    temperatures, activity, changes = np.array(trial).T
    energies = np.cumsum(changes)
    to_come = (energies - energies[-1]) / (abs(energies[-1]) or 1.0)
    warm = temperatures[to_come > _WARM].min(initial=1.0)
    cold = temperatures[(activity < _FROZEN) & (to_come < _COLD)].max(initial=temperatures[-1])
    return warm, min(cold, warm / 2)


def _on_cube(
    H: Any, c: FloatArray, low: FloatArray, high: FloatArray
) -> tuple[_Cube, tuple[Any, Any, Any, Any, Any]] | None:
    """The annealer's arrays, scaled so that the longest row has length 1. None if there is nothing to anneal."""
    n, radius = len(c), high / 2 - low / 2
    order = np.flatnonzero(radius > 0)
    if not order.size:
        return None
    # Dividing by the largest radius keeps huge bounds from overflowing.
    slopes, radius = (c + H @ (low / 2 + high / 2)) / radius.max(), radius / radius.max()
    linear, curvatures = radius * slopes, np.maximum(H.diagonal(), 0) * radius**2
    if (H.nnz if sparse.issparse(H) else np.count_nonzero(H)) < _DENSE_SHARE * n * n:
        H = sparse.csr_array(H.T)
        # Rows of one length in a run keep the kernel's loop predictable, and neighbours apart keep it from waiting.
        order = order[np.argsort(2 * np.diff(H.indptr)[order] + order % 2, kind="stable")]
        J = H[order][:, order]
        rows = np.repeat(np.arange(order.size), np.diff(J.indptr))
        J.data *= radius[order][rows] * radius[order][J.indices] * (rows != J.indices)
        squares = np.bincount(rows, J.data**2, order.size)
        J.eliminate_zeros()
        starts, columns, values = J.indptr.astype(np.intp), J.indices.astype(np.int32), J.data
    else:
        values = (H.toarray() if sparse.issparse(H) else H)[np.ix_(order, order)]
        values *= radius[order]
        values *= radius[order, None]
        np.fill_diagonal(values, 0)
        starts, columns, squares = None, None, np.einsum("ij,ij->i", values, values)
    if not 0 < (size := np.sqrt((squares + linear[order] ** 2).max())) < inf:
        return None
    parts = values, linear[order], curvatures[order]
    values, linear, curvatures = (np.ascontiguousarray(part / size, np.float32) for part in parts)
    curvatures[curvatures < np.finfo(np.float32).eps] = 0  # the kernel divides by any other
    return _Cube(order, low[order], high[order]), (starts, columns, values, linear, curvatures)
