"""The algebra of building blocks: sums, multiples, linear terms and affine compositions."""

from collections.abc import Hashable, Iterator, Sequence
from math import isfinite, prod
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dcx._common.lazy import lazy
from dcx._common.problem import BaseProblem
from dcx._common.threads import as_threads
from dcx._common.validation import Shape, as_floats
from dcx._core.objectives.graph.graph import Graph
from dcx._core.objectives.graph.graph_term import GraphTerm
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context
from dcx._graph.model import Model
from dcx._graph.vector import Indices, Vector
from dcx.functions._affine import AffineMap, MatrixLike, describe
from dcx.functions._constraint import Constraint
from dcx.functions._lowering import images
from dcx.functions._plan import Plan, Summand

MAX_TERMS = 1_000_000
_PRINTED_TERMS = 12


class Function(BaseProblem):
    """A building block, or an expression made of them."""

    _public_module = "dcx.functions"
    _count = 1  # of terms
    _least_size = 1  # of x; only LargestK asks for more

    # NumPy then leaves `numpy.float64(2) * f` to __rmul__.
    __array_ufunc__ = None

    def compose(self, A: MatrixLike, b: ArrayLike | None = None) -> "Function":
        """The function x -> f(Ax + b).

        Parameters
        ----------
        A : array_like or sparse matrix, shape (m, n)
        b : array_like, shape (m,), optional

        Examples
        --------
        >>> from dcx.functions import L1Norm
        >>> L1Norm().compose([[1, -1]], [3])([1, 2])
        2.0
        """
        inner = AffineMap.of(A, b)
        if self._shape is not None and prod(self._shape) != inner.matrix.rows:
            raise ValueError(f"A has {inner.matrix.rows} rows, but {self!r} takes {prod(self._shape)} variables")
        self._check_size(inner.matrix.rows)
        summands, constant = self._flat
        return _Sum(composed(summands, inner), constant, (inner.matrix.columns,))

    def _check_size(self, size: int) -> None:
        if size < self._least_size:
            raise ValueError(f"k of LargestK({self._least_size}) exceeds the {size} entries that it acts on")

    def _combine(self, weight: float, other: object, other_weight: float) -> "Function":
        if isinstance(other, Function):
            shape = self._shape or other._shape
            if shape and other._shape and prod(shape) != prod(other._shape):
                raise ValueError(f"{self!r} takes {prod(shape)} variables, but {other!r} takes {prod(other._shape)}")
            return _Sum([(weight, self, None), (other_weight, other, None)], 0.0, shape)
        if isinstance(other, Real):
            return _Sum([(weight, self, None)], other_weight * _as_finite(other, "a constant term"), self._shape)
        return NotImplemented

    def __add__(self, other: "Function | float") -> "Function":
        return self._combine(1.0, other, 1.0)

    __radd__ = __add__

    def __sub__(self, other: "Function | float") -> "Function":
        return self._combine(1.0, other, -1.0)

    def __rsub__(self, other: float) -> "Function":
        return self._combine(-1.0, other, 1.0)

    def __mul__(self, factor: float) -> "Function":
        if not isinstance(factor, Real):
            what = repr(factor) if isinstance(factor, Function) else f"a {type(factor).__name__}"
            raise TypeError(f"{self!r} can be multiplied by a real number only, not by {what}")
        return _Sum([(_as_finite(factor, "the factor of a term"), self, None)], 0.0, self._shape)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Function":
        return self * (1 / float(divisor)) if isinstance(divisor, Real) else NotImplemented

    def __neg__(self) -> "Function":
        return self * -1.0

    def __pos__(self) -> Self:
        return self

    def __le__(self, other: "Function | float") -> Constraint:
        return Constraint(self - other, ub=0.0) if isinstance(other, Function) else Constraint(self, ub=other)

    def __ge__(self, other: "Function | float") -> Constraint:
        return Constraint(self - other, lb=0.0) if isinstance(other, Function) else Constraint(self, lb=other)

    @property
    def _flat(self) -> tuple[list[Summand], float]:
        """The terms in the order written, and the constant."""
        raise NotImplementedError

    @lazy
    def _plan(self) -> Plan:
        return Plan(*self._flat, self._shape)

    @property
    def _entries(self) -> int:
        return self._plan.entries

    def _check_shape(self, shape: Shape, name: str) -> None:
        if shape != self._shape:
            super()._check_shape(shape, name)
            self._check_size(prod(shape))

    def _compile(self, context: Context, shape: Shape, published: bool) -> Objective:
        return self._plan.for_solving(context, shape, published)

    @lazy
    def _without_constant(self) -> "Function":
        return _Sum(self._flat[0], 0.0, self._shape)

    def __call__(self, x: ArrayLike) -> float:
        """The value at `x`. Any expression has one, even if it cannot be minimised."""
        point = self._as_point(x, "x")
        return self._plan.for_values(Context(as_threads(None)), point.shape)(point)


class Block(Function):
    """A function that is not made of others."""

    _is_smooth = True

    @property
    def _flat(self) -> tuple[list[Summand], float]:
        return [Summand(1.0, self, None)], 0.0

    def _enter(self, plan: Plan, term: Summand) -> None:
        """Add `term`, whose block this is, to g or h."""
        raise NotImplementedError

    def _obstacle(self, weight: float) -> str | None:
        """Why this multiple is not convex, if it is not."""
        return None if weight > 0 else "is concave"

    @property
    def _family(self) -> Hashable:
        """Equal for blocks that can be lowered together."""
        return type(self).__name__

    def _lower(self, model: Model, terms: list[Summand], shape: Shape) -> Vector:
        """The values of these terms of one family, without their weights, as atoms of a model."""
        blocks: list[Any] = [term.block for term in terms]
        maps = [block._argument(term.inner) for block, term in zip(blocks, terms, strict=True)]
        return self._atoms(model, *images(maps, model.n), blocks)

    def _argument(self, inner: AffineMap | None) -> AffineMap | None:
        """The map that the block's atoms act on."""
        return inner

    def _atoms(self, model: Model, y: Vector, sizes: Indices, blocks: list[Any]) -> Vector:
        """The value of each block, from their arguments in a row."""
        raise NotImplementedError

    def _make_from_graph(self, shape: Shape, context: Context, *placement: Any) -> GraphTerm:
        """The `Recipe.make` of a block that has no compiled term of its own."""
        model = Model(prod(shape))
        program = model.finish(self._lower(model, [Summand(1.0, self, None)], shape), rescale=False)
        return GraphTerm(Graph(context, program), context, *placement)

    def _state(self) -> dict[str, Any]:
        return {}

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class Linear(Block):
    """c'x.

    Parameters
    ----------
    c : array_like
        Shaped like x.

    Examples
    --------
    >>> Linear([1, 2])([3, 4])
    11.0
    """

    def __init__(self, c: ArrayLike) -> None:
        self._c = np.atleast_1d(as_floats(c, "c", copy=True))
        if self._c.size == 0:
            raise ValueError("c is empty")
        self._shape = self._c.shape

    def _enter(self, plan: Plan, term: Summand) -> None:
        plan.add_linear(self._c.ravel(), term.weight, term.inner)

    def _obstacle(self, weight: float) -> None:
        return None

    def _lower(self, model: Model, terms: list[Summand], shape: Shape) -> Vector:
        # Many constraints often share one block, whose dense row is then read once.
        distinct = {(id(term.block), id(term.inner)): term for term in terms}
        places = {key: place for place, key in enumerate(distinct)}
        values = super()._lower(model, list(distinct.values()), shape)
        return values[[places[id(term.block), id(term.inner)] for term in terms]]

    def _atoms(self, model: Model, y: Vector, sizes: Indices, blocks: list[Any]) -> Vector:
        return (y * np.concatenate([block._c.ravel() for block in blocks])).sum(sizes).without_zeros()

    def _state(self) -> dict[str, Any]:
        return {"c": self._c}

    def __repr__(self) -> str:
        return f"Linear({describe(self._c)})"


#: A weight, a function, and the map that it is composed with, which only a block may have.
_Part = tuple[float, Any, AffineMap | None]


class _Sum(Function):
    """A node of an expression. Adding to one costs constant time; the tree is flattened on first use, by a loop."""

    def __init__(self, parts: Sequence[_Part], constant: float, shape: Shape | None) -> None:
        self._parts = parts
        self._constant = constant
        self._shape = shape
        # Multiples count too, so that this bounds the work of flattening however often a node is shared.
        self._count = int(len(parts) == 1)
        for _, node, inner in parts:
            self._count += node._count
            self._calls_python |= node._calls_python
            if inner is None and node._least_size > self._least_size:
                self._least_size = node._least_size
        if shape is not None:
            self._check_size(prod(shape))
        if self._count > MAX_TERMS:
            raise ValueError(
                f"an expression may hold at most {MAX_TERMS:,} terms and factors; stack like terms into one matrix"
            )

    @lazy
    def _flat(self) -> tuple[list[Summand], float]:
        summands: list[Summand] = []
        constant = 0.0
        pending: list[_Part] = [(1.0, self, None)]
        while pending:
            weight, node, inner = pending.pop()
            if isinstance(node, _Sum):
                constant += weight * node._constant
                pending += [(weight * factor, part, map_) for factor, part, map_ in reversed(node._parts)]
            elif isinstance(node, Block):
                summands.append(Summand(weight, node, inner))
        if not (isfinite(constant) and all(isfinite(term.weight) for term in summands)):
            raise ValueError("the factors of the expression overflow; rescale it")
        return summands, constant

    def _pieces_of_text(self) -> Iterator[str]:
        summands, constant = self._flat
        yield from map(str, summands[:_PRINTED_TERMS])
        if len(summands) > _PRINTED_TERMS:
            yield f"<{len(summands) - _PRINTED_TERMS} more>"
        if constant:
            yield f"{constant:g}"

    def __repr__(self) -> str:
        first, *rest = self._pieces_of_text()
        return first + "".join(f" - {text[1:]}" if text[0] == "-" else f" + {text}" for text in rest)

    def _state(self) -> dict[str, Any]:
        summands, constant = self._flat
        terms = [
            (weight, block, *((None, None) if inner is None else (inner.matrix.array, inner.offset)))
            for weight, block, inner in summands
        ]
        return {"terms": terms, "constant": constant, "shape": self._shape}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        maps = {(id(A), id(b)): (A, b) for _, _, A, b in state["terms"]}
        inner = {key: None if A is None else AffineMap.of(A, b) for key, (A, b) in maps.items()}
        parts = [Summand(weight, block, inner[id(A), id(b)]) for weight, block, A, b in state["terms"]]
        return cls(parts, state["constant"], state["shape"])


def composed(summands: Sequence[Summand], inner: AffineMap | None) -> Sequence[Summand]:
    """The terms as functions of inner(x). Those that shared a map still do."""
    if inner is None:
        return summands
    maps = {id(term.inner): term.inner for term in summands}
    joined = {key: inner if outer is None else outer.after(inner) for key, outer in maps.items()}
    return [term._replace(inner=joined[id(term.inner)]) for term in summands]


def _as_finite(number: Real | float, name: str) -> float:
    if not isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}")
    return float(number)
