"""One solve."""

from math import isfinite
from time import perf_counter
from typing import Any

from numpy.typing import ArrayLike

from dcx._common.effort import Effort
from dcx._common.problem import BaseProblem, check_problem
from dcx._common.result import BAD_START, BadStart, Result
from dcx._common.validation import Seed, as_number, as_seed
from dcx._judge.report import make_result
from dcx._solve.cache import keep_runner, take_runner
from dcx._solve.constraints import add_violation
from dcx._solve.job import Job
from dcx._solve.monitor import Callback, Monitor, announce
from dcx.methods._settings import Settings


def minimize(
    problem: BaseProblem,
    x0: ArrayLike | None = None,
    *,
    method: str | Settings = "auto",
    bounds: Any = None,
    constraints: Any = None,
    effort: Effort = "default",
    tol: float | None = None,
    maxiter: int | None = None,
    max_time: float | None = None,
    callback: Callback | None = None,
    history: bool = False,
    rng: Seed = None,
    n_threads: int | None = None,
    verbose: bool = False,
) -> Result:
    """Minimise ``g(x) - h(x)`` over R^n, or under linear and nonlinear constraints.

    Parameters
    ----------
    problem : dcx.Problem, an expression of `dcx.functions`, or one of `dcx.problems`
    x0 : array_like, optional
        The start, of any shape. It is projected onto the bounds and linear constraints, need not meet the others, and
        is never written to. By default the problem or the feasible set gives one.
    method : {"auto", "dca", "bdca", "bdca+", "gfd", "rfd", "pra", "bundle"} or settings from `dcx.methods`
        "auto" takes the best method that the problem supports and that ends d-stationary.
    bounds : scipy.optimize.Bounds or sequence of (low, high), optional
    constraints : a constraint or a list of them, optional
        Each is a `dcx.Constraint`, a set from `dcx.sets`, or SciPy's `LinearConstraint`, `NonlinearConstraint` or dict.
        Matrices apply to x flattened in C order; callables get an array shaped like x.
    effort : {"fast", "default", "thorough"}
        How hard to look for a lower minimum than the first. "fast" is descent with few long-range moves. "thorough"
        descends from many starts that such moves offer, keeps the lowest end, and given `max_time`, uses it.
    tol : float, optional
        The resolution at which the solve ends, as in `certify`: 1e-8 by default. It overrides that of `method`.
    maxiter : int, optional
        By default 100,000 plus 1,000 a variable.
    max_time : float, optional
        Seconds, after which the best point so far is returned.
    callback : callable, optional
        Called after each iteration with a `Result` that holds `x`, `fun` and `nit`. It may raise `StopIteration`.
    history : bool
        Keep every iterate in ``result.history``.
    rng : int or numpy.random.Generator, optional
        By default fresh entropy, except that "auto" from a given `x0` always gives the same answer.
    n_threads : int, optional
        Threads inside a large built-in problem. They never change the result. By default, what OpenMP allows.
    verbose : bool
        Show the sizes, the method and the progress on standard error.

    Returns
    -------
    Result
        Limits, infeasibility and unboundedness are statuses with ``success=False``.

    Examples
    --------
    >>> import dcx
    >>> from dcx.functions import L1Norm, Linear, SquaredNorm
    >>> result = dcx.minimize(SquaredNorm() + Linear([1, 1]) - L1Norm(), [0, 1])
    >>> result.x, result.stationarity
    (array([-1., -1.]), 'd-stationary')
    """
    check_problem(problem)
    start = None if x0 is None else problem._as_point(x0, "x0")
    job = Job(problem, None if start is None else start.shape, method, bounds, constraints, maxiter, effort, tol)
    repeatable = rng is None and start is not None and job.settings is None
    seed = 0 if repeatable else as_seed(rng)
    seconds = None if max_time is None else as_number(max_time, "max_time", finite=False)

    monitor = Monitor(job.shape, callback, history, verbose) if callback is not None or history or verbose else None
    began = perf_counter()
    try:
        runner, key = take_runner(job, n_threads, seed, seconds, monitor)
        if verbose:
            announce(job, runner.method)
        x, fun, status, stationarity, nit, nfev, *ending = runner.run(start)
    finally:
        if monitor is not None:
            monitor.close()
    if status == BAD_START:
        where = "the default start; give x0" if start is None else "x0"
        if isfinite(fun):
            raise BadStart(f"the constraints and all derivatives must be finite at the start, but are not at {where}")
        raise BadStart(f"the objective must be finite at the start, but is {fun} (NaN or infinity) at {where}")

    result = make_result(x, fun, status, stationarity, nit, nfev)
    result["method"] = runner.method
    if ending and ending[0]:
        result.update(ending[0].fields)
    elif fun == fun:
        problem._annotate(result, runner.objective)
    add_violation(result, job.statement.region)
    keep_runner(job, runner, key, perf_counter() - began)
    if monitor is not None:
        monitor.complete(result)
    return result
