"""The split of an expression into g and h, made once, from which each solve gets its compiled objective."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from math import prod
from operator import attrgetter
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csc_array, issparse

from dcx._common.validation import FloatArray, Shape
from dcx._core.objectives.blocks.best_piece import BestPiece, OtherSign
from dcx._core.objectives.blocks.expression import Expression, Separable
from dcx._core.objectives.blocks.matrix import Matrix
from dcx._core.objectives.blocks.quadratic import QuadraticExpression
from dcx._core.objectives.blocks.stepper import ModelStepper
from dcx._core.objectives.blocks.term import Term
from dcx._core.objectives.objective import Feature
from dcx._core.runtime.context import Context
from dcx._graph.model import Model
from dcx._graph.vector import Vector
from dcx.functions._affine import AffineMap

# Beyond these sizes conjugate gradients take the place of a factorisation, which cannot be interrupted.
_MAX_FACTORED_DENSE = 1500
_MAX_FACTORED_SPARSE = 300
_MAX_FACTORING_WORK = 1e10

_MAX_SEARCHED_ENTRIES = 50_000
# With more variables a smooth callable is not worth a poll of every axis, whose long steps can find a lower minimum.
_MAX_POLLED_CALLABLE = 16

# As plain integers, since arithmetic on an enumeration would cost a small solve several microseconds.
_STEPS = int(Feature.DC_STEP | Feature.DC_STEP_IN_BOX)
_BOUNDED, _NO_BOOST = int(Feature.BOUNDED), int(Feature.NO_BOOST)
_EXPLORE, _OPAQUE_G = int(Feature.EXPLORE), int(Feature.OPAQUE_G)
_CLOSED_FORMS = int(Feature.SLOPE | Feature.SEGMENT | Feature.PIECES)
_EVERY_ROUTINE = int(Feature.SPLIT) | _CLOSED_FORMS

#: Those of a plan, in the order in which `Separable` takes them.
_coefficients = attrgetter("constant", "linear", "g_squares", "h_squares", "g_abs", "l1", "h_abs", "h_huber", "delta")


class Enters(Protocol):
    """What a plan and a graph ask of a building block."""

    _is_smooth: bool

    @property
    def _family(self) -> Hashable: ...

    def _lower(self, model: Model, terms: list["Summand"], shape: Shape) -> Vector: ...

    def _enter(self, plan: "Plan", term: "Summand") -> None: ...

    def _obstacle(self, weight: float) -> str | None: ...


class Summand(NamedTuple):
    """weight * block(inner(x))"""

    weight: float
    block: Enters
    inner: AffineMap | None

    def __str__(self) -> str:
        factor = {1: "", -1: "-"}.get(self.weight, f"{self.weight:g}*")  # type: ignore[call-overload]
        return f"{factor}{self.block!r}" + ("" if self.inner is None else f".compose({self.inner})")


class Recipe(NamedTuple):
    """How to compile one term, and what it allows."""

    #: Called with the shape of the outer function's argument, and then `Term`'s arguments.
    make: Callable[..., Term]
    weight: float
    in_h: bool
    inner: AffineMap | None
    #: How the model of the DC step can hold it: exactly, by Newton's approximation, or not at all.
    model: Literal["squares", "form", "newton", None] = None
    form: Matrix | None = None
    is_convex: Callable[[], bool] = lambda: True

    @property
    def matrix(self) -> Matrix | None:
        """The one that multiplies x."""
        return self.inner.matrix if self.inner else self.form


def plain(kind: Callable[..., Term], *parameters: Any) -> Callable[..., Term]:
    """A `Recipe.make` for a term that does not mind the shape of its argument."""
    return lambda _, *placement: kind(*parameters, *placement)


class Plan:
    """Added terms go to g and subtracted ones to h, except smooth ones that may not be convex, which stay in g.

    The blocks fill it in through `Block._enter`. Within a piece of a `Max`, everything goes to g.
    """

    def __init__(self, summands: Sequence[Summand], constant: float, shape: Shape | None, splits: bool = True) -> None:
        self.size = None if shape is None else prod(shape)
        self.summands, self.splits = summands, splits
        self.constant = constant
        self.linear: FloatArray | None = None
        self.l1: FloatArray | None = None
        self.g_squares = self.h_squares = self.g_abs = self.h_abs = self.h_huber = self.delta = 0.0
        self.recipes: list[Recipe] = []
        self.l1_terms: list[Summand] = []  # those that make up g_abs and l1
        self.features = _EVERY_ROUTINE | _BOUNDED
        self.has_kink_in_g = self.has_domain = False  # apart from an l1 term
        self.has_opaque_kink = False  # an added Convex block
        self.needs_graph = False  # by default it is solved as a graph of atoms
        self.has_affine_pieces = self.has_signs = False  # a MaxAffine; an l1 norm of a matrix's rows
        for term in summands:
            if term.weight < 0:
                self.lacks(_BOUNDED)
            if term.weight != 0:
                term.block._enter(self, term)

        #: By how much the columns of one matrix differ in size, and the numbers in all the matrices.
        self.spread, self.entries = 1.0, 0
        for recipe in self.recipes:
            if matrix := recipe.matrix:
                self.spread, self.entries = max(self.spread, matrix.spread), self.entries + matrix.array.size
        self._separable = Separable(*_coefficients(self))
        self._has_l1 = self.g_abs > 0 or self.l1 is not None
        self._coupling = [recipe for recipe in self.recipes if not recipe.in_h]
        self._kind = QuadraticExpression if self._is_dense_quadratic() else Expression
        if self._kind is QuadraticExpression:
            self.features |= Feature.BEST_COORDINATE
        self._models = {recipe.model for recipe in self._coupling}
        self._default_features = self.features | self._default_step()

    def lacks(self, features: int) -> None:
        self.features &= ~features

    def add_linear(self, c: FloatArray, weight: float, inner: AffineMap | None) -> None:
        if inner is not None:
            self.constant += 0.0 if inner.offset is None else weight * float(c @ inner.offset)
            c = inner.matrix.array.T @ c
        self.linear = weight * c if self.linear is None else weight * c + self.linear
        self.lacks(_BOUNDED)

    def add_nonsmooth(self, term: Summand, make: Callable[..., Term], inner: AffineMap | None) -> None:
        self.recipes.append(Recipe(make, term.weight, term.weight < 0, inner))
        if term.weight > 0:
            self.has_kink_in_g = self.needs_graph = True

    def _is_dense_quadratic(self) -> bool:
        if len(self.recipes) != 1 or self._has_l1 or self.h_abs or self.h_huber:
            return False
        form = self.recipes[0].form
        return form is not None and self.recipes[0].inner is None and not issparse(form.array)

    def _is_all_smooth_g(self) -> bool:
        has_h = self.h_squares or self.h_abs or self.h_huber or len(self._coupling) < len(self.recipes)
        return not (has_h or self._has_l1)

    def _default_step(self) -> int:
        """The features that come with the DC step of the default methods."""
        # Newton's step is searched along a line, which needs a convex model; a form may not give one.
        if None in self._models or {"form", "newton"} <= self._models:
            return 0
        if self.has_affine_pieces and len(self.recipes) == 1 and not (self.h_abs or self.h_huber):
            return _STEPS | (_EXPLORE if self.g_squares >= self.h_squares else 0)
        if self.has_signs and len(self.recipes) == 1 and not (self.h_abs or self.h_huber or self._coupling):
            # Each move reads the whole matrix to change one sign.
            is_small = self.recipes[0].inner.matrix.array.size <= _MAX_SEARCHED_ENTRIES  # type: ignore[union-attr]
            return _STEPS | (_EXPLORE if is_small and self.g_squares > self.h_squares else 0)
        # On a large loss, the poll's long steps cost hundreds of DC steps. Claiming EXPLORE leaves it the short ones.
        losses = (recipe.inner for recipe in self._coupling if recipe.model == "newton")
        if sum(inner.matrix.array.size for inner in losses if inner) > _MAX_SEARCHED_ENTRIES:
            return _STEPS | _EXPLORE
        # Where the model is all of phi, the step ends at a critical point and leaves a boost nothing to gain.
        is_whole = 0 < len(self._coupling) == len(self.recipes) and not self.h_abs
        keeps_h = self._has_l1 or not (self.h_squares or self.h_huber)
        if not (is_whole and keeps_h and "newton" not in self._models):
            return _STEPS
        return _STEPS | _NO_BOOST | (_EXPLORE if self._has_l1 and self.h_huber else 0)

    @cached_property
    def _published_features(self) -> int:
        is_exact = self._models <= {"squares", "form"} and all(recipe.is_convex() for recipe in self._coupling)
        return self.features | (_STEPS if is_exact else 0)

    def for_values(self, context: Context, shape: Shape, features: int = 0) -> Expression:
        n = prod(shape)
        terms = [
            make(shape, context, n, weight, in_h, None, None)
            if inner is None
            else make((inner.matrix.rows,), context, n, weight, in_h, *inner)
            for make, weight, in_h, inner, *_ in self.recipes
        ]
        return self._kind(context, n, features, self._separable, terms)

    def restricted(self, context: Context, shape: Shape, columns: Any) -> Expression:
        """The values as a function of these coordinates, with the others at zero."""
        k, terms = len(columns), []
        for make, weight, in_h, inner, *_ in self.recipes:
            if inner is None:
                selection = csc_array((np.ones(k), columns, np.arange(k + 1)), shape=(prod(shape), k))
                terms.append(make(shape, context, k, weight, in_h, Matrix(selection), None))
            else:
                part = inner.matrix.array[:, columns]
                matrix = Matrix(part if issparse(part) else np.asfortranarray(part))
                terms.append(make((matrix.rows,), context, k, weight, in_h, matrix, inner.offset))
        own = (value[columns] if np.ndim(value) else value for value in _coefficients(self))
        return Expression(context, k, 0, Separable(*own), terms)

    def for_solving(self, context: Context, shape: Shape, published: bool) -> Expression:
        if self.has_domain or (self.has_kink_in_g and published):
            raise ValueError(
                "the published methods need a g that is smooth everywhere, apart from an l1 norm of the coordinates; "
                "leave out `method`, and this problem is solved"
            )
        features = self._published_features if published else self._default_features
        if self.has_kink_in_g:  # only the bundle method takes it, which sees all of g through its cuts
            features = features & ~_CLOSED_FORMS | _OPAQUE_G
        if features & _OPAQUE_G and prod(shape) > _MAX_POLLED_CALLABLE and self._is_all_smooth_g():
            features |= Feature.DIFFERENTIABLE
        objective = self.for_values(context, shape, features)
        if self._coupling and features & _STEPS:
            can_factor = not self._has_l1 and "newton" not in self._models
            objective.stepper = ModelStepper(objective, published, (lambda: self._factor) if can_factor else None)
        if features & _EXPLORE and "newton" not in self._models:
            objective.explorer = objective.stepper or (BestPiece if self.has_affine_pieces else OtherSign)(objective)
        return objective

    @cached_property
    def _factor(self) -> FloatArray | None:
        """The lower Cholesky factor of the Hessian of a quadratic g, if it is small and safely positive definite."""
        matrices = [recipe.form or recipe.inner.matrix for recipe in self._coupling]  # type: ignore[union-attr]
        n = matrices[0].columns
        rows = sum(matrix.rows for matrix in matrices if not issparse(matrix.array))
        if n > (_MAX_FACTORED_DENSE if rows >= n / 4 else _MAX_FACTORED_SPARSE) or rows * n * n > _MAX_FACTORING_WORK:
            return None
        hessian = 2 * self.g_squares * np.eye(n)
        for recipe, matrix in zip(self._coupling, matrices, strict=True):
            part = matrix.array if recipe.form else matrix.array.T @ matrix.array
            hessian += recipe.weight * (part.toarray() if issparse(part) else part)
        try:
            factor = np.linalg.cholesky(hessian)
        except np.linalg.LinAlgError:
            return None
        return np.ascontiguousarray(factor) if np.all(factor.diagonal() ** 2 > 1e-10 * hessian.diagonal()) else None
