"""A translated expression: a constant, or an array whose entries are affine in the variables and the atoms."""

from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from dcx._common.validation import FloatArray, Shape
from dcx._graph.vector import Indices, Vector, ranges

# With more terms an entry than this, repeated ones are added up. A chain of products would multiply them.
_MAX_UNMERGED = 4


class Untranslatable(Exception):
    """Its message completes "dcx cannot translate"."""


def dense(value: Any) -> FloatArray:
    return np.asarray(value.toarray() if sparse.issparse(value) else value, float)


class Terms(Vector):
    """A vector with one term in each entry, in order, such as a variable or a part of one. It is quick to index."""

    __slots__ = ()

    def __init__(self, columns: Indices, values: FloatArray, offset: FloatArray) -> None:
        self.rows, self.columns, self.values, self.offset = np.arange(columns.size), columns, values, offset


class Operand:
    """The entries are in C order. A constant keeps its value as CVXPY gave it, so a sparse matrix stays sparse."""

    def __init__(self, shape: Shape, vector: Vector | None = None, constant: Any = None) -> None:
        self.shape, self.size, self.constant = shape, prod(shape), constant
        self.is_constant = constant is not None
        if vector is not None:
            self.vector = _merged(vector) if vector.rows.size > _MAX_UNMERGED * len(vector) else vector

    @cached_property
    def array(self) -> FloatArray:
        """The value of a constant."""
        return dense(self.constant).reshape(self.shape)

    @cached_property
    def vector(self) -> Vector:
        return Vector.constant(self.array)

    @cached_property
    def places(self) -> Indices:
        """The place of each entry in `vector`."""
        return np.arange(self.size).reshape(self.shape)

    @cached_property
    def _terms_by_entry(self) -> tuple[Indices, Indices, Indices]:
        counts = np.bincount(self.vector.rows, minlength=self.size)
        return np.argsort(self.vector.rows, kind="stable"), counts.cumsum() - counts, counts

    def take(self, places: Any) -> Vector:
        """The entries at these places, at a cost that follows their number. A model may index one array very often."""
        vector, places = self.vector, places.ravel()
        if type(vector) is Terms:
            return Terms(vector.columns[places], vector.values[places], vector.offset[places])
        order, firsts, counts = self._terms_by_entry
        counts = counts[places]
        picked = order[ranges(firsts[places], counts)]
        rows = np.arange(places.size).repeat(counts)
        return Vector(rows, vector.columns[picked], vector.values[picked], vector.offset[places])

    def spread(self, shape: Shape) -> Vector:
        """The entries, broadcast to a shape."""
        if self.size == prod(shape):
            return self.vector
        if self.is_constant:
            return Vector.constant(np.full(shape, self.array))
        return self.take(np.full(shape, self.places))

    def mapped(self, matrix: Any) -> Vector:
        """matrix @ the entries."""
        vector = self.vector
        if type(vector) is not Terms or sparse.issparse(matrix) or not np.isfinite(vector.offset).all():
            return vector.mapped(matrix)
        rows, inner = np.nonzero(matrix)
        return Vector(rows, vector.columns[inner], matrix[rows, inner] * vector.values[inner], matrix @ vector.offset)

    def lines(self, axis: int | None) -> Indices:
        """The places, with a row for each line along the axis."""
        if axis is None or not self.shape:
            return self.places.reshape(1, -1)
        return np.moveaxis(self.places, axis, -1).reshape(-1, self.shape[axis])

    def runs(self, axis: int | tuple[int, ...] | None) -> tuple[Vector, int]:
        """The entries, ordered so that those which a reduction over the axes joins are consecutive, and how many."""
        if axis is None or not self.shape:
            return self.vector, self.size
        axes = [axis] if np.ndim(axis) == 0 else list(axis)  # type: ignore[arg-type]
        moved = np.moveaxis(self.places, axes, range(-len(axes), 0))  # type: ignore[arg-type]
        return self.take(moved), prod(moved.shape[moved.ndim - len(axes) :])


def _merged(vector: Vector) -> Vector:
    keys = vector.rows * (vector.columns.max() + 1) + vector.columns
    if (keys[1:] > keys[:-1]).all():
        return vector
    order = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    kept = order[firsts]
    return Vector(vector.rows[kept], vector.columns[kept], np.add.reduceat(vector.values[order], firsts), vector.offset)
