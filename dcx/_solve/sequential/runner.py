"""The runner of a problem with callables, and the test of any point of one."""

import numpy as np

from dcx._common.result import BAD_START, Status
from dcx._common.validation import FloatArray
from dcx._core.judge.findings import Finding
from dcx._core.runtime.context import Context
from dcx._graph.calls import Scheme
from dcx._judge.report import WORDS
from dcx._restating.composing import Composed, compose
from dcx._solve.certificate import Certificate
from dcx._solve.group_runner import GroupRunner
from dcx._solve.job import Job
from dcx._solve.multipliers.runner import GraphRunner
from dcx._solve.outer import End
from dcx._solve.runner import Ending, Observer
from dcx._solve.sequential.descent import Descent
from dcx.methods._settings import DEFAULT_TOL

_ITERATIONS, _ITERATIONS_A_VARIABLE = 3000, 100  # by default
_MAX_VIOLATION = 10.0  # in allowances, of a point that is to be certified
_LENGTHS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)  # in units, along a direction that should descend


class SequentialRunner(GraphRunner):
    """One thread's solver for a job. It starts as the graph's runner does. An iteration is a step."""

    method = "sqp"

    def __init__(self, job: Job, context: Context, observer: Observer | None = None) -> None:
        super().__init__(job, context, observer)
        self._composed: Composed | None = None

    def _solve(self, x: FloatArray, start_status: int, seed: int, stream: int) -> End:
        job = self._job
        if start_status != Status.ITERATION_LIMIT:
            return End(x.reshape(job.shape), np.nan, start_status, Finding.UNKNOWN, 0, 0, Ending(False, {}))
        if self._composed is None:
            self._composed = compose(job.statement, x, self.context)
        else:
            self._composed.problem.begin()
        problem, reported = self._composed
        maxiter = self._maxiter if self._maxiter >= 0 else _ITERATIONS + _ITERATIONS_A_VARIABLE * problem.n
        descent = Descent(problem, job.tol or DEFAULT_TOL, maxiter, None if self._observer is None else self._observe)
        here, status, finding, multipliers = descent.run(np.clip(x, problem.low, problem.high))
        is_feasible = status != BAD_START and descent.judge.violation(here) <= 1
        fields = {
            "maxcv": here.maxcv,
            "multipliers": np.full(reported.size, np.nan) if multipliers is None else multipliers[reported],
        }
        counts = descent.nit, problem.nfev
        return End(here.x.reshape(job.shape).copy(), here.value, status, finding, *counts, Ending(is_feasible, fields))


class SequentialGroupRunner(GroupRunner, SequentialRunner):
    """Steps on groups first, as for a problem without callables."""


def certify_sampled(job: Job, point: FloatArray, tol: float, context: Context) -> Certificate:
    """The judge's test, with the evidence of one step of the model. A direction must be seen to descend."""
    x = point.ravel()
    problem = compose(job.statement, x, context).problem
    problem.scheme, inside = Scheme.CENTRAL, np.clip(x, problem.low, problem.high)
    descent = Descent(problem, tol, 0, None)
    if not descent.begin(start := problem.at(inside)):
        if not np.isfinite(start.value):
            raise ValueError(f"the objective must be finite at x, but is {start.value}")
        return _undecided(Finding.NOT_FINITE, problem.is_exact)
    outside = np.abs(inside - x)
    is_outside = (outside > _MAX_VIOLATION * descent.judge.tol * problem.units(x)).any()
    if is_outside or descent.judge.violation(descent.here) > _MAX_VIOLATION:
        raise ValueError(f"x is not feasible: it breaks a constraint by {max(start.maxcv, outside.max()):.3g}")

    verdict, directions = descent.examine()
    if verdict.finding == Finding.D_STATIONARY:
        return Certificate(True, 0.0, None, problem.is_exact, "No feasible direction descends.")
    for direction in directions:
        if (lower := descent.lower_along(direction, _LENGTHS[::-1])) is not None:
            move = lower.x - inside
            length = float(np.linalg.norm(move))
            slope = (lower.value - start.value) / length
            if problem.is_flat and verdict.finding == Finding.DESCENDS and direction @ move > 0:
                move, length = direction, float(np.linalg.norm(direction))
                slope = float(problem.gradient(descent.here) @ move) / length
            if slope < 0:
                unit = (move / length + 0.0).reshape(point.shape)
                return Certificate(False, slope, unit, problem.is_exact, "A feasible direction descends.")
    is_unconfirmed = verdict.finding == Finding.DESCENDS
    return _undecided(Finding.DEGENERATE if is_unconfirmed else verdict.finding, problem.is_exact)


def _undecided(finding: int, is_exact: bool) -> Certificate:
    return Certificate(False, 0.0, None, is_exact, WORDS[finding])
