"""Building blocks made of Python callables."""

from collections.abc import Callable
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from dcx._common.validation import FloatArray, Shape
from dcx._core.objectives.blocks.callable_terms import CallableTerm
from dcx._core.objectives.objective import Feature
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

    def _make(self, shape: Shape, *placement: Any) -> CallableTerm:
        names = f"fun of {self!r}", f"{self._derivative_name} of {self!r}"
        return CallableTerm(self._fun, self._derivative, names, shape, *placement)

    def _state(self) -> dict[str, Any]:
        return {"fun": self._fun, self._derivative_name: self._derivative}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({getattr(self._fun, '__name__', type(self._fun).__name__)})"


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
    """A convex function that may have kinks, to be subtracted.

    One subgradient does not give the directional derivatives at a kink, so stationarity is judged by finite steps.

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

    def __init__(self, fun: Callable[[FloatArray], Any], subgrad: Callable[[FloatArray], ArrayLike]) -> None:
        super().__init__(fun, subgrad)

    def _enter(self, plan: Plan, term: Summand) -> None:
        plan.add_nonsmooth(term, self._make, term.inner)
        plan.lacks(Feature.SLOPE | Feature.PIECES)

    def _obstacle(self, weight: float) -> str:
        return "is not known to be smooth"
