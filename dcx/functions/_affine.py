"""Matrices, vectors and affine maps: validated private copies, their products, and how they print."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csc_array, issparse

from dcx._common.validation import FloatArray, as_floats
from dcx._core.objectives.blocks.matrix import Matrix, by_columns

#: Anything that NumPy turns into a matrix, or a SciPy sparse matrix or array.
MatrixLike: TypeAlias = Any

_PRINTED_ENTRIES = 6
_DENSE_SHARE = 0.25  # of nonzeros, from which a dense matrix is the quicker


def as_matrix(value: MatrixLike, name: str) -> Matrix:
    """Copy a dense or sparse matrix into column storage."""
    array: Any = _sparse_copy(value, name) if issparse(value) else _dense_copy(value, name)
    if 0 in array.shape:
        raise ValueError(f"{name} is empty: it has shape {array.shape}")
    matrix = Matrix(array)
    if np.isfinite(matrix.total_squares):
        return matrix
    if not issparse(array):
        as_floats(array, name)
    elif (bad := np.flatnonzero(~np.isfinite(array.data))).size:
        row, column = array.indices[bad[0]], np.searchsorted(array.indptr, bad[0], side="right") - 1
        raise ValueError(f"{name} must not hold NaN or infinity, but {name}[{row}, {column}] is {array.data[bad[0]]}")
    raise ValueError(f"{name} is too large: the sum of its squared entries overflows; rescale it")


def _dense_copy(value: MatrixLike, name: str) -> FloatArray:
    # The usual input needs no check here: the column norms of the copy reveal a NaN.
    if not (type(value) is np.ndarray and value.dtype == np.float64 and value.ndim == 2 and value.flags.aligned):
        value = as_floats(value, name, ndim=2)
    return by_columns(value) if value.flags.c_contiguous else np.array(value, order="F")


def _sparse_copy(value: Any, name: str) -> Any:
    if value.ndim != 2:
        raise ValueError(f"{name} must have 2 dimensions, but has shape {value.shape}")
    if value.dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers, not {value.dtype}")
    try:
        if value.format in ("csr", "csc"):
            value = value.copy()
            value.check_format(full_check=True)
        array = csc_array(value, dtype=np.float64)
    except ValueError as error:
        raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None
    array.sum_duplicates()
    array.eliminate_zeros()
    return array


def compact(A: MatrixLike) -> MatrixLike:
    """A sparse matrix as an array, if it is so full that this is quicker."""
    return A.toarray() if issparse(A) and A.nnz >= _DENSE_SHARE * A.shape[0] * A.shape[1] else A


def as_vector(value: Any, name: str, size: int | None = None, of: str = "") -> FloatArray:
    """Copy a vector, which must have one entry for each of the `size` rows of the matrix `of`."""
    vector = as_floats(value, name, ndim=1, copy=True)
    if size is not None and vector.size != size:
        raise ValueError(f"{name} has {vector.size} entries, but {of} has {size} rows")
    return vector


def describe(array: Any) -> str:
    """The entries of a short array; the shape of any other."""
    if issparse(array):
        return "<sparse {}x{} matrix>".format(*array.shape)
    if array.size > _PRINTED_ENTRIES:
        return "<{}x{} matrix>".format(*array.shape) if array.ndim == 2 else f"<{array.size} numbers>"
    return f"[{', '.join(describe(part) if array.ndim > 1 else f'{part:g}' for part in array)}]"


class AffineMap(NamedTuple):
    """x -> A x + b."""

    matrix: Matrix
    offset: FloatArray | None

    @classmethod
    def of(cls, A: MatrixLike, b: Any, names: tuple[str, str] = ("A", "b")) -> "AffineMap":
        matrix = as_matrix(A, names[0])
        return cls(matrix, None if b is None else as_vector(b, names[1], matrix.rows, names[0]))

    def after(self, inner: "AffineMap | None") -> "AffineMap":
        """The map x -> self(inner(x))."""
        if inner is None:
            return self
        offset = self.offset
        if inner.offset is not None:
            offset = self.matrix.array @ inner.offset + (0 if offset is None else offset)
        return AffineMap.of(self.matrix.array @ inner.matrix.array, offset, ("the composed matrix", "its offset"))

    def __str__(self) -> str:
        return describe(self.matrix.array) + ("" if self.offset is None else f", {describe(self.offset)}")
