"""A stated problem, and one rewriting of it."""

from typing import NamedTuple

from dcx._common.problem import BaseProblem
from dcx._common.validation import FloatArray, Shape
from dcx.sets._base import BaseSet


class Statement(NamedTuple):
    """Minimise `problem` over `region`, or over the whole space, among points of this shape."""

    problem: BaseProblem
    region: BaseSet | None
    shape: Shape


class Step:
    """A problem in x, restated as one in z. The defaults serve a step that keeps the variables and the value.

    Points are flat, and lie along the last axis, so one call maps a start, a batch of starts or a history.
    """

    #: Whether z differs from x. A start is then made and projected in the user's own set, before it is mapped.
    changes_variables = False

    def __init__(self, restated: Statement) -> None:
        self.restated = restated

    def start(self, x: FloatArray) -> FloatArray:
        """A z that stands for the feasible point x."""
        return x

    def result(self, z: FloatArray, value: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The x that z stands for, and the value there, from the restated problem's value at z."""
        return z, value

    def direction(self, x: FloatArray, direction: FloatArray, slope: float) -> tuple[FloatArray, float]:
        """The unit direction at x, with its slope, that a unit direction at `start(x)` stands for."""
        return direction, slope
