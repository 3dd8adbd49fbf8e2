"""Linear programs over one matrix, by the simplex method of HiGHS."""

from typing import Any

import highspy
import numpy as np

from dcx._common.validation import FloatArray
from dcx._core.geometry.sets.polyhedron import Watch

_OPTIONS = {
    "output_flag": False,
    "solver": "simplex",
    "parallel": "off",
    # The least that HiGHS allows. They are absolute, so callers scale limits and costs to about 1.
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}

#: A scaled limit beyond this would drown the others' digits, and is left out.
_FAR = 1e12


class LinearProgram:
    """Each solve starts from the basis of the last. Nothing that it returns is trusted without a check."""

    def __init__(self, matrix: Any, watch: Watch) -> None:
        self._matrix, self._watch = matrix, watch
        self._highs: Any = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        # A compiled callback, so that Ctrl-C is not raised inside HiGHS.
        self._highs.setCallback(watch.interrupt_highs, None)
        self._highs.startCallback(highspy.cb.HighsCallbackType.kCallbackSimplexInterrupt)

    def conflict(self, lower: FloatArray, upper: FloatArray) -> FloatArray | None:
        """Weights on the rows that seem to show that no point meets the limits on the variables, then the rows."""
        (m, n), matrix = self._matrix.shape, self._matrix
        lower, upper = np.where(lower < -_FAR, -np.inf, lower), np.where(upper > _FAR, np.inf, upper)
        self._highs.addVars(n, lower[:n], upper[:n])
        self._highs.addRows(m, lower[n:], upper[n:], matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        self._highs.setOptionValue("presolve", "off")
        self._highs.run()
        self._watch.check()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kInfeasible:
            return None
        _, has_ray, ray = self._highs.getDualRay()
        return -np.asarray(ray) if has_ray else None
