"""The face on which some bounds and rows stay as they are."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dcx._common.validation import FloatArray

_DEPENDENT = 1e-12  # a row with no more than this share outside the span of the others lies in it
_REFINEMENTS = 3


class Face:
    """Vectors are in variables divided by `scales`: directions, and gradients times `scales`."""

    def __init__(self, normals: Any, is_free: Any, scales: FloatArray) -> None:
        self.is_free, columns = is_free, scales * is_free
        if isinstance(normals, np.ndarray):
            rows = normals * columns
            self._norms = _nonzero(np.linalg.norm(rows, axis=1))
            left, values, right = np.linalg.svd(rows / self._norms[:, None], full_matrices=False)
            kept = values > _DEPENDENT
            self._left, self._right, self._factor = left[:, kept] / values[kept], right[kept] * is_free, None
            self.dimension = int(is_free.sum() - kept.sum())
        else:
            rows = normals @ sparse.diags_array(columns)
            self._norms = _nonzero(np.sqrt(rows.multiply(rows).sum(axis=1)))
            self._rows = sparse.csr_array(sparse.diags_array(1 / self._norms) @ rows)
            self._across = self._rows.T.tocsr()
            identities = [sparse.eye_array(size) for size in rows.shape]
            blocks = [[identities[1], self._across], [self._rows, -(_DEPENDENT**1.25) * identities[0]]]
            self._factor = splu(sparse.block_array(blocks, format="csc"))
            self.dimension = max(int(is_free.sum()) - rows.shape[0], 0)  # at least

    def _solve(self, v: FloatArray, changes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The d nearest to v with rows @ d = changes, and the y with d + y @ rows = v."""
        if self._factor is None:
            parts = self._right @ v - changes @ self._left
            return v - parts @ self._right, self._left @ parts
        d, y = np.zeros(v.size), np.zeros(changes.size)
        for _ in range(_REFINEMENTS):
            both = self._factor.solve(np.concatenate([v - d - self._across @ y, changes - self._rows @ d]))
            d, y = d + both[: v.size], y + both[v.size :]
        return d, y

    def split(self, v: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The part of v along the face, and the weights with which the normals make up the rest."""
        along, weights = self._solve(v * self.is_free, np.zeros(self._norms.size))
        return along, weights / self._norms

    def project(self, v: FloatArray) -> FloatArray:
        return self.split(v)[0]

    def lift(self, changes: FloatArray) -> FloatArray:
        """The shortest move of the free variables that changes the rows by so much."""
        return self._solve(np.zeros(self.is_free.size), changes / self._norms)[0]

    @property
    def norms(self) -> FloatArray:
        """Of the rows, in the free variables; 1 for a row without any."""
        return self._norms


def _nonzero(norms: FloatArray) -> FloatArray:
    return np.where(norms > 0, norms, 1.0)
