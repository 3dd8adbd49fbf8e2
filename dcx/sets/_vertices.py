"""The vertices of a sparse polyhedron: the best for a linear cost, and a factored basis at any point."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import eye_array, hstack
from scipy.sparse.linalg import splu

from dcx._common.validation import FloatArray
from dcx._core.geometry.sets.outside import Watch
from dcx.sets._linear_program import LinearProgram

#: The values of `Side` in rows.pxd.
_LOWER, _NEITHER, _UPPER, _BOTH = -1, 0, 1, 2

#: A cost this many times the typical one would spoil the multipliers. It holds its variable on the bound that it
#: presses it to, as an infinite slope does; a variable that is not there yet is pressed with this cost.
_STEEP = 1e9

#: A basic variable this close to a bound, relative to the typical variable, is on it.
_SNAP = 1e-12

#: A vertex whose rows are wrong by more than this share of their terms is refined.
_ROUNDING = 32 * float(np.finfo(float).eps)


class Vertices:
    """One solve's linear programs. Limits are on the variables, then the rows."""

    def __init__(self, matrix: Any, lower: FloatArray, upper: FloatArray, watch: Watch) -> None:
        self._matrix, self._lower, self._upper, self._watch = matrix, lower, upper, watch
        self._magnitudes = abs(matrix)
        self._columns = hstack([matrix, -eye_array(matrix.shape[0])], format="csc")
        self._program = LinearProgram(matrix, watch)
        self._length = 0.0
        #: Those of the last optimum, if there is one.
        self.cost: FloatArray | None = None
        self.multipliers = np.zeros(matrix.shape[0])

    def best(self, cost: FloatArray, x: FloatArray) -> FloatArray | None:
        """The vertex of least cost, or None. The cost is a gradient at the feasible point x, and may be infinite."""
        n = x.size
        self.cost = None
        self._length = self._length or _power_of_two(_typical(x) or _typical(self._lower[n:]) or 1.0)
        finite = np.where(np.isfinite(cost), cost, 0.0)
        price = _power_of_two(np.abs(finite) @ np.abs(x) / np.abs(x).sum() if (finite * x).any() else _typical(finite))
        lower, upper, scaled = self._lower.copy(), self._upper.copy(), np.clip(cost / price, -_STEEP, _STEEP)
        held = np.flatnonzero((np.abs(scaled) == _STEEP) & (x == np.where(cost > 0, lower[:n], upper[:n])))
        lower[held], upper[held], scaled[held] = x[held], x[held], 0
        optimum = self._program.minimize(scaled, lower / self._length, upper / self._length)
        if optimum is None:
            return None
        self.cost, self.multipliers = price * scaled, price * optimum[1]
        return self._refined(self._snapped(self._length * optimum[0]))

    def ray(self) -> FloatArray | None:
        """If `best` found no vertex, perhaps a direction along which the cost falls without end."""
        ray = self._program.ray()
        return None if ray is None else np.where(np.abs(ray) > _SNAP * np.abs(ray).max(), ray, 0.0)

    def basis(self, side: NDArray[np.int8]) -> tuple[Any, ...] | None:
        """What `Edges.load` takes: a basis that holds as few as it can of the variables at a limit."""
        basic = None if self.cost is None else self._program.basic()
        if basic is None or np.count_nonzero(side[basic] == _NEITHER) < np.count_nonzero(side == _NEITHER):
            basic = self._basis_of_cone(side)
        factors = None if basic is None else self._factors(basic)
        if basic is None or factors is None:
            return None
        triangles = []
        for triangle in (factors.L, factors.U):
            triangle.sort_indices()
            triangles.append((triangle.indptr.astype(np.intp), triangle.indices.astype(np.intp), triangle.data))
        nonbasic = np.delete(np.arange(side.size), basic)
        return basic[np.argsort(factors.perm_c)], nonbasic, factors.perm_r.astype(np.intp), *triangles

    def _basis_of_cone(self, side: NDArray[np.int8]) -> NDArray[np.intp] | None:
        # Give the active constraints new limits in general position, and press each of them against its limit.
        m, n = self._matrix.shape
        rng = np.random.default_rng(0)
        inside = rng.random(n) * (side[:n] != _BOTH)
        outward = np.where(side == _BOTH, 0, side)
        limit = np.r_[inside, self._matrix @ inside] + outward * rng.uniform(1, 2, n + m)
        lower = np.where((side == _LOWER) | (side == _BOTH), limit, -np.inf)
        upper = np.where((side == _UPPER) | (side == _BOTH), limit, np.inf)
        pressure = -outward * rng.uniform(1, 2, n + m)
        program = LinearProgram(self._matrix, self._watch)
        found = program.minimize(pressure[:n] + self._matrix.T @ pressure[n:], lower, upper)
        return None if found is None else program.basic()

    def _factors(self, basic: NDArray[np.intp]) -> Any:
        try:
            return splu(self._columns[:, basic], relax=1, panel_size=1)
        except RuntimeError:  # singular
            return None

    def _snapped(self, x: FloatArray) -> FloatArray:
        low, high, near = self._lower[: x.size], self._upper[: x.size], _SNAP * self._length
        return np.where(x <= low + near, low, np.where(x >= high - near, high, x))

    def _refined(self, x: FloatArray) -> FloatArray:
        """Remove the rows' errors through the basic variables, so that the others stay on their bounds."""
        n, value = x.size, self._matrix @ x
        error = np.clip(value, self._lower[n:], self._upper[n:]) - value
        if (np.abs(error) <= _ROUNDING * (self._magnitudes @ np.abs(x))).all():
            return x
        basic = self._program.basic()
        if basic is None or (factors := self._factors(basic)) is None:
            return x
        change = np.zeros(self._lower.size)
        change[basic] = factors.solve(error)
        return self._snapped(x + change[:n])


def _typical(values: FloatArray) -> float:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(sizes[sizes > 1e-9 * np.quantile(sizes, 0.99)])) if sizes.size else 0.0


def _power_of_two(size: float) -> float:
    return float(np.ldexp(1.0, np.frexp(size)[1]))
