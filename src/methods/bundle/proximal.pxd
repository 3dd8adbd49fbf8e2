from dcx._core.judge.cut_test cimport CutTest
from dcx._core.judge.descent_test cimport DescentTest, Verdict
from dcx._core.judge.scales cimport Part
from dcx._core.judge.slope_survey cimport SlopeSurvey
from dcx._core.methods.bundle.cut_model cimport CutModel


cdef enum Progress:
    MOVED  # a serious step
    LEARNT  # a null step, which gave a cut
    MATCHED  # the weights are with the judge, and no slope of h is left to try
    STUCK


cdef class ProximalBundle(Part):
    cdef CutModel model
    cdef CutTest test
    cdef SlopeSurvey survey
    cdef double t  # the proximal weight's inverse: a step is t times a slope
    cdef double* z
    cdef double* slope
    cdef double* last_z
    cdef double* own_slope  # of g at x
    cdef Py_ssize_t tangent  # which of the survey's slopes stands for h
    cdef int smooth_steps  # in a row, over which g looked like a parabola
    cdef Py_ssize_t idle  # steps since the value last fell below `mark` by more than the judge allows
    cdef double mark
    cdef bint has_tried_origin

    # A new solve begins.
    cdef void reset(self) noexcept nogil

    # Take up the work at the objective's point, with a first step of this length. False if g has no cut there.
    cdef bint begin(self, double length) noexcept nogil

    # Call g at z, and keep its cut. Returns g(z), or NaN if there is no cut.
    cdef double sample(self, const double* z) noexcept nogil

    # At most one call of g and of its subgradient.
    cdef Progress advance(self) noexcept nogil

    cdef double propose(self) noexcept nogil
    cdef double propose_for_tangent(self) noexcept nogil
    cdef Progress try_step(self, double promised) noexcept nogil
    cdef void move(self, double f, double magnitude, double g) noexcept nogil
    cdef bint try_origin(self) noexcept nogil
    cdef void adapt(self, bint is_serious, double share, double error_share) noexcept nogil

    # What certify says where the descent test has found a kink. It writes its finding and direction to that test.
    cdef Verdict examine(self, DescentTest poll) noexcept nogil
