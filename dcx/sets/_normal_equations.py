"""The linear systems (A_F A_F' + D) y = r of a Newton step, where F are the free variables and D is diagonal.

No one solver serves all matrices. The factor of a random network is nearly dense, but conjugate gradients need few
steps on it; on a grid or a chain they need many, but the factor is sparse. So they run until they have spent what a
factorisation is estimated to cost, and the factor then preconditions them for as long as it helps.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import block_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from dcx._common.validation import FloatArray

#: Steps of conjugate gradients before a factorisation is considered, without and with an earlier factor.
_PLAIN_STEPS, _PRECONDITIONED_STEPS = 60, 12
_MAX_STEPS = 2000

#: A factorisation cannot be interrupted. This estimate of its operations, which errs high, is about a second.
_MAX_FACTOR_WORK = 1e10

#: What a step of conjugate gradients costs in the estimate's units: for each nonzero, and for calling NumPy.
_WORK_PER_ENTRY, _WORK_PER_STEP = 20, 2e5

#: A column with more entries would fill the factor, so it borders the matrix. The rest then needs pivots of at least
#: a share of what the column would have given them.
_DENSE_COLUMN, _DENSE_SHARE = 100, 1e-10

#: The least diagonal of a factored matrix, relatively, so that dependent rows leave pivots above rounding.
_LEAST_PIVOT = 1e-13


class NormalEquations:
    def __init__(self, matrix: Any, check_stop: Callable[[], None]) -> None:
        self._columns, self._check_stop = matrix.T.tocsr(), check_stop
        self._free: Any = None
        self._factor: Any = None

    def solve(self, free: Any, diagonal: FloatArray, right: FloatArray, accuracy: float) -> FloatArray:
        """An approximate solution, whose residual is `accuracy` times the right side if that can be reached."""
        if not np.array_equal(free, self._free):
            self._free, self._part = free, self._columns[np.flatnonzero(free)]
            self._rows = self._part.T.tocsr()
            self._squares = np.bincount(self._part.indices, self._part.data**2, right.size)
        scale = np.abs(right).max()
        right, y = right / scale, np.zeros(right.size)
        goal = accuracy * np.linalg.norm(right)
        if self._iterate(diagonal, right, y, goal, _PRECONDITIONED_STEPS if self._factor else _PLAIN_STEPS):
            return scale * y
        had_factor, self._factor = self._factor is not None, None
        normal, border = self._split(diagonal)
        work = _factor_work(normal) + right.size * float(border.shape[0]) ** 2
        steps = min(int(work / (_WORK_PER_ENTRY * self._part.nnz + _WORK_PER_STEP)), _MAX_STEPS)
        if had_factor and steps < _PLAIN_STEPS:
            steps = 0
        if not self._iterate(diagonal, right, y, goal, steps) and work <= _MAX_FACTOR_WORK:
            if border.shape[0]:
                normal = block_array([[normal, border.T], [border, -eye_array(border.shape[0])]], format="csr")
            self._factor = splu(normal.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
            self._iterate(diagonal, right, y, goal, _PLAIN_STEPS)
        return scale * y

    def _split(self, diagonal: FloatArray) -> tuple[Any, Any]:
        """The matrix without its dense columns, and those columns as rows."""
        is_dense = np.diff(self._part.indptr) > _DENSE_COLUMN
        part, border = self._part[np.flatnonzero(~is_dense)], self._part[np.flatnonzero(is_dense)]
        left_out = np.bincount(border.indices, border.data**2, diagonal.size)
        normal = part.T @ part + diags_array(diagonal + _LEAST_PIVOT * self._squares + _DENSE_SHARE * left_out)
        return normal.tocsr(), border

    def _apply_factor(self, residual: FloatArray) -> FloatArray:
        padded = np.zeros(self._factor.shape[0])
        padded[: residual.size] = residual
        return self._factor.solve(padded)[: residual.size]

    def _iterate(self, diagonal: FloatArray, right: FloatArray, y: FloatArray, goal: float, steps: int) -> bool:
        """Improve y by preconditioned conjugate gradients, and say whether the residual has reached the goal."""
        residual = right - self._rows @ (self._part @ y) - diagonal * y
        jacobi = 1 / (self._squares + diagonal)
        direction, last = np.zeros(y.size), 1.0
        for _ in range(steps):
            self._check_stop()
            scaled = self._apply_factor(residual) if self._factor else jacobi * residual
            product = residual @ scaled
            direction = scaled + product / last * direction
            image = self._rows @ (self._part @ direction) + diagonal * direction
            curvature, last = direction @ image, product
            if not (curvature > 0 and product > 0):
                return False
            y += product / curvature * direction
            residual -= product / curvature * image
            if residual @ residual <= goal * goal:
                return True
        return False


def _factor_work(normal: Any) -> float:
    """The lesser of two estimates: by the envelope of a banded order, and by the number of independent cycles."""
    size = normal.shape[0]
    place = np.argsort(reverse_cuthill_mckee(normal, symmetric_mode=True))
    widths = place - np.minimum.reduceat(place[normal.indices], normal.indptr[:-1])
    cycles = (normal.nnz - size) // 2 - size + connected_components(normal, directed=False)[0]
    return float(min(np.square(widths, dtype=float).sum(), float(cycles) ** 3))
