"""Batches of starts on the threads of this process."""

import queue
import threading
from collections.abc import Generator, Iterator
from contextvars import copy_context

from dcx._common.threads import unbound
from dcx._multistart.batches import Batch, BatchSolver
from dcx._solve.job import Job
from dcx._solve.runner import Solved


def run_on_threads(
    job: Job, batches: Iterator[Batch], workers: int, inner_threads: int, seconds: float | None
) -> Generator[Solved, None, None]:
    """Yield each batch as it is solved. Closing the generator stops the threads."""
    solvers = [BatchSolver(job, inner_threads, seconds) for _ in range(workers)]
    if workers == 1:
        yield from map(solvers[0], batches)
        return

    lock, closing = threading.Lock(), threading.Event()
    outbox: queue.SimpleQueue[Solved | BaseException | None] = queue.SimpleQueue()

    def work(solver: BatchSolver) -> None:
        try:
            while not closing.is_set():
                with lock:
                    batch = next(batches, None)
                if batch is None:
                    break
                outbox.put(solver(batch))
        except BaseException as error:
            outbox.put(error)
        outbox.put(None)

    threads = []
    try:
        with unbound():
            for solver in solvers:
                # The caller's context holds its current Dask client, and NumPy's error state.
                thread = threading.Thread(target=copy_context().run, args=(work, solver), daemon=True)
                thread.start()
                threads.append(thread)
        running = workers
        while running:
            try:
                item = outbox.get(timeout=0.2)  # a signal that lands on another thread does not end the wait
            except queue.Empty:
                continue
            if isinstance(item, BaseException):
                raise item
            if item is None:
                running -= 1
            else:
                yield item
    finally:
        closing.set()
        for solver in solvers:
            solver.context.cancel()
        for thread in threads:
            thread.join()
