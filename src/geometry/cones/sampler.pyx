"""Extreme rays of a cone as minimisers of linear functions over a slice of it.

The independent inequalities bound a simplicial cone, whose slice where they sum to 1 is a simplex. Its best corner is
a start for the dual simplex method, which then needs no first phase; and with a random cost no step of that method is
degenerate, however many rows meet at a ray. Each extreme ray is the minimiser for an open set of costs.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.context cimport Context, stopped
from dcx._core.runtime.random cimport normal, random_index, uniform
from dcx._core.runtime.vectors cimport add_scaled, copy, dot, largest_magnitude

cdef double VIOLATED = 1e-11  # a row's value in the tableau, relative to its length there
cdef double PIVOT = 1e-9  # the least pivot, likewise
cdef double FEASIBLE = 1e-9  # of a unit ray on a unit row, checked on the rows as given
cdef double LEVEL = 1e-12  # a product with a unit gradient that counts as zero
cdef int ATTEMPTS = 8


cdef double normalise(Py_ssize_t n, double* x) noexcept nogil:
    cdef double length = sqrt(dot(n, x, x))
    cdef Py_ssize_t k
    for k in range(n if length > 0 else 0):
        x[k] = x[k] / length + 0.0
    return length


cdef class Sampler(Elimination):
    def __init__(self, Context context, A_ub, A_eq):
        Elimination.__init__(self, context, A_ub, A_eq)
        cdef Py_ssize_t j, count = self.m - self.m_equalities
        self.dimension, self.n_lines = self.rank - self.n_equalities, self.n - self.rank
        self.has_no_ray = self.dimension == 0
        # Two more rows: the cost, and the sum of the independent inequalities.
        self.lp_height = (count + 9) // 8 * 8
        self.start = self.doubles(self.dimension * self.lp_height)
        self.lp = self.doubles(self.dimension * self.lp_height)
        self.lines, self.vector = self.doubles(self.n_lines * self.n), self.doubles(self.n)
        self.tight, self.values = self.indices(self.dimension), self.doubles(self.dimension)
        for j in range(self.dimension):
            copy(
                count, self.columns + (self.n_equalities + j) * self.height + self.m_equalities,
                self.start + j * self.lp_height,
            )
            self.start[j * self.lp_height + count + 1] = 1
        with nogil:
            self.find_lines()

    def sample(self, Py_ssize_t size):
        """Return what the last draw returned, and the draws as rows."""
        draws = np.empty((size, self.n))
        cdef double* out = doubles_of(draws, size * self.n)
        cdef Py_ssize_t i = 0
        cdef int outcome = 1
        with nogil:
            while i < size and outcome == 1:
                outcome = self.draw(out + i * self.n)
                i += 1
        return outcome, draws

    def descend(self, gradient):
        """Return the outcome of steepest(), and its direction."""
        direction = np.zeros(self.n)
        return self.steepest(doubles_of(gradient, self.n), doubles_of(direction, self.n)), direction

    cdef void remove_lines(self, Py_ssize_t count, double* x) noexcept nogil:
        # Twice, because one pass leaves a rounding error of the size of what it removed.
        cdef Py_ssize_t i
        cdef double share
        for i in range(2 * count):
            share = dot(self.n, self.lines + i % count * self.n, x)
            if share != 0:
                add_scaled(self.n, -share, self.lines + i % count * self.n, x)

    cdef void find_lines(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_lines):
            if stopped(self.context):
                return
            copy(self.n, self.columns + (self.rank + i) * self.height + self.m, self.lines + i * self.n)
            self.remove_lines(i, self.lines + i * self.n)
            normalise(self.n, self.lines + i * self.n)

    cdef int draw(self, double* out) noexcept nogil:
        cdef Py_ssize_t j, k, choice
        cdef int _attempt
        for _attempt in range(ATTEMPTS):
            if stopped(self.context):
                return -1
            if self.has_no_ray and self.n_lines == 0:
                return 0
            # Lines and rays share the draws as they share the dimensions.
            choice = random_index(&self.context.random, 2 * (self.n_lines + (0 if self.has_no_ray else self.dimension)))
            if choice < 2 * self.n_lines:
                for k in range(self.n):
                    out[k] = self.lines[choice // 2 * self.n + k] * (1 - 2 * (choice % 2)) + 0.0
                return 1
            for j in range(self.dimension):
                self.values[j] = normal(&self.context.random)
            if self.minimise(self.values, out) == 1:
                return 1
        return -1

    cdef int steepest(self, const double* gradient, double* out) noexcept nogil:
        cdef Py_ssize_t i, j, n = self.n
        cdef double scale = largest_magnitude(n, gradient), blur = 1e-14
        cdef int outcome, _attempt
        if stopped(self.context) or not scale < INFINITY:
            return -1
        if scale == 0:
            return 0
        for i in range(n):
            self.vector[i] = gradient[i] / scale
        normalise(n, self.vector)
        memset(out, 0, n * sizeof(double))
        for i in range(self.n_lines):
            add_scaled(n, -dot(n, self.lines + i * n, self.vector), self.lines + i * n, out)
        if normalise(n, out) > LEVEL:
            return 1
        for _attempt in range(ATTEMPTS):
            if self.has_no_ray:
                return 0
            # Equal costs could make the method cycle, so they are blurred, and more after a failure.
            for j in range(self.dimension):
                self.values[j] = dot(n, self.columns + (self.n_equalities + j) * self.height + self.m, self.vector)
                self.values[j] += blur * uniform(&self.context.random)
            outcome = self.minimise(self.values, out)
            if outcome == 1:
                return dot(n, out, self.vector) < -LEVEL
            blur *= 3
        return -1

    cdef int minimise(self, const double* cost, double* out) noexcept nogil:
        # Over the slice, with a cost for each independent inequality. Returns as draw() does.
        cdef Py_ssize_t j, best = 0, count = self.m - self.m_equalities
        copy(self.dimension * self.lp_height, self.start, self.lp)
        for j in range(self.dimension):
            self.lp[j * self.lp_height + count] = cost[j]
            self.tight[j] = self.variables[self.n_equalities + j] - self.m_equalities
            if cost[j] < cost[best]:
                best = j
        self.exchange(self.lp_height, self.dimension, self.lp, count + 1, best)
        self.tight[best] = -1
        cdef int outcome = self.dual_simplex()
        self.has_no_ray = outcome == 0
        return -1 if outcome == 1 and not self.read_ray(out) else outcome

    cdef int dual_simplex(self) noexcept nogil:
        # The column with no tight row holds the values at the current corner.
        cdef Py_ssize_t i, j, row, leaving, _step, height = self.lp_height, count = self.m - self.m_equalities
        cdef const double* corner = self.lp + corner_column(self) * height
        cdef double worst, least, entry, limit, largest
        for _step in range(1000 + 100 * self.dimension):
            if stopped(self.context):
                break
            row, worst = -1, VIOLATED * VIOLATED
            for i in range(count):
                # Signed, so that one rarely true test finds the most violated row.
                if -corner[i] * fabs(corner[i]) > worst * (1 + self.squares[i]):
                    row, worst = i, corner[i] * corner[i] / (1 + self.squares[i])
            if row < 0:
                return 1
            # Harris's ratio test: among the columns that nearly attain the least ratio, take the largest pivot.
            least, limit = PIVOT * sqrt(self.squares[row]), INFINITY
            for j in range(self.dimension):
                entry = self.lp[j * height + row]
                limit = min(limit, (max(self.lp[j * height + count], 0) + 1e-15) / entry if entry > least else INFINITY)
            if limit == INFINITY:
                # The slice is empty, unless the violation is of the size of the entries just passed over.
                return 0 if -corner[row] > 10 * least else -1
            leaving, largest = -1, least
            for j in range(self.dimension):
                entry = self.lp[j * height + row]
                if self.lp[j * height + count] <= limit * entry and entry > largest:
                    leaving, largest = j, entry
            if leaving < 0:
                break
            self.exchange(height, self.dimension, self.lp, row, leaving)
            self.tight[leaving] = row
        return -1

    cdef bint read_ray(self, double* out) noexcept nogil:
        # The corner in coordinates, refined once against the rows as given, which sheds the tableau's drift.
        cdef Py_ssize_t i, j, row, n = self.n, corner = corner_column(self)
        cdef const double* rows = self.unit_rows + self.m_equalities * n
        cdef double value
        cdef int refining
        memset(out, 0, n * sizeof(double))
        for refining in range(2):
            for j in range(self.dimension):
                if refining:
                    self.values[j] = 0 if j == corner else -dot(n, rows + self.tight[j] * n, out)
                else:
                    self.values[j] = j == corner
            for i in range(self.n_equalities, self.rank):
                row, value = self.variables[i] - self.m_equalities, 0
                for j in range(self.dimension):
                    value += self.lp[j * self.lp_height + row] * self.values[j]
                add_scaled(n, value, self.columns + i * self.height + self.m, out)
        self.remove_lines(self.n_lines, out)
        if not 0 < normalise(n, out) < INFINITY:
            return False
        for i in range(self.m):
            value = dot(n, self.unit_rows + i * n, out)
            if value < -FEASIBLE or (i < self.m_equalities and value > FEASIBLE):
                return False
        return True


cdef inline Py_ssize_t corner_column(Sampler sampler) noexcept nogil:
    cdef Py_ssize_t j = 0
    while sampler.tight[j] >= 0:
        j += 1
    return j
