# Starting points within bounds, some of which may only stand in for infinity.

from libc.math cimport INFINITY, fabs

from dcx._core.runtime.random cimport Random, normal, uniform


cdef inline double near_bound(double bound, double other, double far) noexcept nogil:
    # The bound, or an infinity if it lies `far` beyond the point between the two that is nearest to zero.
    cdef double nearest = min(max(0.0, min(bound, other)), max(bound, other))
    if fabs(bound - nearest) >= far * max(1.0, fabs(nearest) / 1e6):
        return INFINITY if bound > nearest else -INFINITY
    return bound


cdef inline double start_between(double low, double high, double far, Random* random) noexcept nogil:
    # One coordinate: central if `random` is NULL.
    cdef double share
    low, high = near_bound(low, high, far), near_bound(high, low, far)
    if high - low < INFINITY:
        share = 0.5 if random == NULL else uniform(random)
        return (1 - share) * low + share * high
    if random == NULL:
        return 0
    if low > -INFINITY:
        return low + fabs(normal(random))
    if high < INFINITY:
        return high - fabs(normal(random))
    return normal(random)
