"""The coordinates of rays in the double description method.

They are doubles: exact integers while those fit, and otherwise rounded, with a bound on each one's error. Whenever the
bound leaves a sign in doubt, the ray is solved for exactly from its tight rows.
"""

from cpython.mem cimport PyMem_RawFree
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, ldexp
from libc.stdint cimport int64_t

from dcx._core.geometry.cones.basis cimport entry
from dcx._core.geometry.cones.integers cimport negate, rounded, sign_of
from dcx._core.geometry.cones.row_sets cimport members
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport dot, largest_magnitude

cdef double EXACT_LIMIT = 2.0 ** 53  # integers below this are doubles
cdef double FLOOR = 2.0 ** -400  # of every nonzero bound, so that products of two bounds dwarf any underflow
cdef double STALE = 1e-7  # a ray this uncertain is solved for afresh, before its error spreads


cdef double divide_by_gcd(Py_ssize_t n, double* x) noexcept nogil:
    cdef int64_t common = 0, other
    cdef Py_ssize_t k
    for k in range(n):
        other = <int64_t> fabs(x[k])
        while other:
            common, other = other, common % other
        if common == 1:
            return 1
    for k in range(n):
        x[k] /= common
    return common


cdef class Rays(Enumeration):
    def __init__(self, *arguments):
        Enumeration.__init__(self, *arguments)
        self.words = self.m // 64 + 1
        self.cuts, self.listed = self.indices(self.m), self.indices(self.m)
        self.magnitudes, self.chosen = self.doubles(self.n), self.indices(self.n)
        self.number = <Limb*> self.allocate(self.basis.stride, sizeof(Limb))

    def __dealloc__(self):
        PyMem_RawFree(self.info)
        PyMem_RawFree(self.coordinates)
        PyMem_RawFree(self.sets)

    cdef double* point(self, Py_ssize_t slot) noexcept nogil:
        return self.coordinates + 2 * self.n * slot

    cdef Py_ssize_t list_tight(self, Py_ssize_t slot) noexcept nogil:
        return members(self.sets + slot * self.words, self.n_cuts // 64 + 1, self.listed)

    cdef void set_row(self, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t k, at, stride = self.matrix.stride
        self.row = row
        for k in range(self.n):
            at = self.row * self.n + k
            self.magnitudes[k] = fabs(self.matrix.image[at]) + FLOOR if self.matrix.entries[at * stride] else 0

    cdef void report(self, Py_ssize_t slot) noexcept nogil:
        if self.record(self.point(slot), self.info[slot].error):
            return
        if self.refresh(slot) and self.record(self.point(slot), self.info[slot].error):
            return
        cdef Py_ssize_t column = self.solve(slot)
        if column >= 0:
            self.record_exact(column, 1)

    cdef Py_ssize_t solve(self, Py_ssize_t slot) noexcept nogil:
        # Make the ray a column of the exact basis, and return which; -1 if the context stopped.
        cdef Py_ssize_t i, j = 0, rank = 0, count = self.list_tight(slot)
        if not self.basis.reset(False):
            return -1
        for i in range(-self.n_equalities, count):
            if rank < self.n - 1:
                rank += self.basis.take(self.rows[~i] if i < 0 else self.cuts[self.listed[i]])
                if stopped(self.context):
                    return -1
        while self.basis.rows[j] >= 0:
            j += 1
        self.basis.product(self.info[slot].witness, j, self.number)
        for i in range(self.n if sign_of(self.number) < 0 else 0):
            negate(entry(self.basis, i, j))
        return j

    cdef bint refresh(self, Py_ssize_t slot) noexcept nogil:
        # Solve for the ray in floating point, from its latest tight rows. False if that proves nothing.
        cdef Py_ssize_t j, last = self.n - 1, count = self.list_tight(slot), witness = self.info[slot].witness
        if self.filter.cost > 0.1 * self.n ** 3 * (50 + self.basis.stride ** 2):
            return False  # with this many rows, exact arithmetic is quicker
        for j in range(last):
            self.chosen[j] = self.rows[j] if j < self.n_equalities else self.cuts[self.listed[count - last + j]]
        self.chosen[last] = self.m
        self.work += 1.5 * self.filter.cost
        if not self.filter.solve(self.chosen):
            return False
        cdef double side = self.filter.tableau[last * self.filter.height + witness]
        if fabs(side) <= self.filter.errors[last] * self.filter.weights[witness]:
            return False
        self.load_filtered(slot, last, self.filter.refine(self.chosen), 1 if side > 0 else -1, True)
        return True

    cdef void load_filtered(self, Py_ssize_t slot, Py_ssize_t j, double error, int sign, bint is_old) noexcept nogil:
        # Take the coordinates from column j of the filter's inverse. An old ray keeps its exact zeros.
        cdef double* x = self.point(slot)
        cdef const double* column = self.filter.inverse + j * self.n
        cdef double scale = 1 / largest_magnitude(self.n, column)
        cdef Py_ssize_t k, n = self.n
        self.info[slot].size = 0
        self.info[slot].error = error * scale + 2 * DBL_EPSILON
        for k in range(n):
            if not is_old or x[k] or x[n + k]:
                x[k], x[n + k] = sign * column[k] * scale, self.info[slot].error

    cdef double load_exact(self, Py_ssize_t slot, Py_ssize_t j) noexcept nogil:
        # Take the coordinates from column j of the exact basis. Returns their product with the current row.
        cdef double* x = self.point(slot)
        cdef Py_ssize_t k, n = self.n, shift = self.basis.round_column(j, True, x)
        cdef bint integral = shift <= 53 and not self.matrix.scales_columns
        cdef double divisor = 1, scale = ldexp(1, <int> shift) if integral else 1
        for k in range(n):
            x[k] *= scale
            x[n + k] = 0 if integral or entry(self.basis, k, j)[0] == 0 else 4 * DBL_EPSILON * fabs(x[k]) + FLOOR
        if integral:
            divisor, shift = divide_by_gcd(n, x), 0
        self.info[slot].size = largest_magnitude(n, x) if integral else 0
        self.info[slot].error = 0 if integral else 5 * DBL_EPSILON
        self.basis.product(self.row, j, self.number)
        return rounded(self.number, -shift - self.matrix.row_shift[self.row]) / divisor

    cdef void classify(self, Py_ssize_t slot) noexcept nogil:
        cdef Ray* ray = self.info + slot
        cdef const double* x = self.point(slot)
        cdef Py_ssize_t k, n = self.n, shift = self.matrix.row_shift[self.row]
        cdef double bound = 0, rounding = (n + 8) * DBL_EPSILON
        if ray.error > STALE:
            self.refresh(slot)
        ray.value = dot(n, self.matrix.image + self.row * n, x)
        ray.sign = (ray.value > 0) - (ray.value < 0)
        self.work += 15 + n
        # The row is integers of 1-norm below 2^shift, scaled by that power; the product is exact if they stay doubles.
        if not (ray.size and shift < 53 and ray.size * (<int64_t> 1 << shift) < EXACT_LIMIT):
            for k in range(n):
                bound += self.magnitudes[k] * (x[n + k] + rounding * fabs(x[k]))
            bound *= 1 + rounding
            if ray.error > STALE or (bound and fabs(ray.value) <= bound):
                k = self.solve(slot)
                if k < 0:
                    return
                ray.value = self.load_exact(slot, k)
                ray.sign, bound = sign_of(self.number), 4 * DBL_EPSILON * fabs(ray.value) + FLOOR
        ray.value_error = bound

    cdef bint combine_integers(self, Py_ssize_t slot, Py_ssize_t p, Py_ssize_t q) noexcept nogil:
        if self.info[p].value_error or self.info[q].value_error:
            return False
        cdef double scale = <int64_t> 1 << self.matrix.row_shift[self.row]
        cdef double of_p = fabs(self.info[q].value) * scale, of_q = fabs(self.info[p].value) * scale, size = 0
        if of_p * self.info[p].size + of_q * self.info[q].size >= EXACT_LIMIT:
            return False
        cdef double* x = self.point(slot)
        cdef const double* a = self.point(p)
        cdef const double* b = self.point(q)
        cdef Py_ssize_t k
        for k in range(self.n):
            x[k], x[self.n + k] = of_p * a[k] + of_q * b[k], 0
            size = max(size, fabs(x[k]))
        # A common factor does no harm until the numbers grow.
        self.info[slot].size = size / divide_by_gcd(self.n, x) if size > 1024 else size
        self.info[slot].error = 0
        return True

    cdef void combine_rounded(self, Py_ssize_t slot, Py_ssize_t p, Py_ssize_t q) noexcept nogil:
        # The new ray is a weighted mean of the two, scaled alike. A wrong weight only moves it along their edge, which
        # keeps the bound tight when the edge is short.
        cdef Py_ssize_t k, n = self.n
        cdef double* x = self.point(slot)
        cdef const double* a = self.point(p)
        cdef const double* b = self.point(q)
        cdef double a_scale = 1 / largest_magnitude(n, a), b_scale = 1 / largest_magnitude(n, b)
        cdef double a_value = fabs(self.info[p].value) * a_scale, a_error = self.info[p].value_error * a_scale
        cdef double b_value = fabs(self.info[q].value) * b_scale, b_error = self.info[q].value_error * b_scale
        cdef double total = a_value + b_value, of_a = 0.5, of_b = 0.5, doubt = 0.5, error = 0, u, v, e
        if total > 2 * (a_error + b_error):
            of_a, of_b = b_value / total, a_value / total
            doubt = (a_error * of_a + b_error * of_b) / (total - a_error - b_error)
        for k in range(n):
            u, v = a[k] * a_scale, b[k] * b_scale
            x[k] = of_a * u + of_b * v
            e = (
                (of_a + doubt) * (a[n + k] * a_scale + 8 * DBL_EPSILON * fabs(u))
                + (of_b + doubt) * (b[n + k] * b_scale + 8 * DBL_EPSILON * fabs(v))
                + doubt * fabs(u - v)
            )
            # A coordinate that is exactly zero at both ends stays so, which spares sparse cones much exact work.
            x[n + k] = e * (1 + 16 * DBL_EPSILON) + FLOOR if a[k] or b[k] or a[n + k] or b[n + k] else 0
            error = max(error, x[n + k])
        # Nearly opposite rays cancel; what is left must be solved for before it is used.
        self.info[slot].size = 0
        self.info[slot].error = error if largest_magnitude(n, x) > 1e-6 else 1
