"""The one definition of an endless fall. See fall.pxd."""

from libc.math cimport isfinite

HORIZON = 1e40
cdef int STEADY_STEPS = 5  # they cover a thousandfold distance
cdef double STEADY_SHARE = 0.9  # of the largest loss so far


cdef class Fall:
    horizon = HORIZON

    def __init__(self, double value=0, double abyss=0, double margin=1):
        self.begin(value, abyss, margin)

    cdef void begin(self, double value, double abyss, double margin) noexcept nogil:
        self.last, self.abyss, self.margin, self.largest_loss, self.steady = value, abyss, margin, 0, 0

    cdef bint goes_on(self, double value, double blur) noexcept nogil:
        cdef double loss = self.last - value
        if not (isfinite(value) and loss > blur and loss > STEADY_SHARE * self.largest_loss):
            return False
        self.steady += loss > self.margin * blur
        self.last, self.largest_loss = value, max(self.largest_loss, loss)
        return True

    cdef bint is_steady(self) noexcept nogil:
        return self.steady >= STEADY_STEPS

    cdef bint outlasts_arithmetic(self, double value, double blur) noexcept nogil:
        if not isfinite(value):
            return not value > 0 and self.last < self.abyss
        return self.is_steady() and self.largest_loss - (self.last - value) <= 2 * blur

    def follow(self, double value, double blur, bint is_at_horizon):
        """The course of the fall, with the value at the next feasible point and its rounding."""
        if self.goes_on(value, blur):
            return FALLS_WITHOUT_END if is_at_horizon and self.is_steady() else GOES_ON
        return FALLS_WITHOUT_END if self.outlasts_arithmetic(value, blur) else LEVELS_OFF
