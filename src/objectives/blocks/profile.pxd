from libc.math cimport INFINITY, fabs

from dcx._core.runtime.context cimport Context


cdef struct Breakpoint:
    double t
    double slope  # the jumps there
    double curvature


cdef struct Profile:
    # A continuous, piecewise quadratic function on [0, limit] that is zero at 0.
    double limit
    double slope  # just right of 0
    double curvature
    double slope_size  # of what was summed in the slope, which sets its rounding error
    Breakpoint* breakpoints  # in any order
    Py_ssize_t count  # may exceed the capacity, and the profile is then incomplete
    Py_ssize_t capacity


cdef struct Parabola:
    double value
    double slope
    double curvature


cdef inline void add_breakpoint(Profile* profile, double t, double slope, double curvature) noexcept nogil:
    if t <= 0:
        profile.slope += slope
        profile.curvature += curvature
        profile.slope_size += fabs(slope)
    elif t < profile.limit:
        if profile.count < profile.capacity:
            profile.breakpoints[profile.count] = Breakpoint(t, slope, curvature)
        profile.count += 1


cdef inline void add_abs(Profile* profile, double weight, double y, double w) noexcept nogil:
    # Add weight |y + t w|.
    cdef double slope = weight * fabs(w)
    if (y < 0 < w) or (w < 0 < y):
        add_breakpoint(profile, 0, -slope, 0)
        add_breakpoint(profile, -y / w, 2 * slope, 0)
    else:
        add_breakpoint(profile, 0, slope, 0)


cdef inline void add_huber(Profile* profile, double weight, double y, double w, double delta) noexcept nogil:
    if w < 0:
        y, w = -y, -w
    add_breakpoint(profile, 0, weight * w * min(max(y, -delta), delta), 0)
    if w > 0 and y < delta:
        add_breakpoint(profile, (-delta - y) / w, 0, weight * w * w)
        add_breakpoint(profile, (delta - y) / w, 0, -weight * w * w)


cdef inline double parabola_minimum(double slope, double curvature, double limit, double* change) noexcept nogil:
    # The least minimiser of slope t + curvature t^2 / 2 on [0, limit].
    cdef double t = limit
    change[0] = 0
    if slope >= 0 and curvature >= 0:
        return 0
    if curvature > 0:
        if slope + curvature * limit > 0:
            t = -slope / curvature
    elif limit == INFINITY:
        change[0] = -INFINITY
        return INFINITY
    cdef double fall = t * (slope + 0.5 * curvature * t)
    if not fall < 0:
        return 0
    change[0] = fall
    return t


# Add weight times the maximum of the parabolas, which it may reorder.
cdef void add_envelope(
    Profile* profile, double weight, Parabola* pieces, Py_ssize_t count, Context context
) noexcept nogil

# The least global minimiser, INFINITY if there is none, or -1 for an incomplete profile.
cdef double profile_minimum(Profile* profile, double* change) noexcept nogil
