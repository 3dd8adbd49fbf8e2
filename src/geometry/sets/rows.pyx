"""A system lower <= Ax <= upper with bounds on x, in the one form that the polyhedron's parts read.

Rows with no entry are dropped, rows with one become bounds, and exact multiples of a row are merged with it, so that
two opposite inequalities become an equality. Rows are scaled by powers of two, which changes no digit.
"""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.math cimport INFINITY, fma, frexp, isfinite, ldexp, sqrt
from libc.string cimport memcpy

from dcx._core.runtime.arrays cimport doubles_of, filled, indices_of
from dcx._core.runtime.vectors cimport largest_magnitude

import numpy as np

# A row holds within this many times the rounding of its product.
cdef double ALLOWED = 64
# A row may touch only entries that should be zero, and hold what is left of larger numbers that cancelled. That is
# forgiven up to the rounding of the largest entry of x, but however large that is, never beyond this.
cdef double MAX_RESIDUE = 1e-9
# Terms this many times a row's limit, for each row of the system, have a rounding error that could hide a conflict
# among the limits.
cdef double BLUR = 30
# An entry below this share of its row's largest may give a true rate that is as small as the others' noise.
cdef double TINY_ENTRY = 1e-4


cdef class Rows(Workspace):
    def __init__(self, Py_ssize_t n, starts, index, values, lower, upper, low, high):
        # The matrix is in compressed rows, with sorted indices below n and no zeros.
        cdef Py_ssize_t r, j, count = len(lower), entries = len(values)
        cdef const Py_ssize_t* first = indices_of(starts, count + 1)
        cdef const Py_ssize_t* columns = indices_of(index, entries)
        cdef const double* numbers = doubles_of(values, entries)
        cdef const double* lowers = doubles_of(lower, count)
        cdef const double* uppers = doubles_of(upper, count)
        self.n = n
        self.by_row = Sparse(n, self.indices(count + 1), self.indices(entries), self.doubles(entries))
        self.lower, self.upper, self.norm = self.doubles(n + count), self.doubles(n + count), self.doubles(count)
        memcpy(self.lower, doubles_of(low, n), n * sizeof(double))
        memcpy(self.upper, doubles_of(high, n), n * sizeof(double))
        for j in range(n):
            self.contradictory |= self.lower[j] > self.upper[j]
        seen = {}
        for r in range(count):
            if lowers[r] > -INFINITY or uppers[r] < INFINITY:
                self.add_row(
                    first[r + 1] - first[r], columns + first[r], numbers + first[r], lowers[r], uppers[r], seen
                )
        for j in range(n):
            self.has_bounds |= self.lower[j] > -INFINITY or self.upper[j] < INFINITY
        self.least_limit = INFINITY
        for j in range(n + self.m):
            self.least_limit = min(self.least_limit, fabs(self.lower[j]) or INFINITY, fabs(self.upper[j]) or INFINITY)
        self.noise = 1e-13 * max(1.0, min(self.m, n) / 50.0)
        self.index_columns()

    cdef bint hold_at(self, const double* x, double share) noexcept nogil:
        cdef double value, excess, largest = largest_magnitude(self.n, x)
        cdef Py_ssize_t r
        for r in range(self.m):
            value = product(&self.by_row, r, x)
            excess = max(self.lower[self.n + r] - value, value - self.upper[self.n + r])
            if not (isfinite(value) and (excess <= 0 or excess <= share * self.allowance(r, x, largest))):
                return False
        return True

    cdef double allowance(self, Py_ssize_t r, const double* x, double largest) noexcept nogil:
        return ALLOWED * rounding(&self.by_row, r, x) + min(ALLOWED * DBL_EPSILON * largest, MAX_RESIDUE)

    cdef bint are_blurred_at(self, const double* x) noexcept nogil:
        cdef double value, error, limit, largest = largest_magnitude(self.n, x)
        cdef Py_ssize_t r
        cdef bint is_active
        if largest <= BLUR * self.m * self.least_limit:
            return False
        for r in range(self.m):
            value, error = product(&self.by_row, r, x), rounding(&self.by_row, r, x)
            limit = self.lower[self.n + r]
            if self.upper[self.n + r] - value < value - limit:
                limit = self.upper[self.n + r]
            is_active = fabs(value - limit) <= ALLOWED * error
            if is_active and error > BLUR * self.m * 4 * DBL_EPSILON * (fabs(limit) or self.least_limit):
                return True
        return False

    cdef int add_row(self, Py_ssize_t size, const Py_ssize_t* index, const double* values, double lower, double upper,
                     dict seen) except -1:
        if size == 0:
            self.contradictory |= lower > 0 or upper < 0
            return 0
        if size == 1:
            self.tighten(index[0], lower, upper, values[0])
            return 0
        cdef Py_ssize_t entry, r, first = self.by_row.starts[self.m]
        cdef double* stored = self.by_row.values + first
        cdef double largest = largest_magnitude(size, values), lead = 0
        cdef int exponent
        # Division rounds correctly, so exact multiples of a row give the same ratios.
        for entry in range(size):
            if fabs(values[entry]) == largest:
                lead = values[entry]
                break
        for entry in range(size):
            stored[entry] = values[entry] / lead
        r = seen.setdefault((
            PyBytes_FromStringAndSize(<const char*> index, size * sizeof(Py_ssize_t)),
            PyBytes_FromStringAndSize(<const char*> stored, size * sizeof(double)),
        ), self.m)
        if r < self.m and not self.is_multiple(r, values):
            r = self.m
        if r == self.m:
            frexp(largest, &exponent)
            for entry in range(size):
                stored[entry] = ldexp(values[entry], 1 - exponent)
                self.has_tiny_entries |= fabs(stored[entry]) < TINY_ENTRY
            memcpy(self.by_row.index + first, index, size * sizeof(Py_ssize_t))
            self.by_row.starts[r + 1] = first + size
            self.norm[r] = sqrt(dot(size, stored, stored))
            self.lower[self.n + r], self.upper[self.n + r] = -INFINITY, INFINITY
            self.m += 1
        for entry in range(size):
            if values[entry] == lead:
                self.tighten(self.n + r, lower, upper, lead / self.by_row.values[self.by_row.starts[r] + entry])
                break
        return 0

    cdef bint is_multiple(self, Py_ssize_t r, const double* values) noexcept:
        # Rows whose ratios only round alike cross somewhere, so a gap between their limits would prove nothing.
        cdef const double* row = self.by_row.values + self.by_row.starts[r]
        cdef double left, right
        cdef Py_ssize_t entry
        for entry in range(1, self.by_row.starts[r + 1] - self.by_row.starts[r]):
            left, right = row[0] * values[entry], row[entry] * values[0]
            if left != right or fma(row[0], values[entry], -left) != fma(row[entry], values[0], -right):
                return False
        return True

    cdef void tighten(self, Py_ssize_t c, double lower, double upper, double divisor) noexcept:
        # Intersect constraint c with new limits. Where they cross the old ones by a rounding error, the old prevail.
        lower, upper = lower / divisor, upper / divisor
        if divisor < 0:
            lower, upper = upper, lower
        cdef double crossing = max(lower, self.lower[c]) - min(upper, self.upper[c])
        lower = min(max(lower, self.lower[c]), self.upper[c])
        upper = max(min(upper, self.upper[c]), lower)
        if lower == INFINITY or upper == -INFINITY or crossing > 8 * DBL_EPSILON * fabs(lower):
            self.contradictory = True
        else:
            self.lower[c], self.upper[c] = lower, upper

    cdef int index_columns(self) except -1:
        cdef Py_ssize_t r, j, entry, entries = self.by_row.starts[self.m]
        # Counting into starts[j + 2] leaves starts[j + 1] as the cursor of column j.
        cdef Py_ssize_t* starts = self.indices(self.n + 2)
        self.by_column = Sparse(self.m, starts, self.indices(entries), self.doubles(entries))
        self.column_size = self.doubles(self.n)
        for entry in range(entries):
            starts[self.by_row.index[entry] + 2] += 1
        for j in range(self.n):
            starts[j + 2] += starts[j + 1]
        for r in range(self.m):
            for entry in range(self.by_row.starts[r], self.by_row.starts[r + 1]):
                j = self.by_row.index[entry]
                self.by_column.index[starts[j + 1]] = r
                self.by_column.values[starts[j + 1]] = self.by_row.values[entry]
                self.column_size[j] = max(self.column_size[j], fabs(self.by_row.values[entry]))
                starts[j + 1] += 1
        return 0

    @property
    def entries(self):
        return self.by_row.starts[self.m]

    @property
    def is_lopsided(self):
        """Whether a row has entries of very different sizes."""
        return self.has_tiny_entries

    def arrays(self):
        """Copies of the constructor's arrays, for the tidied system."""
        cdef Py_ssize_t n = self.n, m = self.m, entries = self.by_row.starts[m]
        starts, index = np.empty(m + 1, np.intp), np.empty(entries, np.intp)
        memcpy(indices_of(starts, m + 1), self.by_row.starts, (m + 1) * sizeof(Py_ssize_t))
        memcpy(indices_of(index, entries), self.by_row.index, entries * sizeof(Py_ssize_t))
        return (
            starts, index, filled(np.empty(entries), self.by_row.values, entries),
            filled(np.empty(m), self.lower + n, m), filled(np.empty(m), self.upper + n, m),
            filled(np.empty(n), self.lower, n), filled(np.empty(n), self.upper, n),
        )

    def simplex_total(self):
        """The total t if the system is {x >= 0, sum x = t} with t > 0, and otherwise 0."""
        cdef Py_ssize_t j, n = self.n
        if self.m != 1 or self.by_row.starts[1] != n or self.lower[n] != self.upper[n]:
            return 0.0
        cdef double total = self.lower[n] / self.by_row.values[0]
        for j in range(n):
            if self.by_row.values[j] != self.by_row.values[0] or self.lower[j] != 0 or self.upper[j] < total:
                return 0.0
        return total if total > 0 and isfinite(total) else 0.0

    def is_affine(self):
        """Whether every constraint is an equality or says nothing."""
        cdef Py_ssize_t c
        for c in range(self.n + self.m):
            if self.lower[c] != self.upper[c] and (self.lower[c] > -INFINITY or self.upper[c] < INFINITY):
                return False
        return True

    def violation(self, point):
        """The greatest distance from the point to one constraint, beyond rounding."""
        cdef const double* x = doubles_of(point, self.n)
        cdef double value, worst = INFINITY if self.contradictory else 0
        cdef Py_ssize_t j, r
        for j in range(self.n):
            worst = max(worst, self.lower[j] - x[j], x[j] - self.upper[j])
        for r in range(self.m):
            value = product(&self.by_row, r, x)
            if not isfinite(value):
                return INFINITY
            value = max(self.lower[self.n + r] - value, value - self.upper[self.n + r])
            worst = max(worst, (value - 64 * rounding(&self.by_row, r, x)) / self.norm[r])
        return worst
