"""A problem without a variable that only stands above a function of the others."""

from math import prod

import numpy as np
from scipy import sparse

from dcx._common.validation import FloatArray
from dcx._restating.step import Statement, Step
from dcx._restating.substitution import Change, Substitution, expressions_of, in_z, matrices_of, region_in_z

_DIFFERENCE = 1e-8  # of the size of x: the step over which a constraint's slope is taken


class _Epigraph(Substitution):
    """x[height] makes the constraint at `place` hold with equality, and that constraint joins the objective."""

    def __init__(self, statement: Statement, height: int, place: int, level: float, rate: float, cost: float) -> None:
        n, self._limit = prod(statement.shape), statement.nonlinear[place].expression  # type: ignore[union-attr]
        self._height, self._place, self._level, self._rate, self._multiplier = height, place, level, rate, -cost / rate
        kept = np.delete(np.arange(n), height)
        change = Change(sparse.csc_array((np.ones(n - 1), kept, np.arange(n)), shape=(n, n - 1)), np.zeros(n), kept)
        region = statement.region and region_in_z(statement.region._system(n), change)
        others = statement.nonlinear[:place] + statement.nonlinear[place + 1 :]
        objective = statement.problem + self._multiplier * (self._limit - level)
        super().__init__(in_z(statement._replace(problem=objective, nonlinear=others), change, region), change)

    def result(self, z: FloatArray, value: FloatArray) -> tuple[FloatArray, FloatArray]:
        x = super().result(z, value)[0]
        for point in x.reshape(-1, x.shape[-1]):
            if np.isfinite(point).all():
                point[self._height] = (self._level - self._limit(point)) / self._rate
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
    if not statement.nonlinear or statement.is_small or not (parts := expressions_of(statement)):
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
