"""An expression without its constant, which would count towards the rounding noise and hide real descent."""

from dcx._common.validation import FloatArray
from dcx._restating.step import Statement, Step
from dcx.functions._expression import Function


class _Shift(Step):
    def __init__(self, restated: Statement, constant: float) -> None:
        super().__init__(restated)
        self._constant = constant

    def result(self, z: FloatArray, value: FloatArray) -> tuple[FloatArray, FloatArray]:
        return z, value + self._constant


def drop_constant(statement: Statement) -> Step | None:
    """The step for an expression that has a constant term."""
    problem = statement.problem
    if not isinstance(problem, Function) or not (constant := problem._flat[1]):
        return None
    return _Shift(statement._replace(problem=problem._without_constant), constant)
