"""What `minimize` asks of a problem."""

from math import prod

from numpy.typing import ArrayLike

from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context
from dcx._storage import Stored
from dcx._validation import FloatArray, Shape, as_floats, as_threads


class BaseProblem(Stored):
    """An unchanging description of phi. Each solver compiles an `Objective` of its own, so threads can share it."""

    #: The shape of x, where the problem fixes it. A point of another shape but the same size is accepted.
    _shape: Shape | None = None

    def _compile(self, context: Context, shape: Shape, published: bool) -> Objective:
        """Make an evaluator for points of this shape. `published` asks for the paper's split into g and h."""
        raise NotImplementedError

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
