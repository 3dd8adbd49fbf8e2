"""A compiled solver of the restated problem, which takes and gives the user's points."""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from dcx._common.validation import FloatArray
from dcx._core.methods.driver import Solver
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context
from dcx._restating.chain import Chain
from dcx._solve.convexity import may_have_saddles
from dcx._solve.job import Job
from dcx.methods import RFD

#: Called with the point, its value, the number of iterations and the kind of move.
Observer = Callable[[FloatArray, float, int, int], None]


class Ending(NamedTuple):
    """What else there is to say of a solve whose points need not meet the constraints."""

    is_feasible: bool
    fields: dict[str, Any]  # of the result


_BY_CUTS = Ending(True, {"method": "bundle"})


class Solved(NamedTuple):
    """The ends of the starts first, first + 1, ..., one a row."""

    first: int
    x: FloatArray
    fun: FloatArray
    details: NDArray[np.intp]  # status, stationarity, nit, nfev
    endings: list[Ending | None] | None = None
    method: str = ""


class AnyRunner(Protocol):
    """A `Runner`, or something that makes several descents with runners."""

    context: Context
    objective: Objective
    #: What `Result.method` reports. Where it differs between solves, an `Ending` gives it among its fields.
    method: str

    def run(self, x0: FloatArray | None) -> tuple[Any, ...]:
        """(x, fun, status, stationarity, nit, nfev), and perhaps an `Ending`."""

    def run_many(self, starts: FloatArray | None, seed: int, first: int, count: int) -> Solved: ...


#: `route.make_descent`, as it is handed to the runners that `route` itself imports.
MakeDescent = Callable[[Job, Context], AnyRunner]


class Runner:
    """One thread's solver for a job."""

    def __init__(self, job: Job, context: Context, observer: Observer | None = None) -> None:
        self.context, self._chain, self._shape = context, job.chain, job.shape
        self.objective, feasible = job.compile(job.restated, context)
        settings = job.settings_for(self.objective, feasible)
        self.method = settings._name
        scales, method = settings._compile(self.objective, feasible)
        self._method = method
        if observer is not None and self._chain.steps:
            observer = partial(_observe, self._chain, observer)
        leaves_saddles = job.settings is None and may_have_saddles(job.statement.problem, feasible)
        self._solver = Solver(scales, method, job.maxiter, observer, leaves_saddles)
        # It solves the user's problem for no iterations, which makes and projects a start as any solve would.
        self._starter: Solver | None = None
        if self._chain.changes_variables:
            self.objective, feasible = job.compile(job.statement, context)
            self._starter = Solver(*RFD()._compile(self.objective, feasible), 0)

    def run(self, x0: FloatArray | None) -> tuple[Any, ...]:
        """One solve, on the context's random stream."""
        ended = self._run(x0)
        return (*ended, _BY_CUTS) if self._method.by_cuts else ended

    def _run(self, x0: FloatArray | None) -> tuple[Any, ...]:
        x = np.empty(self._shape)
        if not self._chain.steps:
            return x, *self._solver.run(x0, x)
        z = x.reshape(-1)
        if self._starter is not None:
            self._starter.run(x0, x)
            x0 = z = self._chain.start(z)
        fun: Any
        fun, status, stationarity, nit, nfev = self._solver.run(x0, z)
        z, fun = self._chain.result(z, fun)
        return z.reshape(self._shape), float(fun), status, stationarity, nit, nfev

    def run_many(self, starts: FloatArray | None, seed: int, first: int, count: int) -> Solved:
        """Solves with a random stream each. Those that were not begun in time are left out."""
        z, fun, details = np.empty((count, prod(self._shape))), np.empty(count), np.empty((count, 4), np.intp)
        if self._starter is not None:
            count = self._starter.run_many(starts, seed, first, z, fun, details)
            starts = z = self._chain.start(z[:count])
        by_cuts = np.zeros(count, np.intp)
        count = self._solver.run_many(starts, seed, first, z, fun[:count], details[:count], by_cuts)
        endings = [_BY_CUTS if turned else None for turned in by_cuts[:count]] if by_cuts.any() else None
        return Solved(first, *self._chain.result(z[:count], fun[:count]), details[:count], endings)


def _observe(chain: Chain, observer: Observer, z: FloatArray, value: Any, nit: int, move: int) -> None:
    x, value = chain.result(z, value)
    observer(x, float(value), nit, move)
