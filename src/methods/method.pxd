from dcx._core.judge.findings cimport Finding
from dcx._core.judge.scales cimport Part


cpdef enum Move:
    # What an iteration did, as the observer is told.
    STAYED = 0
    DC_MOVE = 1
    BOOST_MOVE = 2
    POLL_MOVE = 3
    EXPLORE_MOVE = 4
    DIRECTION_MOVE = 5
    ROUND_MOVE = 6


cdef struct Allowance:
    # Iterations that the driver need not see. A method whose scales are absolute may take them within one step().
    Py_ssize_t steps  # at most so many, which the method counts down
    double square  # while none has a larger squared length
    double value  # and the value is no lower


cdef class Method(Part):
    cdef Finding stationarity
    cdef Allowance allowance
    cdef bint steps_to_critical  # it ends only where its DC step stays
    cdef readonly bint by_cuts  # the bundle method has the point, and its judge allows for kinks in g

    # Begin a solve at the objective's current point.
    cdef void reset(self) noexcept nogil

    # One iteration: move the objective's point to one no higher, or end the solve through finish(), or both.
    cdef Move step(self) noexcept nogil

    # The last check has ruled. True if the method takes the solve up again.
    cdef bint goes_on(self) noexcept nogil

    cdef void finish(self, Finding established) noexcept nogil
