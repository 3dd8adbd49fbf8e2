"""Building blocks made of Python callables."""

from collections.abc import Callable
from math import prod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dcx._common.validation import FloatArray, Shape
from dcx._core.objectives.blocks.callable_terms import CallableTerm
from dcx._core.objectives.objective import Feature
from dcx._core.runtime.context import Context
from dcx._graph.calls import Call
from dcx._graph.composite import CallingModel, Composite
from dcx._graph.model import Model
from dcx._graph.vector import Vector
from dcx.functions._affine import AffineMap
from dcx.functions._expression import Block
from dcx.functions._plan import Plan, Recipe, Summand


class _FromCallables(Block):
    _calls_python = True
    _derivative_name: ClassVar[str]

    def __init__(self, fun: Callable[[FloatArray], Any], derivative: Callable[[FloatArray], ArrayLike]) -> None:
        for name, function in (("fun", fun), (self._derivative_name, derivative)):
            if not callable(function):
                raise TypeError(f"{name} must be callable, not {function!r}")
        self._fun = fun
        self._derivative = derivative

    @property
    def _names(self) -> tuple[str, str]:
        return f"fun of {self!r}", f"{self._derivative_name} of {self!r}"

    def _make(self, shape: Shape, *placement: Any) -> CallableTerm:
        return CallableTerm(self._fun, self._derivative, self._names, shape, *placement)

    def _lower(self, model: Model, terms: list[Summand], shape: Shape) -> Vector:
        return Vector.stack([model.call(term.block._call(term.inner, shape)) for term in terms])  # type: ignore[attr-defined]

    def _call(self, inner: AffineMap | None, shape: Shape) -> Call:
        call = Call(self._fun, self._derivative, self._names, shape, is_convex=not self._is_smooth)
        if inner is None:
            return call
        return call._replace(shape=(inner.matrix.rows,), matrix=inner.matrix.array, offset=inner.offset)

    def _state(self) -> dict[str, Any]:
        return {"fun": self._fun, self._derivative_name: self._derivative}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({getattr(self._fun, '__name__', type(self._fun).__name__)})"


def term_with_callables(block: Block, shape: Shape, context: Context, *placement: Any) -> CallableTerm:
    """The `Recipe.make` of a block that holds both kinks and callables."""
    model = CallingModel(prod(shape))
    problem = Composite(model, block._lower(model, [Summand(1.0, block, None)], shape), Context())

    def value(y: FloatArray) -> float:
        problem.begin()
        return problem.at(y.ravel()).value

    def subgradient(y: FloatArray) -> FloatArray:
        sample = problem.with_jacobian(problem.at(y.ravel()))
        return np.full(shape, np.nan) if sample is None else problem.gradient(sample).reshape(shape)

    return CallableTerm(value, subgradient, (repr(block), f"a subgradient of {block!r}"), shape, context, *placement)


class Smooth(_FromCallables):
    """A continuously differentiable function, which need not be convex. It belongs to g whatever its sign.

    Parameters
    ----------
    fun, grad : callable
        The value and the gradient at x. Each call gets a new array shaped like x.

    Examples
    --------
    >>> import numpy as np
    >>> Smooth(lambda x: np.sum(x**4), lambda x: 4 * x**3)([1, 2])
    17.0
    """

    _derivative_name = "grad"

    def __init__(self, fun: Callable[[FloatArray], Any], grad: Callable[[FloatArray], ArrayLike]) -> None:
        super().__init__(fun, grad)

    def _enter(self, plan: Plan, term: Summand) -> None:
        plan.recipes.append(Recipe(self._make, term.weight, False, term.inner))
        plan.lacks(Feature.BOUNDED)
        plan.features |= Feature.OPAQUE_G

    def _obstacle(self, weight: float) -> None:
        return None


class Convex(_FromCallables):
    """A convex function that may have kinks.

    One subgradient does not give the directional derivatives at a kink, so stationarity is judged by finite steps.
    Where it is added, the bundle method takes its kinks (see `dcx.methods.Bundle`). That needs many calls, so state
    such a term with the other blocks if you can.

    Parameters
    ----------
    fun, subgrad : callable
        The value and any subgradient at x. Each call gets a new array shaped like x.

    Examples
    --------
    >>> import numpy as np
    >>> Convex(lambda x: np.abs(x).sum(), np.sign)([3, -4])
    7.0
    """

    _derivative_name = "subgrad"
    _is_smooth = False

    def __init__(self, fun: Callable[[FloatArray], Any], subgrad: Callable[[FloatArray], ArrayLike]) -> None:
        super().__init__(fun, subgrad)

    def _enter(self, plan: Plan, term: Summand) -> None:
        plan.add_nonsmooth(term, self._make, term.inner)
        plan.lacks(Feature.SLOPE | Feature.PIECES | Feature.BOUNDED)
        plan.has_opaque_kink |= term.weight > 0
