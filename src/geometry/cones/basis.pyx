"""Exact linear algebra on a cone's rows, by fraction-free exchanges of one row for another."""

import numpy as np

from cpython.mem cimport PyMem_RawFree
from libc.string cimport memcmp, memcpy, memset

from dcx._core.geometry.cones.buffers cimport resize
from dcx._core.geometry.cones.integers cimport (
    LIMB_BITS,
    SignedLimb,
    add_product,
    begin_sum,
    bits_of,
    eliminate,
    length_of,
    negate,
    rounded,
    set_divisor,
    set_short,
    sign_of,
    store_sum,
)
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.context cimport stopped


cdef inline void assign(Limb* target, const Limb* source) noexcept nogil:
    memcpy(target, source, (length_of(source) + 1) * sizeof(Limb))


cdef class Basis(Workspace):
    def __init__(self, Context context, ExactRows matrix):
        self.context, self.matrix, self.n = context, matrix, matrix.n
        # One limb for the length, one for the last bits, and one for a quotient's leading zero.
        self.stride = matrix.minor_bits // LIMB_BITS + 3
        self.rows, self.position = self.indices(self.n), self.indices(matrix.m)
        self.wanted = <char*> self.allocate(self.n, 1)
        self.products = <Limb*> self.allocate(self.n, self.stride * sizeof(Limb))
        self.determinant = <Limb*> self.allocate(self.stride, sizeof(Limb))
        self.divisor.odd = <Limb*> self.allocate(self.stride, sizeof(Limb))
        self.total.plus = <Limb*> self.allocate(2 * self.stride, sizeof(Limb))
        self.total.minus = <Limb*> self.allocate(2 * self.stride, sizeof(Limb))

    def __dealloc__(self):
        PyMem_RawFree(self.columns)

    def reduce(self):
        """Take each row in turn unless it depends on earlier ones.

        Returns those rows, as many columns in which they are independent, and a well-conditioned basis of their null
        space; or None if the context stopped.
        """
        cdef Py_ssize_t i, j, rank = 0, n = self.n
        with nogil:
            if self.reset(False):
                for i in range(self.matrix.m):
                    rank += self.take(i)
                    if rank == n or stopped(self.context):
                        break
                while not stopped(self.context) and self.balance():
                    pass
        if stopped(self.context):
            return None
        lines = np.empty((n - rank, n))
        cdef double* line = doubles_of(lines, (n - rank) * n)
        free = set()
        for j in range(n):
            if self.rows[j] < 0:
                self.round_column(j, False, line + len(free) * n)
                free.add(~self.rows[j])
        rows = sorted([self.rows[j] for j in range(n) if self.rows[j] >= 0])
        return rows, [j for j in range(n) if j not in free], lines

    cdef bint balance(self) noexcept nogil:
        # Exchange a unit row for the coordinate in which its column is far larger, if there is one. Each such step
        # at least doubles the determinant, so they come to an end.
        cdef Py_ssize_t j, k, other, limit = bits_of(self.determinant) + 1
        for j in range(self.n):
            for k in range(self.n if self.rows[j] < 0 else 0):
                if bits_of(entry(self, k, j)) > limit:
                    for other in range(self.n):
                        if self.rows[other] < 0:
                            assign(self.products + other * self.stride, entry(self, k, other))
                    return self.exchange(~k, j)
        return False

    cdef bint reset(self, bint whole) noexcept nogil:
        cdef Py_ssize_t j, k, n = self.n
        if self.columns == NULL:
            if not resize(self.context, &self.columns, <double> n * n * self.stride * sizeof(Limb)):
                return False
            memset(self.position, -1, self.matrix.m * sizeof(Py_ssize_t))
        else:
            for j in range(n):
                if self.rows[j] >= 0:
                    self.position[self.rows[j]] = -1
        for j in range(n):
            if n > 100 and stopped(self.context):
                return False
            self.rows[j] = ~j
            for k in range(n):
                set_short(entry(self, k, j), k == j)
        set_short(self.determinant, 1)
        self.whole = whole
        self.work += 2 * n * n
        return True

    cdef void product(self, Py_ssize_t row, Py_ssize_t j, Limb* out) noexcept nogil:
        cdef Py_ssize_t k, longest = 0, step = self.matrix.stride, n = self.n
        cdef const Limb* a = self.matrix.entries + row * n * step
        cdef const Limb* x = entry(self, 0, j)
        cdef Limb bits = 0, value = 0
        if self.matrix.is_small:
            # Try in one limb: the row's 1-norm is below 2^row_shift, which tells whether the sum has wrapped.
            for k in range(n):
                if a[k * step] and x[k * self.stride]:
                    longest = max(longest, length_of(x + k * self.stride))
                    bits |= x[k * self.stride + 1]
                    value += a[k * step] * a[k * step + 1] * x[k * self.stride] * x[k * self.stride + 1]
            self.work += 15 + 3 * n
            k = LIMB_BITS - 1 - self.matrix.row_shift[row]
            if longest <= 1 and k > 0 and bits >> k == 0:
                set_short(out, <SignedLimb> value)
                return
        for k in range(n):
            longest = max(longest, length_of(x + k * self.stride))
        begin_sum(&self.total, longest + step - 1)
        for k in range(n):
            if a[k * step] and x[k * self.stride]:
                add_product(&self.total, a + k * step, x + k * self.stride, 1)
        store_sum(&self.total, out)
        self.work += 20 + n * (5 + longest * step)

    cdef bint exchange(self, Py_ssize_t row, Py_ssize_t j) noexcept nogil:
        # `products` holds the row's product with each column that is kept.
        cdef Limb* pivot = self.products + j * self.stride
        cdef const Limb* factor
        cdef Limb* target
        cdef Py_ssize_t k, other, done, n = self.n, length = length_of(pivot)
        if sign_of(pivot) < 0:
            negate(pivot)
            for k in range(n):
                negate(entry(self, k, j))
        cdef bint rescales = pivot[0] != self.determinant[0] or memcmp(
            pivot, self.determinant, (length + 1) * sizeof(Limb)
        ) != 0
        set_divisor(&self.divisor, self.determinant)
        for other in range(n):
            factor = self.products + other * self.stride
            if other == j or not (self.whole or self.rows[other] < 0) or not (rescales or factor[0]):
                continue
            if length * n > 500 and stopped(self.context):
                return False
            done = 0
            for k in range(n):
                target = entry(self, k, other)
                if target[0] or (factor[0] and entry(self, k, j)[0]):
                    eliminate(&self.total, target, pivot, factor, entry(self, k, j), &self.divisor)
                    done += 1
            self.work += n + done * (12 if bits_of(pivot) < 28 else 50 + 4 * length * length)
        assign(self.determinant, pivot)
        if self.rows[j] >= 0:
            self.position[self.rows[j]] = -1
        if row >= 0:
            self.position[row] = j
        self.rows[j] = row
        return not (n > 30 and stopped(self.context))

    cdef bint take(self, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t j, best = -1, most = 0
        for j in range(self.n):
            if self.rows[j] < 0:
                self.product(row, j, self.products + j * self.stride)
                if bits_of(self.products + j * self.stride) > most:
                    best, most = j, bits_of(self.products + j * self.stride)
        return best >= 0 and self.exchange(row, best)

    cdef bint move_to(self, const Py_ssize_t* rows, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i, j, leaving, missing = count
        if stopped(self.context):
            return False
        if self.whole:
            for i in range(count):
                missing -= self.position[rows[i]] >= 0
        # Numbers are short in the first exchanges of a fresh start, which therefore beats a long way round.
        if not self.whole or (missing > 2 and 3 * missing > count):
            if not self.reset(True):
                return False
        memset(self.wanted, 0, self.n)
        for i in range(count):
            if self.position[rows[i]] >= 0:
                self.wanted[self.position[rows[i]]] = True
        for i in range(count):
            if self.position[rows[i]] < 0:
                leaving = -1
                for j in range(self.n):
                    self.product(rows[i], j, self.products + j * self.stride)
                    if self.products[j * self.stride] and not self.wanted[j]:
                        leaving = j
                if not self.exchange(rows[i], leaving):
                    return False
                self.wanted[leaving] = True
        return True

    cdef Py_ssize_t round_column(self, Py_ssize_t j, bint in_image, double* out) noexcept nogil:
        cdef const Py_ssize_t* scaling = self.matrix.column_shift
        cdef Py_ssize_t k, shift = -(1 << 30)
        for k in range(self.n):
            if entry(self, k, j)[0]:
                shift = max(shift, bits_of(entry(self, k, j)) - in_image * scaling[k])
        for k in range(self.n):
            out[k] = rounded(entry(self, k, j), -shift - in_image * scaling[k])
        self.work += 20 * self.n
        return shift
