"""Linear programs over one matrix, by the simplex method of HiGHS."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray

from dcx._common.validation import FloatArray
from dcx._core.geometry.sets.outside import Watch

_OPTIONS = {
    "output_flag": False,
    "solver": "simplex",
    "parallel": "off",
    "threads": 1,
    "presolve": "off",  # it cannot be interrupted, leaves no proof of emptiness, and on networks saves nothing
    "simplex_strategy": 0,  # the primal method from a feasible basis, and otherwise the dual
    # These are absolute, so callers scale limits and costs to about 1.
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}

#: A scaled limit beyond this would drown the others' digits, and is left out.
_FAR = 1e10


class LinearProgram:
    """Limits are on the variables, then the rows. A solve starts from the last basis. Callers check all answers."""

    def __init__(self, matrix: Any, watch: Watch) -> None:
        self._watch, (m, self._n) = watch, matrix.shape
        self._highs: Any = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        # A compiled callback, so that Ctrl-C is not raised inside HiGHS.
        self._highs.setCallback(watch.interrupt_highs, None)
        self._highs.startCallback(highspy.cb.HighsCallbackType.kCallbackSimplexInterrupt)
        self._matrix = matrix
        self._limits = np.zeros((2, self._n + m))
        self._highs.addVars(self._n, *self._limits[:, : self._n])

    def minimize(self, cost: FloatArray, lower: FloatArray, upper: FloatArray) -> tuple[FloatArray, FloatArray] | None:
        """An optimal vertex and the rows' multipliers, positive at an upper limit; None if there seems to be none."""
        if self._run(cost, lower, upper) != highspy.HighsModelStatus.kOptimal:
            return None
        solution = self._highs.getSolution()
        return np.array(solution.col_value), -np.array(solution.row_dual)

    def conflict(self, lower: FloatArray, upper: FloatArray) -> FloatArray | None:
        """Weights on the rows that seem to show that no point meets the limits."""
        if self._run(np.zeros(self._n), lower, upper) != highspy.HighsModelStatus.kInfeasible:
            return None
        _, has_ray, ray = self._highs.getDualRay()
        return -np.asarray(ray) if has_ray else None

    def ray(self) -> FloatArray | None:
        """A direction along which the cost of the last solve seems to fall without end."""
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kUnbounded:
            return None
        _, has_ray, ray = self._highs.getPrimalRay()
        return np.asarray(ray) if has_ray else None

    def basic(self) -> NDArray[np.intp] | None:
        """The basic variables of the last solve, where n + r stands for row r."""
        status, variables = self._highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return None
        return np.sort(np.where(variables < 0, self._n - 1 - variables, variables)).astype(np.intp)

    def _run(self, cost: FloatArray, lower: FloatArray, upper: FloatArray) -> Any:
        n, matrix, highs = self._n, self._matrix, self._highs
        limits = np.array([np.where(lower < -_FAR, -np.inf, lower), np.where(upper > _FAR, np.inf, upper)])
        if highs.getNumRow() == 0:
            highs.addRows(matrix.shape[0], *limits[:, n:], matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
            self._limits[:, n:] = limits[:, n:]
        changed = np.flatnonzero((limits != self._limits).any(axis=0))
        columns = changed[changed < n]
        if columns.size:
            highs.changeColsBounds(columns.size, columns, *limits[:, columns])
        for c in changed[columns.size :].tolist():
            highs.changeRowBounds(c - n, *limits[:, c])
        self._limits = limits
        highs.changeColsCost(n, np.arange(n), cost)
        # The first run fixes the number of threads for all later ones, ours and the user's, until this is reset.
        highspy.Highs.resetGlobalScheduler(True)
        try:
            highs.run()
        finally:
            highspy.Highs.resetGlobalScheduler(True)
        self._watch.check()
        return highs.getModelStatus()
