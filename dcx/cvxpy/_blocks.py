"""An objective that is a plain sum of building blocks, for which there are quicker methods and better moves."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from dcx._common.validation import FloatArray
from dcx._graph.program import Kind, Program
from dcx._graph.vector import Indices, ranges
from dcx.functions import (
    Huber,
    L1Norm,
    L2Norm,
    LargestK,
    LeastSquares,
    Linear,
    MaxAffine,
    Power,
    Quadratic,
    SquaredNorm,
)
from dcx.functions._expression import Function

_DENSE_SHARE = 0.25  # of nonzeros, from which a dense matrix is the quicker
_LEAST_POWER = 0.1  # a weight goes inside a root, where that of a smaller power could overflow
_MAX_SEPARATE = 16  # norms and maxima, each of which becomes a block of its own


class _NotBlocks(Exception):
    pass


def as_blocks(program: Program) -> Function | None:
    """The objective of a program that was not rescaled, if it is such a sum."""
    try:
        first, *others = _Reader(program).terms()
    except _NotBlocks:
        return None
    return sum(others, first)


class _Reader:
    def __init__(self, program: Program) -> None:
        self._program, self._n = program, program.low.size
        self._on_x, self._on_nodes = program.matrices()
        self._weights = self._on_nodes[[-1]].toarray().ravel()  # of each node in the objective

    def terms(self) -> Iterator[Function]:
        program, weights = self._program, self._weights
        has_domain = np.isin(program.kinds, (Kind.POWER, Kind.LOG))
        if (has_domain & (weights == 0)).any():  # no block would keep that domain
            raise _NotBlocks
        is_abs = (program.kinds == Kind.INTERVAL) & (program.p == -1)
        is_squares, is_huber = program.kinds == Kind.SQUARES, program.kinds == Kind.HUBER
        is_root = (program.kinds == Kind.POWER) & (program.p >= _LEAST_POWER) & (program.p < 1) & (weights > 0)
        separate = np.flatnonzero((weights != 0) & ~(is_abs | is_squares | is_huber | is_root))
        if separate.size > _MAX_SEPARATE or (weights[separate] > 0).any():
            raise _NotBlocks

        slopes = self._on_x[[-1]].toarray().ravel()
        yield Linear(slopes) + float(program.offset[-1])
        yield from self._squares([np.flatnonzero(is_squares & (sign * weights > 0)) for sign in (1, -1)])
        for sign in (1, -1):
            if (nodes := np.flatnonzero(is_abs & (sign * weights > 0))).size:
                A, b = self._arguments(nodes, np.abs(weights[nodes]))
                factor = None if b.any() else self._multiple_of_identity(A)
                yield sign * (factor * L1Norm() if factor else L1Norm().compose(A, b))
        if (nodes := np.flatnonzero(is_huber & (weights != 0))).size:
            if np.ptp(weights[nodes]) or np.ptp(program.p[nodes]):
                raise _NotBlocks
            yield weights[nodes[0]] * self._composed(Huber(program.p[nodes[0]]), nodes)
        for p in np.unique(program.p[is_root]):
            nodes = np.flatnonzero(is_root & (program.p == p))
            yield Power(p).compose(*self._arguments(nodes, weights[nodes] ** (1 / p)))
        for node in separate.tolist():
            yield weights[node] * self._separate(node, is_abs)

    def _squares(self, groups: list[Indices]) -> Iterator[Function]:
        """The added squares and the subtracted ones."""
        coupled = []
        for sign, nodes in zip((1, -1), groups, strict=True):
            if nodes.size:
                A, b = self._arguments(nodes, np.sqrt(np.abs(self._weights[nodes])))
                if not b.any() and (factor := self._multiple_of_identity(A)):
                    yield sign * factor**2 * SquaredNorm()
                else:
                    coupled.append((sign, A, b))
        is_form = len(coupled) == 2 and not any(b.any() for _, _, b in coupled)
        if is_form and sum(A.shape[0] for _, A, _ in coupled) >= _DENSE_SHARE * self._n:
            yield Quadratic(sum(2 * sign * (A.T @ A) for sign, A, _ in coupled))
        else:
            yield from (2 * sign * LeastSquares(A, -b) for sign, A, b in coupled)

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
        return A.toarray() if A.nnz >= _DENSE_SHARE * rows.size * self._n else A, b

    def _multiple_of_identity(self, A: Any) -> float | None:
        """c > 0 if A is c times the identity."""
        if A.shape[0] != self._n or (A.nnz if sparse.issparse(A) else np.count_nonzero(A)) != self._n:
            return None
        diagonal = A.diagonal()
        return float(diagonal[0]) if diagonal[0] > 0 and not np.ptp(diagonal) else None
