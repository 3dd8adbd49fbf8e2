"""The kinds of node, and the table of what is known of each. A smooth atom of one argument is one row of it."""

from libc.math cimport (
    INFINITY,
    M_PI,
    M_PI_2,
    M_SQRT1_2,
    asinh,
    atanh,
    cos,
    cosh,
    erfc,
    exp,
    fabs,
    hypot,
    log,
    log1p,
    pow,
    sin,
    sinh,
    sqrt,
    tan,
    tanh,
)


cdef Jet power(double y, double p) noexcept nogil:
    cdef double value = pow(y, p), slope = p * value / y
    return Jet(value, slope, (p - 1) * slope / y)


cdef Jet odd_power(double y, double p) noexcept nogil:
    cdef double lower = pow(y, p - 2)
    return Jet(pow(y, p), p * lower * y, p * (p - 1) * lower)


cdef Jet exponential(double y, double p) noexcept nogil:
    cdef double value = exp(y)
    return Jet(value, value, value)


cdef Jet softplus(double y, double p) noexcept nogil:
    cdef double small = exp(-fabs(y)), whole = 1 + small
    return Jet(max(y, 0.0) + log1p(small), (1 if y > 0 else small) / whole, small / (whole * whole))


cdef Jet logarithm(double y, double p) noexcept nogil:
    return Jet(log(y), 1 / y, -1 / (y * y))


cdef Jet x_log_x(double y, double p) noexcept nogil:
    cdef double level = log(y)
    return Jet(y * level if y else 0, level + 1, 1 / y)


cdef Jet x_exp_x(double y, double p) noexcept nogil:
    # Below 0 it goes on as a parabola, and so stays convex.
    cdef double growth = exp(y)
    return Jet(y * growth, (1 + y) * growth, (2 + y) * growth) if y >= 0 else Jet(y + y * y, 1 + 2 * y, 2)


cdef Jet sine(double y, double p) noexcept nogil:
    cdef double value = sin(y)
    return Jet(value, cos(y), -value)


cdef Jet cosine(double y, double p) noexcept nogil:
    cdef double value = cos(y)
    return Jet(value, -sin(y), -value)


cdef Jet tangent(double y, double p) noexcept nogil:
    cdef double value = tan(y), slope = 1 + value * value
    return Jet(value, slope, 2 * value * slope)


cdef Jet hyperbolic_sine(double y, double p) noexcept nogil:
    cdef double value = sinh(y)
    return Jet(value, cosh(y), value)


cdef Jet hyperbolic_tangent(double y, double p) noexcept nogil:
    cdef double value = tanh(y), root = 1 / cosh(y)
    return Jet(value, root * root, -2 * value * root * root)


cdef Jet area_sine(double y, double p) noexcept nogil:
    cdef double slope = 1 / hypot(1, y)
    return Jet(asinh(y), slope, -y * slope * slope * slope)


cdef Jet area_tangent(double y, double p) noexcept nogil:
    cdef double slope = 1 / ((1 - y) * (1 + y))
    return Jet(atanh(y), slope, 2 * y * slope * slope)


cdef Jet normal_cdf(double y, double p) noexcept nogil:
    cdef double density = exp(-0.5 * y * y) / sqrt(2 * M_PI)
    return Jet(0.5 * erfc(-M_SQRT1_2 * y), density, -y * density)


cdef Traits row(
    Smooth function, Convexity convexity, Trend trend, Sign sign, double low=-INFINITY, double high=INFINITY,
    bint has_pole=False,
) noexcept:
    return Traits(function, convexity, trend, sign, low, high, has_pole)


cdef Traits[<int> LIMIT + 1] TABLE
TABLE[<int> EXP] = row(exponential, CONVEX, INCREASING, NONNEGATIVE)
TABLE[<int> SOFTPLUS] = row(softplus, CONVEX, INCREASING, NONNEGATIVE)
TABLE[<int> LOG] = row(logarithm, CONCAVE, INCREASING, EITHER, 0, INFINITY, True)
TABLE[<int> X_LOG_X] = row(x_log_x, CONVEX, UNSTEADY, EITHER, 0)
TABLE[<int> X_EXP_X] = row(x_exp_x, CONVEX, INCREASING, NONNEGATIVE)
TABLE[<int> SIN] = row(sine, NEITHER, UNSTEADY, EITHER)
TABLE[<int> COS] = row(cosine, NEITHER, UNSTEADY, EITHER)
TABLE[<int> TAN] = row(tangent, NEITHER, INCREASING, LIKE_ARGUMENT, -M_PI_2, M_PI_2, True)
TABLE[<int> SINH] = row(hyperbolic_sine, NEITHER, INCREASING, LIKE_ARGUMENT)
TABLE[<int> TANH] = row(hyperbolic_tangent, NEITHER, INCREASING, LIKE_ARGUMENT)
TABLE[<int> ASINH] = row(area_sine, NEITHER, INCREASING, LIKE_ARGUMENT)
TABLE[<int> ATANH] = row(area_tangent, NEITHER, INCREASING, LIKE_ARGUMENT, -1, 1, True)
TABLE[<int> NORMAL_CDF] = row(normal_cdf, NEITHER, INCREASING, NONNEGATIVE)
TABLE[<int> ODD_POWER] = row(odd_power, NEITHER, INCREASING, LIKE_ARGUMENT)
# Powers below 1 have rows of their own.
cdef Traits ROOT = row(power, CONCAVE, INCREASING, NONNEGATIVE, 0)
cdef Traits INVERSE = row(power, CONVEX, DECREASING, NONNEGATIVE, 0, INFINITY, True)
cdef Traits ODD_INVERSE = row(odd_power, NEITHER, UNSTEADY, LIKE_ARGUMENT, -INFINITY, INFINITY, True)

# Where a trend or a sign depends on parameters or on other arguments, analysis.pyx knows more.
for kind in (NORM, P_NORM, QUAD_OVER_LIN, SQUARES, HUBER, POWER):
    TABLE[<int> kind] = row(NULL, CONVEX, OUTWARD, NONNEGATIVE)
for kind in (TOP, LOG_SUM_EXP):
    TABLE[<int> kind] = row(NULL, CONVEX, INCREASING, EITHER)
for kind in (INTERVAL, REL_ENTR, LIMIT):
    TABLE[<int> kind] = row(NULL, CONVEX, UNSTEADY, EITHER)
TABLE[<int> NEGATIVE_MEAN] = row(NULL, CONVEX, DECREASING, NONPOSITIVE)
TABLE[<int> PRODUCT] = row(NULL, NEITHER, UNSTEADY, EITHER)
TABLE[<int> LINEAR] = row(NULL, AFFINE, UNSTEADY, EITHER)


cdef const Traits* traits_of(Kind kind, double p) noexcept nogil:
    if kind == POWER and p < 1:
        return &ROOT if p > 0 else &INVERSE
    return &ODD_INVERSE if kind == ODD_POWER and p < 0 else &TABLE[<int> kind]


def domain_of(Kind kind, double p=0):
    """The limits on the argument of a smooth atom, at which it is infinitely steep."""
    return traits_of(kind, p).low, traits_of(kind, p).high
