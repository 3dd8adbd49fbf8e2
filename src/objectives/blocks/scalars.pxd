# Functions of one number. A change is computed without subtracting two values, so that it is accurate when small.

from libc.math cimport copysign, fabs


cdef inline double sign_of(double y) noexcept nogil:
    # The subgradient of |y| that the DC step takes: +1 at the kink.
    return -1.0 if y < 0 else 1.0


cdef inline double abs_change(double y, double step) noexcept nogil:
    if y < 0:
        y, step = -y, -step
    return max(step, -2 * y - step)


cdef inline double abs_slope(double y, double w) noexcept nogil:
    # The derivative of |y + t w| at t = 0 from the right.
    return fabs(w) if y == 0 else sign_of(y) * w


cdef inline double huber(double y, double delta) noexcept nogil:
    cdef double inside = min(fabs(y), delta)
    return inside * (fabs(y) - 0.5 * inside)


cdef inline double huber_slope(double y, double delta) noexcept nogil:
    return min(max(y, -delta), delta)


cdef inline double huber_change(double y, double step, double delta) noexcept nogil:
    cdef double moved = y + step
    if fabs(y) <= delta and fabs(moved) <= delta:
        return step * (y + 0.5 * step)
    if min(y, moved) >= delta or max(y, moved) <= -delta:
        return copysign(delta, y) * step
    # The value is s y - s^2 / 2, where s is the slope.
    cdef double before = huber_slope(y, delta), after = huber_slope(moved, delta)
    return after * step + (after - before) * (y - 0.5 * (after + before))
