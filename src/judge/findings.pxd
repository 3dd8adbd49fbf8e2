cpdef enum Finding:
    # What the judge has established about an end point. dcx/_judge/report.py has the words for each.
    UNKNOWN = 0
    CRITICAL = 1
    D_STATIONARY = 2
    CRITICAL_AT_KINK  # by the user's own argmin, where g is not smooth
    TOO_MANY_PIECES  # critical, and the other pieces of the concave kinks could not all be tried

    # From here on the solve is no success.
    KINK_IN_G
    HIDDEN_KINK  # of a callable that is not known to be convex
    NOISY  # differences stand in for a derivative, and rounding drowns them
    NOT_CONVEX  # at a kink in g
    DESCENDS
    UNBALANCED  # neither multipliers nor a direction were found
    DEGENERATE
    STEEP
    NOT_FINITE
    FALL_NOT_CONFIRMED

    # From here on the value cannot be trusted either.
    LOST_IN_ROUNDING
    OUTSIDE_SET


cdef inline bint is_failure(Finding finding) noexcept nogil:
    return finding >= KINK_IN_G
