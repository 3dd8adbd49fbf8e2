# When a value has too few digits to be trusted.

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

cdef extern from *:
    """
    #define DCX_ROUNDING_OF_SUMS (64 * DBL_EPSILON)
    """
    const double ROUNDING_OF_SUMS "DCX_ROUNDING_OF_SUMS"  # beside the magnitudes of their terms


cdef inline double blur_of(double magnitude) noexcept nogil:
    # The rounding in a value whose terms are this large.
    return 16 * DBL_EPSILON * magnitude


cdef inline bint has_digits(double value, double blur) noexcept nogil:
    # Three digits suffice. A minimum may well be zero, with g = h, so a rounding below 1e-9 does too.
    return blur <= 1e-9 or 1e3 * blur < fabs(value)


cdef inline bint shows_variation(double change, double blur) noexcept nogil:
    # A value without digits is still good if the rounding is a millionth of how phi changes nearby.
    return blur < 1e-6 * fabs(change) < INFINITY


cdef inline bint is_narrow(double rise, double fall) noexcept nogil:
    # Of a valley in which x has gone far: `rise` is what the curvature across it gives over the size of x. Beyond this
    # ratio to the fall, the end of the valley may be no more than the rounding of its direction.
    return rise > 1e15 * fall
