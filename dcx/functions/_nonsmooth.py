"""The convex building blocks that have kinks."""

from functools import cached_property, partial
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dcx._common.validation import FloatArray, Shape, as_count
from dcx._core.objectives.blocks.max_terms import LargestTerm, MaxTerm
from dcx._core.objectives.blocks.norm_terms import L1Term, L2Term, LargestKTerm
from dcx._core.objectives.objective import Feature
from dcx._core.runtime.context import Context
from dcx._graph.model import Model
from dcx._graph.vector import Indices, Vector
from dcx.functions._affine import AffineMap, MatrixLike, describe
from dcx.functions._callables import term_with_callables
from dcx.functions._expression import Block, Function, composed
from dcx.functions._lowering import Flat, lower
from dcx.functions._plan import Plan, Summand, plain
from dcx.functions._smooth import SquaredNorm

_PRINTED_PIECES = 6


class _Nonsmooth(Block):
    _is_smooth = False


class L1Norm(_Nonsmooth):
    """The sum of the magnitudes.

    Examples
    --------
    >>> L1Norm()([3, -4])
    7.0
    """

    def _enter(self, plan: Plan, term: Summand) -> None:
        if term.inner is None and term.weight < 0:
            plan.h_abs -= term.weight
        elif term.inner is None:
            plan.g_abs += term.weight
            plan.l1_terms.append(term)
        elif term.weight > 0 and (weights := _coordinate_weights(term.inner)) is not None:
            plan.l1_terms.append(term)
            plan.l1 = term.weight * weights + (0.0 if plan.l1 is None else plan.l1)
        else:
            plan.add_nonsmooth(term, plain(L1Term), term.inner)
            plan.has_signs = True

    def _atoms(self, model: Model, y: Vector, sizes: Indices, blocks: list[Any]) -> Vector:
        return model.abs(y).sum(sizes)


def _coordinate_weights(inner: AffineMap) -> FloatArray | None:
    """The w for which the l1 norm of inner(x) is w'|x|, if there is one."""
    A = inner.matrix.array
    if (inner.offset is not None and inner.offset.any()) or (A != 0).sum(axis=1).max() > 1:
        return None
    return np.asarray(abs(A).sum(axis=0)).ravel()


class Hinge(_Nonsmooth):
    """The sum of max(0, x_i).

    Examples
    --------
    >>> Hinge()([3, -4])
    3.0
    """

    def _enter(self, plan: Plan, term: Summand) -> None:
        plan.add_nonsmooth(term, self._make_from_graph, term.inner)
        plan.lacks(Feature.PIECES)

    def _atoms(self, model: Model, y: Vector, sizes: Indices, blocks: list[Any]) -> Vector:
        return model.pos(y).sum(sizes)


class L2Norm(_Nonsmooth):
    """The Euclidean norm.

    Examples
    --------
    >>> L2Norm()([3, -4])
    5.0
    """

    def _enter(self, plan: Plan, term: Summand) -> None:
        plan.add_nonsmooth(term, plain(L2Term), term.inner)
        plan.lacks(Feature.PIECES)

    def _atoms(self, model: Model, y: Vector, sizes: Indices, blocks: list[Any]) -> Vector:
        return model.norm(y, sizes)


class GroupNorm(_Nonsmooth):
    """The sum of the Euclidean norms of groups of coordinates. Added as a penalty, it sets whole groups to zero.

    Parameters
    ----------
    groups : array_like
        Shaped like x: the label of each coordinate's group, a whole number or a string.

    Examples
    --------
    >>> GroupNorm([0, 0, 1])([3, 4, -2])
    7.0
    """

    def __init__(self, groups: ArrayLike) -> None:
        try:
            labels = np.array(groups, ndmin=1)
            _, places, self._sizes = np.unique(labels.ravel(), return_inverse=True, return_counts=True)
        except (TypeError, ValueError):
            raise ValueError("groups must give one label for each coordinate, not lists of members") from None
        if labels.size == 0:
            raise ValueError("groups is empty")
        if labels.dtype.kind in "fc" and not np.all(
            np.isreal(labels) & np.isfinite(labels) & (labels == labels.round())
        ):
            raise ValueError("groups must hold whole numbers or strings")
        self._groups = places.reshape(labels.shape)
        self._order = np.argsort(places, kind="stable")
        self._shape = labels.shape

    def _enter(self, plan: Plan, term: Summand) -> None:
        plan.add_nonsmooth(term, self._make_from_graph, term.inner)
        plan.lacks(Feature.PIECES)

    def _atoms(self, model: Model, y: Vector, sizes: Indices, blocks: list[Any]) -> Vector:
        order = np.concatenate([block._order for block in blocks]) + np.repeat(np.cumsum(sizes) - sizes, sizes)
        norms = model.norm(y[order], np.concatenate([block._sizes for block in blocks]))
        return norms.sum([block._sizes.size for block in blocks])

    def _state(self) -> dict[str, Any]:
        return {"groups": self._groups}

    def __repr__(self) -> str:
        return f"GroupNorm({describe(self._groups)})"


class LinfNorm(_Nonsmooth):
    """The largest magnitude.

    Examples
    --------
    >>> LinfNorm()([3, -4])
    4.0
    """

    def _enter(self, plan: Plan, term: Summand) -> None:
        plan.add_nonsmooth(term, plain(LargestTerm, True), term.inner)

    def _atoms(self, model: Model, y: Vector, sizes: Indices, blocks: list[Any]) -> Vector:
        return model.sum_largest_abs(y, 1, sizes)


class LargestK(_Nonsmooth):
    """The sum of the k largest magnitudes.

    ``L1Norm() - LargestK(k)`` is zero exactly where x has at most k nonzeros.

    Parameters
    ----------
    k : int
        From 1 to the number of entries.

    Examples
    --------
    >>> LargestK(2)([3, 1, -4])
    7.0
    """

    def __init__(self, k: int) -> None:
        self._k = self._least_size = as_count(k, "k")

    def _enter(self, plan: Plan, term: Summand) -> None:
        plan.add_nonsmooth(term, plain(LargestKTerm, self._k), term.inner)
        plan.lacks(Feature.PIECES)

    def _atoms(self, model: Model, y: Vector, sizes: Indices, blocks: list[Any]) -> Vector:
        return model.sum_largest_abs(y, [block._k for block in blocks], sizes)

    def _state(self) -> dict[str, Any]:
        return {"k": self._k}

    def __repr__(self) -> str:
        return f"LargestK({self._k})"


class MaxAffine(_Nonsmooth):
    """The largest entry of Cx + d.

    Parameters
    ----------
    C : array_like or sparse matrix, shape (m, n)
    d : array_like, shape (m,)

    Examples
    --------
    >>> MaxAffine([[1, 0], [0, 1]], [0, 2])([3, 2])
    4.0
    """

    def __init__(self, C: MatrixLike, d: ArrayLike) -> None:
        self._pieces = AffineMap.of(C, d, ("C", "d"))
        self._shape = (self._pieces.matrix.columns,)

    def _enter(self, plan: Plan, term: Summand) -> None:
        plan.add_nonsmooth(term, plain(LargestTerm, False), self._argument(term.inner))
        plan.has_affine_pieces = True
        plan.lacks(Feature.BOUNDED)

    def _argument(self, inner: AffineMap | None) -> AffineMap:
        return self._pieces.after(inner)

    def _atoms(self, model: Model, y: Vector, sizes: Indices, blocks: list[Any]) -> Vector:
        return model.max(y, sizes)

    def _state(self) -> dict[str, Any]:
        return {"C": self._pieces.matrix.array, "d": self._pieces.offset}

    def __repr__(self) -> str:
        return f"MaxAffine({self._pieces})"


class Max(_Nonsmooth):
    """The largest of some convex functions.

    Parameters
    ----------
    *pieces : expressions or numbers
        Sums of convex terms, with or without kinks. A `Smooth` block is taken to be convex.

    Examples
    --------
    >>> from dcx.functions import Linear, SquaredNorm
    >>> Max(SquaredNorm(), Linear([4, 0]), 0)([1, 1])
    4.0
    """

    def __init__(self, *pieces: Function | float) -> None:
        if not pieces:
            raise ValueError("Max needs at least one piece")
        self._pieces: list[Function | float] = []
        for place, piece in enumerate(pieces):
            try:
                function = piece if isinstance(piece, Function) else 0 * SquaredNorm() + piece
            except TypeError:
                raise TypeError(f"pieces[{place}] of Max must be an expression or a number, not {piece!r}") from None
            if self._shape and function._shape and prod(self._shape) != prod(function._shape):
                raise ValueError(
                    f"pieces[{place}] of Max takes {prod(function._shape)} variables, "
                    f"but an earlier one takes {prod(self._shape)}"
                )
            self._shape = self._shape or function._shape
            self._calls_python |= function._calls_python
            self._least_size = max(self._least_size, function._least_size)
            if isinstance(piece, Max):
                self._pieces += piece._pieces
                continue
            for term in function._flat[0]:
                if term.weight and (obstacle := term.block._obstacle(term.weight)):
                    raise ValueError(f"pieces[{place}] of Max must be convex, but {term} {obstacle}")
            self._pieces.append(piece if isinstance(piece, Function) else float(piece))

    @cached_property
    def _flat_pieces(self) -> list[Flat]:
        return [piece._flat if isinstance(piece, Function) else ([], piece) for piece in self._pieces]

    @cached_property
    def _plans(self) -> list[Plan]:
        return [Plan(summands, constant, self._shape, splits=False) for summands, constant in self._flat_pieces]

    def _enter(self, plan: Plan, term: Summand) -> None:
        plans = self._plans
        if any(not piece.features & Feature.BOUNDED for piece in plans):
            plan.lacks(Feature.BOUNDED)

        def make(shape: Shape, context: Context, *placement: Any) -> MaxTerm:
            return MaxTerm([piece.for_values(context, shape) for piece in plans], context, *placement)

        if all(inner.block._is_smooth for summands, _ in self._flat_pieces for inner in summands if inner.weight):
            plan.add_nonsmooth(term, make, term.inner)
            return
        make_term = partial(term_with_callables, self) if self._calls_python else self._make_from_graph
        plan.add_nonsmooth(term, make_term, term.inner)
        has_slopes = not self._calls_python and all(piece.features & Feature.SLOPE for piece in plans)
        plan.lacks(Feature.PIECES | (0 if has_slopes else Feature.SLOPE))
        if any(piece.has_domain for piece in plans):
            plan.has_domain = plan.needs_graph = True

    def _lower(self, model: Model, terms: list[Summand], shape: Shape) -> Vector:
        flats: list[list[Flat]] = [term.block._flat_pieces for term in terms]  # type: ignore[attr-defined]
        pieces = [
            (composed(summands, term.inner), constant)
            for term, own in zip(terms, flats, strict=True)
            for summands, constant in own
        ]
        return model.max(lower(model, pieces, shape), [len(own) for own in flats])

    def _state(self) -> dict[str, Any]:
        return {"pieces": self._pieces}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(*state["pieces"])

    def __repr__(self) -> str:
        shown = [
            repr(piece) if isinstance(piece, Function) else f"{piece:g}" for piece in self._pieces[:_PRINTED_PIECES]
        ]
        if len(self._pieces) > _PRINTED_PIECES:
            shown.append(f"<{len(self._pieces) - _PRINTED_PIECES} more>")
        return f"Max({', '.join(shown)})"
