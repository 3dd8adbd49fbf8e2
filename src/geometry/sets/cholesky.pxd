# A lower-triangular L with L L' = B B', kept up to date in O(size^2) as B gains and loses rows and columns.

from libc.math cimport sqrt

from dcx._core.runtime.vectors cimport add_scaled, copy, dot


cdef struct Cholesky:
    Py_ssize_t size
    double* packed  # row i, of i + 1 entries, starts at i (i + 1) / 2
    double* cosines  # scratch for the rotations
    double* sines


cdef inline double* row_of(Cholesky* factor, Py_ssize_t i) noexcept nogil:
    return factor.packed + i * (i + 1) // 2


cdef inline void solve_lower(Cholesky* factor, double* b) noexcept nogil:
    cdef Py_ssize_t i
    cdef const double* row
    for i in range(factor.size):
        row = row_of(factor, i)
        b[i] = (b[i] - dot(i, row, b)) / row[i]


cdef inline void solve_upper(Cholesky* factor, double* b) noexcept nogil:
    cdef Py_ssize_t i
    cdef const double* row
    for i in range(factor.size - 1, -1, -1):
        row = row_of(factor, i)
        b[i] /= row[i]
        if b[i] != 0:
            add_scaled(i, -b[i], row, b)


cdef inline double set_rotation(Cholesky* factor, Py_ssize_t i, double a, double b) noexcept nogil:
    # Rotation i takes (a, b) to (length, 0). The rows of B are scaled, so the squares are safe.
    cdef double length = sqrt(a * a + b * b)
    factor.cosines[i], factor.sines[i] = a / length, b / length
    return length


cdef inline void append_row(Cholesky* factor, const double* inside, double outside) noexcept nogil:
    # For a new row a: `inside` solves L u = B a, and `outside` is the distance from a to the span of B's rows.
    cdef double* row = row_of(factor, factor.size)
    copy(factor.size, inside, row)
    row[factor.size] = outside
    factor.size += 1


cdef inline void remove_row(Cholesky* factor, Py_ssize_t gone) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double* row
    cdef double left
    for i in range(gone + 1, factor.size):
        row = row_of(factor, i)
        for j in range(gone, i - 1):
            left = row[j]
            row[j] = factor.cosines[j] * left + factor.sines[j] * row[j + 1]
            row[j + 1] = factor.cosines[j] * row[j + 1] - factor.sines[j] * left
        row[i - 1] = set_rotation(factor, i - 1, row[i - 1], row[i])
        copy(i, row, row_of(factor, i - 1))
    factor.size -= 1


cdef inline void add_column(Cholesky* factor, const double* column) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double* row
    cdef double rest, entry
    for i in range(factor.size):
        row, rest = row_of(factor, i), column[i]
        for j in range(i):
            entry = row[j]
            row[j] = factor.cosines[j] * entry + factor.sines[j] * rest
            rest = factor.cosines[j] * rest - factor.sines[j] * entry
        row[i] = set_rotation(factor, i, row[i], rest)


cdef inline void remove_column(Cholesky* factor, const double* inside, double outside) noexcept nogil:
    # The arguments are those of append_row for the column's unit vector. Taking `outside` from the caller, not as
    # sqrt(1 - |inside|^2), keeps the downdate accurate when the rows left are nearly dependent.
    cdef Py_ssize_t i, j
    cdef double* row
    cdef double rest, entry
    for i in range(factor.size - 1, -1, -1):
        outside = set_rotation(factor, i, outside, inside[i])
    for i in range(factor.size):
        row, rest = row_of(factor, i), 0
        for j in range(i, -1, -1):
            entry = row[j]
            row[j] = factor.cosines[j] * entry - factor.sines[j] * rest
            rest = factor.cosines[j] * rest + factor.sines[j] * entry
