"""dcx as a custom method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from copy import copy
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from dcx._common.result import BadStart, Result, Status
from dcx._common.validation import FloatArray, as_floats
from dcx._core.judge.findings import Finding
from dcx._graph.calls import Call, Caller, Remembered, Scheme, as_real
from dcx._graph.composite import MOST_DENSE
from dcx._judge.report import make_result
from dcx._solve.constraints import as_listed, resolve, warn_of_keep_feasible
from dcx._solve.minimize import minimize
from dcx._solve.monitor import check_callback
from dcx.problems._callables import Problem

_OPTIONS = ("tol", "maxiter", "max_time", "effort", "rng", "history", "verbose")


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
        ``callback(xk)``, ``callback(xk, state)`` or ``callback(intermediate_result)``, after each iteration. It may
        raise `StopIteration`.
    **options
        `tol`, `maxiter`, `max_time`, `effort`, `rng`, `history` and `verbose` (or `disp`), as for `dcx.minimize`.
        Others have no effect, and bring a warning.

    Returns
    -------
    Result
        `jac` is the gradient at `x`. `nfev` and `njev` count the calls of `fun` and `jac`. `status` is dcx's, in which
        1 means converged. A start at which `fun` is not finite gives a result without success.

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
    if isinstance(maxiter := settings.get("maxiter"), float | np.floating) and maxiter >= 0:
        settings["maxiter"] = int(min(maxiter, 2**62))
    bounds = list(bounds) if isinstance(bounds, Iterator) else bounds
    constraints = _without_keep_feasible(as_listed(constraints))
    settings.update(bounds=bounds, constraints=constraints, callback=_as_callback(callback))

    start = as_floats(x0, "x0")
    value, gradient = _asked_once(fun, args, "fun"), _asked_once(jac, args, "jac") if callable(jac) else None
    try:
        result = _minimize(value, gradient, start, settings)
    except BadStart as error:  # a global method, such as basinhopping, goes on from another start
        result = make_result(start.copy(), np.inf, Status.NUMERICAL_ERROR, Finding.NOT_FINITE, 0, 0)
        result.update(message=f"{str(error).capitalize()}.", method="sqp")
    result["jac"] = np.full(start.shape, np.nan)
    if np.isfinite(result.fun):
        region, free = resolve(bounds, constraints, start.shape), np.full(start.size, np.inf)
        low, high = (-free, free) if region is None else region._system(start.size)[-2:]
        caller = Caller(Call(value, gradient, ("fun", "jac"), start.shape))
        # These are the differences that the solve took last, and so are remembered.
        scheme = Scheme.CENTRAL if result.success else Scheme.FORWARD
        result["jac"] = caller.jacobian(result.x.ravel(), low, high, scheme, 1.0).reshape(start.shape).copy()
    result.update(nfev=value.calls, njev=0 if gradient is None else gradient.calls)
    return result


def _without_keep_feasible(constraints: Any) -> Any:
    """SLSQP ignores it, with a warning."""
    if isinstance(constraints, list | tuple):
        return [_without_keep_feasible(part) for part in constraints]
    if not np.count_nonzero(getattr(constraints, "keep_feasible", False)):
        return constraints
    warn_of_keep_feasible("constraints")
    plain = copy(constraints)
    plain.keep_feasible = False
    return plain


def _asked_once(function: Callable[..., Any], args: Any, name: str) -> Remembered:
    args = args if isinstance(args, tuple) else (args,)
    return Remembered(lambda x: as_real(function(x.copy(), *args), name))


def _as_callback(callback: Callable[..., Any] | None) -> Callable[[Result], object] | None:
    """SciPy tells its kinds of callback apart by the name of the parameter; trust-constr also passes two."""
    check_callback(callback)
    if callback is None:
        return None
    try:
        parameters = dict(inspect.signature(callback).parameters)
    except ValueError:  # some built-in functions have no signature
        parameters = {}
    if set(parameters) == {"intermediate_result"}:
        return lambda result: callback(intermediate_result=result)
    if sum(part.default is part.empty and part.kind <= part.POSITIONAL_OR_KEYWORD for part in parameters.values()) == 2:
        return lambda result: callback(result.x, result)
    return lambda result: callback(result.x)


def _minimize(value: Remembered, gradient: Remembered | None, start: FloatArray, settings: dict[str, Any]) -> Result:
    """Sequential quadratic steps need the fewest calls. Where they fail, the DC methods go on if they can."""
    plain, began = Problem(value, grad_g=gradient), perf_counter()
    sparing = plain._shallow_copy()
    sparing._saves_calls = gradient is None or start.size <= MOST_DENSE
    first = minimize(sparing, start, **settings)
    if first.status != Status.NUMERICAL_ERROR or first.multipliers.size or first.method != "sqp":
        return first
    if "maxiter" in settings:
        settings["maxiter"] -= first.nit
    if "max_time" in settings:
        settings["max_time"] = max(settings["max_time"] - (perf_counter() - began), 0.0)
    if (callback := settings["callback"]) is not None:
        settings["callback"] = lambda result: callback(Result(result, nit=result.nit + first.nit))
    result = minimize(plain, first.x, **settings)
    result["nit"] += first.nit
    if first.history is not None:
        result.history["time"] += first.history.time[-1]
        result.history.update({name: np.r_[rows, result.history[name][1:]] for name, rows in first.history.items()})
    return result
