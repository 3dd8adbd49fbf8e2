from dcx._core.geometry.direction cimport Direction
from dcx._core.judge.scales cimport Part


cdef class KinkTest(Part):
    cdef double* across  # a random direction whose opposite is feasible too
    cdef double* inward  # a random sum of the others
    cdef double* point
    cdef Py_ssize_t count  # of the spanning set
    cdef double g  # at x
    cdef double length
    cdef double blur  # the rounding in the last gap()

    # Whether g has a convex kink at x that could hide a descent direction.
    cdef bint finds_kink(self) noexcept nogil

    cdef void begin(self) noexcept nogil
    cdef double room(self, const Direction* v, bint two_sided) noexcept nogil
    cdef bint draw_across(self, int attempt) noexcept nogil
    cdef bint is_kinked(self, bint one_sided, double limit) noexcept nogil
    cdef bint grows_linearly(self, bint one_sided, double t, double limit) noexcept nogil
    cdef double gap(self, bint one_sided, double t) noexcept nogil
    cdef double rise(self, const Direction* v, double t) noexcept nogil
    cdef double one_sided_weight(self, Py_ssize_t i, Direction* v) noexcept nogil
