"""Where the solves of a translated problem begin."""

import numpy as np

from dcx._common.validation import FloatArray
from dcx._core.objectives.graph.graph import Graph
from dcx._core.runtime.context import Context
from dcx._graph.program import Kind, Program
from dcx.cvxpy._check import Check
from dcx.cvxpy._translation import Translation

# The spread of successive random starts, in typical lengths of the data. Each stiffness meets a wide and a narrow one.
_SPREADS = (1.0, 1.0, 0.1, 0.1, 0.1, 0.1, 1.0, 1.0)
# The first two go only these shares of the way from the centre. Near a bound, a term may be so steep that it sets all
# the scales of a solve.
_FIRST_REACHES = np.array([[0.1], [0.5]])
# A random start is moved halfway to the centre, at most so many times, while an exponent is larger than this.
_MOST_HALVINGS, _LARGEST_EXPONENT = 20, 30.0
_WIDEST = 1e4  # in typical lengths; bounds further apart only stand in for infinity

# Random starts of a nonconvex problem by default: the most, or as many as share this number of coefficients.
_MOST_STARTS, _LEAST_STARTS, _COEFFICIENTS_OF_ALL_STARTS = 8, 2, 100_000
_MOST_APPROACHES = 4  # to the constraints, from one infeasible point


class Starts:
    """`given` holds a value for some of the variables' free entries, and NaN for the others."""

    def __init__(self, translation: Translation, program: Program, rng: np.random.Generator) -> None:
        self._translation, self._program, self._rng = translation, program, rng
        self.coefficients = program.on_x[2].size + program.offset.size
        self.usual_count = min(max(_COEFFICIENTS_OF_ALL_STARTS // self.coefficients, _LEAST_STARTS), _MOST_STARTS)

    def usual(self, given: FloatArray) -> FloatArray:
        """Values that are set are kept in every start. If they are feasible, the one descent from them is wanted."""
        if np.isnan(given).any():
            points, centre = self._draw(self.usual_count), self._centre()
            points[:2] = centre + _FIRST_REACHES * (points[:2] - centre)
            return self._completed(np.where(np.isnan(given), points, given))
        if not self._translation.has_nonlinear_constraints or self._is_feasible(given):
            return self._completed(given[None])
        return self._completed(np.tile(given, (min(_MOST_APPROACHES, self.usual_count), 1)))

    def central(self, given: FloatArray) -> FloatArray:
        return self._completed(np.where(np.isnan(given), self._centre(), given))

    def counted(self, given: FloatArray, count: int) -> FloatArray:
        """The values that are set, and then random points."""
        starts = self._draw(count)
        starts[0] = np.where(np.isnan(given), starts[0], given)
        return self._completed(starts)

    def random(self, count: int) -> FloatArray:
        return self._completed(self._draw(count))

    def _is_feasible(self, x: FloatArray) -> bool:
        return Check(self._translation, self._translation.variables.values(x)).worst_miss() is None

    def _completed(self, points: FloatArray) -> FloatArray:
        """With the auxiliary variables."""
        builder = self._translation.builder
        if builder.running_sums:
            points = np.pad(points, ((0, 0), (0, builder.n - points.shape[1])))
            for point in points:
                builder.complete(point)
        return points

    def _ranges(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The bounds and the typical size of each free entry."""
        n, model = self._translation.variables.n, self._translation.model
        return model.low[:n], model.high[:n], self._program.length * self._program.units[:n]

    def _centre(self) -> FloatArray:
        """One point: 0, unless a bound is in the way, and then a little inside that."""
        low, high, scale = self._ranges()
        step = np.minimum(scale, high / 2 - low / 2)
        centre = np.where(low >= 0, low + step, np.where(high <= 0, high - step, 0.0))
        for columns, lower, upper in self._translation.variables.sample_bounds():
            centre[columns] = np.clip((lower + upper) / 2, low[columns], high[columns])
        return self._without_overflow(centre[None])

    def _draw(self, count: int) -> FloatArray:
        """Uniform between near bounds, and otherwise normal at the data's scale, reflected into the bounds."""
        low, high, scale = self._ranges()
        centre = np.clip(0.0, low, high)
        steps = np.resize(_SPREADS, (count, 1)) * scale * self._rng.standard_normal((count, low.size))
        points = centre + np.where((centre + steps < low) | (centre + steps > high), -steps, steps)
        if (near := np.flatnonzero(high / 2 - low / 2 < _WIDEST * scale)).size:
            points[:, near] = self._rng.uniform(low[near], high[near], (count, near.size))
        for columns, lower, upper in self._translation.variables.sample_bounds():
            points[:, columns] = self._rng.uniform(lower, upper, (count, columns.size))
        return self._without_overflow(np.clip(points, low, high))

    def _without_overflow(self, points: FloatArray) -> FloatArray:
        program = self._program
        grows = (program.kinds == Kind.EXP) | (program.kinds == Kind.X_EXP_X) | (program.kinds == Kind.SINH)
        if (exponents := program.starts[:-1][grows]).size:
            graph, is_odd = Graph(Context(), program), program.kinds[grows] == Kind.SINH
            centre = np.clip(0.0, *self._ranges()[:2])
            for point in points:
                for _ in range(_MOST_HALVINGS):
                    graph(self._completed(point[None])[0] / program.units)
                    y = graph.arguments[exponents]
                    if (np.where(is_odd, np.abs(y), y) <= _LARGEST_EXPONENT).all():
                        break
                    point[:] = (point + centre) / 2
        return points
