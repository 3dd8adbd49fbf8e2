from dcx._core.judge.findings cimport Finding
from dcx._core.judge.scales cimport Part
from dcx._core.judge.slope_survey cimport SlopeSurvey


cdef enum Plane:
    # What the affine function in a place is known to be.
    EMPTY = 0
    FACE  # nowhere above 0 on the set
    FLAT  # 0 on the set
    CUT  # nowhere above g, and equal to it at its point
    AVERAGE  # of cuts


cdef class CutTest(Part):
    # Place i holds the function z -> values[i] + <slope i, z - point i>.
    cdef Py_ssize_t count  # places from here on are empty
    cdef double* slopes
    cdef double* points
    cdef double* values
    cdef Plane* planes

    # Of each place, at the objective's point x.
    cdef double* errors  # how far it lies below g, or below 0
    cdef double* blurs  # the rounding in that
    cdef double* distances  # of its point

    cdef double g  # at x
    cdef double length  # of x, but at least 1
    cdef double* steepness  # the largest magnitude in each slope
    cdef double margin, first_blur
    cdef double noise  # the most by which a cut passes g at x, short of showing that it is not convex
    cdef bint is_convex  # as far as the calls have shown

    # What weigh() found.
    cdef double* residual
    cdef double allowed  # a fall no larger than this does not count
    cdef double horizon

    cdef SlopeSurvey survey
    cdef unsigned long long matched  # a bit for each slope of the survey

    cdef void reset(self) noexcept nogil

    # The objective has a new point, where g has this value.
    cdef void centre(self, double g) noexcept nogil

    # A cut is compared with every value that is known, and its value with every cut.
    cdef void record(
        self, Py_ssize_t i, Plane plane, const double* point, double value, const double* slope
    ) noexcept nogil
    cdef void measure(self, Py_ssize_t i) noexcept nogil
    cdef bint is_far(self, Py_ssize_t i) noexcept nogil  # so that its rounding counts against it
    cdef void compare(self, double excess, double blur) noexcept nogil

    # Whether these weights of the places, divided by their total over the cuts, match slope k of the survey.
    cdef bint weigh(self, const double* weights, Py_ssize_t k) noexcept nogil

    # What the matches at x have established.
    cdef Finding finding(self) noexcept nogil


cdef inline bint is_below_g(Plane plane) noexcept nogil:
    return plane >= CUT
