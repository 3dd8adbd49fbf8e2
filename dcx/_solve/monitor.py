"""What happens in Python after each iteration, if asked for: history, callback and progress."""

import sys
import time
from collections.abc import Callable
from math import prod

import numpy as np
from scipy.optimize import OptimizeResult

from dcx._common.progress import Progress
from dcx._common.result import Result
from dcx._common.validation import FloatArray, Shape
from dcx._solve.job import Job

Callback = Callable[[Result], object]

_MOVES = ("start", "dc", "boost", "poll", "explore", "direction", "round")


def check_callback(callback: object) -> None:
    """Refuse a callback that cannot be called."""
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")


def announce(job: Job, method: str) -> None:
    """The line with which `verbose` opens."""
    n, region = prod(job.shape), job.statement.region
    sizes = {
        "variable": n,
        "linear row": 0 if region is None else region._system(n).lower.size,
        "nonlinear constraint": len(job.statement.nonlinear),
    }
    listed = ", ".join(f"{count} {noun}{'s' * (count > 1)}" for noun, count in sizes.items() if count)
    print(f"dcx: {listed}; method {method}", file=sys.stderr)


class Monitor:
    """The observer of one solve."""

    def __init__(self, shape: Shape, callback: Callback | None, history: bool, verbose: bool) -> None:
        check_callback(callback)
        self._shape = shape
        self._callback = callback
        self._rows: list[tuple[FloatArray, float, float, str]] | None = [] if history else None
        self._progress = Progress("iterations") if verbose else None
        self._began = time.perf_counter()

    def __call__(self, x: FloatArray, fun: float, nit: int, move: int) -> None:
        if self._rows is not None:
            self._rows.append((x, fun, time.perf_counter() - self._began, _MOVES[move]))
        if self._progress is not None:
            self._progress.update(nit, fun)
        if self._callback is not None and nit:
            self._callback(Result(x=x.reshape(self._shape).copy(), fun=fun, nit=nit))

    def close(self) -> None:
        if self._progress is not None:
            self._progress.close()

    def complete(self, result: Result) -> None:
        """Add the history to the result, and print the last line."""
        if self._rows is not None:
            x, fun, seconds, step = zip(*self._rows, strict=True) if self._rows else ((), (), (), ())
            result["history"] = OptimizeResult(
                x=np.array(x).reshape(len(x), *self._shape),
                fun=np.array(fun),
                time=np.array(seconds),
                step=np.array(step, dtype=str),
            )
        if self._progress is not None:
            self._progress.report(result.nit, result.fun, result.message, result.method)
