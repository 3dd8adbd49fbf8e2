# The one definition of an endless fall.
#
# The evidence is the values at feasible points, each about four times as far out as the one before. The fall is steady
# while each step loses as much as any before it, as -log does and 1/x does not. The problem is unbounded if that lasts
# as far as arithmetic can follow: to the horizon, until rounding drowns the loss, or until the value overflows.

cdef double HORIZON  # times the size of x: well past the 1e30 that stands for infinity in many models


cpdef enum Course:
    GOES_ON
    LEVELS_OFF
    FALLS_FAR  # it ends, but so far out that a method would take long to get there
    FALLS_WITHOUT_END


cdef class Fall:
    cdef double last, largest_loss
    cdef double abyss  # a fall that gets below this value and then overflows has no end
    cdef double margin  # by which the rounding of the constraints can multiply that of the value
    cdef int steady  # steps

    cdef void begin(self, double value, double abyss, double margin) noexcept nogil
    # Whether the next value, with this rounding, keeps the fall steady. If not, the walk ends, or calls begin() anew.
    cdef bint goes_on(self, double value, double blur) noexcept nogil
    cdef bint is_steady(self) noexcept nogil  # so that reaching the horizon shows it to be endless
    cdef bint outlasts_arithmetic(self, double value, double blur) noexcept nogil  # of a value that did not go on
