"""Reading and checking bounds, which must cost less than a small solve."""

from libc.math cimport INFINITY

from dcx._core.runtime.arrays cimport doubles_of

import numpy as np

cdef object empty = np.empty


def read_pairs(pairs):
    """Split (low, high) pairs, in which None is no bound, into two arrays."""
    cdef Py_ssize_t i, n = len(pairs)
    lows, highs = empty(n), empty(n)
    cdef double* low = doubles_of(lows, n)
    cdef double* high = doubles_of(highs, n)
    for i in range(n):
        pair = pairs[i]
        try:
            first, second = pair
            low[i] = -INFINITY if first is None else first
            high[i] = INFINITY if second is None else second
        except (TypeError, ValueError, OverflowError):
            raise ValueError(f"bounds[{i}] must be a (low, high) pair of numbers or None, not {pair!r}") from None
    return lows, highs


def check_order(lows, highs, Py_ssize_t n, str name):
    """Refuse limits that no real number lies between."""
    cdef const double* low = doubles_of(lows, n)
    cdef const double* high = doubles_of(highs, n)
    cdef Py_ssize_t i
    for i in range(n):
        if not low[i] <= high[i] or low[i] == INFINITY or high[i] == -INFINITY:
            raise ValueError(
                f"{name} must leave a real number between low and high, but entry {i} has low = {low[i]} and "
                f"high = {high[i]}"
            )
