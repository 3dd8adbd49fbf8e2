# The exact minimisation of the DC step's model along one coordinate.

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs

from dcx._core.objectives.blocks.scalars cimport huber_change


cdef struct Axis:
    # The model along one coordinate: slope (z - start) + curvature (z - start)^2 / 2 + l1 |z| - huber huber(z, delta)
    double start
    double slope
    double curvature
    double l1
    double huber
    double delta
    double low
    double high


cdef inline double gain_at(const Axis* axis, double z) noexcept nogil:
    cdef double step = z - axis.start
    cdef double change = step * (axis.slope + 0.5 * axis.curvature * step) + axis.l1 * (fabs(z) - fabs(axis.start))
    if axis.huber > 0:
        change -= axis.huber * huber_change(axis.start, step, axis.delta)
    return -change


cdef inline double axis_minimum(const Axis* axis) noexcept nogil:
    # The global minimiser; infinite if the model falls without end.
    cdef double pull = axis.curvature * axis.start - axis.slope, excess = fabs(pull) - axis.l1, z = 0
    cdef double tail = axis.huber * axis.delta
    if axis.curvature > axis.huber:
        if excess > 0:
            if excess <= (axis.curvature - axis.huber) * axis.delta:
                z = copysign(excess / (axis.curvature - axis.huber), pull)
            else:
                z = copysign((excess + tail) / axis.curvature, pull)
        return min(max(z, axis.low), axis.high)

    # Concave on each side of 0, as far as delta at least: compare 0, the bounds, and the least point of each tail.
    cdef double best = axis.start, best_gain = 0, gain, side, fall
    cdef int candidate
    for candidate in range(5):
        side = 1 if candidate & 1 else -1
        fall = side * pull - axis.l1 + tail
        if candidate < 2:
            z = axis.high if side > 0 else axis.low
            if fabs(z) == INFINITY:
                if axis.curvature < 0 or (axis.curvature == 0 and fall > 8 * DBL_EPSILON * (axis.l1 + tail)):
                    return z
                continue
        elif candidate == 2:
            if axis.l1 == 0 and axis.curvature <= 0:
                break
            z = min(max(0, axis.low), axis.high)
        elif axis.curvature > 0 and fall > 0:
            z = min(max(side * fall / axis.curvature, axis.low), axis.high)
        else:
            continue
        gain = gain_at(axis, z)
        if gain > best_gain:
            best, best_gain = z, gain
    return best
