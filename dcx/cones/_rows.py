"""Reading a cone's matrices without changing a single number."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from numbers import Rational
from operator import neg
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dcx._common.validation import FloatArray, aligned, as_floats, refuse_masked
from dcx._core.geometry.cones.exact_rows import primitive_rows

Row: TypeAlias = tuple[int, ...]

# Between unit vectors. A cone's rays can rarely be written in floats, so an exact test would refuse them all.
TOLERANCE = 1e-9

_EXACT_INTEGERS = 2**53


@dataclass(frozen=True)
class Cone:
    """{d : A_ub d <= 0, A_eq d = 0}. Each matrix holds float64 if that loses nothing, and otherwise Fractions."""

    A_ub: NDArray[Any]
    A_eq: NDArray[Any]

    @property
    def n(self) -> int:
        return int(self.A_ub.shape[1])


def read_cone(A_ub: Any, A_eq: Any) -> Cone:
    """Validate the two matrices. Either may be None or empty if the other tells the number of variables."""
    inequalities = None if A_ub is None else read_matrix(A_ub, "A_ub")
    equalities = None if A_eq is None else read_matrix(A_eq, "A_eq")
    known = inequalities if inequalities is not None else equalities
    if known is None:
        raise ValueError("A_ub does not tell the number of variables; for no rows, pass an array of shape (0, n)")
    nothing = np.empty((0, known.shape[1]))
    if equalities is not None and equalities.shape[1] != known.shape[1]:
        raise ValueError(f"A_eq has {equalities.shape[1]} columns, but A_ub has {known.shape[1]}")
    return Cone(nothing if inequalities is None else inequalities, nothing if equalities is None else equalities)


def read_matrix(value: Any, name: str) -> NDArray[Any] | None:
    """Convert to float64 or to Fractions, whichever is exact. An empty list gives None."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    refuse_masked(value, name)
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array, but its rows differ in length") from None
    if array.shape == (0,):
        return None
    if array.ndim != 2 or array.shape[1] == 0:
        raise ValueError(f"{name} must be a matrix with at least one column, but has shape {array.shape}")
    if array.dtype.kind == "O" or (array.dtype.kind == "f" and array.itemsize > 8):
        return _as_fractions(array, name)
    floats = as_floats(array, name)
    # NumPy rounds the long integers of a list that also holds floats, so look at the list itself.
    if value is not floats and array.dtype.kind != "b" and np.abs(floats).max(initial=0) >= _EXACT_INTEGERS:
        return _as_fractions(np.array(value, dtype=object), name)
    return floats


def _as_fractions(array: NDArray[Any], name: str) -> NDArray[np.object_]:
    fractions = np.empty(array.shape, dtype=object)
    for (i, j), entry in np.ndenumerate(array):
        if isinstance(entry, int | np.integer | np.bool_):
            fractions[i, j] = int(entry)
        elif isinstance(entry, Rational):
            fractions[i, j] = Fraction(int(entry.numerator), int(entry.denominator))
        elif isinstance(entry, float | np.floating | Decimal):
            try:
                fractions[i, j] = Fraction(*entry.as_integer_ratio())
            except (ValueError, OverflowError):
                raise ValueError(f"{name} must not hold NaN or infinity, but {name}[{i}, {j}] is {entry}") from None
        else:
            raise TypeError(f"{name} must hold real numbers, but {name}[{i}, {j}] is {entry!r}")
    return fractions


def integer_rows(matrix: NDArray[Any]) -> list[Row]:
    """Each row as the coprime integers that are a positive multiple of it."""
    if len(matrix) == 0:
        return []
    if matrix.dtype != object:
        return primitive_rows(aligned(matrix))
    rows = []
    for row in matrix.tolist():
        multiple = math.lcm(*(entry.denominator for entry in row))
        integers = [entry.numerator * (multiple // entry.denominator) for entry in row]
        divisor = math.gcd(*integers) or 1
        rows.append(tuple(entry // divisor for entry in integers))
    return rows


def distinct_rows(cone: Cone) -> tuple[list[Row], list[Row]]:
    """The equalities e x = 0 and inequalities a x >= 0, sorted, without zeros or repeats.

    Two opposite inequalities become an equality.
    """
    zero = (0,) * cone.n
    opposite = {row: tuple(map(neg, row)) for row in integer_rows(cone.A_ub)}
    equalities = {max(row, tuple(map(neg, row))) for row in integer_rows(cone.A_eq)}
    equalities.update(max(pair) for pair in opposite.items() if pair[1] in opposite)
    inequalities = [row for given, row in opposite.items() if row not in equalities and given not in equalities]
    return sorted(equalities - {zero}), sorted(inequalities)


def rounded_rows(rows: list[Row], n: int) -> FloatArray:
    """The rows as floats, scaled so that none overflows."""
    scales = [max(max(row), -min(row), 1) for row in rows]
    return np.array([[entry / scale for entry in row] for row, scale in zip(rows, scales, strict=True)]).reshape(-1, n)


def float_rows(matrix: NDArray[Any]) -> FloatArray:
    """A matrix of a `Cone` in floats, up to the scale of each row."""
    return rounded_rows(integer_rows(matrix), matrix.shape[1]) if matrix.dtype == object else matrix


def unit_rows(matrix: NDArray[Any]) -> FloatArray:
    """The nonzero rows of such a matrix, with length 1."""
    rows = float_rows(matrix)
    rows = rows[rows.any(axis=1)]
    rows = rows / np.abs(rows).max(axis=1, keepdims=True)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def holds(vectors: FloatArray, A_ub: FloatArray, A_eq: FloatArray) -> bool:
    """Whether unit vectors lie in the cone of these unit rows, to within the tolerance."""
    return bool((vectors @ A_ub.T <= TOLERANCE).all() and (np.abs(vectors @ A_eq.T) <= TOLERANCE).all())
