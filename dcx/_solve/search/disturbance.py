"""The move that suits any problem: disturb part of the best point. The solver projects the result."""

from collections.abc import Iterator

import numpy as np

from dcx._common.validation import FloatArray
from dcx._restating.step import Statement
from dcx._solve.outer import is_lower
from dcx._solve.search.extent import extent
from dcx._solve.search.search import NEW_MINIMUM, State
from dcx.sets import Box, Simplex
from dcx.sets._system import System

# Without a time limit the search ends after so many failures in a row, or after ten times as many trials.
_PATIENCE, _PATIENCE_A_VARIABLE, _MOST_PATIENCE = 100, 20, 500
# On a polyhedron a descent costs about (variables + rows) * entries of the rows, at some 15 ns each. The trials
# together get so much of that, but there are at least so many.
_MOST_WORK, _LEAST_TRIALS = 3e8, 10
# Steps are drawn evenly on a logarithmic scale between these multiples of a variable's range.
_SHORTEST, _LONGEST = 0.03, 3.0
# Bounds wider than this many times the point's own size do not set the usual step, and those wider than the second
# only stand in for infinity.
_WIDEST, _WIDEST_CROSSED = 1e4, 1e7


def ranges(x: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """How far each variable may be expected to move: across its bounds, or as far as x is large."""
    size = np.abs(x).max()
    with np.errstate(over="ignore"):
        widths = high - low
        ordinary = widths < _WIDEST * max(size, 1.0)
    return np.where(ordinary, widths, max(size, widths[ordinary].max(initial=0.0)) or 1.0)


def disturbances(statement: Statement, state: State) -> Iterator[FloatArray]:
    """Where x is a table, its rows are taken to be objects, such as the centres of circles, and move whole."""
    rng, shape, n = np.random.default_rng(state.context.draw_seed()), statement.shape, state.best.x.size
    system = (statement.region or Box(-np.inf, np.inf))._system(n)
    low, high = system.low, system.high
    across = _across(statement, system, state, rng)
    patience = min(_PATIENCE + _PATIENCE_A_VARIABLE * n, _MOST_PATIENCE)
    descent_work = 0 if isinstance(statement.region, Simplex) else (n + system.lower.size) * system.values.size
    most_trials = min(10 * patience, max(_MOST_WORK / (descent_work or 1), _LEAST_TRIALS))
    table = (shape[0] if len(shape) > 1 and shape[0] > 1 else n, -1)
    failures = trials = 0
    while state.is_timed or (failures < patience and trials < most_trials):
        x, before = state.best.x.ravel(), state.best.fun
        # A third of the trials keep to the size of x, a third go across the set, and the rest lie between.
        spans = ranges(x, low, high)
        spans *= np.maximum(across / np.where(spans > 0, spans, 1.0), 1.0) ** np.clip(rng.uniform(-1, 2), 0, 1)
        yield _disturbed(rng, *(array.reshape(table) for array in (x, low, high, spans))).ravel()
        failures = 0 if is_lower(state.best.fun, before, NEW_MINIMUM) else failures + 1
        trials += 1


def _across(statement: Statement, system: System, state: State, rng: np.random.Generator) -> FloatArray:
    """How far the feasible set lets each variable move, or 0 where that is without end."""
    x = state.best.x.ravel()
    with np.errstate(over="ignore"):
        widths = system.high - system.low
    is_bounded = widths < _WIDEST_CROSSED * max(np.abs(x).max(), 1.0)
    may_be_stopped = not is_bounded.all() and (system.lower.size or statement.nonlinear)
    return np.where(is_bounded, widths, extent(statement, x, state.context, rng) if may_be_stopped else 0.0)


def _disturbed(
    rng: np.random.Generator, x: FloatArray, low: FloatArray, high: FloatArray, spans: FloatArray
) -> FloatArray:
    # Small parts are drawn most often, but any size can be.
    part = rng.choice(len(x), int((len(x) + 1) ** (rng.random() ** 2)), replace=False)
    moved, low, high, spans = x.copy(), low[part], high[part], spans[part]
    kind = rng.integers(4)
    if kind == 0:  # exchange with others: the move for supports and for orderings
        others = np.flatnonzero((x != x[part[0]]).any(axis=1))
        if others.size:
            for i, j in zip(part, rng.choice(others, len(part)), strict=True):
                moved[[i, j]] = moved[[j, i]]
            return moved
    if kind == 1:  # anywhere in range
        moved[part] = rng.uniform(np.maximum(low, x[part] - 2 * spans), np.minimum(high, x[part] + 2 * spans))
        return moved
    length = _SHORTEST * (_LONGEST / _SHORTEST) ** rng.random()
    if kind == 2 and rng.random() < 0.5:  # a minimum at or near the origin says little of the problem's size
        spans = np.minimum(np.maximum(spans, 1.0), high / 2 - low / 2)
    step = length * spans * rng.standard_normal(spans.shape)
    blocked = np.where(step > 0, x[part] >= high, x[part] <= low)
    moved[part] += np.where(blocked, -step, step)
    return moved
