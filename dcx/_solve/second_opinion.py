"""The DC methods on a polyhedron, with another solver behind them."""

from contextlib import suppress
from typing import Any

import numpy as np

from dcx._common.result import Status
from dcx._common.validation import FloatArray
from dcx._core.methods.method import Move
from dcx._core.runtime.context import Context
from dcx._restating.composing import has_callables
from dcx._solve.job import Job
from dcx._solve.multipliers.runner import GraphRunner
from dcx._solve.outer import End
from dcx._solve.runner import Ending, Observer, Runner, Solved
from dcx._solve.sequential.runner import SequentialRunner

_FAILED = int(Status.NUMERICAL_ERROR)


class BackedRunner(Runner):
    """Projections can fail on ill-conditioned rows, as at the tip of a thin cone. The other solvers need none.

    If one reaches a verdict from where the methods failed, that is one more iteration.
    """

    def __init__(self, job: Job, context: Context, observer: Observer | None = None) -> None:
        super().__init__(job, context, observer)
        self._job, self._observer = job, observer

    def run(self, x0: FloatArray | None) -> tuple[Any, ...]:
        end = Runner.run(self, x0)
        return end if end[2] != _FAILED else self._second_opinion(End(*end))

    def run_many(self, starts: FloatArray | None, seed: int, first: int, count: int) -> Solved:
        solved = super().run_many(starts, seed, first, count)
        if not (failed := np.flatnonzero(solved.details[:, 0] == _FAILED)).size:
            return solved
        endings: list[Ending | None] = [Ending(True, {})] * len(solved.fun)
        for row in failed:
            end = self._second_opinion(End(solved.x[row], solved.fun[row], *solved.details[row].tolist()))
            solved.x[row], solved.fun[row], solved.details[row] = end.x.ravel(), end.fun, end[2:6]
            endings[row] = end.ending or endings[row]
        return solved._replace(endings=endings)

    def _second_opinion(self, end: End) -> End:
        if not np.isfinite(end.fun) or end.nit == self._job.maxiter:
            return end
        kind = SequentialRunner if has_callables(self._job.statement) else GraphRunner
        later = kind(self._job, self.context).run(end.x)
        if later.status not in (Status.CONVERGED, Status.UNBOUNDED):
            return end._replace(nfev=end.nfev + later.nfev)
        later = later._replace(nit=end.nit + 1, nfev=end.nfev + later.nfev)
        if self._observer is not None:
            with suppress(StopIteration):  # the solve is over
                self._observer(later.x.flatten(), later.fun, later.nit, Move.ROUND_MOVE)
        return later
