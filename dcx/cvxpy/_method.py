"""What ``problem.solve(method="dcx")`` runs: read the options, translate, solve, check, and report as CVXPY does."""

import warnings
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from dcx._common.effort import Effort, as_effort
from dcx._common.result import Result, Status
from dcx._common.validation import Seed, as_count, as_number, as_seed
from dcx.cvxpy._check import Check
from dcx.cvxpy._operand import dense
from dcx.cvxpy._search import Search
from dcx.cvxpy._translation import Translation

_PASSED_ON = ("tol", "maxiter", "n_threads", "callback", "history")
_OTHER_NAMES = {"rng": "seed", "ccp_times": "k_ccp", "max_iter": "maxiter"}
_WITHOUT_EFFECT = {
    *("tau", "tau_ini", "mu", "tau_max", "max_slack", "ep", "k_ini", "max_iter_damp", "verify_dccp"),
    *("parallel", "max_workers", "mp_context"),
    *("solver", "warm_start", "ignore_dpp", "enforce_dpp", "canon_backend", "solver_verbose"),  # DCCP hands these on
}
_LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.STOPPED_BY_CALLBACK)
_WITHOUT_A_POINT = {
    Status.INFEASIBLE: (cp.INFEASIBLE, np.inf),
    Status.CONSTRAINTS_NOT_MET: (cp.INFEASIBLE_INACCURATE, np.inf),
    Status.UNBOUNDED: (cp.UNBOUNDED, -np.inf),
}
_USERS_CALL = 4  # the stack level of the line that called problem.solve, seen from `_solve`


def solve(problem: Any, **options: Any) -> float:
    """The options are described in the manual, under "Coming from DCCP or SciPy"."""
    for other, name in _OTHER_NAMES.items():
        if (value := options.pop(other, None)) is not None:
            if options.get(name) is not None:
                raise TypeError(f"{other} and {name} mean the same; give one of them")
            options[name] = value
    return _solve(problem, **options)


def _solve(
    problem: Any,
    seed: Seed = None,
    k_ccp: int | None = None,
    verbose: bool = False,
    effort: Effort = "default",
    max_time: float | None = None,
    executor: Any = None,
    **others: Any,
) -> float:
    began = perf_counter()
    settings = {name: others.pop(name) for name in _PASSED_ON if name in others} | {"verbose": verbose}
    _pass_over(others)
    count, effort = None if k_ccp is None else as_count(k_ccp, "k_ccp"), as_effort(effort)
    deadline = None if max_time is None else began + as_number(max_time, "max_time", finite=False)
    rng = np.random.default_rng(as_seed(seed))
    translation = Translation(problem)
    translated = perf_counter()
    result = Search(translation, rng, deadline, settings).run(count, effort, executor)
    stats = SolverStats("DCX", perf_counter() - translated, translated - began, result.nit, result)
    problem._solver_stats = stats

    status, value, values, doubt = _judge(problem, translation, result)
    for constraint in problem.constraints:
        for dual in constraint.dual_variables:
            dual.save_value(None)
    with warnings.catch_warnings(action="ignore"):  # CVXPY evaluates the objective, perhaps at the edge of its domain
        problem.unpack(Solution(status, value, values, {}, {}))
    problem._value = value
    if doubt:
        warnings.warn(f"dcx ended with the status {status}. {doubt}", stacklevel=_USERS_CALL)
    return value


def _pass_over(options: dict[str, Any]) -> None:
    """Beside `solver`, any option may be one of that solver's."""
    if "solver" not in options and (unknown := sorted(options.keys() - _WITHOUT_EFFECT)):
        raise TypeError(f'solve(method="dcx") has no option {unknown[0]!r}')
    if options:
        warnings.warn(f"These options have no effect on dcx: {', '.join(options)}.", stacklevel=_USERS_CALL + 1)


def _judge(problem: Any, translation: Translation, result: Result) -> tuple[str, float, dict[int, Any], str | None]:
    """CVXPY's status, the value, the variables' values, and what to warn of."""
    if result.status in _WITHOUT_A_POINT:
        status, value = _WITHOUT_A_POINT[result.status]
        return status, translation.sign * value, {}, result.message if status == cp.INFEASIBLE_INACCURATE else None
    if not np.isfinite(result.x).all():
        raise cp.SolverError(f"dcx found no point. {result.message}")
    values = translation.variables.values(result.x.ravel())
    check = Check(values)
    value = dense(check.value(problem.objective.expr)).item()
    if result.status in _LIMITS:
        return cp.USER_LIMIT, value, values, result.message

    miss = check.worst_miss(problem.constraints)
    if not result.success:
        if miss is not None or not np.isfinite(value):
            raise cp.SolverError(f"dcx failed. {result.message}")
        return cp.OPTIMAL_INACCURATE, value, values, result.message
    if not check.agrees(problem.objective.expr, translation.sign * result.fun):
        raise cp.SolverError(
            f"CVXPY's value of the objective is {value}, but dcx's is {translation.sign * result.fun}. Either it is "
            "lost in rounding, or dcx has mistranslated the problem; please report that."
        )
    if miss is None:
        return cp.OPTIMAL, value, values, None
    finding = f"By CVXPY's evaluation, constraints[{miss.place}] is broken by {miss.amount:.3g}"
    if miss.amount > 2 * translation.violation(result):
        raise cp.SolverError(f"{finding}, which dcx holds to be met. It has mistranslated it; please report that.")
    return cp.OPTIMAL_INACCURATE, value, values, f"{finding}. Lower tol, or rescale the problem."
