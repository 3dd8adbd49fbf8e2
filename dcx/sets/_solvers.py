"""The LP and QP solvers, which take over a projection that the compiled working set cannot settle."""

from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array, vstack

from dcx._common.validation import FloatArray
from dcx._core.geometry.sets.rows import Rows
from dcx.sets._system import System

#: Relative to the data, the violation that is accepted of a set that is empty or ill-conditioned by a hair.
TOLERANCE = 1e-10

#: DAQP is dense, and its factor takes the square of the number of variables.
MAX_QP_VARIABLES = 5_000

_LP_INFEASIBLE = 2


def solve_projection(rows: Rows, x: FloatArray) -> FloatArray | None:
    """The point nearest to x, or None if the set is empty. Raises ArithmeticError if neither can be shown."""
    system = System(*rows.arrays())
    matrix: Any = csr_array((system.values, system.columns, system.starts), shape=(rows.m, rows.n))
    lower, upper = np.r_[system.low, system.lower], np.r_[system.high, system.upper]
    # Both solvers have absolute tolerances. The rows are scaled already, and this scales the variables.
    sizes = np.abs(np.r_[lower, upper])
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    unit = 2.0 ** np.floor(np.log2(np.median(sizes) if sizes.size else np.abs(x).max() or 1.0))
    lower, upper = lower / unit, upper / unit
    if _is_empty(matrix, lower, upper):
        return None
    if rows.n <= MAX_QP_VARIABLES:
        for tolerance in (1e-4 * TOLERANCE, TOLERANCE):
            nearest = _nearest(matrix.toarray(), lower, upper, x / unit, tolerance)
            if nearest is not None:
                nearest = np.clip(nearest * unit, system.low, system.high)
                if rows.violation(nearest) <= 10 * TOLERANCE * max(unit, np.abs(nearest).max()):
                    return nearest
    raise ArithmeticError("the projection failed")


def _is_empty(matrix: Any, lower: FloatArray, upper: FloatArray) -> bool:
    n = matrix.shape[1]
    limits = np.r_[upper[n:], -lower[n:]]
    finite = np.flatnonzero(limits < np.inf)
    rows: Any = vstack([matrix, -matrix], format="csr")[finite]
    result = linprog(
        np.zeros(n),
        rows,
        limits[finite],
        bounds=np.c_[lower[:n], upper[:n]],
        method="highs",
        options={"primal_feasibility_tolerance": TOLERANCE},
    )
    return bool(result.status == _LP_INFEASIBLE)


def _nearest(
    matrix: FloatArray, lower: FloatArray, upper: FloatArray, x: FloatArray, tolerance: float
) -> FloatArray | None:
    import daqp

    n = x.size
    # DAQP may refuse dependent equalities, so every constraint is given as two inequalities a hair apart.
    tolerance *= max(1.0, np.abs(x).max())
    kinds = np.zeros(lower.size, np.intc)
    nearest, _, flag, _ = daqp.solve(
        np.eye(n),
        -x,
        matrix,
        np.minimum(upper + tolerance, 1e30),
        np.maximum(lower, -1e30),
        kinds,
        primal_tol=tolerance,
        iter_limit=20 * lower.size + 1000,
    )
    return np.asarray(nearest) if flag > 0 else None
