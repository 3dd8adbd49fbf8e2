"""The floating-point filter of the pivoting method: a tableau whose error is bounded after the fact.

Let X be any approximate inverse of the basis B, and B X = I + R. The true tableau T = A B^-1 satisfies T = A X - T R.
The computed A X holds B X among its rows, so R is known up to the rounding of one product, and the bound owes nothing
to how X was found. With r_j at least that rounding and every entry of column j of R, entry (i, j) is off by at most
r_j (1 + |T_i|_1).
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, fma
from libc.string cimport memcpy, memset

from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport add_scaled, largest_magnitude

cdef extern from "kernels/cones/filter.h" nogil:
    cdef struct Kernels "filter_kernels":
        Py_ssize_t (*invert_step)(Py_ssize_t, Py_ssize_t, Py_ssize_t, double*, double*, double*) noexcept nogil
        void (*multiply)(Py_ssize_t, Py_ssize_t, const double*, const double*, double*, double*) noexcept nogil
        Py_ssize_t (*shortlist)(
            Py_ssize_t, const double*, double, const double*, const double*, const double*, Py_ssize_t*
        ) noexcept nogil
    const Kernels* pick_filter_kernels()

# Stands for the reciprocal of a slack that may be zero; no product with it overflows.
cdef double UNBOUNDED = 1e150


cdef double precise_dot(Py_ssize_t n, const double* a, const double* b) noexcept nogil:
    # As if in twice the precision: the rounding error of each product and each sum is found exactly, and added last.
    cdef double total = 0, errors = 0, term, before, taken
    cdef Py_ssize_t k
    for k in range(n):
        term, before = a[k] * b[k], total
        total += term
        taken = total - before
        errors += fma(a[k], b[k], -term) + ((before - (total - taken)) + (term - taken))
    return total + errors


cdef class Filter(Workspace):
    def __init__(self, Context context, ExactRows matrix):
        cdef Py_ssize_t i, k, m = matrix.m, n = matrix.n, columns = (n + 3) // 4 * 4
        self.context, self.matrix, self.kernels, self.m, self.n = context, matrix, pick_filter_kernels(), m, n
        self.height, self.width = m // 16 * 16 + 16, (n + 7) // 8 * 8
        self.cost = 300 + n * (8.0 * n + self.height * (1 + 0.08 * n) + 0.15 * n * self.width)
        self.inverse, self.tableau = self.doubles(columns * n), self.doubles(columns * self.height)
        self.transposed, self.square = self.doubles(n * self.height), self.doubles(n * self.width)
        self.errors, self.mean, self.open = self.doubles(n), self.doubles(n), self.doubles(n)
        self.scratch, self.pivots = self.doubles(self.width), self.indices(n)
        self.weights = self.doubles(self.height)
        self.least, self.most = self.doubles(self.height), self.doubles(self.height)
        for i in range(m):
            for k in range(n):
                self.transposed[k * self.height + i] = matrix.image[i * n + k]
                self.mean[k] += matrix.image[i * n + k] / m
        for k in range(n):
            self.transposed[k * self.height + m] = self.mean[k]

    def proves_well_conditioned(self):
        """Whether the first n rows are surely independent, and far from dependent."""
        cdef Py_ssize_t j
        cdef Py_ssize_t* rows = self.indices(self.n)
        cdef bint proven
        for j in range(self.n):
            rows[j] = j
        with nogil:
            proven = self.solve(rows)
        return proven and self.spread < 1e4 * self.n

    cdef bint invert(self, const Py_ssize_t* rows) noexcept nogil:
        cdef const Kernels* kernels = <const Kernels*> self.kernels
        cdef Py_ssize_t r, j, n = self.n
        cdef const double* source
        memset(self.square, 0, n * self.width * sizeof(double))
        for r in range(n):
            source = self.mean if rows[r] == self.m else self.matrix.image + rows[r] * n
            memcpy(self.square + r * self.width, source, n * sizeof(double))
            self.open[r] = 1
        for r in range(n):
            self.pivots[r] = kernels.invert_step(n, self.width, r, self.square, self.open, self.scratch)
            if self.pivots[r] < 0 or (n > 100 and stopped(self.context)):
                return False
        # Row r now gives the coordinate pivots[r], and column pivots[j] belongs to rows[j].
        for j in range(n):
            source = self.square + self.pivots[j]
            for r in range(n):
                self.inverse[j * n + self.pivots[r]] = source[r * self.width]
        return True

    cdef bint solve(self, const Py_ssize_t* rows) noexcept nogil:
        cdef const Kernels* kernels = <const Kernels*> self.kernels
        cdef Py_ssize_t i, j, n = self.n
        cdef double* column
        cdef double largest, residual, diagonal, total = 0
        if not self.invert(rows):
            return False
        memset(self.weights, 0, self.height * sizeof(double))
        for j in range(0, n, 4):
            kernels.multiply(
                n, self.height, self.transposed, self.inverse + j * n, self.tableau + j * self.height, self.weights
            )
            if n > 100 and stopped(self.context):
                return False
        self.spread = 0
        for j in range(n):
            column = self.tableau + j * self.height
            diagonal = column[rows[j]]
            column[rows[j]] -= 1
            # The residual is a sum rather than a maximum, so that a NaN reaches the test below.
            largest = residual = 0
            for i in range(n):
                largest = max(largest, fabs(self.inverse[j * n + i]))
                residual += fabs(column[rows[i]])
            column[rows[j]] = diagonal
            # Rows have 1-norm below 1. This is twice the rounding of the image and of a product with it.
            self.errors[j] = residual + (n + 5) * DBL_EPSILON * largest
            self.spread += 2 * largest
            total += self.errors[j]
        # Then |T_i|_1 is at most 4/3 of the computed norm, plus 1/3. The rest of the factor 2 covers the roundings
        # of the tests that use these bounds.
        for i in range(self.height):
            self.weights[i] = 2 + 2 * self.weights[i]
        return total < 0.25

    cdef double refine(self, const Py_ssize_t* rows) noexcept nogil:
        cdef Py_ssize_t j, n = self.n
        cdef double* ray = self.inverse + (n - 1) * n
        cdef double residual, error = (n * DBL_EPSILON) ** 2 * largest_magnitude(n, ray)
        for j in range(n - 1):
            if self.matrix.is_rounded[rows[j]]:
                return self.errors[n - 1] * self.spread
        memset(self.open, 0, n * sizeof(double))
        for j in range(n - 1):
            residual = precise_dot(n, self.matrix.image + rows[j] * n, ray)
            add_scaled(n, residual, self.inverse + j * n, self.open)
            error += 2 * fabs(residual) * self.errors[j]
        add_scaled(n, -1, self.open, ray)
        return error * self.spread

    cdef Py_ssize_t measure_slacks(self, const Py_ssize_t* rows, Py_ssize_t* doubtful) noexcept nogil:
        cdef const double* slack = self.tableau + (self.n - 1) * self.height
        cdef double low, high, error = self.errors[self.n - 1]
        cdef Py_ssize_t i, count = 0
        for i in range(self.m):
            low, high = slack[i] - error * self.weights[i], slack[i] + error * self.weights[i]
            self.least[i] = 1 / max(high, 1 / UNBOUNDED)
            self.most[i] = 1 / max(low, 1 / UNBOUNDED)
        for i in range(self.n - 1):
            self.least[rows[i]] = self.most[rows[i]] = 0
        for i in range(self.m):
            if self.most[i] > 0.5 * UNBOUNDED:
                doubtful[count] = i
                count += 1
        return count if count < self.m - (self.n - 1) else -1

    cdef Py_ssize_t shortlist(self, Py_ssize_t j, Py_ssize_t* rows) noexcept nogil:
        return (<const Kernels*> self.kernels).shortlist(
            self.height, self.tableau + j * self.height, self.errors[j], self.weights, self.least, self.most, rows
        )
