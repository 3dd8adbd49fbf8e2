"""Many solves of one problem."""

import time
from collections.abc import Iterator
from contextlib import closing, nullcontext
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dcx._common.effort import Effort
from dcx._common.problem import BaseProblem, check_problem
from dcx._common.progress import Progress
from dcx._common.result import Result
from dcx._common.threads import as_threads
from dcx._common.validation import FloatArray, Seed, as_count, as_floats, as_number, as_seed
from dcx._core.runtime.context import Context
from dcx._distributed.waiting import is_dask_executor, seceded
from dcx._multistart.batches import Batch, split
from dcx._multistart.outcomes import Outcomes
from dcx._multistart.threads import run_on_threads
from dcx._solve.constraints import add_violation
from dcx._solve.job import Job
from dcx._solve.monitor import Callback, Monitor, announce, check_callback
from dcx._solve.route import make_runner
from dcx.methods._settings import Settings


def multistart(
    problem: BaseProblem,
    starts: int | ArrayLike,
    *,
    executor: Any = None,
    method: str | Settings = "auto",
    bounds: Any = None,
    constraints: Any = None,
    effort: Effort = "default",
    tol: float | None = None,
    maxiter: int | None = None,
    max_time: float | None = None,
    callback: Callback | None = None,
    history: bool = False,
    rng: Seed = None,
    n_threads: int | None = None,
    verbose: bool = False,
) -> Result:
    """Minimise from many starts, and return the best.

    Each start has a random stream of its own, so the result depends on `rng` but not on the threads or the executor.

    Parameters
    ----------
    problem, method, bounds, constraints, tol, rng, verbose
        As for `minimize`.
    starts : int or array_like
        A number of random starts, or starting points along the first axis. Random ones come from the problem if it
        has its own, and otherwise from the set: uniform between finite bounds, standard normal without.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run. By default, on threads of this process.
    effort : {"fast", "default", "thorough"}
        That of each solve. Thorough solves share `max_time` evenly.
    maxiter : int, optional
        The limit of each solve.
    max_time : float, optional
        Seconds for all of them, after which the best so far is returned.
    callback : callable, optional
        Called after each batch of starts with a `Result` that holds the best `x` and `fun` so far. It may raise
        `StopIteration`.
    history : bool
        Repeat the best solve, to record its history. A run that depended on the clock has none.
    n_threads : int, optional
        By default every core, or one for a problem of Python callables. With an executor, the threads of one task,
        by default one.

    Returns
    -------
    Result
        The best solve, the first of them on a tie, with `nit` and `nfev` summed over all. `all_x` and `all_fun` hold
        every end point and value in start order, and NaN for a start that was not run, had no finite value, or ended
        where its value is lost in rounding.

    Examples
    --------
    >>> import dcx
    >>> from dcx.functions import L1Norm, Linear
    >>> result = dcx.multistart(Linear([0.1, -0.1]) - L1Norm(), 20, bounds=[(-1, 1)] * 2, rng=0)
    >>> result.x, result.all_fun.shape
    (array([-1.,  1.]), (20,))
    """
    check_problem(problem)
    check_callback(callback)
    points, count = _as_starts(problem, starts)
    job = Job(problem, None if points is None else points.shape[1:], method, bounds, constraints, maxiter, effort, tol)
    seconds = None if max_time is None else as_number(max_time, "max_time", finite=False)
    deadline = time.perf_counter() + (np.inf if seconds is None else seconds)
    seed, threads = as_seed(rng), as_threads(n_threads)
    if n_threads is None and (job.statement.calls_python or executor is not None):
        threads = 1

    def in_time(batches: Iterator[Batch]) -> Iterator[Batch]:
        return takewhile(lambda batch: batch.first == 0 or time.perf_counter() < deadline, batches)

    if verbose:
        announce(job, make_runner(job, Context()).method)
    # A task costs a Dask scheduler about 10 ms, so batches are few unless someone is watching.
    share = 32 if verbose or callback else 4
    outcomes = Outcomes(count, job.shape, points is not None)
    if executor is None:
        workers = min(threads, count)
        batches = in_time(split(count, seed, points, workers, share))
        solved = run_on_threads(job, batches, workers, threads // workers, seconds)
    else:
        from dcx._multistart.executors import open_channel, run_on_executor

        channel = open_channel(executor, job)
        solved = run_on_executor(
            channel, in_time(split(count, seed, points, channel.workers, share)), threads, deadline
        )

    progress = Progress("starts", count) if verbose else None
    # A round over a Dask array secedes by itself, but only if it runs on the task's own thread.
    elsewhere = executor is not None or min(threads, count) > 1
    waits_for_dask = (problem._calls_dask and elsewhere) or is_dask_executor(executor)
    with seceded() if waits_for_dask else nullcontext(), closing(solved):
        try:
            outcomes.gather(solved, callback, progress)
        finally:
            if progress is not None:
                progress.close()

    result = outcomes.result()
    add_violation(result, job.statement.region)
    is_repeatable = not outcomes.ending and (seconds is None or job.effort != "thorough")
    if history and is_repeatable:
        result["history"] = _replay(job, points, seed, outcomes.reported)
    if progress is not None:
        progress.report(outcomes.done, result.fun, result.message, result.method)
    return result


def _as_starts(problem: BaseProblem, starts: int | ArrayLike) -> tuple[FloatArray | None, int]:
    if np.isscalar(starts) or starts is None:
        return None, as_count(starts, "starts")
    points = as_floats(starts, "starts")
    if points.ndim == 0 or len(points) == 0:
        raise ValueError("starts must be a count, or hold at least one starting point along its first axis")
    problem._check_shape(points.shape[1:], "each of starts")
    return points, len(points)


def _replay(job: Job, points: FloatArray | None, seed: int, index: int) -> Any:
    monitor = Monitor(job.shape, None, True, False)
    make_runner(job, Context(), monitor).run_many(None if points is None else points[index : index + 1], seed, index, 1)
    result = Result()
    monitor.complete(result)
    return result["history"]
