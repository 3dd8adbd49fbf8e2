cpdef enum Kind:
    # What a node computes from its arguments y and its parameters p and q. Those up to REL_ENTR have kinks.
    INTERVAL  # max(p y, q y), with p < q
    TOP  # the sum of the p largest
    NORM
    P_NORM  # with p > 1
    QUAD_OVER_LIN  # y[0]^2 / y[1], on y[1] >= 0, and 0 at the origin
    NEGATIVE_MEAN  # -y[0]^p y[1]^(1 - p), on y >= 0, with 0 < p < 1
    REL_ENTR  # y[0] log(y[0] / y[1]), on y >= 0, and 0 where y[0] is
    SQUARES
    LOG_SUM_EXP
    HUBER  # with threshold p
    PRODUCT  # y[0] y[1]
    POWER  # |y|^p for p > 1; otherwise y^p, on y >= 0
    ODD_POWER  # y^p for an odd p, which may be negative
    EXP
    SOFTPLUS
    LOG
    X_LOG_X
    X_EXP_X  # for y >= 0
    SIN
    COS
    TAN  # between its poles nearest 0
    SINH
    TANH
    ASINH
    ATANH
    NORMAL_CDF
    LINEAR  # anchor'y
    LIMIT  # the constraint p <= y <= q, as its term of the augmented Lagrangian


cpdef enum Role:
    # Bits: whether the merit function can rise, and whether it can fall, as a node's value rises.
    IDLE = 0
    RISES = 1
    FALLS = 2
    BOTH = 3


cdef enum Convexity:
    AFFINE
    CONVEX
    CONCAVE
    NEITHER


cdef enum Trend:
    INCREASING
    DECREASING
    OUTWARD  # it rises with the magnitude of an argument
    UNSTEADY


cdef enum Sign:
    NONNEGATIVE
    NONPOSITIVE
    LIKE_ARGUMENT
    EITHER


cdef struct Jet:
    double value
    double slope
    double bend


ctypedef Jet (*Smooth)(double y, double p) noexcept nogil


cdef struct Traits:
    Smooth function  # of a smooth atom of one argument; NULL for the atoms that have routines of their own
    Convexity convexity
    Trend trend
    Sign sign
    double low, high  # the function's domain
    bint has_pole  # it is infinite at some finite argument


cdef const Traits* traits_of(Kind kind, double p) noexcept nogil
