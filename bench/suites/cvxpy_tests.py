"""CVXPY's own tests

The tests of CVXPY's nonlinear path are run from where CVXPY is installed. Each model that they solve goes to IPOPT,
with its defaults, and from the same values to `solve(method="dcx", nlp=True, seed=0)`. Both get one thread and any
`best_of` that the test names. Without set values dcx makes up to eight starts, and IPOPT one. A time is the processor
time of one call of `solve`, with translation. Values and violations are CVXPY's, at the returned points. A model counts
as convex if it follows the DCP rules and holds no odd power, which the nonlinear path reads differently.
"""

import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from bench.harness import Options, Table, duration, geometric_mean

if TYPE_CHECKING:
    from bench.cvxpy_models import Case

VERSIONS = ["cvxpy", "cyipopt-wheels"]
FEASIBLE = 1e-6  # violation
SAME = 1e-5  # difference in value, relative above 1; IPOPT gains by relaxing each bound by 1e-8
SLOW = 0.05  # seconds of IPOPT's, from which a model's own ratio is looked at
PLACES = 3  # decimals to which CVXPY's helpers compare values


class Trial(NamedTuple):
    case: "Case"
    is_convex: bool
    status: str
    excess: float  # over IPOPT's value, in the direction that is worse
    violation: float
    seconds: float

    @property
    def ratio(self) -> float:
        return self.seconds / self.case.seconds

    @property
    def has_reference(self) -> bool:
        return self.case.status == "optimal" and self.case.violation <= 100 * FEASIBLE

    @property
    def is_solved(self) -> bool:
        """Or rightly said to have no solution, as far as IPOPT's answer shows."""
        return self.status == "optimal" or (not self.has_reference and self.status.startswith(("infeas", "unbounded")))

    @property
    def is_false(self) -> bool:
        if self.status == "optimal":
            return not self.violation <= FEASIBLE or (self.is_convex and self.has_reference and self.excess > SAME)
        return self.has_reference and (self.status == "infeasible" or (self.status == "unbounded" and self.is_convex))

    @property
    def is_no_higher(self) -> bool:
        return self.is_solved and not (self.has_reference and self.excess > SAME)


def status_of(problem: Any, **options: Any) -> str:
    import cvxpy as cp

    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(method="dcx", seed=0, n_threads=1, max_time=60, **options)
    except (cp.SolverError, ValueError) as error:
        return "refused" if "cannot translate" in str(error) else f"error: {str(error)[:60]}"
    return str(problem.status)


def attempt(case: "Case") -> Trial:
    import cvxpy as cp

    from bench.cvxpy_models import has_odd_power, violation

    problem, began = case.problem(), time.process_time()
    status = status_of(problem, **case.options)
    seconds, sign = time.process_time() - began, -1 if isinstance(problem.objective, cp.Maximize) else 1
    excess = sign * (problem.value - case.value) / max(abs(case.value), 1) if status == "optimal" else np.nan
    return Trial(case, problem.is_dcp() and not has_odd_power(problem), status, excess, violation(problem), seconds)


def beside_ipopt(trials: list[Trial]) -> Iterator[Table]:
    columns = ["Models", "Count", "Solved", "False status", "No higher than IPOPT", "Lower"]
    table = Table("The nonlinear path", [*columns, "Time over IPOPT's, geometric mean", "in total", "worst over 50 ms"])
    table.note = f"Refused for their variables: {sum(trial.status == 'refused' for trial in trials)} models."
    trials = [trial for trial in trials if trial.status != "refused"]
    for name, is_convex in (("convex", True), ("nonconvex", False)):
        if group := [trial for trial in trials if trial.is_convex == is_convex]:
            marks = [(t.is_solved, t.is_false, t.is_no_higher, t.has_reference and t.excess < -SAME) for t in group]
            total = sum(t.seconds for t in group) / sum(t.case.seconds for t in group)
            worst = max((t.ratio for t in group if t.case.seconds > SLOW), default="")
            counts = np.sum(marks, axis=0).tolist()
            table.add(name, len(group), *counts, geometric_mean(t.ratio for t in group), total, worst)
    table.note += f" IPOPT's median time is {duration(statistics.median(t.case.seconds for t in trials))}."
    yield table

    columns = ["Test", "Status, dcx", "IPOPT", "Relative excess", "Time, dcx", "IPOPT", "Ratio"]
    table = Table("Losses", columns, "Each model that is unsolved or higher, or slower where IPOPT takes over 50 ms.")
    for t in sorted(trials, key=lambda trial: (trial.is_no_higher, -trial.ratio)):
        if t.is_false or not t.is_no_higher or (t.case.seconds > SLOW and t.ratio > 1):
            times = duration(t.seconds), duration(t.case.seconds)
            table.add(t.case.name, t.status, t.case.status, float(t.excess), *times, t.ratio)
    yield table


def comparison(helper: Any, status: str) -> str:
    def passes(check: Callable[[int], None]) -> bool:
        try:
            check(PLACES)
        except (AssertionError, TypeError):
            return False
        return True

    if not passes(helper.verify_objective):
        return f"{status}, with another objective"
    if status != "optimal":
        return "matches"
    if not (passes(helper.check_primal_feasibility) and passes(helper.verify_dual_values)):
        return "infeasible, or with other duals"
    return "matches" if passes(helper.verify_primal_values) else "matches, at another minimiser"


def conic(options: Options) -> Table:
    from bench.cvxpy_models import conic_cases

    table = Table("The helpers of the conic solvers' tests", ["Outcome", "Count", "Models"])
    table.note = f"Each helper compares the objective, the variables and the duals with its own, to {PLACES} decimals."
    outcomes: dict[str, list[str]] = {}
    for name, helper in conic_cases(options.only):
        status = status_of(helper.prob)
        outcome = "refused for its variables or cones" if status == "refused" else comparison(helper, status)
        outcomes.setdefault(outcome, []).append(name)
    for outcome, names in sorted(outcomes.items()):
        table.add(outcome, len(names), ", ".join(names))
    return table


def run(options: Options) -> Iterator[Table]:
    if not all(map(find_spec, ("cvxpy", "cyipopt", "sparsediffpy", "pytest"))):
        return
    import dcx.cvxpy  # noqa: F401
    from bench.cvxpy_models import nonlinear_cases

    with threadpool_limits(1):
        yield conic(options)
        if cases := nonlinear_cases(options.only or ("prod" if options.quick else "")):
            yield from beside_ipopt([attempt(case) for case in cases])
