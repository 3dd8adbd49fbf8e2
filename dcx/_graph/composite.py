"""A problem in which callables meet known functions: F(x, u) under lower <= C(x, u) <= upper, where u = calls(x).

F and C are linear, or made of atoms. So all that is unknown lies in u, and a model of u is a model of the problem.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dcx._common.validation import FloatArray
from dcx._core.objectives.graph.graph import Graph
from dcx._core.runtime.context import Context
from dcx._graph.calls import EPS, Call, Caller, Scheme, is_finite
from dcx._graph.model import Model
from dcx._graph.program import FALLS, Kind
from dcx._graph.vector import Vector

#: Up to this many variables, matrices are dense and curvature is kept whole.
MOST_DENSE = 100
_MOST_DENSE_ENTRIES = 1e6


class CallingModel(Model):
    """A model whose expressions may read the values of callables."""

    def __init__(self, n: int) -> None:
        super().__init__(n)
        self.callers: list[Caller] = []
        self._places: list[int] = []  # of the batches that stand in for the callables

    def call(self, call: Call | Caller) -> Vector:
        """Placeholders for the values. They are smooth atoms, so that the graph can tell their roles."""
        self.callers.append(caller := call if isinstance(call, Caller) else Caller(call))
        self._places.append(len(self._batches))
        return self.exp(Vector.constant(np.zeros(caller.size)))

    @property
    def placeholders(self) -> Any:
        """Which nodes they are."""
        is_call = np.isin(np.arange(len(self._batches)), self._places)
        return np.repeat(is_call, [batch.counts.size for batch in self._batches])

    def opened(self, extra: int = 0) -> tuple[Model, Any]:
        """The atoms alone, over x, u and `extra` more variables; and the function that takes a vector there."""
        is_call = self.placeholders
        model = Model(self.n + int(is_call.sum()) + extra)
        model.low[: self.n], model.high[: self.n] = self.low, self.high
        nodes = np.where(is_call, self.n + np.cumsum(is_call), model.n + np.cumsum(~is_call)) - 1
        columns = np.concatenate([np.arange(self.n), nodes])

        def moved(y: Vector) -> Vector:
            return Vector(y.rows, columns[y.columns], y.values, y.offset)

        for place, batch in enumerate(self._batches):
            if place not in self._places:
                model._append(batch._replace(arguments=moved(batch.arguments)))
        return model, moved


class Sample(NamedTuple):
    """The problem at one point."""

    x: FloatArray
    u: FloatArray
    value: float
    rows: FloatArray
    excess: FloatArray  # of each row over its limits
    jacobian: Any = None  # of u, once it has been asked for

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value)) and is_finite(self.u) and is_finite(self.rows)

    @property
    def maxcv(self) -> float:
        return float(self.excess.max(initial=0.0))


class Composite:
    """One thread's evaluator. The rows whose multipliers are reported come first, and are `n_stated` in number."""

    def __init__(self, model: CallingModel, objective: Vector, context: Context) -> None:
        self.model, self.objective, self.context, self.callers = model, objective, context, model.callers
        self.n, self.low, self.high = model.n, model.low, model.high
        self.m = sum(caller.size for caller in self.callers)
        limits = [*model._constraints, *model._implied]
        self.rows, self.n_stated = Vector.stack([batch.arguments for batch in limits]), model.n_constraints
        self.lower, self.upper = (
            np.concatenate([np.empty(0), *(np.broadcast_to(getattr(part, side), part.counts.size) for part in limits)])
            for side in "pq"
        )
        self.is_exact = all(caller.call.derivative is not None for caller in self.callers)
        #: Whether F and C are linear.
        self.is_flat = bool(model.placeholders.all())
        self.is_dense = self.n <= MOST_DENSE and self.n * len(self.rows) <= _MOST_DENSE_ENTRIES
        self._linear_parts()
        self._normals: tuple[Any, Any] = None, None
        self._forget_scales()
        if not self.is_flat:
            opened, moved = model.opened()
            opened.require(moved(self.rows), self.lower, self.upper)
            program = opened.finish(moved(objective), rescale=False)
            self.graph = Graph(context, program)
            self.arguments = program.starts[:-1][program.kinds == Kind.LIMIT][: len(self.rows)]

    def _linear_parts(self) -> None:
        """The coefficients of x and u in the objective and the rows. Those of atoms are left out."""
        n, size, moved = self.n, self.n + self.m, self.model.opened()[1]
        cost, rows = moved(self.objective), moved(self.rows)
        costs = np.bincount(cost.columns, cost.values, size).astype(float)
        self.cost_x, self.cost_u = costs[:n], costs[n:size]
        shape = len(rows), max(size, rows.columns.max(initial=0) + 1)
        matrix: Any
        if self.is_dense and shape[0] * shape[1] <= _MOST_DENSE_ENTRIES:
            matrix = np.zeros(shape)
            np.add.at(matrix, (rows.rows, rows.columns), rows.values)
        else:
            matrix = sparse.csr_array((rows.values, (rows.rows, rows.columns)), shape=shape)
        self.rows_x, self.rows_u = matrix[:, :n], matrix[:, n:size]
        self.sizes_x, self.sizes_u = abs(self.rows_x), abs(self.rows_u)

    def begin(self) -> None:
        """Forget all that the last solve learnt. A callable may have changed since."""
        self._forget_scales()
        for caller in self.callers:
            caller.forget()

    def _forget_scales(self) -> None:
        self.scheme = Scheme.FORWARD
        #: The size that differences and probes assume of a variable near zero.
        self.length = 1.0
        #: How much each value of u is seen to be rounded. It is measured only where that may explain a failure.
        self.roughness = np.zeros(self.m)

    def shrink(self, x: FloatArray) -> bool:
        """Suppose that the small variables are small by nature. False if there are none."""
        if not (small := np.abs(x)[(np.abs(x) < self.length / 100) & (x != 0)]).size:
            return False
        self.length = max(float(small.min()), self.length * 1e-6)
        return True

    @property
    def nfev(self) -> int:
        return max(caller.values.calls for caller in self.callers)

    @cached_property
    def is_convex(self) -> Any:
        """For each value of u, whether it is convex wherever it has kinks."""
        return np.repeat([caller.call.is_convex for caller in self.callers], [part.size for part in self.callers])

    @cached_property
    def takes_cuts(self) -> Any:
        """Which convex values do only harm by rising, so that a bound from below gives a relaxation."""
        if not self.is_convex.any():
            return self.is_convex
        roles = Graph(self.context, self.model.finish(self.objective, rescale=False)).roles
        is_call = self.model.placeholders
        return self.is_convex & (roles[: is_call.size][is_call].astype(int) & FALLS == 0)

    def at(self, x: FloatArray) -> Sample:
        return self.given(x, np.concatenate([caller.values(x) for caller in self.callers]))

    def given(self, x: FloatArray, u: FloatArray) -> Sample:
        """The problem at x, if the callables had these values there."""
        with np.errstate(all="ignore"):
            if not is_finite(u):
                value = float(self.cost_u[self.cost_u != 0] @ u[self.cost_u != 0])
                is_known = np.isfinite(u)
                rows = self.rows_x @ x + self.rows_u @ np.where(is_known, u, 0.0)
                rows[(abs(self.rows_u) @ ~is_known > 0) | (not self.is_flat)] = np.nan
            elif self.is_flat:
                value = float(self.cost_x @ x + self.cost_u @ u + self.objective.offset[0])
                rows = self.rows_x @ x + self.rows_u @ u
            else:
                value = self.graph(np.concatenate([x, u]))
                rows = self.graph.arguments[self.arguments]
            return Sample(x, u, value, rows, np.maximum(np.maximum(self.lower - rows, rows - self.upper), 0.0))

    def predicted(self, here: Sample, x: FloatArray) -> Sample:
        """The problem at x, with the callables replaced by their tangents at a sample."""
        return self.given(x, here.u + here.jacobian @ (x - here.x))

    def with_jacobian(self, sample: Sample) -> Sample | None:
        """None if it is not finite."""
        parts = [caller.jacobian(sample.x, self.low, self.high, self.scheme, self.length) for caller in self.callers]
        if not all(map(is_finite, parts)):
            return None
        if self.is_dense:
            dense = [part if isinstance(part, np.ndarray) else part.toarray() for part in parts]
            return sample._replace(jacobian=np.concatenate(dense))
        return sample._replace(jacobian=sparse.vstack([sparse.csr_array(part) for part in parts], format="csr"))

    def pull(self, x: FloatArray, weights: FloatArray) -> FloatArray:
        """The gradient of weights @ u, for comparison with that at a nearby point. Idle callables are not asked."""
        total, first = np.zeros(self.n), 0
        for caller in self.callers:
            own, first = weights[first : first + caller.size], first + caller.size
            if own.any():
                rows = caller.jacobian(x, self.low, self.high, Scheme.HALF_CENTRAL, self.length)
                total += own @ rows if is_finite(rows) else np.nan
        return total

    def noise(self, sample: Sample, weights: FloatArray) -> FloatArray:
        """For each variable, what rounding does to the differences that stand in for the gradient of weights @ u."""
        if self.is_exact:
            return np.zeros(self.n)
        return np.abs(weights * self.is_differenced) @ self.blur(sample) / self.scheme.steps(sample.x, self.length)

    def blur(self, sample: Sample) -> FloatArray:
        """The rounding in each value of u."""
        return 4 * EPS * (np.abs(sample.u) + abs(sample.jacobian) @ np.abs(sample.x)) + self.roughness

    def on_limits(self, sample: Sample) -> Sample:
        """As if the rows that it breaks were met."""
        return sample._replace(rows=np.clip(sample.rows, self.lower, self.upper), excess=0 * sample.excess)

    @cached_property
    def is_differenced(self) -> Any:
        return np.repeat([part.call.derivative is None for part in self.callers], [part.size for part in self.callers])

    @property
    def dependence(self) -> float:
        """A row with no more than this share outside the span of others may lie in it, for all that can be known."""
        return 1e-12 if self.is_exact else 1e-6 if self.scheme is Scheme.FORWARD else 1e-8

    def gradient(self, sample: Sample) -> FloatArray:
        """Of the objective; at a kink, that of one piece."""
        if not self.is_flat:
            self.graph(np.concatenate([sample.x, sample.u]))
            gradient = self.graph.find_gradient()
            return gradient[: self.n] + gradient[self.n :] @ sample.jacobian
        return self.cost_x + self.cost_u @ sample.jacobian

    def normals(self, sample: Sample) -> Any:
        """The Jacobian of a flat problem's rows."""
        if self._normals[0] is not sample.jacobian:  # each iteration asks several times
            normals = self.rows_x + self.rows_u @ sample.jacobian
            self._normals = sample.jacobian, np.asarray(normals) if self.is_dense else sparse.csr_array(normals)
        return self._normals[1]

    def weights(self, multipliers: FloatArray) -> FloatArray:
        """The derivative of a flat problem's Lagrangian by u."""
        return self.cost_u + multipliers @ self.rows_u

    def units(self, x: FloatArray) -> FloatArray:
        """How far each variable may be expected to move, where nothing else is known."""
        return np.maximum(resolutions(x), self._spans)

    @cached_property
    def _spans(self) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.where(self.low < self.high, np.minimum(self.high - self.low, 1.0), 1.0)


def resolutions(x: FloatArray) -> FloatArray:
    """What tolerances are a share of. From 1 to 1,000 it stays 1, so that a shift does not coarsen it."""
    size = np.abs(x)
    return np.maximum(np.minimum(size, 1.0), size / 1000)


class Proposal(NamedTuple):
    """The solution of a model: a step, with the evidence that the judge needs."""

    end: Sample  # as the model predicts it
    multipliers: FloatArray  # of the rows
    weights: FloatArray  # the derivative of the Lagrangian by u
    finding: int = 0  # what the judge of programs found of the model's end


class Form(NamedTuple):
    """The quadratic form sum(signs * (rows @ d) ** 2) + rest * |d / scales, less its part along `basis`| ** 2."""

    rows: FloatArray
    signs: FloatArray
    rest: float = 0.0
    scales: FloatArray | None = None
    basis: FloatArray | None = None  # orthonormal columns

    @property
    def width(self) -> int:
        return 0 if self.basis is None else self.basis.shape[1]
