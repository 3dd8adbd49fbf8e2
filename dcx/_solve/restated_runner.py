"""The runner that solves a simpler problem, for as long as that stands for the one that was stated."""

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from dcx._common.result import Status
from dcx._common.validation import FloatArray
from dcx._core.runtime.context import Context
from dcx._restating.chain import Chain
from dcx._solve.job import Job
from dcx._solve.outer import End, OuterRunner, only_end
from dcx._solve.runner import AnyRunner, Ending, Observer

Make = Callable[[Job, Context, Observer | None], AnyRunner]
_Solve = Callable[[AnyRunner, FloatArray | None], End]

# The limits that were left out may mend these.
_NOT_FINAL = (Status.UNBOUNDED, Status.NUMERICAL_ERROR)


class RestatedRunner(OuterRunner):
    """`make` gives the runner of the chain's last statement, and that of the job itself, should it have to go on."""

    def __init__(self, job: Job, context: Context, observer: Observer | None, chain: Chain, make: Make) -> None:
        super().__init__(context, job.maxiter, observer)
        self._job, self._chain, self._make = job, chain, make
        self._is_looser = any(step.is_looser for step in chain.steps)
        simpler = job.for_statement(chain.steps[-1].restated)
        self.inner = make(simpler, context, self._watch if observer or self._is_looser else None)
        self.method, self._n_curved = self.inner.method, len(simpler.statement.nonlinear)
        self._stated: AnyRunner | None = None

    def run(self, x0: FloatArray | None) -> End:
        return self._solve(x0, lambda runner, start: End(*runner.run(start)))

    def _run_one_of_many(self, x0: FloatArray | None, seed: int, index: int) -> End:
        return self._solve(x0, lambda runner, start: only_end(runner.run_many(start, seed, index, 1)))

    def _solve(self, x0: FloatArray | None, solve: _Solve) -> End:
        chain, start = self._chain, None if x0 is None else x0.reshape(1, -1)
        #: The last point at which the chain held, and the iterations up to there; -1 before the first.
        self._last, self._nit, self._has_strayed = start, -1, False
        end = solve(self.inner, None if start is None else np.ascontiguousarray(chain.start(start)))
        value: Any = end.fun
        x, value = chain.result(end.x.ravel(), value)
        if self._is_looser:
            goes_on = self._has_strayed or end.status in _NOT_FINAL or (value == value and not chain.holds_at(x))
        elif value != value:  # the rounding of a shift can make dependent rows contradict each other
            goes_on = chain.changes_variables and end.status in (Status.INFEASIBLE, Status.NUMERICAL_ERROR)
        elif goes_on := end.status in (Status.CONVERGED, Status.NUMERICAL_ERROR) and not chain.holds_at(x):
            self._last, self._nit = x[None], end.nit
        if goes_on:
            return self._go_on(solve, end.nfev)
        end = self._named(end, self.inner)
        fields = end.ending.fields  # type: ignore[union-attr]
        fields.pop("duals", None)  # they are those of another program
        multipliers = chain.multipliers(fields.get("multipliers", np.full(self._n_curved, np.nan)))
        fields["multipliers"] = multipliers if end.status == Status.CONVERGED else multipliers * np.nan
        return end._replace(x=x.reshape(self._job.shape), fun=float(value))

    def _go_on(self, solve: _Solve, nfev: int) -> End:
        job, done = self._job, max(self._nit, 0)
        if job.maxiter >= 0:
            job, self._stated = copy(job), None
            job.maxiter = max(job.maxiter - done, 0)
        self._stated = self._stated or self._make(job, self.context, self._observer and self._watch_stated)
        end = self._named(solve(self._stated, self._last), self._stated)
        return end._replace(x=end.x.reshape(job.shape), nit=done + end.nit, nfev=nfev + end.nfev)

    @staticmethod
    def _named(end: End, runner: AnyRunner) -> End:
        is_feasible, fields = end.ending or Ending(True, {})
        return end._replace(ending=Ending(is_feasible, {"method": runner.method} | fields))

    def _watch(self, z: FloatArray, value: Any, nit: int, move: int) -> None:
        x, value = self._chain.result(z, value)
        if self._is_looser:
            if not self._chain.holds_at(x):
                self._has_strayed = True
                raise StopIteration
            self._last, self._nit = x[None], nit
        if self._observer is not None:
            self._observer(x, float(value), nit, move)

    def _watch_stated(self, x: FloatArray, value: float, nit: int, move: int) -> None:
        if self._observer is not None and (nit or self._nit < 0):
            self._observer(x, value, max(self._nit, 0) + nit, move)
