"""Dissimilarities and weights of pairs, checked and condensed."""

import os
import warnings
from math import isqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dcx._common.validation import FloatArray
from dcx._core.objectives.scaling.pairs import Pairs
from dcx._core.objectives.scaling.tables import components, condense, survey
from dcx._core.runtime.context import Context
from dcx.problems._pair_graph import PairGraph

# The largest entry lies within this factor of 1, so that no weighted square, nor a product of two sums of them,
# overflows or vanishes.
RANGE = 1e45

# Distances computed through inner products are wrong by far more than one rounding: by these shares of the largest.
_ROUNDING, _SINGLE_ROUNDING = 1e-6, 1e-4
_DIAGONAL_ROUNDINGS = 10  # the root of a rounding error is larger still, and that is what a computed zero holds


class Table(NamedTuple):
    """Pairs i < j in the order of `scipy.spatial.distance.pdist`. A missing pair has weight 0 and a finite target.

    With a `graph` the table is sparse instead: it has the graph's entries, and so each known pair twice.
    """

    targets: FloatArray
    weights: FloatArray | None
    row_weights: FloatArray  # each object's sum of weights
    total: float  # the weighted sum of squared targets
    mean_weight: float  # of the pairs that are not missing
    has_missing: bool
    graph: PairGraph | None = None


def as_table(
    dissimilarities: ArrayLike, weights: ArrayLike | None, n_threads: int, name: str = "dissimilarities"
) -> Table:
    """Check and condense both arguments. `name` is what errors call the first."""
    given = as_real_array(dissimilarities, name)
    n = count_objects(given, name)
    pair_weights = None
    if weights is not None:
        given_weights = as_real_array(weights, "weights")
        if (count := count_objects(given_weights, "weights")) != n:
            raise ValueError(f"weights is for {count} objects, but {name} for {n}")
        pair_weights, missing = _condensed(given_weights, n, "weights", None, n_threads)
        if missing >= 0:
            raise ValueError(f"weights must not hold NaN, but {_entry('weights', given_weights, n, missing)} does")
        if np.may_share_memory(pair_weights, given_weights):  # their sums are kept, and must stay true
            pair_weights = _copy(pair_weights, n)

    targets, missing = _condensed(given, n, name, pair_weights, n_threads)
    if missing >= 0:
        if weights is not None:
            raise ValueError(f"{_entry(name, given, n, missing)} is NaN, but its weight is not zero")
        pair_weights = allocate_pairs(n)
        np.equal(targets, targets, out=pair_weights, casting="unsafe")

    present = targets.size if pair_weights is None else int(np.count_nonzero(pair_weights))
    if pair_weights is not None and present < targets.size:
        largest, bad, missing = survey(targets, None)
        if largest > RANGE or bad >= 0 or missing >= 0:
            if np.may_share_memory(targets, given):
                targets = _copy(targets, n)
            np.putmask(targets, pair_weights == 0, 0)
    total, row_weights = Pairs(Context(n_threads), n, 1, targets, pair_weights).summary()
    mean_weight = float(row_weights.sum()) / (2 * present) if present else 1.0
    return Table(targets, pair_weights, row_weights, total, mean_weight, present < targets.size)


def describe_disconnection(table: Table) -> str | None:
    """Say how the weights split the objects, if they do."""
    if table.graph is not None:
        firsts = table.graph.firsts
    elif table.weights is not None and table.has_missing:
        firsts = np.unique(components(len(table.row_weights), table.weights))
    else:
        return None
    if len(firsts) == 1:
        return None
    return (
        f"the weight graph is disconnected: it has {len(firsts)} components, and no chain of positive weights joins "
        f"objects {firsts[0]} and {firsts[1]}. The stress does not say where the components lie relative to each other"
    )


def rounding_share(dtype: np.dtype[Any]) -> float:
    """The share of the largest dissimilarity that an asymmetry, or an entry below zero, may owe to rounding."""
    return _SINGLE_ROUNDING if dtype.kind == "f" and dtype.itemsize < 8 else _ROUNDING


def check_memory(n: int, bytes_a_pair: int) -> None:
    """Refuse what the machine cannot hold, before the system would have to kill the process."""
    if bytes_a_pair * (n * (n - 1) // 2) > physical_memory():
        raise _too_large(n, bytes_a_pair)


def allocate_pairs(n: int) -> FloatArray:
    """An uninitialised condensed table."""
    check_memory(n, 8)
    try:
        return np.empty(n * (n - 1) // 2)
    except MemoryError:
        raise _too_large(n, 8) from None


def _too_large(n: int, bytes_a_pair: int) -> MemoryError:
    count = n * (n - 1) // 2
    return MemoryError(
        f"the {count:,} pairs of {n:,} objects need {bytes_a_pair * count / 2**30:,.1f} GiB, which this machine cannot "
        "give. Pass some of the pairs as a sparse matrix, or give MDS the features and no weights"
    )


def _copy(values: FloatArray, n: int) -> FloatArray:
    return np.positive(values, out=allocate_pairs(n))


def as_real_array(value: Any, name: str) -> NDArray[Any]:
    """Convert to an array of numbers, without copying one."""
    if hasattr(value, "tocsr"):
        raise TypeError(f"{name} must be a dense array, unless the dissimilarities are a sparse matrix too")
    try:
        array = np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
        if array.dtype.kind not in "fiubO" or value is None:
            raise TypeError(f"got {'None' if value is None else array.dtype}")
        return array.astype(float) if array.dtype.kind == "O" else array
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name} must be a rectangular array of real numbers: {error}") from None


def physical_memory() -> float:
    """In bytes; infinite if the system does not say."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return np.inf


def count_objects(array: NDArray[Any], name: str) -> int:
    """Of a square or condensed table."""
    if array.ndim == 2 and array.shape[0] == array.shape[1] > 0:
        return int(array.shape[0])
    if array.ndim == 1 and (n := (1 + isqrt(1 + 8 * array.size)) // 2) * (n - 1) == 2 * array.size:
        return n
    raise ValueError(
        f"{name} must be a square matrix, or a condensed one of length n (n - 1) / 2, but has shape {array.shape}"
    )


def _condensed(
    array: NDArray[Any], n: int, name: str, weights: FloatArray | None, n_threads: int
) -> tuple[FloatArray, int]:
    """The condensed table and the index of its first NaN, or -1. Entries of weight zero may hold anything."""
    gap, i, j = 0.0, 0, 0
    if array.ndim == 1 and array.dtype == np.float64 and array.flags.c_contiguous and array.flags.aligned:
        values = array
    else:
        values = allocate_pairs(n)
        if array.ndim == 1:
            values[:] = array
        else:
            readable = array.dtype in (np.float32, np.float64) and array.flags.aligned
            gap, i, j = condense(array if readable else array.astype(np.float64), values, weights, n_threads)

    largest, bad, missing = survey(values, weights)
    rounding = largest * rounding_share(array.dtype)
    if bad >= 0 and name != "weights":
        values = _copy(values, n) if values is array else values
        np.putmask(values, (values < 0) & (values >= -rounding), 0)
        _, bad, _ = survey(values, weights)
    if gap > rounding:
        raise ValueError(
            f"{name} must be symmetric, but {name}[{i}, {j}] is {array[i, j]} and {name}[{j}, {i}] is {array[j, i]}"
        )
    if bad >= 0:
        raise ValueError(f"{name} must be finite and not negative, but {_entry(name, array, n, bad)} is {values[bad]}")
    check_largest(largest, name)
    if array.ndim == 2 and name != "weights" and weights is None:
        warn_of_diagonal(np.diagonal(array), rounding, name)
    return values, missing


def check_largest(largest: float, name: str) -> None:
    """Refuse a table whose largest entry is out of range."""
    if largest > 0 and not 1 / RANGE <= largest <= RANGE:
        raise ValueError(f"the largest of {name} is {largest:g}: rescale them to between {1 / RANGE:g} and {RANGE:g}")


def warn_of_diagonal(diagonal: NDArray[Any], rounding: float, name: str) -> None:
    """Warn of a matrix of similarities, which passes every other check."""
    wrong = np.flatnonzero(np.abs(diagonal) > _DIAGONAL_ROUNDINGS * rounding)
    if wrong.size:
        i = int(wrong[0])
        message = f"{name}[{i}, {i}] is {diagonal[i]}, not 0. The diagonal is ignored; are these similarities?"
        warnings.warn(message, stacklevel=6)


def _entry(name: str, array: NDArray[Any], n: int, index: int) -> str:
    """How the caller would write the entry with this condensed index."""
    i = n - 2 - (isqrt(4 * n * (n - 1) - 8 * index - 7) - 1) // 2
    j = index - i * (2 * n - i - 1) // 2 + i + 1
    return f"{name}[{i}, {j}]" if array.ndim == 2 else f"{name}[{index}] (objects {i} and {j})"
