from dcx._core.geometry.direction cimport Direction
from dcx._core.judge.scales cimport Part


cdef class HessianDiagonal(Part):
    cdef double* diagonal  # positive; where g is straight, a typical entry
    cdef double* point
    cdef double* gradient
    cdef double* squares

    # Estimate g's curvature along each axis, at a feasible z with this gradient, from at most 6 further gradients, or
    # if `closely` 20. It depends on z alone. Returns the ratio of the largest entry to the least.
    cdef double estimate(self, const double* z, const double* gradient, bint closely) noexcept nogil

    cdef void measure_axes(self, const double* z, const double* gradient, double step) noexcept nogil
    cdef void equilibrate(self, const double* z, const double* gradient, double step, int first,
                          int count) noexcept nogil


cdef enum:
    LEADERS = 2
    # The sum of the Newton steps, then the leaders, then two random sums.
    FIRST_CHECK = 1 + LEADERS
    SHORTLIST_SIZE = FIRST_CHECK + 2


cdef class Shortlist(Part):
    # A few directions that stand for a whole spanning set, where phi is differentiable.
    cdef HessianDiagonal hessian
    cdef double* rows  # SHORTLIST_SIZE dense directions
    cdef Py_ssize_t first  # those before it need no probe
    cdef bint distrusts  # values have shown a descent that the gradient did not, so whole spanning sets are polled

    # Draw it up from the set's present spanning set, which has `count` members.
    cdef bint draw_up(self, Py_ssize_t count, const double* gradient, double threshold) noexcept nogil

    # False for a direction that is empty.
    cdef bint direction(self, Py_ssize_t i, Direction* v) noexcept nogil
