"""The solves of a translated problem, and which of their results is kept."""

from copy import deepcopy
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse.linalg import ArpackError

from dcx._common.effort import Effort
from dcx._common.result import Result, Status
from dcx._common.validation import FloatArray
from dcx._core.objectives.graph.graph import Graph
from dcx._core.runtime.context import Context
from dcx._graph.problem import ModelProblem
from dcx._multistart.multistart import multistart
from dcx._solve.minimize import minimize
from dcx.cvxpy._starts import Starts
from dcx.cvxpy._translation import Translation
from dcx.functions import Linear

# How hard successive starts are first pulled to the constraints. A stiff penalty keeps a solve near its start. A soft
# one lets the objective choose the region, which is far better on constraints such as x^2 = 1. Neither always wins.
_STIFF = (10.0,)
_STIFF_THEN_SOFT = (10.0, 1e-3, 1.0, 1e-4)
_SOFT_THEN_STIFF = (1e-3, 10.0, 1e-4, 1.0)
_MOSTLY_SOFT = (1e-3, 1e-4, 1.0, 1e-3, 1e-4, 10.0)
# Where a soft penalty has drawn every start to a point at which a constraint has no gradient, a very stiff one helps.
_VARIED = (1e3, 1e-3, 1e5, 10.0, 1e3, 1e-4)

_MORE_STARTS = 3  # times the usual number follow, if none of those met the constraints
_TINY = 200  # coefficients, below which a solve takes less time than it takes to hand it to a thread
_DEAR = 1000  # coefficients, from which two starts that end at one value are taken to be enough
_SAME = 1e-7  # values that differ by less than this share
_ENDED_BY_ITSELF = (Status.CONVERGED, Status.NUMERICAL_ERROR, Status.CONSTRAINTS_NOT_MET)


class Plan(NamedTuple):
    """What the user asked of the search."""

    n_starts: int | None
    effort: Effort
    deadline: float | None
    executor: Any
    settings: dict[str, Any]  # for every solve


class Search:
    def __init__(self, translation: Translation, plan: Plan) -> None:
        self._translation, self._plan = translation, plan
        self._problem = ModelProblem(translation.model, translation.objective)
        self.program = self._problem.program
        self._is_convex = Graph(Context(), self.program).is_convex or _is_convex_by_cvxpy(translation)
        self._may_choose = plan.n_starts is None and plan.effort != "fast" and not self._is_convex

    def run(self, rng: np.random.Generator) -> Result:
        given, chosen = self._translation.variables.start()
        # An earlier answer is one start, and the problem is also solved as if that were not there.
        fresh = deepcopy(rng) if self._may_choose and not np.array_equal(given, chosen, equal_nan=True) else None
        result = self._from(given, rng)
        if result.status == Status.CONSTRAINTS_NOT_MET and (proof := self._proof_of_infeasibility()) is not None:
            return proof
        if fresh is not None and result.status in _ENDED_BY_ITSELF:
            result = _better(result, self._from(chosen, fresh))
        if result.status == Status.CONSTRAINTS_NOT_MET and self._may_choose:
            starts = Starts(self._translation, self.program, rng)
            result = _better(result, self._solve(starts.random(_MORE_STARTS * starts.usual_count), _VARIED, rng))
        if self._plan.effort == "thorough" and not self._is_convex and result.status in _ENDED_BY_ITSELF:
            result = _better(result, minimize(self._problem, result.x, **self._settings("thorough", rng)))
        return result

    def _from(self, given: FloatArray, rng: np.random.Generator) -> Result:
        starts = Starts(self._translation, self.program, rng)
        if self._is_convex and self._plan.n_starts is None:
            return self._solve(starts.central(given), _STIFF, rng)
        if not self._may_choose:
            points = starts.counted(given, self._plan.n_starts or 1)
            stiffnesses = _SOFT_THEN_STIFF if np.isnan(given).all() else _STIFF_THEN_SOFT
            return self._solve(points, _STIFF if self._is_convex else stiffnesses, rng)
        points = starts.usual(given)
        if starts.coefficients < _DEAR or len(points) <= 2 or not np.isnan(given).any():
            return self._solve(points, _STIFF_THEN_SOFT, rng)
        result = self._solve(points[:2], _STIFF, rng)
        size = max(abs(result.fun), min(abs(self._problem(points[0])), 1.0))
        if (result.success and np.ptp(result.all_fun) <= _SAME * size) or result.status not in _ENDED_BY_ITSELF:
            return result
        return _better(result, self._solve(points[2:], _MOSTLY_SOFT, rng))

    def _solve(self, starts: FloatArray, stiffnesses: tuple[float, ...], rng: np.random.Generator) -> Result:
        problem = self._problem.with_stiffnesses(stiffnesses)
        settings = self._settings("default" if self._plan.effort == "thorough" else self._plan.effort, rng)
        if len(starts) == 1:
            result = minimize(problem, starts[0], **settings)
        else:
            result = multistart(problem, starts, executor=self._plan.executor, **settings)
        if result.status == Status.TIME_LIMIT and np.isnan(result.x).any():  # before the first step
            result["x"] = starts[0]
        return result

    def _settings(self, effort: Effort, rng: np.random.Generator) -> dict[str, Any]:
        threads = {"n_threads": 1} if self.program.on_x[2].size + self.program.offset.size < _TINY else {}
        return threads | self._plan.settings | {"effort": effort, "max_time": self._seconds_left, "rng": rng}

    @property
    def _seconds_left(self) -> float | None:
        return None if self._plan.deadline is None else max(self._plan.deadline - perf_counter(), 0.0)

    def _proof_of_infeasibility(self) -> Result | None:
        """Only linear constraints can be proven to have no solution."""
        model, (y, lb, ub) = self._translation.model, self._translation.linear
        if not len(y):
            return None
        A, zeros = sparse.csr_array((y.values, (y.rows, y.columns)), shape=(len(y), model.n)), np.zeros(model.n)
        rows, bounds = LinearConstraint(A, lb - y.offset, ub - y.offset), Bounds(model.low, model.high)
        result = minimize(Linear(zeros), zeros, bounds=bounds, constraints=rows, maxiter=0, max_time=self._seconds_left)
        return result if result.status == Status.INFEASIBLE else None


def _is_convex_by_cvxpy(translation: Translation) -> bool:
    try:
        return translation.builder.hides_convexity and not translation.builder.is_nlp and translation.problem.is_dcp()
    except ArpackError:  # CVXPY could not tell whether the matrix of a quad_form is definite
        return False


def _better(first: Result, later: Result) -> Result:
    """The result to keep, with the work of both."""
    if later.status == Status.UNBOUNDED:
        gains = True
    elif first.status == Status.CONSTRAINTS_NOT_MET:
        gains = later.success or later.maxcv < first.maxcv
    else:
        margin = _SAME * abs(first.fun)
        gains = later.success and not later.fun >= first.fun - (margin if first.success else -margin)
    best = later if gains else first
    if "all_fun" in first and "all_fun" in later:
        best.update({name: np.concatenate([first[name], later[name]]) for name in ("all_x", "all_fun")})
    best.update(nit=first.nit + later.nit, nfev=first.nfev + later.nfev)
    return best
