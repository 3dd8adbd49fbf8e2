"""Fewer columns for a sparse matrix, with the same distances between its rows and their means."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

WORTH_IT = 0.9  # of the columns; with more left, a second matrix does not pay
SAFE_SIZE = 1e140  # the square of an entry within this factor of one is a normal number


class Columns(NamedTuple):
    """Orthonormal directions of which each has columns of its own: column `old[i]` is `share[i]` of `new[i]`."""

    old: NDArray[np.intp]
    new: NDArray[np.intp]
    share: NDArray[np.float64]
    width: int  # of the matrix as given

    def narrow(self, centres: NDArray[Any]) -> NDArray[np.float64]:
        """The coordinates of centres that lie in the directions' span."""
        return centres @ csr_array((self.share, (self.old, self.new)), (self.width, self.new.max() + 1))

    def widen(self, centres: NDArray[Any]) -> NDArray[Any]:
        """The centres with these coordinates."""
        wide = np.zeros((len(centres), self.width), centres.dtype)
        wide[:, self.old] = centres[:, self.new] * self.share
        return wide


def compress(table: Any, keep: Any) -> tuple[Any, Columns | None]:
    """Drop the columns of a canonical CSR matrix that no row uses, and make one of those that only one row uses.

    That one holds their Euclidean norm, which in single precision would be too coarse. Columns marked in `keep` stay.
    """
    n, width = table.shape
    uses = np.bincount(table.indices, minlength=width) + 2 * keep
    sizes = np.abs(table.data)
    private = np.zeros(len(sizes), bool)
    if table.dtype == np.float64:
        private = (uses[table.indices] == 1) & (sizes > 1 / SAFE_SIZE) & (sizes < SAFE_SIZE)
    uses[table.indices[private]] = 0
    shared = np.flatnonzero(uses)
    owners, owner = np.unique(np.searchsorted(table.indptr, np.flatnonzero(private), "right") - 1, return_inverse=True)
    if not 0 < len(shared) + len(owners) < WORTH_IT * width:
        return table, None

    norms = np.sqrt(np.bincount(owner, sizes[private] ** 2))
    numbers = np.cumsum(uses > 0, dtype=np.int32) - 1
    ends = np.r_[0, np.cumsum(~private)][table.indptr]  # of each row's shared entries, which its norm is to follow
    values = np.insert(table.data[~private], ends[owners + 1], norms)
    indices = np.insert(numbers[table.indices[~private]], ends[owners + 1], len(shared) + np.arange(len(owners)))
    starts = ends + np.searchsorted(owners, np.arange(n + 1))
    columns = Columns(
        np.r_[shared, table.indices[private]],
        np.r_[np.arange(len(shared)), len(shared) + owner],
        np.r_[np.ones(len(shared)), table.data[private] / norms[owner]],
        width,
    )
    return csr_array((values, indices, starts), (n, len(shared) + len(owners))), columns
