# A line search that fails across a kink sees a slope that turned all at once, soon after the start.

from libc.math cimport fabs

from dcx._core.runtime.vectors cimport copy


cdef struct Alarm:
    double ratio  # 0 while it is off
    bint has_rung
    double* start  # of the step that rang it
    double* end


cdef inline bint rings(
    Alarm* alarm, Py_ssize_t n, const double* start, const double* start_slope, const double* end,
    const double* end_slope, double rise, double blur,
) noexcept nogil:
    # Each end's tangent lies below g at the other end, and on a parabola by as much. If one lies above, g is not
    # convex, and cuts would not help.
    cdef double at_start = -rise, at_end = rise, clear = 1e6 * blur  # sums in the user's function lose digits
    cdef Py_ssize_t i
    for i in range(n):
        at_start += end_slope[i] * (end[i] - start[i])
        at_end -= start_slope[i] * (end[i] - start[i])
    if min(at_start, at_end) < -clear:
        alarm.ratio = 0
    alarm.has_rung = at_end > clear and fabs(at_start) < alarm.ratio * at_end
    if alarm.has_rung:
        copy(n, start, alarm.start)
        copy(n, end, alarm.end)
    return alarm.has_rung
