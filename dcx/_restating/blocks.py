"""A model that is made of plain sums of building blocks, for which there are quicker methods and better moves."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from dcx._common.validation import FloatArray
from dcx._graph.problem import ModelProblem
from dcx._graph.program import Kind
from dcx._graph.vector import Indices, ranges
from dcx._restating.concave_costs import with_concave_costs_bounded
from dcx._restating.idle import FEW_LIMITS
from dcx._restating.step import Statement, Step
from dcx.functions import (
    GroupNorm,
    Huber,
    L1Norm,
    L2Norm,
    LargestK,
    LeastSquares,
    Linear,
    Logistic,
    MaxAffine,
    Power,
    Quadratic,
    SquaredNorm,
)
from dcx.functions._affine import compact
from dcx.functions._constraint import Constraint
from dcx.functions._expression import Function
from dcx.sets._base import BaseSet
from dcx.sets._box import Box
from dcx.sets._polyhedron import simplest
from dcx.sets._system import from_rows

_FORM_RANK = 0.25  # of the variables: with fewer squares, their rows are quicker than their Hessian
_LEAST_POWER = 0.1  # a weight goes inside a root, where that of a smaller power could overflow
_MAX_SEPARATE = 16  # norms and maxima, each of which becomes a block of its own
_KINDS = {Kind.INTERVAL, Kind.TOP, Kind.NORM, Kind.SQUARES, Kind.HUBER, Kind.SOFTPLUS, Kind.POWER, Kind.PRODUCT}


class _NotBlocks(Exception):
    pass


class _Blocks(Step):
    """The model reports the multipliers of `count` limits. Those at `places` are the restated problem's."""

    def __init__(self, restated: Statement, places: Indices, count: int) -> None:
        super().__init__(restated)
        self._places, self._count = places, count

    def multipliers(self, found: FloatArray) -> FloatArray:
        multipliers = np.full(max(self._count, self._places.max(initial=-1) + 1), np.nan)
        multipliers[self._places] = found
        return multipliers[: self._count]


def read_blocks(statement: Statement) -> Step | None:
    """The step for a model whose objective is such a sum, as are its few limits that are not linear."""
    problem = statement.problem
    if not isinstance(problem, ModelProblem) or statement.region is not None or statement.nonlinear:
        return None
    program, model = problem.program, problem.model
    limits, is_curved = problem.limits()
    if is_curved.sum() > (0 if statement.is_small else FEW_LIMITS):
        return None
    starts, columns, _ = program.on_nodes
    if not _KINDS.issuperset(program.kinds[columns[starts[-2] :]].tolist()):  # a quick look at the objective
        return None
    try:
        reader = _Reader(problem)
        objective = reader.read(program.kinds.size - 1)
        curved = tuple(Constraint(reader.read(node), program.p[node], program.q[node]) for node in limits[is_curved])
    except _NotBlocks:
        return None
    region = reader.region(limits[~is_curved], model.low, model.high)
    restated = with_concave_costs_bounded(Statement(objective, region, statement.shape, curved))
    return _Blocks(restated, np.flatnonzero(is_curved), model.n_constraints)


class _Reader:
    def __init__(self, problem: ModelProblem) -> None:
        self._program, self._n = problem.program, problem.model.n
        self._on_x, self._on_nodes = problem.matrices()

    def region(self, limits: Indices, low: FloatArray, high: FloatArray) -> BaseSet | None:
        """The set within these linear limits and bounds."""
        program = self._program
        if limits.size:
            rows = from_rows(
                self._on_x[program.starts[limits]], program.p[limits], program.q[limits], ("A", "lb", "ub")
            )
            return simplest(rows._replace(low=low, high=high))
        return Box._of(low, high) if np.isfinite(low).any() or np.isfinite(high).any() else None

    def read(self, node: int) -> Function:
        """The argument of a limit, or of the last node, which is the objective."""
        first, *others = self._terms(self._program.starts[node], self._program.kinds[node] != Kind.LIMIT)
        return sum(others, first)

    def _terms(self, row: int, is_objective: bool) -> Iterator[Function]:
        program, kinds = self._program, self._program.kinds
        self._weights = weights = _dense_row(self._on_nodes, row)  # of each node
        is_abs = (kinds == Kind.INTERVAL) & (program.p == -1)
        is_squares, is_huber, is_softplus = kinds == Kind.SQUARES, kinds == Kind.HUBER, kinds == Kind.SOFTPLUS
        is_root = (kinds == Kind.POWER) & (program.p >= _LEAST_POWER) & (program.p < 1) & (weights > 0)
        is_group = (kinds == Kind.NORM) & (weights > 0) & is_objective
        is_stacked = is_abs | is_squares | is_huber | is_softplus | is_root | is_group | (kinds == Kind.PRODUCT)
        separate = np.flatnonzero((weights != 0) & ~is_stacked)
        if separate.size > _MAX_SEPARATE or (is_objective and (weights[separate] > 0).any()):
            raise _NotBlocks
        if is_group.any():
            yield self._groups(np.flatnonzero(is_group))

        yield Linear(_dense_row(self._on_x, row)) + float(program.offset[row])
        products = np.flatnonzero((kinds == Kind.PRODUCT) & (weights != 0))
        yield from self._quadratic([np.flatnonzero(is_squares & (sign * weights > 0)) for sign in (1, -1)], products)
        for sign in (1, -1):
            if (nodes := np.flatnonzero(is_abs & (sign * weights > 0))).size:
                A, b = self._arguments(nodes, np.abs(weights[nodes]))
                factor = None if b.any() else self._multiple_of_identity(A)
                yield sign * (factor * L1Norm() if factor else L1Norm().compose(A, b))
        if (nodes := np.flatnonzero(is_huber & (weights != 0))).size:
            yield _common(weights[nodes]) * self._composed(Huber(_common(program.p[nodes])), nodes)
        if (nodes := np.flatnonzero(is_softplus & (weights != 0))).size:
            A, b = self._arguments(nodes)
            if b.any():
                raise _NotBlocks
            yield _common(weights[nodes]) * Logistic(A, np.full(nodes.size, -1))
        for p in np.unique(program.p[is_root]):
            nodes = np.flatnonzero(is_root & (program.p == p))
            yield Power(p).compose(*self._arguments(nodes, weights[nodes] ** (1 / p)))
        for node in separate.tolist():
            yield weights[node] * self._separate(node, is_abs)

    def _groups(self, nodes: Indices) -> Function:
        """Added norms that share out the variables."""
        sizes = np.diff(self._program.starts)[nodes]
        if sizes.sum() != self._n:
            raise _NotBlocks
        norms = GroupNorm(np.repeat(np.arange(nodes.size), sizes))
        return norms.compose(*self._arguments(nodes, self._weights[nodes]))

    def _quadratic(self, groups: list[Indices], products: Indices) -> Iterator[Function]:
        """The added squares, the subtracted ones, and the products."""
        coupled, forms = [], []
        if products.size:
            A, b = self._arguments(products)
            weights = self._weights[products]
            left, right = sparse.diags_array(weights) @ A[::2], A[1::2]
            forms.append(left.T @ right + right.T @ left)
            yield Linear(left.T @ b[1::2] + right.T @ (weights * b[::2])) + float(weights @ (b[::2] * b[1::2]))
        for sign, nodes in zip((1, -1), groups, strict=True):
            if nodes.size:
                A, b = self._arguments(nodes, np.sqrt(np.abs(self._weights[nodes])))
                if not b.any() and (factor := self._multiple_of_identity(A)):
                    yield sign * factor**2 * SquaredNorm()
                else:
                    coupled.append((sign, A, b))
        is_form = len(coupled) + len(forms) >= 2 and not any(b.any() for _, _, b in coupled)
        if is_form and sum(A.shape[0] for _, A, _ in coupled) + products.size >= _FORM_RANK * self._n:
            forms += [2 * sign * (A.T @ A) for sign, A, _ in coupled]
        else:
            yield from (2 * sign * LeastSquares(A, -b) for sign, A, b in coupled)
        if forms:
            yield Quadratic(compact(sum(forms[1:], forms[0])))

    def _separate(self, node: int, is_abs: Any) -> Function:
        program, nodes = self._program, np.array([node])
        if program.kinds[node] == Kind.NORM:
            return self._composed(L2Norm(), nodes)
        if program.kinds[node] != Kind.TOP:
            raise _NotBlocks
        rows = slice(program.starts[node], program.starts[node + 1])
        inner = self._on_nodes[rows]
        if not inner.nnz and program.p[node] == 1:
            return MaxAffine(*self._arguments(nodes))
        are_nodes = (np.diff(inner.indptr) == 1).all() and (inner.data == 1).all()
        if not (are_nodes and is_abs[inner.indices].all()) or self._on_x[rows].nnz or program.offset[rows].any():
            raise _NotBlocks
        return self._composed(LargestK(int(program.p[node])), inner.indices)

    def _composed(self, block: Function, nodes: Indices) -> Function:
        A, b = self._arguments(nodes)
        return block if not b.any() and self._multiple_of_identity(A) == 1 else block.compose(A, b)

    def _arguments(self, nodes: Indices, factors: FloatArray | None = None) -> tuple[Any, FloatArray]:
        """A and b such that the nodes' arguments, times each node's factor, are Ax + b."""
        counts = np.diff(self._program.starts)[nodes]
        rows = ranges(self._program.starts[nodes], counts)
        if np.diff(self._on_nodes.indptr)[rows].any():
            raise _NotBlocks
        A, b = self._on_x[rows], self._program.offset[rows]
        if factors is not None:
            factors = factors.repeat(counts)
            A.data *= factors.repeat(np.diff(A.indptr))
            b *= factors
        return compact(A), b

    def _multiple_of_identity(self, A: Any) -> float | None:
        """c > 0 if A is c times the identity."""
        if A.shape[0] != self._n or (A.nnz if sparse.issparse(A) else np.count_nonzero(A)) != self._n:
            return None
        diagonal = A.diagonal()
        return float(diagonal[0]) if diagonal[0] > 0 and not np.ptp(diagonal) else None


def _dense_row(matrix: Any, row: int) -> FloatArray:
    entries, dense = slice(*matrix.indptr[row : row + 2]), np.zeros(matrix.shape[1])
    dense[matrix.indices[entries]] = matrix.data[entries]
    return dense


def _common(values: FloatArray) -> float:
    if np.ptp(values):
        raise _NotBlocks
    return float(values[0])
