"""The runner of a problem that is solved as a graph of atoms."""

from math import prod

import numpy as np

from dcx._common.result import Status
from dcx._common.validation import FloatArray
from dcx._core.judge.findings import Finding
from dcx._core.methods.driver import Solver
from dcx._core.methods.method import Move
from dcx._core.runtime.context import Context
from dcx._graph.problem import ModelProblem
from dcx._judge.programs import Ruling
from dcx._solve.job import Job, compile_set
from dcx._solve.multipliers.solver import Options, ProgramSolver
from dcx._solve.outer import End, OuterRunner
from dcx._solve.runner import Ending, Observer
from dcx.functions._expression import Function, Linear
from dcx.methods import RFD
from dcx.methods._settings import DEFAULT_TOL
from dcx.problems._callables import Problem
from dcx.sets._box import Box


class GraphRunner(OuterRunner):
    """One thread's solver for a job. An iteration is a round of the method of multipliers."""

    method = "multipliers"

    def __init__(self, job: Job, context: Context, observer: Observer | None = None) -> None:
        if job.settings is not None:
            raise ValueError(
                f"{type(job.settings).__name__} needs linear constraints and a g that is smooth everywhere, apart from "
                "an l1 norm of the coordinates; leave out `method`, and this problem is solved"
            )
        super().__init__(context, job.maxiter, observer)
        self._job, self._n = job, prod(job.shape)
        self._solver: ProgramSolver | None = None
        self._starter: Solver | None = None

    def run(self, x0: FloatArray | None) -> End:
        x, status = np.empty(self._n), int(Status.ITERATION_LIMIT)
        if x0 is None or self._job.statement.region is not None:
            status = _start_status(*self._make_starter().run(x0, x)[:2])
        else:
            x[:] = x0.ravel()
        return self._solve(x, status, 0, 0)

    def _run_one_of_many(self, x0: FloatArray | None, seed: int, index: int) -> End:
        x, fun, details = np.empty(self._n), np.empty(1), np.empty(4, np.intp)
        self._make_starter().run_many(x0, seed, index, x, fun, details)
        return self._solve(x, _start_status(fun[0], int(details[0])), seed, index)

    def _make_starter(self) -> Solver:
        """It solves for no iterations, which makes a start and projects it onto the linear constraints."""
        if self._starter is None:
            problem, region, shape = self._job.statement[:3]
            is_plain = isinstance(problem, Function | Problem | ModelProblem)
            objective = (Linear(np.zeros(shape)) if is_plain else problem)._compile(self.context, shape, False)
            self._starter = Solver(*RFD()._compile(objective, compile_set(region, None, self.context, self._n)), 0)
        return self._starter

    def _solve(self, x: FloatArray, start_status: int, seed: int, stream: int) -> End:
        """Solve from x, unless the start could not be made."""
        shape = self._job.shape
        if start_status != Status.ITERATION_LIMIT:
            finding = Finding.OUTSIDE_SET if start_status == Status.NUMERICAL_ERROR else Finding.UNKNOWN
            return End(x.reshape(shape), np.nan, start_status, finding, 0, 0, Ending(False, {}))
        lowered = self._job.lowered()
        if self._solver is None:
            self._solver = ProgramSolver(lowered.program, self.context, self._options())
        ruling = self._submit(self._solver, x, seed, stream)
        value, maxcv, _ = ruling.standing
        multipliers = self._solver.judge.multipliers(ruling.duals)[lowered.reported]
        fields = {"maxcv": maxcv, "multipliers": multipliers, "method": self._solver.method}
        if isinstance(self._job.statement.problem, ModelProblem):  # dcx.cvxpy takes them out again
            fields["duals"] = ruling.duals
        counts, ending = (self._solver.rounds.nit, self.context.nfev), Ending(ruling.standing.is_feasible, fields)
        x = (ruling.z * lowered.program.units).reshape(shape)
        return End(x, value, ruling.status, ruling.finding, *counts, ending)

    def _submit(self, solver: ProgramSolver, x: FloatArray, seed: int, stream: int) -> Ruling:
        return solver.solve(x, seed, stream)

    def _options(self) -> Options:
        job = self._job
        observer = None if self._observer is None else self._observe
        project = None if isinstance(job.statement.region, Box | None) else self._project
        return Options(job.tol or DEFAULT_TOL, self._maxiter, job.effort != "fast", observer, project)

    def _project(self, x: FloatArray) -> FloatArray | None:
        nearest, nfev = np.empty(self._n), self.context.nfev
        _, status, finding, *_ = self._make_starter().run(x, nearest)
        self._solver.rounds.resume(nfev)  # type: ignore[union-attr]
        return nearest if status == Status.ITERATION_LIMIT and finding != Finding.OUTSIDE_SET else None

    def _observe(self, x: FloatArray, fun: float, nit: int) -> None:
        self._observer(x, fun, nit, Move.ROUND_MOVE if nit else Move.STAYED)  # type: ignore[misc]


def _start_status(fun: float, status: int) -> int:
    """ITERATION_LIMIT if the starter made a start, even as its time ran out."""
    return Status.ITERATION_LIMIT if status == Status.TIME_LIMIT and fun == fun else status
