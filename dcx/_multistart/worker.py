"""What an executor's worker runs. It keeps a job between batches, so that the job's data travels once."""

import pickle
import threading
from collections import OrderedDict
from contextlib import suppress
from pathlib import Path

from dcx._multistart.batches import Batch, BatchSolver
from dcx._solve.job import Job
from dcx._solve.runner import Solved

_KEPT = 4  # jobs a worker keeps; a process pool cannot be told when one has ended

#: Jobs whose caller is this process, or the one it was forked from.
own_jobs: dict[str, Job] = {}
_received: OrderedDict[str, tuple[Job, Path | None]] = OrderedDict()
_stopped: OrderedDict[str, None] = OrderedDict()


def solve_batch(
    token: str, folder: str | None, payload: bytes | None, batch: Batch, n_threads: int, seconds: float | None
) -> Solved | None:
    """Solve one batch, or return None to ask for the job.

    On the caller's machine the job is a file in `folder`, and that folder's removal is the signal to stop.
    """
    home = None if folder is None else Path(folder)
    if (job := own_jobs.get(token)) is None:
        if (received := _received.get(token)) is None:
            if home is not None and not home.is_dir():
                home = None
            if payload is None and home is not None:
                with suppress(OSError):
                    payload = (home / "job").read_bytes()
            if payload is None:
                return None
            received = _received[token] = (pickle.loads(payload), home)
            while len(_received) > _KEPT:
                _received.popitem(last=False)
        # Whether this worker can see the folder was settled on arrival: by now it may be gone, which means stop.
        job, home = received

    solver, finished = BatchSolver(job, n_threads, seconds), threading.Event()

    def watch() -> None:
        while not finished.wait(0.1):
            if token in _stopped or (home is not None and not home.exists()):
                solver.context.cancel()

    threading.Thread(target=watch, daemon=True).start()
    try:
        return solver(batch)
    finally:
        finished.set()


def stop(token: str) -> None:
    """End this worker's batches of a job, and drop its data."""
    _received.pop(token, None)
    _stopped[token] = None
    while len(_stopped) > 100:
        _stopped.popitem(last=False)
