"""What `minimize` asks of a problem."""

from math import prod
from typing import Any, Self

from numpy.typing import ArrayLike

from dcx._common.effort import Effort
from dcx._common.result import Result
from dcx._common.threads import as_threads
from dcx._common.validation import FloatArray, Shape, as_floats
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context
from dcx._storage import Stored


class BaseProblem(Stored):
    """An unchanging description of phi. Each solver has an `Objective` of its own, so threads can share it."""

    #: The shape of x, where the problem fixes it. A point of another shape but the same size is accepted.
    _shape: Shape | None = None

    #: Whether evaluation takes the GIL. If so, `multistart` uses one thread unless told otherwise.
    _calls_python = False

    #: Whether it is a smooth callable that gets sequential quadratic steps even without nonlinear constraints.
    _saves_calls = False

    #: The numbers in the matrices of an expression or a model, which an evaluation reads.
    _entries: Any = 0

    #: Whether evaluation waits for Dask tasks.
    _calls_dask = False

    #: Whether the compiled objective makes long-range moves itself. If so, `_with_effort` says how many.
    _has_own_moves = False

    def _with_effort(self, effort: Effort) -> Self:
        """The same problem, whose objective searches as hard as the effort asks."""
        return self

    def _shallow_copy(self) -> Self:
        """A copy that shares all data, and no kept runner. `copy.copy` would go through the pickled state."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        vars(twin).pop("_kept", None)
        return twin

    def _compile(self, context: Context, shape: Shape, published: bool) -> Objective:
        """Make an evaluator for points of this shape. `published` asks for the paper's split into g and h."""
        raise NotImplementedError

    def _annotate(self, result: Result, objective: Objective) -> None:
        """Called after a solve, with the objective at the result's point: warn, or add fields to the result."""

    def _as_point(self, x: ArrayLike, name: str) -> FloatArray:
        """Validate a point, keeping its shape."""
        point = as_floats(x, name)
        self._check_shape(point.shape, name)
        return point

    def _check_shape(self, shape: Shape, name: str) -> None:
        if 0 in shape:
            raise ValueError(f"{name} is empty")
        if self._shape is None or shape == self._shape:
            return
        flat_on_one_side = len(shape) <= 1 or len(self._shape) <= 1
        if not flat_on_one_side or prod(shape) != prod(self._shape):
            raise ValueError(f"{name} has shape {shape}, but the problem takes points of shape {self._shape}")

    def __call__(self, x: ArrayLike) -> float:
        """The value at `x`."""
        point = self._as_point(x, "x")
        return self._compile(Context(as_threads(None)), point.shape, False)(point)


def check_problem(problem: object) -> None:
    """Refuse anything that is not a problem."""
    if not isinstance(problem, BaseProblem):
        raise TypeError(
            "problem must be a dcx.Problem, an expression of dcx.functions or one of dcx.problems, "
            f"not {type(problem).__name__}"
        )
