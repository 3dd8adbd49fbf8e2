"""A problem keeps the solver of its last quick solve, whose set-up would cost the next call more than its work."""

from time import perf_counter
from typing import NamedTuple

from dcx._core.methods.driver import Solver
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context
from dcx._job import Job
from dcx._restatement import Observer, RestatedSolver

# After a longer solve, a new set-up hardly counts, and the solver may hold much memory.
_QUICK_SECONDS = 0.005


class Compiled(NamedTuple):
    key: object  # all that the solver was compiled from, but the problem
    context: Context
    solver: Solver | RestatedSolver
    objective: Objective


class Lease:
    """A solver for one call. While it is out, other threads and nested calls compile their own."""

    __slots__ = ("_began", "_job", "compiled")

    def __init__(self, job: Job, n_threads: int, seed: int, seconds: float | None, observer: Observer | None) -> None:
        self._job, self._began = job, perf_counter()
        region = None if job.region is None else job.region._identity()
        key = (job.shape, job.settings, job.maxiter, n_threads, region) if observer is None else None
        kept: Compiled | None = vars(job.problem).pop("_kept", None)
        if kept is not None and kept.key != key:
            kept = None
        context = Context(n_threads) if kept is None else kept.context
        context.restart(seed)
        if seconds is not None:
            context.limit_time(seconds)
        self.compiled = kept or Compiled(key, context, *job.solver(context, observer))

    def give_back(self) -> None:
        """Call this only after a solve that raised nothing."""
        if self.compiled.key is not None and perf_counter() - self._began < _QUICK_SECONDS:
            vars(self._job.problem)["_kept"] = self.compiled
