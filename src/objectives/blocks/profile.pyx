"""Global minimisation of a piecewise quadratic function on a segment."""

from libc.float cimport DBL_EPSILON
from libc.math cimport sqrt
from libc.stdlib cimport qsort

from dcx._core.runtime.context cimport stopped


cdef inline double overtaking_time(double gap, double slope, double curvature) noexcept nogil:
    # The first t >= 0 at which -gap + slope t + curvature t^2 / 2 rises through zero.
    if curvature == 0:
        return gap / slope if slope > 0 else INFINITY
    cdef double discriminant = slope * slope + 2 * curvature * gap
    if slope > 0:
        return 2 * gap / (slope + sqrt(discriminant)) if discriminant > 0 else INFINITY
    return (sqrt(discriminant) - slope) / curvature if curvature > 0 else INFINITY


cdef void add_envelope(
    Profile* profile, double weight, Parabola* pieces, Py_ssize_t count, Context context
) noexcept nogil:
    # Walk from piece to piece. Among pieces that tie, the walk takes steps of length zero to ever steeper ones.
    cdef Parabola top = pieces[0], best, piece
    cdef Py_ssize_t i, kept
    cdef double t = 0, wait, soonest, slope, curvature, gap
    cdef bint straight = True
    for i in range(count):
        straight &= pieces[i].curvature == 0
        if pieces[i].value > top.value:
            top = pieces[i]
    add_breakpoint(profile, 0, weight * top.slope, weight * top.curvature)
    # Two parabolas cross twice at most, so the envelope has fewer than 2 count pieces.
    for _ in range(4 * count):
        soonest, kept, best = INFINITY, 0, top
        for i in range(count):
            piece = pieces[i]
            slope, curvature = piece.slope - top.slope, piece.curvature - top.curvature
            if straight and slope <= 0:
                continue  # this line never leads again
            pieces[kept] = piece
            kept += 1
            gap = max(top.value - piece.value - t * (slope + 0.5 * curvature * t), 0)
            wait = overtaking_time(gap, slope + curvature * t, curvature)
            if wait < soonest or (wait == soonest and piece.slope > best.slope):
                soonest, best = wait, piece
        count = kept
        t += soonest
        if not t < profile.limit:
            return
        curvature = best.curvature - top.curvature
        add_breakpoint(profile, t, weight * (best.slope - top.slope + curvature * t), weight * curvature)
        top = best
        if count > 1000 and stopped(context):
            break
    profile.count = profile.capacity + 1


cdef int compare_breakpoints(const void* a, const void* b) noexcept nogil:
    cdef double first = (<const Breakpoint*> a).t, second = (<const Breakpoint*> b).t
    return <int> (first > second) - <int> (first < second)


cdef inline void sort_breakpoints(Breakpoint* breakpoints, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i, j
    if count > 16:
        qsort(breakpoints, count, sizeof(Breakpoint), compare_breakpoints)
        return
    for i in range(1, count):
        j = i
        while j > 0 and breakpoints[j].t < breakpoints[j - 1].t:
            breakpoints[j], breakpoints[j - 1] = breakpoints[j - 1], breakpoints[j]
            j -= 1


cdef double profile_minimum(Profile* profile, double* change) noexcept nogil:
    if profile.count > profile.capacity:
        return -1
    sort_breakpoints(profile.breakpoints, profile.count)
    cdef double start = 0, value = 0, slope = profile.slope, curvature = profile.curvature
    cdef double slope_size = profile.slope_size, curvature_size = fabs(curvature)
    cdef double end, length, t, fall, best = 0
    cdef Py_ssize_t i
    change[0] = 0
    for i in range(profile.count + 1):
        end = profile.breakpoints[i].t if i < profile.count else profile.limit
        length = end - start
        # Jumps that cancel must leave a flat piece, or a long one would seem to fall by their rounding error.
        if fabs(curvature) <= 4 * DBL_EPSILON * curvature_size:
            curvature = 0
        if fabs(slope) <= 4 * DBL_EPSILON * slope_size:
            slope = 0
        t = parabola_minimum(slope, curvature, length, &fall)
        if t > 0 and value + fall < change[0]:
            best, change[0] = end if t == length else start + t, value + fall
        if i < profile.count:
            value += length * (slope + 0.5 * curvature * length)
            slope += curvature * length + profile.breakpoints[i].slope
            slope_size += fabs(curvature * length) + fabs(profile.breakpoints[i].slope)
            curvature += profile.breakpoints[i].curvature
            curvature_size += fabs(profile.breakpoints[i].curvature)
            start = end
    return best
