"""Clustering of Dask arrays. Importing this package does not import Dask; its modules do."""

from importlib import import_module
from typing import Any


def is_dask(data: Any) -> bool:
    """Whether this is a Dask array or data frame."""
    return hasattr(type(data), "__dask_graph__") and type(data).__module__.startswith("dask")


def on_dask() -> Any:
    """The module that holds the methods of `KMeans` for such data."""
    return import_module("dcx._distributed._kmeans")
