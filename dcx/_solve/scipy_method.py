"""dcx as a custom method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from dcx._common.result import Result, Status
from dcx._common.validation import FloatArray, as_floats
from dcx._graph.calls import Call
from dcx._solve.job import state
from dcx._solve.minimize import minimize
from dcx._solve.monitor import check_callback
from dcx.problems._callables import Problem

_OPTIONS = ("tol", "maxiter", "max_time", "effort", "rng", "history", "verbose")
# Differences can mislead at a kink or in noise, so the search on values takes over after this many iterations.
_MAX_ITERATIONS_ON_DIFFERENCES = 100
_ENDS_THE_SOLVE = (Status.TIME_LIMIT, Status.STOPPED_BY_CALLBACK, Status.INFEASIBLE, Status.UNBOUNDED)


def scipy_method(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    jac: Callable[..., Any] | None = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> Result:
    """Give this as `method` to `scipy.optimize.minimize`, which calls it.

    It ends with success where no feasible direction descends, provided that `fun` is smooth there. At a kink of `fun`
    that cannot be established, and the result says so.

    Parameters
    ----------
    fun, x0, args, jac, bounds, constraints
        As for `scipy.optimize.minimize`.
    hess, hessp
        Not used.
    callback : callable, optional
        ``callback(xk)`` or ``callback(intermediate_result)``, after each iteration. It may raise `StopIteration`.
    **options
        `tol`, `maxiter`, `max_time`, `effort`, `rng`, `history` and `verbose` (or `disp`), as for `dcx.minimize`.
        Others have no effect, and bring a warning.

    Returns
    -------
    Result
        `nfev` and `njev` count the calls of `fun` and `jac`. `status` is dcx's, in which 1 means converged.

    Examples
    --------
    >>> import dcx
    >>> from scipy.optimize import minimize, rosen
    >>> minimize(rosen, [-1.2, 1.0], method=dcx.scipy_method).x.round(4)
    array([1., 1.])
    """
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {fun!r}")
    options.setdefault("verbose", bool(options.pop("disp", False)))
    unused = [name for name, value in (options | {"hess": hess, "hessp": hessp}).items() if value is not None]
    if unused := [name for name in unused if name not in _OPTIONS]:
        warnings.warn(f"dcx does not use {', '.join(unused)}", OptimizeWarning, stacklevel=3)
    settings = {name: options[name] for name in _OPTIONS if options.get(name) is not None}
    settings.update(bounds=bounds, constraints=constraints, callback=_as_callback(callback))

    start, value = as_floats(x0, "x0"), _Counted(fun, args)
    gradient = _Counted(jac, args) if callable(jac) else None
    if gradient is None:
        result = _minimize_without_gradient(value, start, settings)
    else:
        result = minimize(Problem(value, grad_g=gradient), start, **settings)
    result.update(nfev=value.calls, njev=0 if gradient is None else gradient.calls)
    return result


class _Counted:
    def __init__(self, function: Callable[..., Any], args: Any) -> None:
        self._function, self._args, self.calls = function, args if isinstance(args, tuple) else (args,), 0

    def __call__(self, x: FloatArray) -> Any:
        self.calls += 1
        return self._function(x, *self._args)


def _as_callback(callback: Callable[..., Any] | None) -> Callable[[Result], object] | None:
    """SciPy tells its two kinds of callback apart by the name of the parameter."""
    check_callback(callback)
    if callback is None:
        return None
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-in functions have no signature
        wants_result = False
    return lambda result: callback(intermediate_result=result) if wants_result else callback(result.x)


def _minimize_without_gradient(value: _Counted, start: FloatArray, settings: dict[str, Any]) -> Result:
    """Approach on finite differences, which is quick, and end with the search on values, whose claims need none."""
    statement = state(Problem(value), start.shape, settings["bounds"], settings["constraints"])
    is_watched = settings["verbose"] or settings.get("history") or settings.get("effort") == "thorough"
    if statement.nonlinear or is_watched:  # under nonlinear constraints the solver takes differences itself
        return minimize(statement.problem, start, **settings)

    free = np.full(start.size, np.inf)
    low, high = (-free, free) if statement.region is None else statement.region._system(start.size)[-2:]
    call = Call(value, None, ("fun", ""), start.shape)

    def differences(x: FloatArray) -> FloatArray:
        here = call.values(x.ravel())
        slopes = call.jacobian(x.ravel(), here, low, high) if np.isfinite(here[0]) else np.zeros(x.size)
        return np.where(np.isfinite(slopes), slopes, 0.0).reshape(x.shape)

    began, maxiter = perf_counter(), settings.get("maxiter")
    first_limit = _MAX_ITERATIONS_ON_DIFFERENCES if maxiter is None else min(maxiter, _MAX_ITERATIONS_ON_DIFFERENCES)
    first_settings: dict[str, Any] = settings | {"maxiter": first_limit}
    near = minimize(Problem(value, grad_g=differences), start, **first_settings)
    if near.status in _ENDS_THE_SOLVE:
        return near
    if maxiter is not None:
        settings["maxiter"] = maxiter - near.nit
    if "max_time" in settings:
        settings["max_time"] = max(settings["max_time"] - (perf_counter() - began), 0.0)
    if (callback := settings["callback"]) is not None:
        settings["callback"] = lambda result: callback(Result(result, nit=result.nit + near.nit))
    result = minimize(statement.problem, near.x, **settings)
    result["nit"] += near.nit
    return result
