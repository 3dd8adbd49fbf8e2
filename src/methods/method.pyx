"""The interface of a method."""

from dcx._core.runtime.context cimport CONVERGED, NUMERICAL_ERROR, RUNNING


cdef class Method(Part):
    cdef void reset(self) noexcept nogil:
        pass

    cdef Move step(self) noexcept nogil:
        self.context.status = NUMERICAL_ERROR
        return STAYED

    cdef bint goes_on(self) noexcept nogil:
        return False

    cdef void finish(self, Finding established) noexcept nogil:
        # A search that a limit or an error cut short has established nothing.
        if self.context.status == RUNNING:
            self.context.status = CONVERGED
            self.stationarity = established
