from dcx._core.judge.scales cimport Part


cdef class Boost(Part):
    cdef double decrease
    cdef double shrink
    cdef double grow
    cdef double first_step
    cdef double trial
    cdef int streak  # searches in a row that accepted their first trial
    cdef int rest
    cdef int next_rest
    cdef double* chord

    cdef void reset(self) noexcept nogil

    # Go on from x along `direction`, the step that has just gained `gain`. Returns whether x moved.
    cdef bint search(self, const double* direction, double gain) noexcept nogil
