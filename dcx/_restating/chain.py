"""The steps that apply to a problem, joined into one."""

from collections.abc import Callable

from dcx._common.validation import FloatArray
from dcx._restating.constant import drop_constant
from dcx._restating.l1_split import split_l1
from dcx._restating.step import Statement, Step

#: In the order in which they are tried. Each returns None where it does not apply.
_REWRITINGS: tuple[Callable[[Statement], Step | None], ...] = (split_l1, drop_constant)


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

    def direction(self, x: FloatArray, direction: FloatArray, slope: float) -> tuple[FloatArray, float]:
        points = [x]
        for step in self.steps[:-1]:
            points.append(step.start(points[-1]))
        for step, point in reversed(list(zip(self.steps, points, strict=False))):
            direction, slope = step.direction(point, direction, slope)
        return direction, slope


def restate(statement: Statement) -> Chain:
    """Apply every rewriting that suits the problem."""
    steps: list[Step] = []
    for rewrite in _REWRITINGS:
        if (step := rewrite(steps[-1].restated if steps else statement)) is not None:
            steps.append(step)
    return Chain(steps)
