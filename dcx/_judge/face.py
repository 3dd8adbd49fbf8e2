"""The face on which some bounds and rows stay as they are."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dcx._common.validation import FloatArray

_REGULAR = 1e-14  # makes a sparse system regular though its rows depend on each other
_REFINEMENTS = 1


class Face:
    """Vectors are in variables divided by `scales`: directions, and gradients times `scales`.

    A dense row with no more than the share `dependence` outside the span of the others is taken to lie in it.
    """

    def __init__(self, normals: Any, is_free: Any, scales: FloatArray, dependence: float = 1e-12) -> None:
        self.is_free, columns = is_free, scales * is_free
        if isinstance(normals, np.ndarray):
            rows = normals * columns
            self._norms = _nonzero(np.linalg.norm(rows, axis=1))
            left, values, right = np.linalg.svd(rows / self._norms[:, None], full_matrices=False)
            kept = values > dependence
            self._left, self._right, self._factor = left[:, kept] / values[kept], right[kept] * is_free, None
        else:
            starts, indices = normals.indptr, normals.indices
            owners, values = np.repeat(np.arange(starts.size - 1), np.diff(starts)), normals.data * columns[indices]
            self._norms = _nonzero(np.sqrt(np.bincount(owners, values * values, starts.size - 1)))
            values, n, diagonal = values / self._norms[owners], columns.size, np.arange(sum(normals.shape))
            places = np.r_[diagonal, n + owners, indices], np.r_[diagonal, indices, n + owners]
            entries = np.r_[np.where(diagonal < n, 1.0, -_REGULAR), values, values]
            self._system = sparse.csc_array((entries, places), shape=(diagonal.size,) * 2)
            self._system.eliminate_zeros()
            self._factor = splu(self._system)

    def _solve(self, v: FloatArray, changes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The d nearest to v with rows @ d = changes, and the y with d + y @ rows = v."""
        if self._factor is None:
            parts = self._right @ v - self._left.T @ changes
            return v - self._right.T @ parts, self._left @ parts
        both = self._factor.solve(given := np.concatenate([v, changes]))
        for _ in range(_REFINEMENTS if v.ndim == 1 else 0):
            left = given - self._system @ both
            left[len(v) :] -= _REGULAR * both[len(v) :]
            both += self._factor.solve(left)
        return both[: len(v)], both[len(v) :]

    def split(self, v: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The part of v along the face, and the weights with which the normals make up the rest."""
        along, weights = self._solve(v * self.is_free, np.zeros(self._norms.size))
        return along, weights / self._norms

    def project(self, v: FloatArray) -> FloatArray:
        """A vector, or each column of a matrix."""
        return self._solve((v.T * self.is_free).T, np.zeros(self._norms.shape + v.shape[1:]))[0]

    def lift(self, changes: FloatArray) -> FloatArray:
        """The shortest move of the free variables that changes the rows by so much."""
        return self._solve(np.zeros(self.is_free.size), changes / self._norms)[0]

    @property
    def norms(self) -> FloatArray:
        """Of the rows, in the free variables; 1 for a row without any."""
        return self._norms


def _nonzero(norms: FloatArray) -> FloatArray:
    return np.where(norms > 0, norms, 1.0)
