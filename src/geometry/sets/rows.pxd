from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from dcx._core.runtime.memory cimport Workspace
from dcx._core.runtime.vectors cimport add_scaled, dot


cdef struct Sparse:
    # Compressed lines (rows or columns) with sorted indices. A line of `width` entries is read as a dense one.
    Py_ssize_t width
    Py_ssize_t* starts
    Py_ssize_t* index
    double* values


cdef enum Side:
    # Which limit of a constraint holds with equality. The first and last are signs of the outward normal.
    LOWER = -1
    NEITHER = 0
    UPPER = 1
    BOTH = 2


cdef class Rows(Workspace):
    # Read-only once built, so that threads can share it. Constraint c < n is the bound on x[c], and n + r is row r.
    cdef readonly Py_ssize_t n, m
    cdef readonly bint contradictory  # some constraint alone leaves no point
    cdef readonly bint has_bounds
    cdef Sparse by_row, by_column
    cdef double* lower  # of each constraint
    cdef double* upper
    cdef double* norm  # of each row
    cdef double* column_size  # the largest magnitude in each column
    cdef bint has_tiny_entries  # beside the largest of their row
    cdef double least_limit  # the least magnitude of a limit that is not zero
    cdef double noise  # what elimination among these rows may leave of an entry that is truly zero, relatively

    # Whether every row holds at x, each within this share of its allowance().
    cdef bint hold_at(self, const double* x, double share) noexcept nogil

    # How far row r may lie outside its limits at x, whose largest magnitude is given.
    cdef double allowance(self, Py_ssize_t r, const double* x, double largest) noexcept nogil

    # Whether some row holds at x only to a rounding error that is large beside its limit.
    cdef bint are_blurred_at(self, const double* x) noexcept nogil

    cdef int add_row(self, Py_ssize_t size, const Py_ssize_t* index, const double* values, double lower, double upper,
                     dict seen) except -1
    cdef bint is_multiple(self, Py_ssize_t r, const double* values) noexcept
    cdef void tighten(self, Py_ssize_t c, double lower, double upper, double divisor) noexcept
    cdef int index_columns(self) except -1


cdef inline double product(const Sparse* matrix, Py_ssize_t line, const double* x) noexcept nogil:
    # Summed in blocks, with compensation between them, so that the error does not grow with the line's length.
    cdef Py_ssize_t entry, stop, first = matrix.starts[line], end = matrix.starts[line + 1], block = first
    cdef double total = 0, lost = 0, term, larger
    while block < end:
        stop = min(block + 64, end)
        if end - first == matrix.width:
            term = dot(stop - block, matrix.values + block, x + (block - first))
        else:
            term = 0
            for entry in range(block, stop):
                term += matrix.values[entry] * x[matrix.index[entry]]
        term -= lost
        larger = total + term
        lost = (larger - total) - term
        total, block = larger, stop
    return total


cdef inline void add_line(const Sparse* matrix, Py_ssize_t line, double factor, double* target) noexcept nogil:
    cdef Py_ssize_t entry, first = matrix.starts[line], end = matrix.starts[line + 1]
    if end - first == matrix.width:
        add_scaled(matrix.width, factor, matrix.values + first, target)
    else:
        for entry in range(first, end):
            target[matrix.index[entry]] += factor * matrix.values[entry]


cdef inline double entry_at(const Sparse* matrix, Py_ssize_t line, Py_ssize_t position) noexcept nogil:
    cdef Py_ssize_t middle, first = matrix.starts[line], end = matrix.starts[line + 1]
    if end - first == matrix.width:
        return matrix.values[first + position]
    while first < end:
        middle = first + (end - first) // 2
        if matrix.index[middle] == position:
            return matrix.values[middle]
        if matrix.index[middle] < position:
            first = middle + 1
        else:
            end = middle
    return 0


cdef inline double rounding(const Sparse* matrix, Py_ssize_t line, const double* x) noexcept nogil:
    # How far the product of a row with x may lie from a limit that it is meant to equal.
    cdef double total = 0
    cdef Py_ssize_t entry
    for entry in range(matrix.starts[line], matrix.starts[line + 1]):
        total += fabs(matrix.values[entry] * x[matrix.index[entry]])
    return 4 * DBL_EPSILON * total


cdef inline double least_rounding(double largest) noexcept nogil:
    # Added to rounding() at a point whose largest magnitude is given: a row may touch only entries that are noise.
    # The cap keeps a huge entry from excusing rows that it has no part in.
    return min(1e-6 * DBL_EPSILON * largest, 1e-13)
