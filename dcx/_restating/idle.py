"""A problem without limits that are infinite, or that a solve may never meet."""

from math import prod
from typing import Any

import numpy as np

from dcx._common.validation import FloatArray
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context
from dcx._restating.step import Statement, Step
from dcx.functions._affine import compact
from dcx.functions._constraint import Constraint
from dcx.functions._expression import Function
from dcx.sets._box import Box
from dcx.sets._polyhedron import LinearSet, simplest

#: Of more rows or curved constraints than this, some are likely to bind, and all cost much to watch.
FEW_LIMITS = 16


def drop_infinite_bounds(statement: Statement) -> Step | None:
    """The step for a box that is the whole space."""
    box = statement.region
    if not isinstance(box, Box) or statement.is_small or box._low.max() > -np.inf or box._high.min() < np.inf:
        return None
    return Step(statement._replace(region=None))


class _LeftOut(Step):
    """A point that is stationary without some limits, and lies inside them, is stationary with them.

    It holds compiled evaluators, so each runner makes its own.
    """

    is_looser = True

    def __init__(
        self, restated: Statement, curved: list[Constraint], rows: tuple[Any, ...] | None, box: Box | None
    ) -> None:
        super().__init__(restated)
        self._curved, self._rows, self._box = curved, rows, box
        context = Context()
        self._values: list[Objective] = [part.expression._plan.for_values(context, restated.shape) for part in curved]

    def holds_at(self, x: FloatArray) -> bool:
        for part, value in zip(self._curved, self._values, strict=True):
            if not part.lb < value(x) < part.ub:
                return False
        if self._rows is not None:
            A, lower, upper = self._rows
            if not ((lower < (products := A @ x)) & (products < upper)).all():
                return False
        return self._box is None or self._box._violation(x) < 0

    def multipliers(self, found: FloatArray) -> FloatArray:
        return np.zeros(len(self._curved))


def leave_out_limits(statement: Statement, keeps_bounds: bool) -> Step | None:
    """The step without a few curved inequalities, and without a few rows that alone spoil a box or a simplex."""
    region, n = statement.region, prod(statement.shape)
    curved = [part for part in statement.nonlinear if isinstance(part, Constraint) and part.lb < part.ub]
    # A callable may be undefined outside the rows or bounds, and its calls are dear.
    if not isinstance(statement.problem, Function) or statement.calls_python:
        return None
    if not len(statement.nonlinear) == len(curved) <= FEW_LIMITS:
        return None
    rows = box = None
    if isinstance(region, LinearSet) and 0 < region._rows.m <= FEW_LIMITS + 1:
        system = region._system(n)
        is_loose = system.lower < system.upper
        if is_loose.any() and not isinstance(rest := simplest(system.only(~is_loose)), LinearSet):
            loose = system.only(is_loose)
            region, rows = rest, (compact(loose.matrix), loose.lower, loose.upper)
    if isinstance(region, Box) and drop_infinite_bounds(statement._replace(region=region)):
        region = None
    elif isinstance(region, Box) and not keeps_bounds:
        region, box = None, region
    if not curved and rows is None and box is None:
        return None
    return _LeftOut(statement._replace(region=region, nonlinear=()), curved, rows, box)
