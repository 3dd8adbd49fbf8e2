"""The convex building blocks that have kinks."""

from functools import cached_property
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dcx._common.validation import FloatArray, Shape, as_count
from dcx._core.objectives.blocks.max_terms import LargestTerm, MaxTerm
from dcx._core.objectives.blocks.norm_terms import L1Term, L2Term, LargestKTerm
from dcx._core.objectives.objective import Feature
from dcx._core.runtime.context import Context
from dcx.functions._affine import AffineMap, MatrixLike
from dcx.functions._expression import Block, Function
from dcx.functions._plan import Plan, Summand, plain
from dcx.functions._smooth import SquaredNorm

_PRINTED_PIECES = 6


class _Nonsmooth(Block):
    def _obstacle(self, weight: float) -> str:
        return "is not smooth"


class L1Norm(_Nonsmooth):
    """The sum of the magnitudes.

    Alone among the nonsmooth blocks it may be added as well as subtracted. So may its composition with a matrix that
    has at most one nonzero in each row, which weights or selects coordinates.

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


def _coordinate_weights(inner: AffineMap) -> FloatArray | None:
    """The w for which the l1 norm of inner(x) is w'|x|, if there is one."""
    A = inner.matrix.array
    if (inner.offset is not None and inner.offset.any()) or (A != 0).sum(axis=1).max() > 1:
        return None
    return np.asarray(abs(A).sum(axis=0)).ravel()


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


class LinfNorm(_Nonsmooth):
    """The largest magnitude.

    Examples
    --------
    >>> LinfNorm()([3, -4])
    4.0
    """

    def _enter(self, plan: Plan, term: Summand) -> None:
        plan.add_nonsmooth(term, plain(LargestTerm, True), term.inner)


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
        plan.add_nonsmooth(term, plain(LargestTerm, False), self._pieces.after(term.inner))
        plan.has_affine_pieces = True

    def _state(self) -> dict[str, Any]:
        return {"C": self._pieces.matrix.array, "d": self._pieces.offset}

    def __repr__(self) -> str:
        return f"MaxAffine({self._pieces})"


class Max(_Nonsmooth):
    """The largest of some smooth convex functions.

    Parameters
    ----------
    *pieces : expressions or numbers
        Sums of smooth convex blocks. A `Smooth` block is taken to be convex. A piece that is itself a `Max` is
        replaced by its pieces.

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
            if isinstance(piece, Max):
                self._pieces += piece._pieces
                continue
            for term in function._flat[0]:
                if term.weight and (obstacle := term.block._obstacle(term.weight)):
                    raise ValueError(f"pieces[{place}] of Max must be smooth and convex, but {term} {obstacle}")
            self._pieces.append(piece if isinstance(piece, Function) else float(piece))

    @cached_property
    def _plans(self) -> list[Plan]:
        flat = (piece._flat if isinstance(piece, Function) else ([], piece) for piece in self._pieces)
        return [Plan(summands, constant, self._shape, splits=False) for summands, constant in flat]

    def _enter(self, plan: Plan, term: Summand) -> None:
        plans = self._plans

        def make(shape: Shape, context: Context, *placement: Any) -> MaxTerm:
            return MaxTerm([piece.for_values(context, shape) for piece in plans], context, *placement)

        plan.add_nonsmooth(term, make, term.inner)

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
