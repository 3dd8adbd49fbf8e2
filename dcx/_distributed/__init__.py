"""Clustering of Dask arrays. Importing this package does not import Dask; its modules do."""

from typing import Any


def is_dask(data: Any) -> bool:
    """Whether this is a Dask array or data frame."""
    return hasattr(type(data), "__dask_graph__") and type(data).__module__.startswith("dask")
