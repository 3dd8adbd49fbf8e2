"""A problem without the variables that only name a function of the others."""

from math import prod

import numpy as np
from scipy import sparse

from dcx._common.validation import FloatArray
from dcx._restating.idle import FEW_LIMITS
from dcx._restating.step import Statement, Step
from dcx._restating.substitution import Substitution, expressions_of, matrices_of, region_in_z
from dcx.sets._polyhedron import LinearSet

# Removing them must remove this share of the rows, and may make the matrices at most so many times fuller.
_LEAST_SHARE, _MOST_FILL = 0.5, 2
_DIFFERENCE = 1e-8  # of the size of x: the step over which a constraint's slope is taken


def remove_auxiliaries(statement: Statement) -> Step | None:
    """The step for many free variables that stand in one equality each, and in no other row."""
    region, n = statement.region, prod(statement.shape)
    if not isinstance(region, LinearSet) or statement.is_small or not (parts := expressions_of(statement)):
        return None
    if (matrices := matrices_of(parts)) is None:
        return None
    system = region._system(n)
    is_loose = (system.low == -np.inf) & (system.high == np.inf) & (np.bincount(system.columns, minlength=n) == 1)
    entries = np.flatnonzero(is_loose[system.columns])
    rows = system.starts.searchsorted(entries, "right") - 1
    # Of several in a row, the one that the others define is likeliest to have a power of two, as 1 is, and to be last.
    order = np.lexsort((np.abs(np.frexp(system.values[entries])[0]) == 0.5, rows))
    order = order[(np.diff(rows, append=-1) != 0) & (system.lower == system.upper)[rows]]
    if order.size <= FEW_LIMITS or order.size < _LEAST_SHARE * system.lower.size:
        return None
    rows, removed, pivots = rows[order], system.columns[entries[order]], system.values[entries[order]]
    is_kept, is_left = np.ones(n, bool), np.ones(system.lower.size, bool)
    is_kept[removed] = is_left[rows] = False
    kept = np.flatnonzero(is_kept)

    definitions = system.only(~is_left).matrix[:, kept]
    definitions.data /= -pivots.repeat(np.diff(definitions.indptr))
    M = sparse.vstack([sparse.eye_array(kept.size, format="csr"), definitions])[np.argsort(np.r_[kept, removed])]
    lengths, arrays = np.diff(M.indptr), [matrix.array for matrix in matrices]
    filled = [
        min(np.diff(A.indptr) @ lengths, A.shape[0] * kept.size) if sparse.issparse(A) else A.size for A in arrays
    ]
    if sum(filled) > _MOST_FILL * (sum(A.size for A in arrays) + definitions.nnz):
        return None
    shift = np.zeros(n)
    shift[removed] = system.lower[rows] / pivots
    others = region_in_z(system.only(is_left), M, shift, system.low[kept], system.high[kept])
    return Substitution(statement, M, shift, kept, 1.0, others)


class _Epigraph(Substitution):
    """x[height] makes the constraint at `place` hold with equality, and that constraint joins the objective."""

    def __init__(self, statement: Statement, height: int, place: int, level: float, rate: float, cost: float) -> None:
        n, self._limit = prod(statement.shape), statement.nonlinear[place].expression  # type: ignore[union-attr]
        self._height, self._place, self._level, self._rate, self._multiplier = height, place, level, rate, -cost / rate
        kept, shift, region = np.delete(np.arange(n), height), np.zeros(n), statement.region
        M = sparse.csc_array((np.ones(n - 1), kept, np.arange(n)), shape=(n, n - 1))
        if region is not None:
            system = region._system(n)
            region = region_in_z(system, M, shift, system.low[kept], system.high[kept])
        others = statement.nonlinear[:place] + statement.nonlinear[place + 1 :]
        objective = statement.problem + self._multiplier * (self._limit - level)
        super().__init__(statement._replace(problem=objective, nonlinear=others), M, shift, kept, 1.0, region)

    def result(self, z: FloatArray, value: FloatArray) -> tuple[FloatArray, FloatArray]:
        x = super().result(z, value)[0]
        for point in x.reshape(-1, x.shape[-1]):
            point[self._height] = (
                (self._level - self._limit(point)) / self._rate if np.isfinite(point).all() else np.nan
            )
        return x, value

    def direction(self, x: FloatArray, direction: FloatArray, slope: float) -> tuple[FloatArray, float]:
        move, step = self._M @ direction, _DIFFERENCE * (np.abs(self.start(x)).max() or 1.0)
        move[self._height] = (self._limit(x) - self._limit(x + step * move)) / (step * self._rate)
        length = float(np.linalg.norm(move))
        return move / length, slope / length

    def multipliers(self, found: FloatArray) -> FloatArray:
        return np.insert(found, self._place, self._multiplier)


def remove_epigraph(statement: Statement) -> Step | None:
    """The step for a free variable that is linear in the objective, and is held back by one constraint alone."""
    if not 0 < len(statement.nonlinear) <= FEW_LIMITS or statement.is_small or not (parts := expressions_of(statement)):
        return None
    if (costs := parts[0]._plan.linear) is None or (matrices := matrices_of(parts)) is None:
        return None
    rates = np.array([np.zeros(costs.size) if part._plan.linear is None else part._plan.linear for part in parts[1:]])
    is_height = (costs != 0) & (np.count_nonzero(rates, axis=0) == 1)
    if statement.region is not None:
        system = statement.region._system(costs.size)
        is_height &= (system.low == -np.inf) & (system.high == np.inf)
        is_height[system.columns] = False
    for matrix in matrices:
        is_height &= matrix.column_norms == 0
    for height in np.flatnonzero(is_height).tolist():
        place = int(np.flatnonzero(rates[:, height])[0])
        limit, rate = statement.nonlinear[place], float(rates[place, height])
        if np.isfinite(level := float(limit.ub if rate * costs[height] < 0 else limit.lb)):
            return _Epigraph(statement, height, place, level, rate, float(costs[height]))
    return None
