"""What every end point must pass, whichever method found it and whoever asked: minimize, certify or the C interface."""

from libc.math cimport fabs

from dcx._core.geometry.direction cimport Direction
from dcx._core.judge.digits cimport has_digits, shows_variation
from dcx._core.judge.findings cimport (
    CRITICAL,
    CRITICAL_AT_KINK,
    D_STATIONARY,
    KINK_IN_G,
    LOST_IN_ROUNDING,
    OUTSIDE_SET,
    UNKNOWN,
)
from dcx._core.judge.scales cimport Scales
from dcx._core.objectives.objective cimport BOUNDED, DC_STEP, OPAQUE_G, SPLIT, noise
from dcx._core.runtime.context cimport stopped

cdef double UNEVEN = 1e7  # the ratio of two variables from which values no longer resolve the smaller


cdef class LastCheck(Part):
    def __init__(self, Scales scales):
        if self.objective.features & OPAQUE_G:
            self.kink_test = KinkTest(scales)

    cdef Finding review(self, Finding claimed, bint at_rest) noexcept nogil:
        if not self.feasible.contains(self.objective.x):
            return OUTSIDE_SET
        if self.is_lost_in_rounding():
            return LOST_IN_ROUNDING
        if self.kink_test is None or not at_rest:
            return claimed
        # The user's own minimiser of the model needs no smooth g.
        cdef bint is_whole_space = self.feasible.is_box and self.feasible.low == NULL
        cdef bint is_critical = self.objective.features & DC_STEP and is_whole_space and self.steps_to_critical
        if is_critical and claimed == CRITICAL and not self.objective.features & SPLIT:
            return claimed
        self.scales.measure()
        if claimed == D_STATIONARY and self.hides_a_variable():
            claimed = UNKNOWN
        if not self.kink_test.finds_kink():
            return claimed
        return CRITICAL_AT_KINK if is_critical and claimed != UNKNOWN else KINK_IN_G

    cdef bint hides_a_variable(self) noexcept nogil:
        # From values alone, a free variable beside a huge one is located no better than the huge one's rounding allows.
        cdef const double* x = self.objective.x
        cdef Py_ssize_t i
        if self.objective.features & SPLIT or self.scales.size < UNEVEN or noise(self.objective) < 1 / UNEVEN:
            return False
        for i in range(self.n):
            if UNEVEN * fabs(x[i]) < self.scales.size:
                if self.feasible.low == NULL or self.feasible.low[i] < x[i] < self.feasible.high[i]:
                    return True
        return False

    cdef bint is_lost_in_rounding(self) noexcept nogil:
        cdef double blur = noise(self.objective), step
        cdef bint nothing_cancels = self.objective.features & BOUNDED
        if nothing_cancels or has_digits(self.objective.f, blur):
            return False
        cdef Direction v
        cdef Py_ssize_t i
        self.scales.measure()
        self.feasible.locate(self.objective.x)
        for i in range(self.feasible.span(self.objective.x, self.scales.radius)):
            if stopped(self.context):
                break
            self.feasible.direction(i, &v)
            step = min(self.scales.size or 1.0, 1.0, self.feasible.max_step(self.objective.x, &v))
            self.objective.aim(&v)
            if step > 0 and shows_variation(self.objective.change(step), blur):
                return False
        return True
