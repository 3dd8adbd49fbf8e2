"""The smooth building blocks."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import eye_array, issparse

from dcx._common.validation import Shape, as_number
from dcx._core.objectives.blocks.smooth_terms import FormTerm, HuberTerm, LogisticTerm, SquaresTerm
from dcx._core.objectives.objective import Feature
from dcx._graph.model import Model
from dcx._graph.vector import Indices, Vector
from dcx.functions._affine import AffineMap, MatrixLike, as_matrix, as_vector
from dcx.functions._expression import Block
from dcx.functions._lowering import images
from dcx.functions._plan import Plan, Recipe, Summand, plain

# The definiteness of a larger matrix is judged by its diagonal alone.
_MAX_TESTED_ORDER = 2000


class SquaredNorm(Block):
    """x'x, with no factor of a half.

    Examples
    --------
    >>> SquaredNorm()([3, 4])
    25.0
    """

    def _enter(self, plan: Plan, term: Summand) -> None:
        if term.inner is not None:
            plan.recipes.append(Recipe(plain(SquaresTerm), 2 * term.weight, term.weight < 0, term.inner, "squares"))
        elif term.weight > 0:
            plan.g_squares += term.weight
        else:
            plan.h_squares -= term.weight

    def _atoms(self, model: Model, y: Vector, sizes: Indices, blocks: list[Any]) -> Vector:
        return model.sum_squares(y, sizes)


class Quadratic(Block):
    """x'Qx / 2 + c'x.

    Parameters
    ----------
    Q : array_like or sparse matrix, shape (n, n)
        May be indefinite. Only its symmetric part matters.
    c : array_like, shape (n,), optional

    Examples
    --------
    >>> Quadratic([[2, 0], [0, -2]], [1, 0])([1, 2])
    -2.0
    """

    def __init__(self, Q: MatrixLike, c: ArrayLike | None = None) -> None:
        form = as_matrix(Q, "Q")
        if form.rows != form.columns:
            raise ValueError(f"Q must be square, but has shape {form.array.shape}")
        is_symmetric = (form.array != form.array.T).sum() == 0
        self._form = form if is_symmetric else as_matrix((form.array + form.array.T) / 2, "Q")
        self._c = None if c is None else as_vector(c, "c", form.rows, "Q")
        self._shape = (form.rows,)

    @cached_property
    def _definiteness(self) -> tuple[int, bool]:
        """1 or -1 if Q is known to be semidefinite of that sign, else 0; and whether a 0 is certain."""
        Q = self._form.array
        diagonal = Q.diagonal()
        sign = 1 if diagonal.max() > 0 or self._form.total_squares == 0 else -1
        row_sums = np.asarray(abs(Q).sum(axis=0)).ravel()
        if np.any((sign * diagonal <= 0) & (row_sums > 0)):
            return 0, True
        if np.all(row_sums <= 2 * sign * diagonal * (1 + 1e-14)):
            return sign, True
        if len(diagonal) > _MAX_TESTED_ORDER:
            return 0, False
        shifted = sign * (Q.toarray() if issparse(Q) else Q) + np.diag(1e-13 * row_sums + (row_sums == 0))
        try:
            np.linalg.cholesky(shifted)
        except np.linalg.LinAlgError:
            return 0, True
        return sign, True

    def _enter(self, plan: Plan, term: Summand) -> None:
        weight, _, inner = term
        if self._c is not None:
            plan.add_linear(self._c, weight, inner)
        plan.lacks(Feature.BOUNDED)
        in_h = plan.splits and weight < 0 and self._definiteness[0] > 0
        plan.recipes.append(
            Recipe(
                plain(FormTerm, self._form),
                weight,
                in_h,
                inner,
                model="form" if inner is None else None,
                form=self._form,
                is_convex=lambda: weight * self._definiteness[0] > 0,
            )
        )

    def _obstacle(self, weight: float) -> str | None:
        sign, is_certain = self._definiteness
        is_convex = weight * sign > 0 or not is_certain or self._form.total_squares == 0
        return None if is_convex else "is not convex"

    def _lower(self, model: Model, terms: list[Summand], shape: Shape) -> Vector:
        return Vector.stack([term.block._value(model, images([term.inner], model.n)[0]) for term in terms])  # type: ignore[attr-defined]

    def _value(self, model: Model, y: Vector) -> Vector:
        value = 0.5 * model.quad_form(y, self._form.array)
        return value if self._c is None else value + (y * self._c).sum()

    def _state(self) -> dict[str, Any]:
        return {"Q": self._form.array, "c": self._c}

    def __repr__(self) -> str:
        return f"Quadratic({AffineMap(self._form, self._c)})"


class LeastSquares(Block):
    """Half the squared norm of Ax - b.

    Parameters
    ----------
    A : array_like or sparse matrix, shape (m, n)
    b : array_like, shape (m,)

    Examples
    --------
    >>> LeastSquares([[1, 0], [0, 2]], [1, 1])([1, 2])
    4.5
    """

    def __init__(self, A: MatrixLike, b: ArrayLike) -> None:
        matrix = as_matrix(A, "A")
        self._b = as_vector(b, "b", matrix.rows, "A")
        self._residual = AffineMap(matrix, -self._b)
        self._shape = (matrix.columns,)

    def _enter(self, plan: Plan, term: Summand) -> None:
        inner = self._argument(term.inner)
        plan.recipes.append(Recipe(plain(SquaresTerm), term.weight, term.weight < 0, inner, "squares"))

    def _argument(self, inner: AffineMap | None) -> AffineMap:
        return self._residual.after(inner)

    def _atoms(self, model: Model, y: Vector, sizes: Indices, blocks: list[Any]) -> Vector:
        return 0.5 * model.sum_squares(y, sizes)

    def _state(self) -> dict[str, Any]:
        return {"A": self._residual.matrix.array, "b": self._b}

    def __repr__(self) -> str:
        return f"LeastSquares({AffineMap(self._residual.matrix, self._b)})"


class Logistic(Block):
    """The sum of log(1 + exp(-y_i a_i'x)) over the rows a_i of A.

    Parameters
    ----------
    A : array_like or sparse matrix, shape (m, n)
    y : array_like, shape (m,)
        Labels: -1 and 1, or 0 and 1.

    Examples
    --------
    >>> round(Logistic([[1, 0], [0, 1]], [1, -1])([0, 0]), 4)
    1.3863
    """

    def __init__(self, A: MatrixLike, y: ArrayLike) -> None:
        self._scores = AffineMap.of(A, None)
        labels = as_vector(y, "y", self._scores.matrix.rows, "A")
        kinds = np.unique(labels).tolist()
        if not (set(kinds) <= {-1, 1} or set(kinds) <= {0, 1}):
            listed = ", ".join(f"{kind:g}" for kind in kinds[:4]) + ", ..." * (len(kinds) > 4)
            raise ValueError(f"y must hold the labels -1 and 1, or 0 and 1, but holds {listed}")
        self._signs = np.where(labels > 0, 1.0, -1.0)
        self._shape = (self._scores.matrix.columns,)

    def _enter(self, plan: Plan, term: Summand) -> None:
        make = plain(LogisticTerm, self._signs)
        plan.recipes.append(Recipe(make, term.weight, term.weight < 0, self._argument(term.inner), "newton"))

    def _argument(self, inner: AffineMap | None) -> AffineMap:
        return self._scores.after(inner)

    def _atoms(self, model: Model, y: Vector, sizes: Indices, blocks: list[Any]) -> Vector:
        return model.softplus(y * -np.concatenate([block._signs for block in blocks])).sum(sizes)

    def _state(self) -> dict[str, Any]:
        return {"A": self._scores.matrix.array, "y": self._signs}

    def __repr__(self) -> str:
        return f"Logistic({AffineMap(self._scores.matrix, self._signs)})"


class Huber(Block):
    """The sum over entries t of t^2 / 2 where ``|t| <= delta``, and of ``delta (|t| - delta / 2)`` elsewhere.

    This is `scipy.special.huber`, summed. The minimax concave penalty is
    ``alpha * L1Norm() - Huber(alpha * gamma) / gamma``.

    Parameters
    ----------
    delta : float
        Positive.

    Examples
    --------
    >>> Huber(1)([0.5, 3])
    2.625
    """

    def __init__(self, delta: float) -> None:
        self._delta = as_number(delta, "delta", positive=True)

    def _enter(self, plan: Plan, term: Summand) -> None:
        weight, _, inner = term
        if inner is None and weight < 0 and plan.delta in (0, self._delta):
            plan.h_huber -= weight
            plan.delta = self._delta
            return
        if inner is None and weight > 0 and plan.size is not None and plan.splits:
            # The model of the DC step reaches its terms through their columns.
            inner = AffineMap.of(eye_array(plan.size), None)
        model = None if inner is None else "newton"
        plan.recipes.append(Recipe(plain(HuberTerm, self._delta), weight, weight < 0, inner, model))  # type: ignore[arg-type]

    def _atoms(self, model: Model, y: Vector, sizes: Indices, blocks: list[Any]) -> Vector:
        return model.huber(y, np.repeat([block._delta for block in blocks], sizes)).sum(sizes)

    def _state(self) -> dict[str, Any]:
        return {"delta": self._delta}

    def __repr__(self) -> str:
        return f"Huber({self._delta:g})"
