"""Batches of starts on a `concurrent.futures.Executor` or a Dask client."""

import os
import pickle
import queue
import sys
import tempfile
import time
import uuid
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import suppress
from math import inf
from pathlib import Path
from typing import Any

from dcx._common.threads import unbound
from dcx._multistart import worker
from dcx._multistart.batches import Batch, BatchSolver
from dcx._solve.job import Job
from dcx._solve.runner import Solved

_ATTEMPTS = 5
_GRACE = 1.0  # seconds that running batches get to hand in their best after the time limit
# A cluster grows only as far as its queue of tasks asks, so one that can grow is given work for this many threads.
_ROOM_TO_GROW = 16
_RECOUNT = 1.0  # seconds between counts of a cluster's threads


class Channel:
    """The way to a generic executor's workers, which cannot be addressed one by one."""

    def __init__(self, executor: Any, job: Job) -> None:
        self.executor, self.job, self.token = executor, job, uuid.uuid4().hex
        self.workers: int = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        self._payload: bytes | None = None

    def open(self) -> None:
        worker.own_jobs[self.token] = self.job
        self._folder = tempfile.TemporaryDirectory(prefix="dcx-", ignore_cleanup_errors=True)

    def submit(self, batch: Batch, attempt: int, n_threads: int, seconds: float | None) -> Any:
        # Threads need nothing. A worker that asked is shown a file; one that asks again is on another machine.
        if attempt and self._payload is None:
            self._payload = _dumps(self.job)
            draft = Path(self._folder.name, "draft")
            draft.write_bytes(self._payload)
            draft.rename(draft.with_name("job"))
        payload = self._payload if attempt > 1 else None
        arguments = (self.token, self._folder.name, payload, batch, n_threads, seconds)
        with unbound():  # a pool starts its threads or processes when it is first given work
            return self.executor.submit(worker.solve_batch, *arguments)

    def collect(self, future: Any) -> Solved | None:
        """A finished task's batch, or None if it must be sent again."""
        return future.result()

    def stop(self) -> None:
        """Make running batches hand in what they have."""
        worker.own_jobs.pop(self.token, None)
        worker.stop(self.token)
        self._folder.cleanup()


class DaskChannel(Channel):
    """The way to a Dask cluster, which itself runs again what a lost worker was running."""

    def __init__(self, client: Any, job: Job) -> None:
        super().__init__(client, job)
        threads = self._count_threads()
        can_grow = threads == 0 or getattr(client.cluster, "_adaptive", None) is not None
        self.workers = max(threads, _ROOM_TO_GROW) if can_grow else threads

    def open(self) -> None:
        self._data: Any = None

    def _count_threads(self) -> int:
        self._counted = time.perf_counter()
        return sum(self.executor.nthreads().values())

    def submit(self, batch: Batch, attempt: int, n_threads: int, seconds: float | None) -> Any:
        if self._data is None or self._data.status != "finished":  # or every copy went down with its worker
            # `scatter` needs a worker. Until there is one, batches go without the job: they make an adaptive cluster
            # grow, and come back to ask for it.
            self._data = None
            if self._count_threads():
                with suppress(TimeoutError):  # the last worker has just left
                    self._data = self.executor.scatter(_dumps(self.job), broadcast=True, hash=False)
        elif time.perf_counter() > self._counted + _RECOUNT:
            self.workers = max(self.workers, self._count_threads())
        arguments = (self.token, None, self._data, batch, n_threads, seconds)
        return self.executor.submit(worker.solve_batch, *arguments, pure=False)

    def collect(self, future: Any) -> Solved | None:
        try:
            return future.result()
        except CancelledError:
            return None

    def stop(self) -> None:
        self._data = None
        with suppress(OSError, RuntimeError):  # a cluster that has gone has nothing to stop
            self.executor.run(worker.stop, self.token, on_error="ignore")


def open_channel(executor: Any, job: Job) -> Channel:
    """The channel that suits `executor`."""
    distributed = sys.modules.get("distributed")
    if distributed is not None and isinstance(executor, distributed.Client):
        return DaskChannel(executor, job)
    if not isinstance(executor, Executor):
        raise TypeError(f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}")
    return Channel(executor, job)


def run_on_executor(
    channel: Channel, batches: Iterator[Batch], n_threads: int, deadline: float
) -> Generator[Solved, None, None]:
    """Yield each batch as it is solved. Closing the generator cancels the rest."""
    outbox: queue.SimpleQueue[int] = queue.SimpleQueue()
    running: dict[int, tuple[Any, Batch, int]] = {}
    first: Batch | None = None  # until anything comes back

    def send(batch: Batch, attempt: int) -> None:
        if attempt == _ATTEMPTS:
            raise RuntimeError(f"the executor lost a batch of starts {_ATTEMPTS} times")
        seconds = None if deadline == inf else max(deadline - time.perf_counter(), 0.0)
        future = channel.submit(batch, attempt, n_threads, seconds)
        running[batch.first] = (future, batch, attempt)
        future.add_done_callback(lambda _: outbox.put(batch.first))

    channel.open()
    try:
        in_time = True
        while True:
            # Two batches a worker keep it busy, and leave little to cancel.
            while len(running) < 2 * channel.workers and (batch := next(batches, None)) is not None:
                first = batch if batch.first == 0 else first
                send(batch, 0)
            if not running or (not in_time and time.perf_counter() > deadline + _GRACE):
                break
            if in_time and time.perf_counter() >= deadline:
                in_time = False
                channel.stop()
            try:
                future, batch, attempt = running.pop(outbox.get(timeout=0.05))
            except queue.Empty:
                continue
            if (solved := channel.collect(future)) is not None:
                first = None
                yield solved
            elif in_time:
                send(batch, attempt + 1)
    finally:
        for future, _, _ in running.values():
            future.cancel()
        channel.stop()
    if first is not None:  # the best so far is then the first start itself
        yield BatchSolver(channel.job, n_threads, 0.0)(first)


def _dumps(job: Job) -> bytes:
    try:
        import cloudpickle as pickler
    except ImportError:
        pickler = pickle
    try:
        return bytes(pickler.dumps(job))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"the problem must pickle to reach the executor's workers: {error}. "
            "Define its callables at the top level of a module, or install cloudpickle"
        ) from error
