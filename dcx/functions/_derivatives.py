"""The gradient and the Hessian of an expression of quadratic and logistic blocks, from its matrices."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import expit

from dcx._common.problem import BaseProblem
from dcx._common.validation import FloatArray
from dcx.functions._affine import AffineMap
from dcx.functions._expression import Function, Linear
from dcx.functions._smooth import LeastSquares, Logistic, Quadratic, SquaredNorm

Indices = NDArray[np.intp]


def dense(matrix: Any) -> FloatArray:
    """A dense or sparse matrix as an array."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


class Loss(NamedTuple):
    """weight * |Ax + offset|^2 / 2, or with `signs`, the weight times the logistic loss of Ax + offset."""

    weight: float
    A: Any
    offset: FloatArray | float
    signs: FloatArray | None

    def at(self, x: FloatArray) -> tuple[FloatArray, FloatArray | float]:
        """The first and second derivatives in Ax."""
        support = np.flatnonzero(x)
        scores = self.A[:, support] @ x[support] + self.offset
        if self.signs is None:
            return self.weight * scores, self.weight
        wrong = expit(-self.signs * scores)
        return -self.weight * self.signs * wrong, self.weight * wrong * (1 - wrong)


class Derivatives:
    """The sum of linear'x, ridge * x'x / 2, weighted forms x'Qx / 2 and losses. Matrices are stored by columns."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.linear = np.zeros(n)
        self.ridge = 0.0
        self.forms: list[tuple[float, Any]] = []
        self.losses: list[Loss] = []

    @property
    def is_quadratic(self) -> bool:
        return all(loss.signs is None for loss in self.losses)

    @property
    def entries(self) -> int:
        """The numbers that one gradient reads."""
        return self.n + sum(Q.size for _, Q in self.forms) + sum(loss.A.size for loss in self.losses)

    @property
    def observations(self) -> float:
        """The rows of the losses; infinity without any."""
        return sum(loss.A.shape[0] for loss in self.losses) or np.inf

    def _add(self, weight: float, block: object, inner: AffineMap | None) -> bool:
        if isinstance(block, Linear):
            self._add_linear(weight * block._c.ravel(), inner)
        elif isinstance(block, Quadratic):
            Q, c = block._form.array, np.zeros(block._form.rows) if block._c is None else block._c
            if inner is not None:
                c = c if inner.offset is None else c + Q @ inner.offset
                Q = inner.matrix.array.T @ Q @ inner.matrix.array
            self.forms.append((weight, sparse.csc_array(Q) if sparse.issparse(Q) else Q))
            self._add_linear(weight * c, inner)
        elif isinstance(block, SquaredNorm) and inner is None:
            self.ridge += 2 * weight
        elif isinstance(block, SquaredNorm) and inner is not None:
            self._add_loss(2 * weight, inner, None)
        elif isinstance(block, LeastSquares):
            self._add_loss(weight, block._residual.after(inner), None)
        elif isinstance(block, Logistic):
            self._add_loss(weight, block._scores.after(inner), block._signs)
        else:
            return False
        return True

    def _add_linear(self, c: FloatArray, inner: AffineMap | None) -> None:
        self.linear += c if inner is None else inner.matrix.array.T @ c

    def _add_loss(self, weight: float, inner: AffineMap, signs: FloatArray | None) -> None:
        self.losses.append(Loss(weight, inner.matrix.array, 0.0 if inner.offset is None else inner.offset, signs))

    def gradient(self, x: FloatArray) -> FloatArray:
        support = np.flatnonzero(x)
        gradient = self.linear + self.ridge * x
        for weight, Q in self.forms:
            gradient += weight * (Q[:, support] @ x[support])
        for loss in self.losses:
            gradient += loss.A.T @ loss.at(x)[0]
        return gradient

    def diagonal(self, x: FloatArray) -> FloatArray:
        """That of the Hessian."""
        diagonal = np.full(self.n, self.ridge)
        for weight, Q in self.forms:
            diagonal += weight * Q.diagonal()
        for loss in self.losses:
            A, bends = loss.A, loss.weight if loss.signs is None else loss.at(x)[1]
            if sparse.issparse(A):
                diagonal += A.power(2).T @ np.broadcast_to(bends, A.shape[0])
            elif loss.signs is None:
                diagonal += bends * np.einsum("ij,ij->j", A, A)
            else:
                diagonal += np.einsum("i,ij,ij->j", bends, A, A)
        return diagonal

    def rows(self, x: FloatArray, chosen: Indices, square: bool) -> FloatArray:
        """The chosen rows of the Hessian: whole, or if `square`, in the chosen columns only."""
        rows = np.zeros((len(chosen), len(chosen) if square else self.n))
        rows[np.arange(len(chosen)), np.arange(len(chosen)) if square else chosen] = self.ridge
        for weight, Q in self.forms:
            rows += weight * dense(Q[:, chosen][chosen] if square else Q[:, chosen]).T
        for loss in self.losses:
            part = loss.A[:, chosen]
            other = part if square else loss.A
            if loss.signs is None:
                rows += loss.weight * dense(part.T @ other)
            else:
                rows += dense((part.T * loss.at(x)[1]) @ other)
        return rows

    def hessian(self, most_entries: float) -> Any:
        """That of a quadratic, dense or by sparse columns; None if a loss might give it more entries than allowed."""
        parts = [Q if weight == 1 else weight * Q for weight, Q in self.forms]
        for loss in self.losses:
            row_lengths = np.bincount(loss.A.indices) if sparse.issparse(loss.A) else np.array([self.n])
            if min(self.n**2, row_lengths @ row_lengths) > most_entries:
                return None
            parts.append(loss.weight * (loss.A.T @ loss.A))
        if self.ridge or not parts:
            parts.append(self.ridge * sparse.eye_array(self.n, format="csc"))
        total = sum(parts[1:], parts[0])
        return sparse.csc_array(total) if sparse.issparse(total) else total


def read_derivatives(problem: BaseProblem, n: int) -> Derivatives | None:
    """None for a problem that holds anything but quadratic and logistic blocks."""
    if not isinstance(problem, Function):
        return None
    derivatives = Derivatives(n)
    known = all(derivatives._add(*term) for term in problem._flat[0] if term.weight)
    return derivatives if known else None
