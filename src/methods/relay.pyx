"""One method for a number of iterations, then another."""

from dcx._core.judge.scales cimport Scales
from dcx._core.methods.method cimport Method, Move


cdef class Relay(Method):
    cdef Method first
    cdef Method second
    cdef Py_ssize_t length
    cdef Py_ssize_t remaining

    def __init__(self, Scales scales, Method first not None, Py_ssize_t length, Method second not None):
        self.first = first
        self.length = length
        self.second = second

    cdef void reset(self) noexcept nogil:
        self.remaining = self.length
        self.first.reset()
        self.second.reset()

    cdef Move step(self) noexcept nogil:
        cdef Move move
        if self.remaining > 0:
            self.remaining -= 1
            move = self.first.step()
            self.stationarity = self.first.stationarity
        else:
            move = self.second.step()
            self.stationarity = self.second.stationarity
        return move
