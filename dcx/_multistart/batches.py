"""A run of consecutive starts: the unit of work of `multistart`, on a thread or a remote worker."""

from collections.abc import Iterator
from typing import NamedTuple

from dcx._common.validation import FloatArray, aligned
from dcx._core.runtime.context import Context
from dcx._solve.job import Job
from dcx._solve.restated_runner import RestatedRunner
from dcx._solve.route import make_runner
from dcx._solve.runner import Solved
from dcx._solve.search.search import Search


class Batch(NamedTuple):
    first: int
    size: int
    seed: int
    starts: FloatArray | None
    solves_left: float = 1.0  # for each worker, this batch included


_FEW = 8  # starts, which a lone worker that nobody watches takes at once


def split(count: int, seed: int, starts: FloatArray | None, workers: int, share: int) -> Iterator[Batch]:
    """Cut the starts into batches of 1/share of a worker's load, and smaller ones last so that all end together."""
    first = 0
    while first < count:
        size = max(1, min(count // (workers * share), max((count - first) // (2 * workers), count // (32 * workers))))
        size = min(max(size, _FEW) if workers == 1 and share < _FEW else size, count - first)
        points = None if starts is None else starts[first : first + size]
        yield Batch(first, size, seed, points, max((count - first) / workers, size))
        first += size


class BatchSolver:
    """One thread's compiled solver."""

    def __init__(self, job: Job, n_threads: int, seconds: float | None) -> None:
        self.context = Context(n_threads)
        if seconds is not None:
            self.context.limit_time(seconds)
        self._runner = make_runner(job, self.context)

    def __call__(self, batch: Batch) -> Solved:
        starts = None if batch.starts is None else aligned(batch.starts)
        search = self._runner.inner if isinstance(self._runner, RestatedRunner) else self._runner
        if isinstance(search, Search):
            search.solves_left = batch.solves_left
        return self._runner.run_many(starts, batch.seed, batch.first, batch.size)._replace(method=self._runner.method)
