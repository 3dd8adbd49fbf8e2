# Inline loops over short vectors, where a call to BLAS or memcpy would cost more than the work.

from libc.math cimport fabs
from libc.string cimport memcpy


cdef inline void copy(Py_ssize_t n, const double* source, double* target) noexcept nogil:
    if n > 3:
        memcpy(target, source, n * sizeof(double))
    elif n > 0:
        target[0] = source[0]
        target[n >> 1] = source[n >> 1]
        target[n - 1] = source[n - 1]


cdef inline double dot(Py_ssize_t n, const double* a, const double* b) noexcept nogil:
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef Py_ssize_t i = 0
    while i + 4 <= n:
        s0 += a[i] * b[i]
        s1 += a[i + 1] * b[i + 1]
        s2 += a[i + 2] * b[i + 2]
        s3 += a[i + 3] * b[i + 3]
        i += 4
    while i < n:
        s0 += a[i] * b[i]
        i += 1
    return (s0 + s1) + (s2 + s3)


cdef inline void add_scaled(Py_ssize_t n, double factor, const double* source, double* target) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        target[i] += factor * source[i]


cdef inline void clip(Py_ssize_t n, const double* low, const double* high, double* z) noexcept nogil:
    # Both bounds are NULL where there are none.
    cdef Py_ssize_t i
    if low != NULL:
        for i in range(n):
            z[i] = min(max(z[i], low[i]), high[i])


cdef inline double largest_magnitude(Py_ssize_t n, const double* a) noexcept nogil:
    cdef double largest = 0
    cdef Py_ssize_t i
    for i in range(n):
        largest = max(largest, fabs(a[i]))
    return largest
