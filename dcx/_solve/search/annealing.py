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
# Rounds stop growing at so many sweeps for each variable: more of them then do better than longer ones.
_MOST_SWEEPS_A_VARIABLE = 4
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
# The ranges from which a reheating draws its sweeps, and its temperature as a share of the way from cold to warm.
_REHEAT_SWEEPS, _REHEAT_SHARES = (200, 2000), (0.3, 0.75)
# The share of the time left that a cooling may plan to use.
_TIME_USED = 0.98

#: Shares of a cooling, and the temperatures at them.
_Path = tuple[list[float], list[float]]
#: What `Annealer` takes: starts, columns, values, linear and curvatures.
_Arrays = tuple[Any, Any, Any, Any, Any]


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
        y = (x.ravel()[self.order] - (self.low / 2 + self.high / 2)) / (self.high / 2 - self.low / 2)
        return np.clip(y, -1, 1).astype(np.float32)


def annealed(H: Any, c: FloatArray, low: FloatArray, high: FloatArray, state: State) -> Iterator[FloatArray]:
    """Starts for x'Hx / 2 + c'x between the bounds."""
    x = state.best.x.ravel()
    with np.errstate(over="ignore", invalid="ignore"):  # bounds so wide that the values overflow leave no cube
        # Along a convex axis only the neighbourhood of x matters, and single precision could not resolve more.
        spans, convex = ranges(x, low, high), H.diagonal() > 0
        low = np.where(convex | np.isinf(low), np.maximum(low, x - 2 * spans), low)
        high = np.where(convex | np.isinf(high), np.minimum(high, x + 2 * spans), high)
        scaled = _on_cube(H, c, low, high)
    if scaled is None:
        return
    cube, arrays = scaled
    cooler, y = _Cooler(arrays, state), None
    for path, sweeps, origin in _plans(cooler, len(cube.order), state):
        if cooler.sweeps_left < _FIRST_SWEEPS and y is not None:
            return
        best = cube.from_box(state.best.x)
        y = cooler.cool(path, sweeps, {"random": None, "last": y, "best": best}[origin])
        yield cube.to_box(cooler.annealer.crossed(y, best).astype(float), x)


class _Cooler:
    """An annealer that keeps to the time."""

    def __init__(self, arrays: _Arrays, state: State) -> None:
        self.is_sparse, threads = arrays[0] is not None, state.context.n_threads
        #: The cost of a sweep, counted in sparse entries.
        self.work = arrays[2].size * (1 if self.is_sparse else _DENSE_SHARE) + _VISIT_WORK * arrays[3].size
        self.annealer = Annealer(state.context, *arrays, threads if state.is_timed else _BATCHES, threads)
        self._state = state
        self._sweep_seconds = self._harvest_seconds = 0.0

    @property
    def _seconds_left(self) -> float:
        """What remains for sweeps, if there is to be time to descend afterwards."""
        left = self._state.seconds_left
        return _TIME_USED * left - 2 * (self._harvest_seconds + self._state.descent_seconds)

    @property
    def sweeps_left(self) -> float:
        return self._seconds_left / self._sweep_seconds if self._sweep_seconds else inf

    def cool(self, path: _Path, sweeps: int, origin: Any) -> Any:
        """The best point of a cooling from the origin, or from random corners. It is faster if the time demands it."""
        if origin is None:
            self.annealer.scatter()
        else:
            self.annealer.gather(origin)
        seconds, stride = max(self._seconds_left, self._state.seconds_left / 2), max(int(_SLICE_WORK / self.work), 1)
        began, done, progress = perf_counter(), 0, 0.0
        while progress < 1 and seconds and self._state.seconds_left:
            shares = progress + np.arange(min(stride, sweeps - done)) / sweeps
            self.annealer.cool(np.exp(np.interp(shares, path[0], np.log(path[1]))))
            done += len(shares)
            progress = max(done / sweeps, (perf_counter() - began) / seconds)
        cooled = perf_counter()
        if self._state.seconds_left:
            self.annealer.cool(_QUENCH)
        best = self.annealer.harvest(done >= _LEAST_SWEEPS_TO_CROSS)
        self._sweep_seconds, self._harvest_seconds = (cooled - began) / max(done, 1), perf_counter() - cooled
        return best if origin is None else self.annealer.crossed(best, origin)


def _plans(cooler: _Cooler, n: int, state: State) -> Iterator[tuple[_Path, int, str]]:
    """Each cooling: its temperatures, its sweeps, and where it begins.

    A round is a fresh cooling. With sparse couplings, as many sweeps again go to reheating its result a little.
    The replicas then differ from it in separate patches, and crossing takes every patch that is better.
    """
    rng = np.random.default_rng(state.context.draw_seed())
    warm, cold = _temperatures(cooler.annealer, n, state)
    longest: float = max(_MOST_SWEEPS_A_VARIABLE * n, _FIRST_SWEEPS * _GROWTH ** (_ROUNDS - 1))
    if not state.is_timed:
        longest = min(longest, max(_MOST_WORK / cooler.work, _FIRST_SWEEPS))
    sweeps = _FIRST_SWEEPS
    for _ in count() if state.is_timed else range(_ROUNDS):
        reheats = cooler.is_sparse and sweeps >= _LEAST_SWEEPS_TO_CROSS
        affordable = cooler.sweeps_left / (2 if reheats else 1)
        following = min(_GROWTH * sweeps, longest)
        is_last = affordable < sweeps + following / 2  # the next would be cut to half, so take all the time now
        sweeps = max(int(affordable), 1) if is_last else sweeps
        yield ([0, _HOT_SHARE, 1], [1, warm, cold]), sweeps, "random"
        to_spend = 0 if not reheats else inf if is_last else sweeps
        while to_spend >= _REHEAT_SWEEPS[0]:
            length = int(min(np.exp(rng.uniform(*np.log(_REHEAT_SWEEPS))), to_spend))
            yield (
                ([0, 1], [cold * (warm / cold) ** rng.uniform(*_REHEAT_SHARES), cold]),
                length,
                "best" if is_last else "last",
            )
            to_spend -= length
        sweeps = int(following)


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


def _on_cube(H: Any, c: FloatArray, low: FloatArray, high: FloatArray) -> tuple[_Cube, _Arrays] | None:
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
