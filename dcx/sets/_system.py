"""Linear constraints as plain arrays: the form in which they are read, joined and stored."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dcx._common.validation import FloatArray, as_floats


class System(NamedTuple):
    """lower <= Ax <= upper and low <= x <= high, with A in compressed rows that are sorted and hold no zero."""

    starts: NDArray[np.intp]
    columns: NDArray[np.intp]
    values: FloatArray
    lower: FloatArray
    upper: FloatArray
    low: FloatArray
    high: FloatArray

    @property
    def matrix(self) -> Any:
        return sparse.csr_array((self.values, self.columns, self.starts), shape=(self.lower.size, self.low.size))

    def only(self, chosen: NDArray[np.bool_]) -> "System":
        """With these rows alone."""
        lengths = np.diff(self.starts)
        entries, starts = chosen.repeat(lengths), np.r_[0, lengths[chosen].cumsum()]
        return System(
            starts,
            self.columns[entries],
            self.values[entries],
            self.lower[chosen],
            self.upper[chosen],
            self.low,
            self.high,
        )


def from_bounds(low: FloatArray, high: FloatArray) -> System:
    """A system without rows."""
    nothing = np.empty(0)
    return System(np.zeros(1, np.intp), np.empty(0, np.intp), nothing, nothing, nothing, low, high)


def from_rows(matrix: Any, lower: Any, upper: Any, names: tuple[str, str, str]) -> System:
    """Validate a dense or sparse matrix and its limits, which errors call by `names`."""
    if hasattr(matrix, "tocsr"):
        rows = matrix.reshape(1, -1) if matrix.ndim == 1 else matrix
        rows = rows.tocsr(copy=True)
        rows.check_format(full_check=True)
        rows.data = as_floats(rows.data, f"{names[0]}.data")
        rows.sum_duplicates()
        rows.eliminate_zeros()
        m, n = rows.shape
        starts, columns = rows.indptr.astype(np.intp), rows.indices.astype(np.intp)
        values = as_floats(rows.data, f"{names[0]}.data")
    else:
        rows = as_floats(matrix, names[0])
        if rows.ndim not in (1, 2):
            raise ValueError(f"{names[0]} must be a matrix, but has shape {rows.shape}")
        m, n = rows.shape if rows.ndim == 2 else (1, rows.size)
        stored = rows.ravel().nonzero()[0]
        starts, columns, values = stored.searchsorted(np.arange(m + 1) * n), stored % max(n, 1), rows.ravel()[stored]
    if n == 0:
        raise ValueError(f"{names[0]} has no columns; a matrix without rows has shape (0, n)")
    lower, upper = _limits(lower, m, names[1], names[0]), _limits(upper, m, names[2], names[0])
    return System(starts, columns, values, lower, upper, _filled(n, -np.inf), _filled(n, np.inf))


def _filled(size: int, value: Any) -> FloatArray:
    array = np.empty(size)  # a third of the cost of np.full, which a small solve feels
    array[:] = value
    return array


def _limits(value: Any, m: int, name: str, matrix_name: str) -> FloatArray:
    limits = as_floats(value, name, finite=False)
    if limits.shape not in ((), (m,), (m, 1)):
        raise ValueError(f"{name} has shape {limits.shape}, but {matrix_name} has {m} row{'s' * (m != 1)}")
    return _filled(m, limits.ravel())


def intersect(systems: Sequence[System]) -> System:
    """Join systems of the same variables. The bounds of the result may cross."""
    joined = systems[0]
    for other in systems[1:]:
        joined = joined._replace(low=np.maximum(joined.low, other.low), high=np.minimum(joined.high, other.high))
    with_rows = [system for system in systems if system.lower.size]
    if len(with_rows) <= 1:
        return (with_rows or [joined])[0]._replace(low=joined.low, high=joined.high)
    lengths = np.concatenate([[0], *(np.diff(system.starts) for system in with_rows)])
    columns, values, lower, upper = (
        np.concatenate(arrays) for arrays in zip(*(s[1:5] for s in with_rows), strict=True)
    )
    return System(lengths.cumsum(dtype=np.intp), columns, values, lower, upper, joined.low, joined.high)
