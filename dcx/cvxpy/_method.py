"""What ``problem.solve(method="dcx")`` runs: read the options, translate, solve, check, and report as CVXPY does."""

import warnings
from time import perf_counter
from typing import Any

import numpy as np
from cvxpy.problems.problem import SolverStats

from dcx._common.effort import Effort, as_effort
from dcx._common.result import Result
from dcx._common.validation import Seed, as_count, as_number, as_seed
from dcx.cvxpy._answer import answer
from dcx.cvxpy._search import Plan, Search
from dcx.cvxpy._translation import Translation

_PASSED_ON = ("tol", "maxiter", "n_threads", "callback", "history")
_OTHER_NAMES = {"rng": "seed", "ccp_times": "k_ccp", "best_of": "k_ccp", "max_iter": "maxiter"}
_WITHOUT_EFFECT = {
    *("tau", "tau_ini", "mu", "tau_max", "max_slack", "ep", "k_ini", "max_iter_damp", "verify_dccp"),
    *("parallel", "max_workers", "mp_context"),
    *("solver", "warm_start", "ignore_dpp", "enforce_dpp", "canon_backend", "solver_verbose"),  # DCCP hands these on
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
    nlp: bool = False,
    **others: Any,
) -> float:
    began = perf_counter()
    settings = {name: others.pop(name) for name in _PASSED_ON if name in others} | {"verbose": verbose}
    _pass_over(others)
    count, effort = None if k_ccp is None else as_count(k_ccp, "k_ccp"), as_effort(effort)
    deadline = None if max_time is None else began + as_number(max_time, "max_time", finite=False)
    rng = np.random.default_rng(as_seed(seed))
    translation = Translation(problem, bool(nlp))
    n, callback = translation.variables.n, settings.get("callback")
    if callable(callback) and translation.builder.running_sums:
        settings["callback"] = lambda state: callback(_cut(state, n))
    translated = perf_counter()
    search = Search(translation, Plan(count, effort, deadline, executor, settings))
    result = search.run(rng)
    problem._solver_stats = SolverStats("DCX", perf_counter() - translated, translated - began, result.nit, result)
    try:
        found = answer(translation, search.program, result, settings.get("tol"))
    finally:
        result.pop("duals", None)
    found.store(translation)
    if translation.builder.running_sums:
        _cut(result, n)
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=_USERS_CALL)
    return found.value


def _cut(result: Result, n: int) -> Result:
    """Leave out the auxiliary variables, which follow the first n."""
    for holder, name in ((result, "x"), (result, "all_x"), (result.get("history") or {}, "x")):
        if holder.get(name) is not None:
            holder[name] = holder[name][..., :n]
    return result


def _pass_over(options: dict[str, Any]) -> None:
    """Beside `solver`, any option may be one of that solver's."""
    if "solver" not in options and (unknown := sorted(options.keys() - _WITHOUT_EFFECT)):
        raise TypeError(f'solve(method="dcx") has no option {unknown[0]!r}')
    if options:
        warnings.warn(f"These options have no effect on dcx: {', '.join(options)}.", stacklevel=_USERS_CALL + 1)
