"""Building a graph of atoms, many at a time."""

from copy import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dcx._common.validation import FloatArray
from dcx._core.objectives.graph.kinds import domain_of
from dcx._graph.forms import as_squares
from dcx._graph.program import Kind, Program, compress
from dcx._graph.scaling import scaled
from dcx._graph.vector import Indices, Vector, run_lengths


class _Batch(NamedTuple):
    """Nodes of one kind, whose arguments follow one another."""

    kind: Kind
    arguments: Vector
    counts: Indices
    p: Any = 0.0
    q: Any = 0.0


class Model:
    """Atoms and constraints over n variables. Every atom takes and returns a `Vector`, so they compose freely.

    Atoms with `sizes` reduce runs of consecutive entries: all of them by default, runs of one length, or runs of the
    lengths listed. The others act entry by entry.
    """

    def __init__(self, n: int) -> None:
        self.n = n
        self.low, self.high = np.full(n, -np.inf), np.full(n, np.inf)
        self._batches: list[_Batch] = []
        self._n_nodes = 0
        self._constraints: list[_Batch] = []
        self._implied: list[_Batch] = []  # constraints whose multipliers are not reported

    def copy(self) -> "Model":
        twin = copy(self)
        vars(twin).update({name: copy(value) for name, value in vars(self).items()})
        return twin

    def substituted(self, x: Vector, kept: Indices, is_freed: Any, objective: Vector) -> tuple["Model", Vector]:
        """The model and an objective in the variables `kept`, of which `x` gives all. Some limits become infinite."""
        twin = Model(kept.size)
        twin.low, twin.high, twin._n_nodes = self.low[kept], self.high[kept], self._n_nodes
        columns = Vector.stack([x, Vector.of_columns(twin.n, self._n_nodes)])

        def converted(y: Vector, entries: Any = slice(None)) -> Vector:
            parts = columns[y.columns[entries]] * y.values[entries]
            return parts.sum_by(y.rows[entries], len(y)) + y.offset

        twin._batches = [batch._replace(arguments=converted(batch.arguments)) for batch in self._batches]
        for own, other in ((self._constraints, twin._constraints), (self._implied, twin._implied)):
            for _, y, _, lb, ub in own:
                freed, is_freed = is_freed[: len(y)], is_freed[len(y) :]
                limits = np.where(freed, -np.inf, lb), np.where(freed, np.inf, ub)
                other.append(_limits(converted(y, ~freed[y.rows]), *limits))
        return twin, converted(objective)

    @property
    def x(self) -> Vector:
        return Vector.of_columns(0, self.n)

    @property
    def n_constraints(self) -> int:
        return sum(batch.counts.size for batch in self._constraints)

    @property
    def n_implied(self) -> int:
        return sum(batch.counts.size for batch in self._implied)

    @property
    def n_nodes(self) -> int:
        return self._n_nodes

    def _add(self, kind: Kind, y: Vector, sizes: ArrayLike | None = 1, p: Any = 0.0, q: Any = 0.0) -> Vector:
        return self._append(_Batch(kind, y, run_lengths(sizes, len(y)), p, q))

    def _append(self, batch: _Batch) -> Vector:
        self._batches.append(batch)
        self._n_nodes += batch.counts.size
        return Vector.of_columns(self.n + self._n_nodes - batch.counts.size, batch.counts.size)

    def abs(self, y: Vector) -> Vector:
        return self._add(Kind.INTERVAL, y, p=-1.0, q=1.0)

    def pos(self, y: Vector) -> Vector:
        return self._add(Kind.INTERVAL, y, p=0.0, q=1.0)

    def max(self, y: Vector, sizes: ArrayLike | None = None) -> Vector:
        return self.sum_largest(y, 1, sizes)

    def sum_largest(self, y: Vector, k: ArrayLike, sizes: ArrayLike | None = None) -> Vector:
        """The sum of the k largest entries of each run; k is a whole number from 1 to its length."""
        counts, k = run_lengths(sizes, len(y)), np.asarray(k, float)
        if ((k < 1) | (k > counts) | (k % 1 != 0)).any():
            raise ValueError(f"k must be a whole number from 1 to the number of entries, not {k}")
        return self._add(Kind.TOP, y, counts, p=k)

    def sum_largest_abs(self, y: Vector, k: ArrayLike, sizes: ArrayLike | None = None) -> Vector:
        """The sum of the k largest magnitudes of each run. With k = 1 it is the maximum norm."""
        counts = run_lengths(sizes, len(y))
        rows = np.concatenate([2 * y.rows, 2 * y.rows + 1])
        both = Vector(rows, np.tile(y.columns, 2), np.r_[y.values, -y.values], np.c_[y.offset, -y.offset].ravel())
        return self.sum_largest(both, k, 2 * counts)

    def norm(self, y: Vector, sizes: ArrayLike | None = None) -> Vector:
        """The Euclidean norm of each run."""
        return self._add(Kind.NORM, y, sizes)

    def p_norm(self, y: Vector, p: float, sizes: ArrayLike | None = None) -> Vector:
        """The p-norm of each run, for a finite p > 1."""
        return self.norm(y, sizes) if p == 2 else self._add(Kind.P_NORM, y, sizes, p)

    def sum_squares(self, y: Vector, sizes: ArrayLike | None = None) -> Vector:
        return self._add(Kind.SQUARES, y, sizes)

    def square(self, y: Vector) -> Vector:
        return self._add(Kind.SQUARES, y)

    def log_sum_exp(self, y: Vector, sizes: ArrayLike | None = None) -> Vector:
        return self._add(Kind.LOG_SUM_EXP, y, sizes)

    def smooth(self, kind: Kind, y: Vector, p: float = 0.0) -> Vector:
        """A smooth atom of one argument, from the table in kinds.pyx. Its domain becomes a constraint."""
        low, high = domain_of(kind, p)
        if low > -np.inf:
            self.keep_nonnegative(y - low if low else y)
        if high < np.inf:
            self.keep_nonnegative(high - y)
        return self._add(kind, y, p=p)

    def pairwise(self, kind: Kind, a: Vector, b: Vector, p: ArrayLike = 0.0) -> Vector:
        """An atom of two arguments, entry by entry. It is for the caller to keep them in its domain."""
        return self._add(kind, _paired(a, b), 2, p)

    def product(self, a: Vector, b: Vector) -> Vector:
        return self.pairwise(Kind.PRODUCT, a, b)

    def quad_over_lin(self, a: Vector, b: Vector) -> Vector:
        """a^2 / b entry by entry, and 0 where both are; b >= 0 becomes a constraint."""
        self.keep_nonnegative(b)
        return self.pairwise(Kind.QUAD_OVER_LIN, a, b)

    def rel_entr(self, a: Vector, b: Vector) -> Vector:
        """a log(a / b), and 0 where a is; a >= 0 and b >= 0 become constraints."""
        self.keep_nonnegative(a)
        self.keep_nonnegative(b)
        return self.pairwise(Kind.REL_ENTR, a, b)

    def exp(self, y: Vector) -> Vector:
        return self._add(Kind.EXP, y)

    def softplus(self, y: Vector) -> Vector:
        """log(1 + exp(y))"""
        return self._add(Kind.SOFTPLUS, y)

    def huber(self, y: Vector, delta: ArrayLike) -> Vector:
        """y^2 / 2 where ``|y| <= delta``, and ``delta (|y| - delta / 2)`` elsewhere."""
        return self._add(Kind.HUBER, y, p=delta)

    def power(self, y: Vector, p: float) -> Vector:
        """``|y|^p`` for p >= 1. For p < 1, negative too, it is y^p, and y >= 0 becomes a constraint."""
        if p == 0:
            return Vector.constant(np.ones(len(y)))
        if p in (1, 2):
            return self.abs(y) if p == 1 else self.square(y)
        return self.smooth(Kind.POWER, y, p)

    def log(self, y: Vector) -> Vector:
        """log(y); y >= 0 becomes a constraint."""
        return self.smooth(Kind.LOG, y)

    def quad_form(self, y: Vector, Q: Any) -> Vector:
        """y'Qy for a symmetric Q of any definiteness, as a weighted sum of squares."""
        weights, rows = as_squares(Q)
        rising, parts = weights > 0, y.mapped(rows) * np.sqrt(np.abs(weights))
        if rising.all() and rising.size:
            return self.sum_squares(parts)
        total = Vector.constant(0.0)
        for sign, chosen in ((1.0, rising), (-1.0, ~rising)):
            if chosen.any():
                total += sign * self.sum_squares(parts[chosen])
        return total

    def require(self, y: Vector, lb: ArrayLike = -np.inf, ub: ArrayLike = np.inf, reported: bool = True) -> None:
        """lb <= y <= ub, entry by entry. The multipliers of those that are `reported` come in the order given."""
        batch = _limits(y, lb, ub)
        (self._constraints if reported else self._implied).append(batch)

    def least(self, y: Vector) -> FloatArray:
        """A lower limit on each entry within the bounds; minus infinity for one that reads a node."""
        y = y.without_zeros()
        columns = np.minimum(y.columns, self.n - 1)
        terms = y.values * np.where(y.values > 0, self.low[columns], self.high[columns])
        return np.bincount(y.rows, np.where(y.columns < self.n, terms, -np.inf), len(y)) + y.offset

    def keep_nonnegative(self, y: Vector) -> None:
        """Require y >= 0, as a bound wherever an entry depends on one variable. Bounds hold exactly."""
        if y.columns.size and y.columns.min() >= self.n:
            self.require(y, 0.0, reported=False)
            return
        if (self.least(y) >= 0).all():
            return
        alone = (np.bincount(y.rows, minlength=len(y)) == 1)[y.rows] & (y.columns < self.n) & (y.values != 0)
        rows, columns, values = y.rows[alone], y.columns[alone], y.values[alone]
        edges, low, high = -y.offset[rows] / values + 0.0, self.low.copy(), self.high.copy()
        np.maximum.at(low, columns[values > 0], edges[values > 0])
        np.minimum.at(high, columns[values < 0], edges[values < 0])
        rest = np.ones(len(y), bool)
        if (low <= high).all():
            self.low, self.high, rest[rows] = low, high, False
        if rest.any() and (rest := rest & ~(self.least(y) >= 0)).any():
            self.require(y[rest], 0.0, reported=False)

    def finish(self, objective: Vector, rescale: bool = True) -> Program:
        """The program that minimises `objective`, which has one entry. Reported constraints are its first limits."""
        if len(objective) != 1:
            raise ValueError(f"the objective must have one entry, not {len(objective)}")
        n, bounded = self.n, np.flatnonzero((self.low > -np.inf) | (self.high < np.inf))
        bounds = Vector(np.arange(bounded.size), bounded, np.ones(bounded.size), np.zeros(bounded.size))
        batches = [*self._batches, *self._constraints, *self._implied]
        batches.append(_limits(bounds, self.low[bounded], self.high[bounded]))
        batches.append(_Batch(Kind.LINEAR, objective, np.ones(1, np.intp)))

        lengths = np.array([batch.counts.size for batch in batches])
        kinds = np.repeat([int(batch.kind) for batch in batches], lengths).astype(np.intp)
        counts = np.concatenate([batch.counts for batch in batches])
        p, q = np.empty(kinds.size), np.empty(kinds.size)
        for batch, end, length in zip(batches, np.cumsum(lengths).tolist(), lengths.tolist(), strict=True):
            p[end - length : end], q[end - length : end] = batch.p, batch.q
        arguments = Vector.stack([batch.arguments for batch in batches])
        on_x, on_nodes = compress(arguments, n, kinds.size)
        slopes = np.zeros(len(arguments))
        slopes[-1] = 1
        starts, low, high = np.concatenate([[0], np.cumsum(counts)]), self.low.copy(), self.high.copy()
        program = Program(kinds, starts, p, q, on_x, on_nodes, arguments.offset, slopes, np.ones(n), low, high)
        return scaled(program) if rescale else program


def _paired(a: Vector, b: Vector) -> Vector:
    """The entries of a and b in turn."""
    size = len(b) if len(a) == 1 else len(a)
    a, b, offset = a.broadcast(size), b.broadcast(size), np.empty(2 * size)
    offset[::2], offset[1::2] = a.offset, b.offset
    rows = np.concatenate([2 * a.rows, 2 * b.rows + 1])
    return Vector(rows, np.concatenate([a.columns, b.columns]), np.concatenate([a.values, b.values]), offset)


def _limits(y: Vector, lb: ArrayLike, ub: ArrayLike) -> _Batch:
    # The constant goes to the limits, where it does not count towards the rounding in y.
    plain = Vector(y.rows, y.columns, y.values, np.zeros(len(y)))
    return _Batch(Kind.LIMIT, plain, np.ones(len(y), np.intp), np.ravel(lb) - y.offset, np.ravel(ub) - y.offset)
