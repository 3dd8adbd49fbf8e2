"""A problem stated by callables."""

from collections.abc import Callable
from typing import Any

from dcx._base_problem import BaseProblem
from dcx._core.objectives.callables import CallableObjective
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context
from dcx._validation import FloatArray, Shape

Function = Callable[[FloatArray], Any]


class Problem(BaseProblem):
    """The problem of minimising ``g(x) - h(x)``, with g smooth and h convex.

    Each callable receives an array of its own, shaped like ``x0``. With values alone, the direct-search methods work.
    The DC methods need `subgrad_h`, and `grad_g` or `argmin`.

    Parameters
    ----------
    g, h : callable
        Return a number. NaN or infinity rejects a trial point.
    grad_g : callable, optional
        The gradient of g.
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

    _calls_python = True

    def __init__(
        self,
        g: Function,
        h: Function,
        *,
        grad_g: Function | None = None,
        subgrad_h: Function | None = None,
        argmin: Function | None = None,
    ) -> None:
        self._functions: dict[str, Any] = {"g": g, "h": h, "grad_g": grad_g, "subgrad_h": subgrad_h, "argmin": argmin}
        for name, function in self._functions.items():
            if not callable(function) and (function is not None or name in ("g", "h")):
                raise TypeError(f"{name} must be callable, not {function!r}")

    def _compile(self, context: Context, shape: Shape, published: bool) -> Objective:
        return CallableObjective(context, shape, *self._functions.values())

    def _state(self) -> dict[str, Any]:
        return dict(self._functions)

    def __repr__(self) -> str:
        given = (f"{name}={getattr(f, '__name__', f)}" for name, f in self._functions.items() if f is not None)
        return f"Problem({', '.join(given)})"
