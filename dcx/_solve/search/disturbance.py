"""The move that suits any problem: disturb part of the best point. The solver projects the result."""

from collections.abc import Iterator

import numpy as np

from dcx._common.validation import FloatArray, Shape
from dcx._solve.outer import is_lower
from dcx._solve.search.search import NEW_MINIMUM, State

# Without a time limit the search ends after so many failures in a row, or after ten times as many trials.
_PATIENCE, _PATIENCE_A_VARIABLE, _MOST_PATIENCE = 100, 20, 500
# Steps are drawn evenly on a logarithmic scale between these multiples of a variable's range.
_SHORTEST, _LONGEST = 0.03, 3.0
# Bounds wider than this many times the point's own size only stand in for infinity.
_WIDEST = 1e4


def ranges(x: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """How far each variable may be expected to move: across its bounds, or as far as x is large."""
    size = np.abs(x).max()
    with np.errstate(over="ignore"):
        widths = high - low
        ordinary = widths < _WIDEST * max(size, 1.0)
    return np.where(ordinary, widths, max(size, widths[ordinary].max(initial=0.0)) or 1.0)


def disturbances(shape: Shape, low: FloatArray, high: FloatArray, state: State) -> Iterator[FloatArray]:
    """Where x is a table, its rows are taken to be objects, such as the centres of circles, and move whole."""
    rng = np.random.default_rng(state.context.draw_seed())
    patience = min(_PATIENCE + _PATIENCE_A_VARIABLE * low.size, _MOST_PATIENCE)
    table = (shape[0] if len(shape) > 1 and shape[0] > 1 else low.size, -1)
    failures = trials = 0
    while state.is_timed or (failures < patience and trials < 10 * patience):
        x, before = state.best.x.ravel(), state.best.fun
        yield _disturbed(rng, *(array.reshape(table) for array in (x, low, high, ranges(x, low, high)))).ravel()
        failures = 0 if is_lower(state.best.fun, before, NEW_MINIMUM) else failures + 1
        trials += 1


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
