"""A problem stated by callables."""

from collections.abc import Callable
from math import prod
from typing import TYPE_CHECKING, Any, TypeAlias

from dcx._common.problem import BaseProblem
from dcx._common.validation import FloatArray, Shape
from dcx._core.capi.pointers import CompiledFunction, PointerObjective
from dcx._core.objectives.callables import CallableObjective
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context
from dcx.problems._low_level import as_callable

if TYPE_CHECKING:
    from scipy import LowLevelCallable

Function: TypeAlias = "Callable[[FloatArray], Any] | LowLevelCallable[Any, Any]"


class Problem(BaseProblem):
    """The problem of minimising ``g(x) - h(x)``, with h convex, and g smooth or convex.

    Each callable receives an array of its own, shaped like ``x0``. With values alone, the direct-search methods work.
    The DC methods need `subgrad_h` if there is an h, and `grad_g` or `argmin`.

    Any of them may be a `scipy.LowLevelCallable` of the signature ``int (intptr_t n, double *x, double *out, void
    *data)``, which writes its value or vector to ``out`` and returns 0; another code raises `RuntimeError`. If all
    are, solves run without the GIL, and `multistart` calls them from several threads at once.

    Parameters
    ----------
    g : callable
        Returns a number. NaN or infinity rejects a trial point.
    h : callable, optional
        The same. Without it, g alone is minimised.
    grad_g : callable, optional
        The gradient of g. Where a convex g has a kink, any subgradient: see `dcx.methods.Bundle`.
    subgrad_h : callable, optional
        Any subgradient of h.
    argmin : callable, optional
        ``argmin(u)`` minimises ``g(x) - <u, x>`` over the whole space. Without it, or under constraints, the library
        solves this model itself from `grad_g`.

    Examples
    --------
    >>> import numpy as np, dcx
    >>> problem = dcx.Problem(lambda x: x @ x + x.sum(), lambda x: np.abs(x).sum())
    >>> dcx.minimize(problem, [0.0, 1.0]).x.round(6)
    array([-1., -1.])
    """

    def __init__(
        self,
        g: Function,
        h: "Function | None" = None,
        *,
        grad_g: "Function | None" = None,
        subgrad_h: "Function | None" = None,
        argmin: "Function | None" = None,
    ) -> None:
        if h is None and subgrad_h is not None:
            raise ValueError("subgrad_h is given, but h is not")
        self._functions: dict[str, Any] = {"g": g, "h": h, "grad_g": grad_g, "subgrad_h": subgrad_h, "argmin": argmin}
        self._callables: tuple[Any, ...] = tuple(
            None if function is None and name != "g" else as_callable(function, name)
            for name, function in self._functions.items()
        )
        self._calls_python = not all(f is None or isinstance(f, CompiledFunction) for f in self._callables)

    def _compile(self, context: Context, shape: Shape, published: bool) -> Objective:
        if self._calls_python:
            return CallableObjective(context, shape, *self._callables)
        return PointerObjective(context, prod(shape), self._callables)

    def _state(self) -> dict[str, Any]:
        if any(isinstance(function, CompiledFunction) for function in self._callables):
            raise TypeError("a problem with a LowLevelCallable cannot be pickled or sent to another process")
        return dict(self._functions)

    def __repr__(self) -> str:
        given = (f"{name}={getattr(f, '__name__', f)}" for name, f in self._functions.items() if f is not None)
        return f"Problem({', '.join(given)})"
