"""A cone's rows as integers, with a well-scaled floating-point image of them."""

from cpython.exc cimport PyErr_CheckSignals
from cpython.long cimport PyLong_AsLongLongAndOverflow, PyLong_AsUnsignedLongLongMask
from libc.math cimport ceil, fabs, frexp, ldexp, log2

from dcx._core.geometry.cones.integers cimport LIMB_BITS, bits_of, negate, rounded, set_short, trailing_zeros, twos_in
from dcx._core.runtime.arrays cimport doubles_of

cdef enum:
    SMALL_BITS = 24  # below this, exact arithmetic in doubles is worth more than scaled columns
    COLUMN_SPREAD = 6  # columns within this many bits of each other are left as they are


def primitive_rows(array):
    """Each row of a float matrix as the tuple of coprime integers that is a positive multiple of it."""
    cdef Py_ssize_t i, j, m = array.shape[0], n = array.shape[1]
    cdef const double* values = doubles_of(array, m * n)
    cdef Workspace scratch = Workspace()
    cdef long long* odd = <long long*> scratch.allocate(n, sizeof(long long))
    cdef Py_ssize_t* exponents = scratch.indices(n)
    cdef long long common, a, b
    cdef int exponent, least, zeros
    rows = []
    for i in range(m):
        PyErr_CheckSignals()
        common, least = 0, 1 << 20
        for j in range(n):
            odd[j] = 0
            if values[i * n + j] != 0:
                a = <long long> (frexp(values[i * n + j], &exponent) * 9007199254740992.0)
                zeros = trailing_zeros(a)
                odd[j], exponents[j] = a >> zeros, exponent + zeros
                least = min(least, exponent + zeros)
                b = odd[j] if a > 0 else -odd[j]
                while b and common != 1:
                    common, b = b, common % b
        row = [0] * n
        for j in range(n):
            if odd[j]:
                row[j] = odd[j] // common
                if exponents[j] > least:
                    row[j] <<= exponents[j] - least
        rows.append(tuple(row))
    return rows


cdef int load(object value, Limb* out) except -1:
    cdef int overflow
    cdef long long word = PyLong_AsLongLongAndOverflow(value, &overflow)
    if not overflow and -(1 << 30) < word < 1 << 30:
        set_short(out, word)
        return 0
    rest = abs(value)
    while rest:
        out[0] += 1
        out[out[0]] = <Limb> PyLong_AsUnsignedLongLongMask(rest)
        rest >>= <int> LIMB_BITS
    if value < 0:
        negate(out)
    return 0


cdef class ExactRows(Workspace):
    def __init__(self, list rows, Py_ssize_t n):
        """`rows` holds tuples of n integers, none all zero."""
        cdef Py_ssize_t i, j, m = len(rows), bits = 0
        cdef tuple row
        for row in rows:
            bits = max(bits, max(row).bit_length(), min(row).bit_length())
        self.m, self.n, self.stride, self.is_small = m, n, bits // LIMB_BITS + 2, bits <= SMALL_BITS
        self.entries = <Limb*> self.allocate(m * n, self.stride * sizeof(Limb))
        self.image, self.column_weight = self.doubles(m * n), self.doubles(n)
        self.row_shift, self.column_shift = self.indices(m), self.indices(n)
        self.is_rounded = <char*> self.allocate(m, 1)
        for i in range(m):
            PyErr_CheckSignals()
            row = rows[i]
            for j in range(n):
                load(row[j], self.entries + (i * n + j) * self.stride)
                self.row_shift[i] = max(self.row_shift[i], bits_of(self.entries + (i * n + j) * self.stride))

        # Hadamard's bound: a minor is at most the product of the lengths of its rows.
        cdef double square
        lengths = []
        for i in range(m):
            square = 0
            for j in range(n):
                square += rounded(self.entries + (i * n + j) * self.stride, -self.row_shift[i]) ** 2
            lengths.append(self.row_shift[i] + 0.5 * log2(square))
        self.minor_bits = <Py_ssize_t> ceil(sum(sorted(lengths, reverse=True)[:n])) + 2

        self.choose_column_shifts()
        for i in range(m):
            self.round_row(i)

    cdef void choose_column_shifts(self) noexcept:
        # Raise each column until it holds the largest entry of some row.
        cdef Py_ssize_t i, j, bits, shift, greatest = 0
        for j in range(0 if self.is_small else self.n):
            shift = -1
            for i in range(self.m):
                bits = bits_of(self.entries + (i * self.n + j) * self.stride)
                if bits and (shift < 0 or self.row_shift[i] - bits < shift):
                    shift = self.row_shift[i] - bits
            self.column_shift[j] = shift if shift > COLUMN_SPREAD else 0
            greatest = max(greatest, self.column_shift[j])
        self.scales_columns = greatest > 0
        for j in range(self.n):
            self.column_weight[j] = ldexp(1.0, <int> max(self.column_shift[j] - greatest, -4096))

    cdef void round_row(self, Py_ssize_t i) noexcept:
        cdef Py_ssize_t j
        cdef double* row = self.image + i * self.n
        cdef const Limb* entry
        cdef double norm = 0
        cdef int exponent
        for j in range(self.n):
            entry = self.entries + (i * self.n + j) * self.stride
            row[j] = rounded(entry, self.column_shift[j] - self.row_shift[i])
            self.is_rounded[i] |= entry[0] != 0 and (bits_of(entry) - twos_in(entry) > 53 or fabs(row[j]) < 1e-200)
            norm += fabs(row[j])
        frexp(norm, &exponent)
        self.row_shift[i] += exponent
        norm = ldexp(1.0, -exponent)
        for j in range(self.n):
            row[j] *= norm
