"""Equal rows of features, dense or sparse, found by hashing in time and memory that grow linearly."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from dcx._common.validation import FloatArray
from dcx.problems._pair_graph import Indices

_BLOCK_VALUES = 2**14  # few enough to stay in the cache


class Distinct(NamedTuple):
    """The rows that differ, in the order in which they first appear."""

    firsts: Indices
    numbers: Indices  # for each row, the place of its equal among the firsts
    counts: FloatArray

    @classmethod
    def of(cls, equals: Indices) -> "Distinct":
        """From the first row that equals each."""
        is_first = equals == np.arange(len(equals))
        numbers = (np.cumsum(is_first) - 1)[equals]
        return cls(np.flatnonzero(is_first), numbers, np.bincount(numbers).astype(float))


def hash_rows(X: Any) -> NDArray[np.uint64]:
    """A number for each row, which depends on its values and not on their type or storage."""
    hashes = np.empty(X.shape[0], np.uint64)
    for rows in _blocks(X, X.shape[0]):
        block = X[rows]
        if issparse(block):
            sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(_mix(block.data, block.indices))])
            hashes[rows] = np.diff(sums[block.indptr])
        else:
            hashes[rows] = _mix(block, np.arange(X.shape[1])).sum(axis=1)
    return hashes


def find_equals(X: Any, hashes: NDArray[np.uint64]) -> Indices:
    """For each row, the first that equals it."""
    _, firsts, numbers = np.unique(hashes, return_index=True, return_inverse=True)
    equals = firsts[numbers]
    later = np.flatnonzero(equals != np.arange(len(equals)))
    collided = later[~_are_equal(X, later, X, equals[later])]
    equals[collided] = collided
    return equals


def find_copies(X: Any, samples: Any, sample_hashes: NDArray[np.uint64]) -> tuple[Indices, Indices]:
    """The rows of X that are among the samples, and the first sample that each equals."""
    wanted, numbers = np.unique(hash_rows(X), return_inverse=True)
    at = np.searchsorted(wanted, sample_hashes).clip(max=len(wanted) - 1)
    hits = np.flatnonzero(wanted[at] == sample_hashes)
    firsts = np.full(len(wanted), len(sample_hashes))
    np.minimum.at(firsts, at[hits], hits)
    rows = np.flatnonzero(firsts[numbers] < len(sample_hashes))
    rows = rows[_are_equal(X, rows, samples, firsts[numbers[rows]])]
    return rows, firsts[numbers[rows]]


def _mix(values: NDArray[Any], columns: NDArray[Any]) -> NDArray[np.uint64]:
    """Scrambled bits, which are zero where the value is."""
    bits = np.add(values, 0.0, dtype=float).view(np.uint64)  # the sum turns -0 into 0
    bits ^= bits >> np.uint64(32)
    bits *= (2 * columns.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits ^= bits >> np.uint64(29)
    bits *= np.uint64(0xBF58476D1CE4E5B9)
    return bits ^ (bits >> np.uint64(32))


def _are_equal(A: Any, in_a: Indices, B: Any, in_b: Indices) -> NDArray[np.bool_]:
    equal = np.empty(len(in_a), bool)
    for part in _blocks(B if issparse(A) else A, len(in_a)):
        equal[part] = np.ravel((A[in_a[part]] != B[in_b[part]]).sum(axis=1)) == 0
    return equal


def _blocks(X: Any, count: int) -> Iterator[slice]:
    step = 1 + _BLOCK_VALUES * X.shape[0] // (X.size + X.shape[0])
    return (slice(top, top + step) for top in range(0, count, step))
