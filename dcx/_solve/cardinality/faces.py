"""The problem on one face: the variables outside a support are zero."""

from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from dcx._common.problem import BaseProblem
from dcx._common.validation import FloatArray
from dcx._restating.step import Statement
from dcx._solve.job import Job
from dcx._solve.violation import nonlinear_violation
from dcx.functions import (
    Hinge,
    Huber,
    L1Norm,
    L2Norm,
    LeastSquares,
    Linear,
    LinfNorm,
    Logistic,
    MaxAffine,
    Quadratic,
    SquaredNorm,
)
from dcx.functions._affine import AffineMap
from dcx.functions._constraint import Constraint
from dcx.functions._derivatives import Indices
from dcx.functions._expression import Function, _Sum
from dcx.functions._plan import Summand
from dcx.sets._base import BaseSet
from dcx.sets._box import Box
from dcx.sets._cardinality import largest
from dcx.sets._polyhedron import simplest
from dcx.sets._system import from_bounds, from_rows

#: The most faces that are tried one by one, to decide stationarity or feasibility.
MOST_LISTED = 2000
# With so few, a descent in all of them costs less than making a smaller expression.
_FEW_VARIABLES = 64


class Face:
    """A job without the limit on nonzeros, in the variables `kept` of the user's."""

    def __init__(self, job: Job, kept: Indices, n: int) -> None:
        self.job, self._kept, self._n = job, kept, n

    def narrow(self, x: FloatArray) -> FloatArray:
        return x[self._kept].reshape(self.job.shape)

    def widen(self, z: FloatArray) -> FloatArray:
        x = np.zeros(self._n)
        x[self._kept] = z.ravel()
        return x


class Faces:
    """The constraints of a job with a limit on nonzeros. Points are flat."""

    def __init__(self, job: Job) -> None:
        self.job, self.n = job, prod(job.shape)
        self.k = job.most_nonzeros or self.n
        if job.statement.problem._has_own_moves:
            raise ValueError(f"Cardinality takes building blocks or callables, not {job.statement.problem!r}")
        region = job.statement.region
        unbounded = np.full(self.n, np.inf)
        system = from_bounds(-unbounded, unbounded) if region is None else region._system(self.n)
        self.lower, self.upper, self.low, self.high = system[3:]
        self.has_rows = self.lower.size > 0
        if self.has_rows:
            self.rows = sparse.csr_array((system.values, system.columns, system.starts), (self.lower.size, self.n))
        #: Whether any constraint ties variables together.
        self.is_coupled = self.has_rows or bool(job.statement.nonlinear)
        #: The variables whose bounds leave out zero.
        self.forced = (self.low > 0) | (self.high < 0)

    def whole(self) -> Face:
        """The problem without the limit."""
        return Face(self.job.for_statement(self.job.statement), np.arange(self.n), self.n)

    def face(self, support: Indices) -> Face:
        """The support holds the forced variables. Where the objective cannot be narrowed, bounds fix the others."""
        statement = self.job.statement
        is_worth_narrowing = support.size and (self.has_rows or self.job.needs_graph or self.n > _FEW_VARIABLES)
        if is_worth_narrowing and (narrowed := _narrowed_statement(statement, support)) is not None:
            region = statement.region and self._region(support, self.low[support], self.high[support])
            return Face(self.job.for_statement(narrowed._replace(region=region)), support, self.n)
        low, high, everything = np.zeros(self.n), np.zeros(self.n), np.arange(self.n)
        low[support], high[support] = self.low[support], self.high[support]
        statement = statement._replace(region=self._region(everything, low, high))
        return Face(self.job.for_statement(statement), everything, self.n)

    def _region(self, kept: Indices, low: FloatArray, high: FloatArray) -> BaseSet:
        if not self.has_rows:
            return Box._of(low, high)
        system = from_rows(self.rows[:, kept], self.lower, self.upper, ("A", "lb", "ub"))
        return simplest(system._replace(low=low, high=high))

    def truncate(self, x: FloatArray) -> FloatArray:
        """A nearest point within the bounds that has at most k nonzeros."""
        clipped = np.clip(x, self.low, self.high)
        if np.count_nonzero(clipped) <= self.k:
            return clipped
        saved = np.sqrt(np.abs(clipped)) * np.sqrt(np.abs(2 * x - clipped))  # the root of x^2 - (x - clipped)^2
        point, kept = np.zeros(self.n), largest(np.where(self.forced, np.inf, saved), self.k)
        point[kept] = clipped[kept]
        return point

    def violation(self, x: FloatArray) -> float:
        """The most by which a point within the bounds breaks a constraint."""
        products = self.rows @ x if self.has_rows else self.lower
        excesses = np.maximum(self.lower - products, products - self.upper)
        return float(excesses.max(initial=nonlinear_violation(self.job.statement, x)))

    def are_plainly_empty(self) -> bool:
        """Whether bounds force too many nonzeros, or some row is beyond the reach of any k variables."""
        if self.forced.sum() > self.k:
            return True
        for i in range(self.lower.size):
            entries = slice(*self.rows.indptr[i : i + 2])
            values, columns = self.rows.data[entries], self.rows.indices[entries]
            if len(values) <= self.k:
                continue
            ends = values * self.low[columns], values * self.high[columns]
            for reach, wanted in ((np.maximum(*ends), self.lower[i]), (-np.minimum(*ends), -self.upper[i])):
                most = np.sort(np.maximum(reach, 0))[-self.k :].sum()
                if most * (1 + 1e-9) < wanted:  # by more than the tolerance of a row
                    return True
        return False


def _narrowed_statement(statement: Statement, support: Indices) -> Statement | None:
    """The objective and the nonlinear constraints in the support's variables alone, if they have such a form."""
    problem, nonlinear = _narrowed(statement.problem, support), []
    for part in statement.nonlinear:
        if not isinstance(part, Constraint) or (expression := _narrowed(part.expression, support)) is None:
            return None
        nonlinear.append(Constraint(expression, part.lb, part.ub))
    return None if problem is None else Statement(problem, None, support.shape, tuple(nonlinear))


def _narrowed(problem: BaseProblem, support: Indices) -> Function | None:
    """The expression in the support's variables alone, if each of its terms has such a form."""
    if not isinstance(problem, Function):
        return None
    summands, constant = problem._flat
    terms = [term for term in (_narrowed_term(term, support) for term in summands) if term is not None]
    return _Sum(terms, constant, support.shape) if len(terms) == len(summands) else None


def _narrowed_term(term: Summand, support: Indices) -> Summand | None:
    _, block, inner = term
    if inner is not None:
        return term._replace(inner=AffineMap.of(inner.matrix.array[:, support], inner.offset))
    if isinstance(block, LeastSquares):
        return term._replace(block=LeastSquares(block._residual.matrix.array[:, support], block._b))
    if isinstance(block, Logistic):
        return term._replace(block=Logistic(block._scores.matrix.array[:, support], block._signs))
    if isinstance(block, Quadratic):
        c = None if block._c is None else block._c[support]
        return term._replace(block=Quadratic(block._form.array[:, support][support], c))
    if isinstance(block, Linear):
        return term._replace(block=Linear(block._c.ravel()[support]))
    if isinstance(block, MaxAffine):
        pieces: Any = block._pieces
        return term._replace(block=MaxAffine(pieces.matrix.array[:, support], pieces.offset))
    ignores_zeros = isinstance(block, SquaredNorm | Huber | L1Norm | L2Norm | LinfNorm | Hinge)
    return term if ignores_zeros else None
