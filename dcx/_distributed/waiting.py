"""Waiting for a Dask cluster, perhaps from within one of its tasks. This module does not import Dask."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager


def is_dask_executor(executor: object) -> bool:
    """Whether this is a Dask client, or the `concurrent.futures` view of one."""
    return executor is not None and any(kind.__module__.startswith("distributed.") for kind in type(executor).__mro__)


@contextmanager
def seceded() -> Iterator[None]:
    """Lend this thread's place on its Dask worker to other tasks, which may be the very ones that it waits for.

    Outside a task, or in one that has seceded already, nothing happens.
    """
    if not _secede():
        yield
        return
    try:
        yield
    finally:
        sys.modules["distributed"].rejoin()


def _secede() -> bool:
    worker = sys.modules.get("distributed.worker")
    if getattr(getattr(worker, "thread_state", None), "key", None) is None:
        return False
    try:
        sys.modules["distributed"].secede()
    except (KeyError, AttributeError):  # the thread is no longer in the worker's pool, or never was
        return False
    return True
