"""How far the feasible set extends from a point, where the bounds do not say."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from dcx._common.validation import FloatArray
from dcx._core.geometry.sets.set_inspector import SetInspector
from dcx._core.runtime.context import Context
from dcx._restating.step import Statement
from dcx._solve.violation import nonlinear_violation

# So many random lines are followed both ways, by steps that grow from the size of x to a million times that.
_LINES, _STEPS = 2, 4.0 ** np.arange(11)
# A variable has come to the end of the set if a longer step adds less than this share to its way.
_AT_THE_END = 0.1


def extent(statement: Statement, x: FloatArray, context: Context, rng: np.random.Generator) -> float:
    """The most that a variable was seen to move before the constraints stopped it. 0 if none was stopped."""
    region, ways = statement.region, [0.0]
    project = np.copy if region is None else SetInspector(region._compile(context, x.size)).project
    lines = rng.standard_normal((_LINES, x.size)) * max(np.abs(x).max(), 1.0)
    for direction in (*lines, *-lines) if context.resume() else ():
        # Far out, a projection may fail or run out of time, and a user's function may overflow.
        with suppress(ArithmeticError, ValueError, TimeoutError), np.errstate(all="ignore"):
            ways.append(_way(statement, project, x, direction))
    return max(ways)


def _way(
    statement: Statement, project: Callable[[FloatArray], FloatArray], x: FloatArray, direction: FloatArray
) -> float:
    way = np.zeros(x.size)
    for step in _STEPS:
        point = project(x + step * direction)
        if nonlinear_violation(statement, point) != 0:
            return float(2 * way.max())  # midway, on the scale of the steps
        shorter, way = way, np.abs(point - x)
        is_stopped = np.abs(way - shorter) <= _AT_THE_END * way
        if is_stopped.all():
            break
    return float(way[is_stopped].max(initial=0.0))
