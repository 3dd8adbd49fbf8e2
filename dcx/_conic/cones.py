"""Collecting the cones and the costs of a conic program."""

from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dcx._common.validation import FloatArray
from dcx._graph.vector import Indices, Vector

Shape = Literal["zero", "nonnegative", "second order", "exponential", "power"]


class Block(NamedTuple):
    """Rows that lie in cones of one shape. Each cone has a parameter: its size, or the exponent of a power cone."""

    shape: Shape
    rows: Vector
    parameters: list[float]


def columns(places: Indices) -> Vector:
    return Vector(np.arange(places.size), places, np.ones(places.size), np.zeros(places.size))


class Cones:
    """Vectors are affine in so many given columns, and in the unknowns that `new` adds after them."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.blocks: list[Block] = []
        self.costs: list[Vector] = []  # all their entries are summed
        self.squared: list[tuple[Indices, FloatArray]] = []  # columns, and the weights of their squares in the cost

    def new(self, count: int) -> Vector:
        self.width += count
        return Vector.of_columns(self.width - count, count)

    def new_nonnegative(self, count: int) -> Vector:
        unknowns = self.new(count)
        self.nonnegative(unknowns)
        return unknowns

    def zero(self, rows: Vector) -> None:
        self._add("zero", rows, [len(rows)])

    def nonnegative(self, rows: Vector) -> None:
        self._add("nonnegative", rows, [len(rows)])

    def norms_below(self, heads: Vector, *tails: tuple[Vector, Indices]) -> None:
        """Each head is at least the norm of its entries, which are a run of the given length from each tail."""
        each = np.arange(len(heads))
        owners = np.concatenate([each, *(np.repeat(each, counts) for _, counts in tails)])
        rows = Vector.stack([heads, *(tail for tail, _ in tails)])
        self._add("second order", _by_owner(rows, owners), np.bincount(owners).tolist())

    def squares_below(self, y: Vector, counts: Indices, a: Vector, b: Vector | ArrayLike) -> None:
        """The sum of the squares of each run is at most a b, and a and b are not negative."""
        self.norms_below(a + b, (a - b, np.ones_like(counts)), (2 * y, counts))

    def exponentials(self, a: Vector, b: Vector, c: Vector) -> None:
        """b exp(a / b) <= c"""
        self._add("exponential", _triples(a, b, c), [3] * len(a))

    def means_above(self, a: Vector, b: Vector, c: Vector, shares: FloatArray) -> None:
        """a^share b^(1 - share) >= |c|"""
        if (shares == 0.5).all():  # symmetric cones are solved sooner and more surely
            self.squares_below(c, np.ones(len(c), np.intp), a, b)
        else:
            self._add("power", _triples(a, b, c), shares.tolist())

    def _add(self, shape: Shape, rows: Vector, parameters: list[float]) -> None:
        if len(rows):
            self.blocks.append(Block(shape, rows, parameters))

    def for_clarabel(self) -> list[object]:
        import clarabel

        makers = {
            "zero": clarabel.ZeroConeT,
            "nonnegative": clarabel.NonnegativeConeT,
            "second order": clarabel.SecondOrderConeT,
            "exponential": lambda size: clarabel.ExponentialConeT(),
            "power": clarabel.PowerConeT,
        }
        cones = []
        for block in self.blocks:
            for parameter, run in groupby(block.parameters):
                cones += [makers[block.shape](parameter)] * len(list(run))
        return cones


def _by_owner(rows: Vector, owners: Indices) -> Vector:
    order, places = np.argsort(owners, kind="stable"), np.empty_like(owners)
    places[order] = np.arange(owners.size)
    return Vector(places[rows.rows], rows.columns, rows.values, rows.offset[order])


def _triples(a: Vector, b: Vector, c: Vector) -> Vector:
    return _by_owner(Vector.stack([a, b, c]), np.tile(np.arange(len(a)), 3))
