"""Vectors whose entries are affine in the variables and in the values of atoms."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from dcx._common.validation import FloatArray

Indices: TypeAlias = NDArray[np.intp]

_NONE = np.empty(0, np.intp)
# A product with more terms than this for each entry of its factors is left to SciPy, which adds them up as it goes.
_MAX_EXPANSION = 4


def ranges(begins: Indices, counts: Indices) -> Indices:
    """The ranges of these lengths from these beginnings, in a row."""
    ends = np.cumsum(counts)
    return np.repeat(begins - ends + counts, counts) + np.arange(ends[-1] if ends.size else 0)


class Vector:
    """Entry i is offset[i] plus the sum of values[k] * column[columns[k]] over the k with rows[k] == i.

    The columns are a model's variables and then its nodes. An operation costs what its operands hold, however many
    columns there are. A vector is never changed, and one of a single entry broadcasts.
    """

    __slots__ = ("columns", "offset", "rows", "values")
    __array_ufunc__ = None

    def __init__(self, rows: Indices, columns: Indices, values: FloatArray, offset: FloatArray) -> None:
        self.rows, self.columns, self.values, self.offset = rows, columns, values, offset

    @classmethod
    def constant(cls, values: ArrayLike) -> "Vector":
        return cls(_NONE, _NONE, np.empty(0), np.asarray(values, float).ravel())

    @classmethod
    def of_columns(cls, first: int, count: int) -> "Vector":
        rows = np.arange(count)
        return cls(rows, rows + first, np.ones(count), np.zeros(count))

    @classmethod
    def of_matrix(cls, matrix: Any, offset: FloatArray | None = None) -> "Vector":
        """matrix @ columns + offset, for a dense or sparse matrix over the first columns."""
        offset = np.zeros(matrix.shape[0]) if offset is None else offset
        if sparse.issparse(matrix):
            entries = matrix.tocoo()
            return cls(entries.row.astype(np.intp), entries.col.astype(np.intp), entries.data.astype(float), offset)
        stored = matrix != 0
        rows, columns = np.nonzero(stored)
        return cls(rows, columns, matrix[stored].astype(float, copy=False), offset)

    @classmethod
    def stack(cls, parts: Sequence["Vector"]) -> "Vector":
        if len(parts) <= 1:
            return parts[0] if parts else cls.constant([])
        firsts = np.cumsum([0] + [len(part) for part in parts[:-1]])
        rows, columns, values, offset = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("rows", "columns", "values", "offset")
        )
        return cls(rows + np.repeat(firsts, [part.rows.size for part in parts]), columns, values, offset)

    def __len__(self) -> int:
        return self.offset.size

    def __getitem__(self, index: Any) -> "Vector":
        """The entries at a slice, a mask or an array of places, which may repeat."""
        places = np.arange(len(self))[index].ravel()
        counts = np.bincount(self.rows, minlength=len(self))
        picked = np.argsort(self.rows, kind="stable")[ranges((np.cumsum(counts) - counts)[places], counts[places])]
        rows = np.repeat(np.arange(places.size), counts[places])
        return Vector(rows, self.columns[picked], self.values[picked], self.offset[places])

    def broadcast(self, size: int) -> "Vector":
        if len(self) not in (1, size):
            raise ValueError(f"a vector of {len(self)} entries does not broadcast to {size}")
        return self if len(self) == size else self[np.zeros(size, np.intp)]

    def __add__(self, other: "Vector | ArrayLike") -> "Vector":
        other = other if isinstance(other, Vector) else Vector.constant(other)
        size = len(other) if len(self) == 1 else len(self)
        a, b = self.broadcast(size), other.broadcast(size)
        rows, columns = np.concatenate([a.rows, b.rows]), np.concatenate([a.columns, b.columns])
        return Vector(rows, columns, np.concatenate([a.values, b.values]), a.offset + b.offset)

    __radd__ = __add__

    def __mul__(self, factor: ArrayLike) -> "Vector":
        factors = np.asarray(factor, float).ravel()
        if factors.size == 1:
            return Vector(self.rows, self.columns, self.values * factors[0], self.offset * factors[0])
        wide = self.broadcast(factors.size)
        return Vector(wide.rows, wide.columns, wide.values * factors[wide.rows], wide.offset * factors)

    __rmul__ = __mul__

    def __neg__(self) -> "Vector":
        return self * -1.0

    def __sub__(self, other: "Vector | ArrayLike") -> "Vector":
        return self + (-other if isinstance(other, Vector) else -np.asarray(other, float))

    def __rsub__(self, other: ArrayLike) -> "Vector":
        return -self + other

    def __rmatmul__(self, matrix: Any) -> "Vector":
        return self.mapped(matrix)

    def mapped(self, matrix: Any) -> "Vector":
        """matrix @ self, for a dense or sparse matrix."""
        if matrix.shape[1] != len(self):
            raise ValueError(f"a matrix of {matrix.shape[1]} columns cannot act on {len(self)} entries")
        left = Vector.of_matrix(matrix)
        if np.array_equal(self.rows, np.arange(len(self))):  # one column an entry, as in a variable
            offset = np.asarray(matrix @ self.offset).ravel()
            return Vector(left.rows, self.columns[left.columns], left.values * self.values[left.columns], offset)
        terms = np.bincount(self.rows, minlength=len(self))[left.columns].sum()
        if terms <= _MAX_EXPANSION * (left.rows.size + self.rows.size):
            return (self[left.columns] * left.values).sum_by(left.rows, len(left))
        used, columns = np.unique(self.columns, return_inverse=True)
        right = sparse.csr_array((self.values, (self.rows, columns)), shape=(len(self), used.size))
        product = Vector.of_matrix(matrix @ right)
        return Vector(product.rows, used[product.columns], product.values, np.asarray(matrix @ self.offset).ravel())

    def without_zeros(self) -> "Vector":
        stored = self.values != 0
        return Vector(self.rows[stored], self.columns[stored], self.values[stored], self.offset)

    def sum_by(self, labels: Indices, size: int) -> "Vector":
        """Entry j of the result is the sum of the entries with label j."""
        return Vector(
            labels[self.rows], self.columns, self.values, np.bincount(labels, self.offset, size).astype(float)
        )

    def sum(self, sizes: ArrayLike | None = None) -> "Vector":
        """The sum of all entries, or of each run of consecutive ones, as for `Model.norm`."""
        counts = run_lengths(sizes, len(self))
        return self.sum_by(np.repeat(np.arange(counts.size), counts), counts.size)


def run_lengths(sizes: ArrayLike | None, total: int) -> Indices:
    """The lengths of the runs that `total` entries fall into: one run, runs of one length, or those listed."""
    if sizes is None:
        return np.array([total])
    counts = np.asarray(sizes, np.intp)
    if counts.ndim == 0:
        counts = np.full(total // max(int(counts), 1), counts)
    if counts.sum() != total or (counts < 1).any():
        raise ValueError(f"runs of lengths {sizes} do not divide {total} entries")
    return counts
