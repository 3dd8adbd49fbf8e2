"""What a compiled polyhedron asks of Python: projections that its working set cannot settle, and proofs."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dcx._common.validation import FloatArray
from dcx._core.geometry.sets.polyhedron import EmptySetError, Watch
from dcx._core.geometry.sets.rows import Rows
from dcx.sets._emptiness import proves_empty
from dcx.sets._newton import NewtonProjector
from dcx.sets._system import System


class Solvers:
    """One solve's solvers. Limits are given for the variables, then the rows."""

    def __init__(self, rows: Rows, watch: Watch) -> None:
        system = System(*rows.arrays())
        self._matrix: Any = csr_array((system.values, system.columns, system.starts), shape=(rows.m, rows.n))
        self._lower, self._upper = np.r_[system.low, system.lower], np.r_[system.high, system.upper]
        self._watch = watch
        self._projectors: dict[int, NewtonProjector] = defaultdict(partial(NewtonProjector, self._matrix, watch.check))

    def project(self, target: FloatArray, lower: FloatArray, upper: FloatArray, purpose: int) -> FloatArray | None:
        """The nearest point within these limits, or None. Each purpose has its own warm start."""
        with np.errstate(all="ignore"):
            return self._projectors[purpose].project(target, lower, upper, partial(self._seek_proof, lower, upper))

    def check_conflict(self, weights: FloatArray) -> None:
        """Raise EmptySetError if these weights on the rows prove that the polyhedron is empty."""
        if proves_empty(self._matrix, self._lower, self._upper, weights, self._watch.check):
            raise EmptySetError

    def _seek_proof(self, lower: FloatArray, upper: FloatArray, x: FloatArray) -> None:
        from dcx.sets._linear_program import LinearProgram

        # Seen from a point that almost meets the limits, and in units of its violation, no margin is small.
        value = np.r_[x, self._matrix @ x]
        violation = np.maximum(lower - value, value - upper).max()
        if 0 < violation < np.inf:
            program = LinearProgram(self._matrix, self._watch)
            weights = program.conflict((lower - value) / violation, (upper - value) / violation)
            if weights is not None:
                self.check_conflict(weights)
