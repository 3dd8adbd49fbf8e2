"""One round: a function on every chunk, and a tree that merges the answers."""

import sys
import threading
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.base import get_scheduler

from dcx._distributed.waiting import seceded

FAN_IN = 16
_WAIT = 0.05  # seconds between looks at the clock


def on_chunks(function: Callable[..., Any], points: Any, weights: Any) -> list[Any]:
    """Delayed answers of `function(chunk[, weights])`, in order. Dask fuses each with the task that makes its chunk."""
    arrays = (points, "ij") if weights is None else (points, "ij", weights, "i")
    answers = da.blockwise(
        function,
        "ij",
        *arrays,
        name=f"dcx-chunk-{uuid.uuid4().hex}",
        align_arrays=False,
        adjust_chunks={"i": 1, "j": 1},
        meta=np.empty((0, 0), object),
    )
    return list(answers.to_delayed().ravel())


def run_round(
    answers: list[Any], merge: Callable[[Sequence[Any]], Any], goes_on: Callable[[], bool] | None = None
) -> Any:
    """Merge the delayed answers. If `goes_on` turns false first, cancel the tasks and return None.

    The tree depends on the chunks alone, so neither the number of workers nor the loss of one changes a sum.
    """
    merging = dask.delayed(merge, name=f"dcx-merge-{uuid.uuid4().hex}", pure=False)
    while True:
        answers = [merging(answers[first : first + FAN_IN]) for first in range(0, len(answers), FAN_IN)]
        if len(answers) == 1:
            break
    if goes_on is not None and not goes_on():
        return None
    client = getattr(get_scheduler(), "__self__", None)
    distributed = sys.modules.get("distributed")
    if distributed is None or not isinstance(client, distributed.Client):
        return answers[0].compute(optimize_graph=False)
    future = client.compute(answers[0], optimize_graph=False)
    # `distributed.wait` would look for a default client, and this one need not be that.
    finished = threading.Event()
    future.add_done_callback(lambda _: finished.set())
    try:
        with seceded():
            while not future.done():
                if goes_on is not None and not goes_on():
                    return None
                finished.wait(_WAIT)
            return future.result()
    finally:
        if not future.done():
            future.cancel()
