"""R^n with a positive spanning set other than the coordinate one. None is stored as a matrix unless it came as one."""

from libc.math cimport sqrt

from dcx._core.geometry.direction cimport Direction, dense
from dcx._core.geometry.feasible_set cimport FeasibleSet
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.context cimport Context


cdef class MinimalBasis(FeasibleSet):
    """The axes, then minus their sum."""

    cdef double* last

    def __init__(self, Context context, Py_ssize_t n):
        FeasibleSet.__init__(self, context, n)
        self.last = self.doubles(n)
        cdef Py_ssize_t i
        for i in range(n):
            self.last[i] = -1

    cdef Py_ssize_t span(self, const double* x, double eps) noexcept nogil:
        return self.n + 1

    cdef void direction(self, Py_ssize_t i, Direction* v) noexcept nogil:
        if i < self.n:
            FeasibleSet.direction(self, 2 * i, v)
        else:
            v[0] = dense(self.n, self.last)


cdef class RegularBasis(FeasibleSet):
    """The n + 1 unit vectors that point to the corners of a regular simplex."""

    cdef double* member

    def __init__(self, Context context, Py_ssize_t n):
        FeasibleSet.__init__(self, context, n)
        self.member = self.doubles(n)

    cdef Py_ssize_t span(self, const double* x, double eps) noexcept nogil:
        return self.n + 1

    cdef void direction(self, Py_ssize_t i, Direction* v) noexcept nogil:
        cdef double spike = sqrt((self.n + 1.0) / self.n), level = 1 / sqrt(self.n)
        cdef Py_ssize_t j
        for j in range(self.n):
            self.member[j] = (level - spike) / self.n if i < self.n else -level
        if i < self.n:
            self.member[i] += spike
        v[0] = dense(self.n, self.member)


cdef class GivenBasis(FeasibleSet):
    """The rows of an array."""

    cdef object array
    cdef const double* rows
    cdef Py_ssize_t count

    def __init__(self, Context context, Py_ssize_t n, rows):
        FeasibleSet.__init__(self, context, n)
        self.array = rows
        self.count = len(rows)
        self.rows = doubles_of(rows, self.count * n)

    cdef Py_ssize_t span(self, const double* x, double eps) noexcept nogil:
        return self.count

    cdef void direction(self, Py_ssize_t i, Direction* v) noexcept nogil:
        v[0] = dense(self.n, self.rows + i * self.n)
