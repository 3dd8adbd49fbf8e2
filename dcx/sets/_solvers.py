"""What a compiled polyhedron asks of Python: vertices, and proofs that it is empty.

HiGHS is imported only when a linear program is first needed.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from dcx._common.validation import FloatArray
from dcx._core.geometry.sets.outside import EmptySetError, Watch
from dcx._core.geometry.sets.rows import Rows
from dcx.sets._emptiness import proves_empty
from dcx.sets._system import System

#: A reduced cost is zero below this share of the steepest open slope, plus this share of its own terms.
_PRICE_TOLERANCE, _PRICE_ROUNDING = 1e-12, 1e-14


class Solvers:
    """One solve's solvers. Limits are on the variables, then the rows."""

    def __init__(self, rows: Rows, watch: Watch) -> None:
        system = System(*rows.arrays())
        self._matrix: Any = csr_array((system.values, system.columns, system.starts), shape=(rows.m, rows.n))
        self._lower, self._upper = np.r_[system.low, system.lower], np.r_[system.high, system.upper]
        self._watch = watch

    @cached_property
    def _vertices(self) -> Any:
        from dcx.sets._vertices import Vertices

        return Vertices(self._matrix, self._lower, self._upper, self._watch)

    @np.errstate(all="ignore")
    def best_vertex(self, cost: FloatArray, x: FloatArray) -> FloatArray | None:
        return self._vertices.best(cost, x)

    def ray(self) -> FloatArray | None:
        return self._vertices.ray()

    def basis(self, side: NDArray[np.int8]) -> tuple[Any, ...] | None:
        return self._vertices.basis(side)

    def check_conflict(self, weights: FloatArray) -> None:
        """Raise EmptySetError if these weights on the rows prove that the polyhedron is empty."""
        if proves_empty(self._matrix, self._lower, self._upper, weights, self._watch.check):
            raise EmptySetError

    @np.errstate(all="ignore")
    def is_priced_out(self, target: FloatArray, lower: FloatArray, upper: FloatArray) -> bool:
        """Whether the last vertex's multipliers show the target to be normal to this cone, and so to project to 0."""
        if self._vertices.cost is None:
            return False
        n, cost = target.size, self._vertices.cost
        y = self._vertices.multipliers * (-(target @ cost) / (cost @ cost))
        y[np.isinf(np.where(y > 0, upper[n:], lower[n:]))] = 0
        left = np.clip(target - self._matrix.T @ y, lower[:n], upper[:n])
        steepest = np.abs(np.clip(target, lower[:n], upper[:n])).max()
        terms = np.abs(target) + abs(self._matrix).T @ np.abs(y)
        return bool((np.abs(left) <= _PRICE_TOLERANCE * steepest + _PRICE_ROUNDING * terms).all())

    @np.errstate(all="ignore")
    def seek_proof(self, lower: FloatArray, upper: FloatArray, x: FloatArray) -> None:
        """Raise EmptySetError if these limits, which x misses, can be proved to contradict each other."""
        from dcx.sets._linear_program import LinearProgram

        # Seen from a point that almost meets the limits, and in units of its violation, no margin is small.
        value = np.r_[x, self._matrix @ x]
        violation = np.maximum(lower - value, value - upper).max()
        if 0 < violation < np.inf:
            program = LinearProgram(self._matrix, self._watch)
            weights = program.conflict((lower - value) / violation, (upper - value) / violation)
            if weights is not None:
                self.check_conflict(weights)
