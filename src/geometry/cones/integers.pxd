# Integers of any length, without the GIL or allocation: just what fraction-free elimination needs.
#
# A number is an array of limbs. The first holds the count of the others, negated for a negative number; the others
# hold the magnitude, least significant first, with no leading zero. The caller provides the room.

from libc.math cimport ldexp

cdef extern from * nogil:
    """
    #include <stdint.h>
    #ifdef __SIZEOF_INT128__
    typedef uint64_t dcx_limb;
    typedef int64_t dcx_signed_limb;
    typedef unsigned __int128 dcx_wide;
    #define DCX_LIMB_BITS 64
    #else
    typedef uint32_t dcx_limb;
    typedef int32_t dcx_signed_limb;
    typedef uint64_t dcx_wide;
    #define DCX_LIMB_BITS 32
    #endif
    """
    ctypedef unsigned long long Limb "dcx_limb"
    ctypedef long long SignedLimb "dcx_signed_limb"
    ctypedef unsigned long long Wide "dcx_wide"
    enum: LIMB_BITS "DCX_LIMB_BITS"
    int leading_zeros "__builtin_clzll"(unsigned long long)
    int trailing_zeros "__builtin_ctzll"(unsigned long long)


cdef struct Sum:
    # A sum of products, whose positive and negative terms are kept apart so that carries stay short.
    Limb* plus
    Limb* minus
    Py_ssize_t width


cdef struct Divisor:
    # A positive number, as odd * 2^shift, with the inverse of odd modulo one limb.
    Limb* odd
    Py_ssize_t length
    Py_ssize_t shift
    Limb inverse


cdef inline int sign_of(const Limb* a) noexcept nogil:
    return (<SignedLimb> a[0] > 0) - (<SignedLimb> a[0] < 0)


cdef inline Py_ssize_t length_of(const Limb* a) noexcept nogil:
    return <SignedLimb> a[0] if <SignedLimb> a[0] >= 0 else -<SignedLimb> a[0]


cdef inline Py_ssize_t bits_of(const Limb* a) noexcept nogil:
    cdef Py_ssize_t length = length_of(a)
    return (length - 1) * LIMB_BITS + 64 - leading_zeros(a[length]) if length else 0


cdef inline Py_ssize_t twos_in(const Limb* a) noexcept nogil:
    # The exponent of 2 in a nonzero number.
    cdef Py_ssize_t i = 0
    while a[i + 1] == 0:
        i += 1
    return i * LIMB_BITS + trailing_zeros(a[i + 1])


cdef inline void negate(Limb* a) noexcept nogil:
    a[0] = <Limb> (-<SignedLimb> a[0])


cdef inline bint is_short(const Limb* a) noexcept nogil:
    # Two products of short numbers add up within a SignedLimb.
    return a[0] == 0 or (length_of(a) == 1 and a[1] >> (LIMB_BITS // 2 - 1) == 0)


cdef inline SignedLimb short_value(const Limb* a) noexcept nogil:
    return <SignedLimb> a[0] * <SignedLimb> a[1] if a[0] else 0


cdef inline void set_short(Limb* a, SignedLimb value) noexcept nogil:
    a[0] = <Limb> <SignedLimb> ((value > 0) - (value < 0))
    a[1] = <Limb> (value if value >= 0 else -value)


cdef inline double rounded(const Limb* a, Py_ssize_t exponent) noexcept nogil:
    # a * 2^exponent: exact if it is a double, and otherwise within four roundings.
    cdef Py_ssize_t i, length = length_of(a), last = max(length - 2, 1)
    cdef double value = 0
    for i in range(length, last - 1, -1):
        value = value * (2.0 * <double> (<Limb> 1 << (LIMB_BITS - 1))) + <double> a[i]
    exponent += (last - 1) * LIMB_BITS
    return sign_of(a) * (ldexp(value, <int> max(-4096, min(exponent, 4096))) if exponent else value)


cdef inline void begin_sum(Sum* total, Py_ssize_t width) noexcept nogil:
    # `width` is the greatest sum of the lengths of two factors.
    cdef Py_ssize_t i
    total.width = width + 1
    for i in range(width + 1):
        total.plus[i] = total.minus[i] = 0


cdef inline void add_product(Sum* total, const Limb* a, const Limb* b, int sign) noexcept nogil:
    cdef Limb* target = total.plus if sign * sign_of(a) * sign_of(b) > 0 else total.minus
    cdef Py_ssize_t i, j, a_length = length_of(a), b_length = length_of(b)
    cdef Limb carry, factor
    cdef Wide partial
    for i in range(a_length):
        carry, factor = 0, a[i + 1]
        for j in range(b_length):
            partial = <Wide> factor * b[j + 1] + target[i + j] + carry
            target[i + j] = <Limb> partial
            carry = <Limb> (partial >> LIMB_BITS)
        j = i + b_length
        while carry:
            target[j] += carry
            carry = target[j] < carry
            j += 1


cdef inline int end_sum(Sum* total) noexcept nogil:
    # Return the sign, and leave the magnitude in the first `width` limbs of `plus`.
    cdef Py_ssize_t i, width = total.width
    cdef Limb borrow = 0
    cdef Wide partial
    while width and total.plus[width - 1] == total.minus[width - 1]:
        width -= 1
    cdef int sign = 0 if width == 0 else 1 if total.plus[width - 1] > total.minus[width - 1] else -1
    if sign < 0:
        total.plus, total.minus = total.minus, total.plus
    for i in range(width):
        partial = <Wide> total.plus[i] - total.minus[i] - borrow
        total.plus[i] = <Limb> partial
        borrow = <Limb> (partial >> LIMB_BITS) & 1
    while width and total.plus[width - 1] == 0:
        width -= 1
    total.width = width
    return sign


cdef inline void store_sum(Sum* total, Limb* out) noexcept nogil:
    cdef Py_ssize_t i
    cdef int sign = end_sum(total)
    out[0] = <Limb> <SignedLimb> (sign * total.width)
    for i in range(total.width):
        out[i + 1] = total.plus[i]


cdef inline Py_ssize_t shift_down(const Limb* source, Py_ssize_t length, Py_ssize_t shift, Limb* out) noexcept nogil:
    # Of a bare magnitude that 2^shift divides, possibly in place. Returns the new length.
    cdef Py_ssize_t i
    cdef int bits = shift % LIMB_BITS
    source += shift // LIMB_BITS
    length -= shift // LIMB_BITS
    for i in range(length - 1):
        out[i] = source[i] >> bits | (source[i + 1] << 1) << (LIMB_BITS - 1 - bits)
    out[length - 1] = source[length - 1] >> bits
    return length - (out[length - 1] == 0)


cdef inline void set_divisor(Divisor* divisor, const Limb* a) noexcept nogil:
    cdef int _step
    divisor.shift = twos_in(a)
    divisor.length = shift_down(a + 1, length_of(a), divisor.shift, divisor.odd)
    # An odd number is its own inverse to three bits, and each Newton step doubles that.
    divisor.inverse = divisor.odd[0]
    for _step in range(5):
        divisor.inverse *= 2 - divisor.odd[0] * divisor.inverse


cdef inline void store_quotient(Sum* total, const Divisor* divisor, Limb* out) noexcept nogil:
    # The division leaves no remainder, so the quotient follows from the low limbs alone (Hensel's division).
    cdef int sign = end_sum(total)
    if sign == 0:
        out[0] = 0
        return
    cdef Limb* rest = total.plus
    cdef Py_ssize_t i, j, reach, length = shift_down(rest, total.width, divisor.shift, rest) - divisor.length + 1
    cdef Limb digit, borrow, low
    cdef Wide partial
    for i in range(length):
        digit = rest[i] * divisor.inverse
        out[i + 1] = digit
        borrow, reach = 0, min(divisor.length, length - i)
        for j in range(reach):
            partial = <Wide> digit * divisor.odd[j] + borrow
            low = <Limb> partial
            borrow = <Limb> (partial >> LIMB_BITS) + (rest[i + j] < low)
            rest[i + j] -= low
        j = i + reach
        while borrow and j < length:
            low, borrow = borrow, rest[j] < borrow
            rest[j] -= low
            j += 1
    out[0] = <Limb> <SignedLimb> (sign * (length - (out[length] == 0)))


cdef inline void sum_cross(Sum* total, const Limb* a, const Limb* b, const Limb* c, const Limb* d) noexcept nogil:
    begin_sum(total, max(length_of(a) + length_of(b), length_of(c) + length_of(d)))
    add_product(total, a, b, 1)
    add_product(total, c, d, -1)


cdef inline int cross_sign(Sum* total, const Limb* a, const Limb* b, const Limb* c, const Limb* d) noexcept nogil:
    # The sign of a b - c d.
    cdef SignedLimb value
    if is_short(a) and is_short(b) and is_short(c) and is_short(d):
        value = short_value(a) * short_value(b) - short_value(c) * short_value(d)
        return (value > 0) - (value < 0)
    sum_cross(total, a, b, c, d)
    return end_sum(total)


cdef inline void eliminate(
    Sum* total, Limb* a, const Limb* b, const Limb* c, const Limb* d, const Divisor* divisor
) noexcept nogil:
    # a = (a b - c d) / divisor, which must be an integer.
    cdef SignedLimb value
    if is_short(a) and is_short(b) and is_short(c) and is_short(d):
        value = short_value(a) * short_value(b) - short_value(c) * short_value(d)
        set_short(a, <SignedLimb> (<Limb> (value >> divisor.shift) * divisor.inverse) if value else 0)
    else:
        sum_cross(total, a, b, c, d)
        store_quotient(total, divisor, a)
