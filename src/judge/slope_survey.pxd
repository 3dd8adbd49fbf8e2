from dcx._core.geometry.direction cimport Direction
from dcx._core.judge.kink_test cimport KinkTest
from dcx._core.judge.scales cimport Part


cdef class SlopeSurvey(Part):
    # Subgradients of h, of which the first is taken at the objective's point x and the others beside it.
    cdef double* slopes
    cdef Py_ssize_t count
    cdef bint is_done
    cdef bint is_whole  # those that are `needed` are the corners of the subdifferential
    cdef unsigned long long needed  # a bit for each slope

    cdef KinkTest directions
    cdef double negligible  # a change of slope
    cdef double* point
    cdef double* ahead
    cdef double* behind
    cdef double* jump

    # x is new: take the first slope.
    cdef void begin(self) noexcept nogil

    # Take the others. A change of slope counts if it gains more than `allowed` over the horizon.
    cdef void complete(self, double allowed, double horizon) noexcept nogil

    # Whether a claim may depend on slope k.
    cdef bint is_needed(self, Py_ssize_t k) noexcept nogil

    cdef bint circle(self, double radius) noexcept nogil
    cdef bint is_kinked(self, const Direction* v, bint two_sided, double radius) noexcept nogil
    cdef double turn(self, const Direction* v, bint two_sided, double step, bint keeps) noexcept nogil
    cdef void take(self, const Direction* v, double step, double* slope) noexcept nogil
    cdef void keep(self, const double* slope) noexcept nogil
