"""A problem keeps the runner of its last quick solve, whose set-up would cost the next call more than its work."""

from dcx._common.threads import as_threads
from dcx._core.runtime.context import Context, openmp_threads
from dcx._solve.job import Job
from dcx._solve.route import make_runner
from dcx._solve.runner import AnyRunner, Observer

# After a longer solve, a new set-up hardly counts, and the runner may hold much memory.
_QUICK_SECONDS = 0.005


def take_runner(
    job: Job, n_threads: int | None, seed: int, seconds: float | None, observer: Observer | None
) -> tuple[AnyRunner, object]:
    """A runner for one call, and the key to keep it under. While it is out, other calls compile their own."""
    problem, region = job.statement.problem, job.statement.region
    # Asking the system for its cores adds a fifth to a small solve, so a kept runner is held only to OpenMP's limit.
    threads = -openmp_threads() if n_threads is None else as_threads(n_threads)
    key = None
    if observer is None and not job.statement.nonlinear and job.most_nonzeros is None:
        key = (
            job.shape,
            job.settings,
            job.maxiter,
            job.effort,
            job.tol,
            threads,
            None if region is None else region._identity(),
        )
    kept_key, runner = vars(problem).pop("_kept", (None, None))
    if kept_key != key:
        runner = None
    context = Context(as_threads(n_threads)) if runner is None else runner.context
    context.restart(seed)
    if seconds is not None:
        context.limit_time(seconds)
    return runner or make_runner(job, context, observer), key


def keep_runner(job: Job, runner: AnyRunner, key: object, seconds_taken: float) -> None:
    """Call this only after a solve that raised nothing."""
    if key is not None and seconds_taken < _QUICK_SECONDS:
        vars(job.statement.problem)["_kept"] = key, runner
