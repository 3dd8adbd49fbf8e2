"""A stated problem, and one rewriting of it."""

from collections.abc import Callable
from math import prod
from typing import Any, NamedTuple

from dcx._common.problem import BaseProblem
from dcx._common.validation import FloatArray, Shape
from dcx.functions._constraint import Constraint
from dcx.sets._base import BaseSet

_FEW_VARIABLES, _FEW_ENTRIES = 100, 10_000
_COUNTED_CONSTRAINTS = 4  # counting the entries of one takes its plan


class CallableConstraint(NamedTuple):
    """lb <= fun(x) <= ub, which errors call `name`."""

    fun: Callable[[FloatArray], Any]
    jac: Callable[[FloatArray], Any] | None
    lb: FloatArray
    ub: FloatArray
    name: str


class Statement(NamedTuple):
    """Minimise `problem` over `region`, or over the whole space, among points of this shape that meet `nonlinear`."""

    problem: BaseProblem
    region: BaseSet | None
    shape: Shape
    nonlinear: tuple[Constraint | CallableConstraint, ...] = ()

    @property
    def is_small(self) -> bool:
        """Whether every route is so quick that looking for a simpler statement would not pay."""
        if prod(self.shape) >= _FEW_VARIABLES:
            return False
        entries = self.problem._entries
        for part in self.nonlinear[:_COUNTED_CONSTRAINTS]:
            entries += part.expression._entries if isinstance(part, Constraint) else 0
        return entries < _FEW_ENTRIES

    @property
    def calls_python(self) -> bool:
        """Whether a solve holds the GIL for much of its time."""
        return self.problem._calls_python or any(
            not isinstance(part, Constraint) or part.expression._calls_python for part in self.nonlinear
        )


class Step:
    """A problem in x, restated as one in z. The defaults serve a step that keeps the variables and the value.

    Points are flat, and lie along the last axis, so one call maps a start, a batch of starts or a history.
    """

    #: Whether z differs from x. A start is then made and projected in the user's own set, before it is mapped.
    changes_variables = False
    #: Whether limits are left out, so that every point on the way must be checked by `holds_at`.
    is_looser = False
    #: Whether the step pays even if the problem then goes to the graph, which takes most spellings alike.
    helps_graph = False

    def __init__(self, restated: Statement) -> None:
        self.restated = restated

    def start(self, x: FloatArray) -> FloatArray:
        """A z that stands for the feasible point x."""
        return x

    def result(self, z: FloatArray, value: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The x that z stands for, and the value there, from the restated problem's value at z."""
        return z, value

    def holds_at(self, x: FloatArray) -> bool:
        """Whether what is established at `start(x)` is then true at x."""
        return True

    def multipliers(self, found: FloatArray) -> FloatArray:
        """Those of the nonlinear constraints, from the restated problem's."""
        return found

    def direction(self, x: FloatArray, direction: FloatArray, slope: float) -> tuple[FloatArray, float]:
        """The unit direction at x, with its slope, that a unit direction at `start(x)` stands for."""
        return direction, slope
