"""The runner of a problem with callables."""

import numpy as np

from dcx._common.result import BAD_START, Status
from dcx._common.validation import FloatArray
from dcx._core.judge.findings import Finding
from dcx._core.runtime.context import Context
from dcx._restating.composing import Composed, compose
from dcx._solve.group_runner import GroupRunner
from dcx._solve.job import Job
from dcx._solve.multipliers.runner import GraphRunner
from dcx._solve.outer import End
from dcx._solve.runner import Ending, Observer
from dcx._solve.sequential.descent import solve
from dcx._solve.sequential.walk import Walk
from dcx.methods._settings import DEFAULT_TOL

_ITERATIONS, _ITERATIONS_A_VARIABLE = 3000, 100  # by default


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
        walk = Walk(problem, job.tol or DEFAULT_TOL, maxiter, None if self._observer is None else self._observe)
        here, status, finding, multipliers = solve(walk, np.clip(x, problem.low, problem.high))
        is_feasible = status != BAD_START and walk.judge.violation(here) <= 1
        fields = {
            "maxcv": here.maxcv,
            "multipliers": np.full(reported.size, np.nan) if multipliers is None else multipliers[reported],
        }
        counts = walk.nit, problem.nfev
        return End(here.x.reshape(job.shape).copy(), here.value, status, finding, *counts, Ending(is_feasible, fields))


class SequentialGroupRunner(GroupRunner, SequentialRunner):
    """Steps on groups first, as for a problem without callables."""
