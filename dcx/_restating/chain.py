"""The steps that apply to a problem, joined into one."""

from collections.abc import Callable

import numpy as np

from dcx._common.validation import FloatArray
from dcx._graph.problem import ModelProblem
from dcx._restating.auxiliaries import remove_auxiliaries, remove_model_auxiliaries
from dcx._restating.blocks import read_blocks
from dcx._restating.constant import drop_constant
from dcx._restating.epigraph import remove_epigraph
from dcx._restating.idle import drop_infinite_bounds
from dcx._restating.l1_split import split_l1
from dcx._restating.step import Statement, Step
from dcx._restating.substitution import undo_shifts_and_scales
from dcx._restating.units import choose_units, may_be_badly_scaled

#: Returns None where it does not apply.
Rewriting = Callable[[Statement], Step | None]

# Each list is in the order in which its members are tried.
_SIMPLIFICATIONS = (
    remove_model_auxiliaries,
    read_blocks,
    remove_auxiliaries,
    remove_epigraph,
    undo_shifts_and_scales,
    choose_units,
    drop_infinite_bounds,
)
_FOR_DC_METHODS = (split_l1, drop_constant)

_ROUNDING = 1e-10  # of the sums that give an auxiliary variable


class Chain:
    """Steps in a row: a start goes through them forwards, and an answer backwards."""

    def __init__(self, steps: list[Step]) -> None:
        self.steps = steps
        self.changes_variables = any(step.changes_variables for step in steps) if steps else False

    def start(self, x: FloatArray) -> FloatArray:
        for step in self.steps:
            x = step.start(x)
        return x

    def result(self, z: FloatArray, value: FloatArray) -> tuple[FloatArray, FloatArray]:
        for step in reversed(self.steps):
            z, value = step.result(z, value)
        return z, value

    def holds_at(self, x: FloatArray) -> bool:
        for step in self.steps:
            if not step.holds_at(x):
                return False
            x = step.start(x)
        return True

    def reaches(self, x: FloatArray) -> bool:
        """Whether x is, to rounding, a point that the last statement has. It is not if it breaks what was removed."""
        back = self.result(self.start(x), np.zeros(()))[0]
        return bool((np.abs(back - x) <= _ROUNDING * (np.abs(x) + np.median(np.abs(x)))).all())

    def multipliers(self, found: FloatArray) -> FloatArray:
        for step in reversed(self.steps):
            found = step.multipliers(found)
        return found

    def direction(self, x: FloatArray, direction: FloatArray, slope: float) -> tuple[FloatArray, float]:
        points = [x]
        for step in self.steps[:-1]:
            points.append(step.start(points[-1]))
        for step, point in reversed(list(zip(self.steps, points, strict=False))):
            direction, slope = step.direction(point, direction, slope)
        return direction, slope


def simplify(statement: Statement) -> Chain | None:
    """The steps that come before the route is chosen, if there are any."""
    if statement.is_small and not (isinstance(statement.problem, ModelProblem) or may_be_badly_scaled(statement)):
        return None  # as each step would find, but a small solve feels their calls
    chain = _apply(_SIMPLIFICATIONS, statement)
    return chain if chain.steps else None


def restate(statement: Statement) -> Chain:
    """The steps that the DC methods need."""
    return _apply(_FOR_DC_METHODS, statement)


def _apply(rewritings: tuple[Rewriting, ...], statement: Statement) -> Chain:
    steps: list[Step] = []
    for rewrite in rewritings:
        if (step := rewrite(steps[-1].restated if steps else statement)) is not None:
            steps.append(step)
    return Chain(steps)
