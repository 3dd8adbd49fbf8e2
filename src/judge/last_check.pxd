from dcx._core.judge.findings cimport Finding
from dcx._core.judge.kink_test cimport KinkTest
from dcx._core.judge.scales cimport Part


cdef class LastCheck(Part):
    cdef KinkTest kink_test  # None where g is known to be smooth
    cdef bint steps_to_critical  # the method ends only where its DC step stays

    # What may be said of the objective's point, of which a method or the descent test has `claimed` this. Only with
    # `at_rest` does it look for a kink.
    cdef Finding review(self, Finding claimed, bint at_rest) noexcept nogil

    cdef bint hides_a_variable(self) noexcept nogil
    cdef bint is_lost_in_rounding(self) noexcept nogil
