"""Solving a translated problem: by which path, and from which starts."""

from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse.linalg import ArpackError

from dcx._common.effort import Effort
from dcx._common.problem import BaseProblem
from dcx._common.result import Result, Status
from dcx._common.validation import FloatArray
from dcx._core.objectives.graph.graph import Graph
from dcx._core.runtime.context import Context
from dcx._graph.problem import ModelProblem
from dcx._graph.program import Kind
from dcx._multistart.multistart import multistart
from dcx._solve.minimize import minimize
from dcx.cvxpy._check import Check
from dcx.cvxpy._translation import Translation
from dcx.functions import Linear

# How hard successive starts are first pulled to the constraints. A stiff penalty keeps a solve near its start. A soft
# one lets the objective choose the region, which is far better on constraints such as x^2 = 1. Neither always wins.
_NEAR_THE_START = (10.0, 1e-3, 1.0, 1e-4)
_ANYWHERE = (1e-3, 10.0, 1e-4, 1.0)
# The spread of successive random starts, in typical lengths of the data. Each stiffness meets a wide and a narrow one.
_SPREADS = (1.0, 1.0, 0.1, 0.1, 0.1, 0.1, 1.0, 1.0)
# A random start is moved halfway to the centre, at most so many times, while an exponent is larger than this.
_MOST_HALVINGS, _LARGEST_EXPONENT = 20, 30.0

# Random starts of a nonconvex problem by default: the most, or as many as share this number of coefficients.
_MOST_STARTS, _LEAST_STARTS, _COEFFICIENTS_OF_ALL_STARTS = 8, 2, 100_000
_MORE_STARTS = 3  # times as many follow, if none of them met the constraints
_WIDEST = 1e4  # in typical lengths; bounds further apart only stand in for infinity
_WORTH_A_SEARCH = (Status.CONVERGED, Status.NUMERICAL_ERROR, Status.CONSTRAINTS_NOT_MET)


class Search:
    """`settings` are passed on to every solve, and all of them end by the `deadline`."""

    def __init__(
        self, translation: Translation, rng: np.random.Generator, deadline: float | None, settings: dict[str, Any]
    ) -> None:
        self._translation, self._rng, self._deadline, self._settings = translation, rng, deadline, settings
        self._given = translation.variables.start()
        self._is_convex = _is_convex(translation.problem)
        model, objective = translation.model, translation.objective
        stiffnesses = _NEAR_THE_START if self._is_convex or not np.isnan(self._given).all() else _ANYWHERE
        self._problem = ModelProblem(model, objective, stiffnesses[:1] if self._is_convex else stiffnesses)
        self._program = self._problem.program

    def run(self, count: int | None, effort: Effort, executor: Any) -> Result:
        """`count` is the number of starts, if the user named one."""
        descent: Effort = "default" if effort == "thorough" else effort
        may_choose = count is None and effort != "fast" and not self._is_convex
        starts = self._usual_starts() if may_choose else self._starts(count or 1)
        result = self._solve(self._problem, starts, descent, executor)
        if result.status == Status.CONSTRAINTS_NOT_MET and (proof := self._proof_of_infeasibility()) is not None:
            return proof
        if result.status == Status.CONSTRAINTS_NOT_MET and may_choose:
            starts = self._random(_MORE_STARTS * self._usual_count)
            result = _better(result, self._solve(self._problem, starts, descent, executor))
        if effort == "thorough" and not self._is_convex and result.status in _WORTH_A_SEARCH:
            # The moves start near the best point, and want the usual stiffness.
            problem = ModelProblem(self._problem.model, self._problem.objective)
            result = _better(result, self._solve(problem, result.x[None], effort, None))
        return result

    def _solve(self, problem: BaseProblem, starts: FloatArray, effort: Effort, executor: Any) -> Result:
        settings: dict[str, Any] = self._settings | {"effort": effort, "max_time": self._seconds_left, "rng": self._rng}
        if len(starts) == 1:
            result = minimize(problem, starts[0], **settings)
        else:
            result = multistart(problem, starts, executor=executor, **settings)
        if result.status == Status.TIME_LIMIT and np.isnan(result.x).any():  # before the first step
            result["x"] = starts[0]
        return result

    @property
    def _seconds_left(self) -> float | None:
        return None if self._deadline is None else max(self._deadline - perf_counter(), 0.0)

    @property
    def _usual_count(self) -> int:
        coefficients = self._program.on_x[2].size + self._program.offset.size
        return min(max(_COEFFICIENTS_OF_ALL_STARTS // coefficients, _LEAST_STARTS), _MOST_STARTS)

    def _usual_starts(self) -> FloatArray:
        """Values that are set are kept in every start. If they are feasible, the one descent from them is wanted."""
        is_set = ~np.isnan(self._given)
        if not is_set.all():
            return np.where(is_set, self._given, self._random(self._usual_count))
        if not self._translation.has_nonlinear_constraints or self._is_feasible(self._given):
            return self._given[None]
        return np.tile(self._given, (min(len(_NEAR_THE_START), self._usual_count), 1))

    def _is_feasible(self, x: FloatArray) -> bool:
        check = Check(self._translation.variables.values(x))
        return check.worst_miss(self._translation.problem.constraints) is None

    def _starts(self, count: int) -> FloatArray:
        """The values that are set, and then random points."""
        starts = self._random(count)
        starts[0] = np.where(np.isnan(self._given), starts[0], self._given)
        return starts

    def _random(self, count: int) -> FloatArray:
        """Uniform between near bounds, and otherwise normal at the data's scale, reflected into the bounds."""
        low, high = self._translation.model.low, self._translation.model.high
        scale = self._program.length * self._program.units
        centre = np.clip(0.0, low, high)
        steps = np.resize(_SPREADS, (count, 1)) * scale * self._rng.standard_normal((count, low.size))
        points = centre + np.where((centre + steps < low) | (centre + steps > high), -steps, steps)
        near = np.flatnonzero(high / 2 - low / 2 < _WIDEST * scale)
        points[:, near] = self._rng.uniform(low[near], high[near], (count, near.size))
        return self._without_overflow(np.clip(points, low, high), centre)

    def _without_overflow(self, points: FloatArray, centre: FloatArray) -> FloatArray:
        program = self._program
        if (exponents := program.starts[:-1][program.kinds == Kind.EXP]).size:
            graph = Graph(Context(), program)
            for point in points:
                for _ in range(_MOST_HALVINGS):
                    graph.look(point / program.units, 0.0)
                    if (graph.state[0][exponents] <= _LARGEST_EXPONENT).all():
                        break
                    point[:] = (point + centre) / 2
        return points

    def _linear_constraints(self) -> dict[str, Any]:
        model, (y, lb, ub) = self._translation.model, self._translation.linear
        region: dict[str, Any] = {}
        if np.isfinite(model.low).any() or np.isfinite(model.high).any():
            region["bounds"] = Bounds(model.low, model.high)
        if len(y):
            A = sparse.csr_array((y.values, (y.rows, y.columns)), shape=(len(y), model.n))
            region["constraints"] = LinearConstraint(A, lb - y.offset, ub - y.offset)
        return region

    def _proof_of_infeasibility(self) -> Result | None:
        """Only linear constraints can be proven to have no solution."""
        zeros = np.zeros(self._given.size)
        result = minimize(Linear(zeros), zeros, maxiter=0, max_time=self._seconds_left, **self._linear_constraints())
        return result if result.status == Status.INFEASIBLE else None


def _is_convex(problem: Any) -> bool:
    try:
        return bool(problem.is_dcp())
    except ArpackError:  # CVXPY could not tell whether the matrix of a quad_form is definite
        return False


def _better(first: Result, later: Result) -> Result:
    """The result to keep, with the work of both."""
    if first.status == Status.CONSTRAINTS_NOT_MET:
        gains = later.success or later.status == Status.UNBOUNDED or later.maxcv < first.maxcv
    else:
        gains = later.status == Status.UNBOUNDED or (later.success and later.fun < first.fun)
    best = later if gains else first
    best.update(nit=first.nit + later.nit, nfev=first.nfev + later.nfev)
    return best
