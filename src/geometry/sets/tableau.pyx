"""Spanning directions by elimination: one sparse direction a column, wherever the active rows are independent.

Each active row is solved for one variable, as in the simplex method. For a sum constraint this gives e_i - e_p, and
for equalities a basis of the null space with both signs. Dependent rows leave a degenerate cone to enumerate.
"""

from libc.math cimport M_SQRT2, fabs, frexp, ldexp, sqrt
from libc.string cimport memset

from dcx._core.geometry.sets.rows cimport BOTH, NEITHER, UPPER
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport dot, largest_magnitude

# A pivot may be this much smaller than the largest candidate, in return for longer steps.
cdef double PIVOT_SHARE = 0.25


cdef inline double inward(int side) noexcept nogil:
    return -1 if side == UPPER else 1


cdef inline bint is_free(Tableau self, Py_ssize_t column) noexcept nogil:
    return self.side[self.column_variable[column]] == NEITHER


cdef class Tableau(Workspace):
    def __init__(self, Context context not None, Rows rows not None):
        cdef Py_ssize_t n = rows.n, m = rows.m
        self.context, self.rows = context, rows
        self.entries = self.doubles(m * n)
        self.row_variable, self.column_variable = self.indices(m), self.indices(n)
        self.binding, self.alive = <char*> self.allocate(m, 1), <char*> self.allocate(n, 1)
        self.column_noise, self.largest_free = self.doubles(n), self.doubles(m)
        self.support, self.plain = self.indices(n), self.indices(2 * n)
        self.degenerate_rows, self.degenerate_columns = self.indices(m), self.indices(n)
        self.index, self.values = self.indices(n), self.doubles(n)

    cdef void reduce(self, const double* x) noexcept nogil:
        cdef Py_ssize_t r
        cdef bint changed = True
        self.n_plain = self.degenerate_height = self.degenerate_width = 0
        self.load()
        while self.eliminate_free(x):
            if stopped(self.context):
                return
        while changed:
            changed = False
            for r in range(self.height):
                if self.binding[r] and self.simplify(r):
                    changed = True
                    if stopped(self.context):
                        return
        self.classify()

    cdef void load(self) noexcept nogil:
        cdef Py_ssize_t r, j, entry, n = self.rows.n
        cdef double* row
        for j in range(n):
            self.column_variable[j] = j
            self.alive[j] = self.side[j] != BOTH
            self.column_noise[j] = 0
        self.height = 0
        for r in range(self.rows.m):
            if self.side[n + r] == NEITHER:
                continue
            row = self.entries + self.height * n
            memset(row, 0, n * sizeof(double))
            for entry in range(self.rows.by_row.starts[r], self.rows.by_row.starts[r + 1]):
                j = self.rows.by_row.index[entry]
                if self.alive[j]:
                    row[j] = inward(self.side[n + r]) * inward(self.side[j]) * self.rows.by_row.values[entry]
                    self.column_noise[j] = max(self.column_noise[j], self.rows.noise * fabs(row[j]))
            self.row_variable[self.height] = n + r
            self.binding[self.height] = True
            self.measure(self.height)
            self.height += 1

    cdef void measure(self, Py_ssize_t r) noexcept nogil:
        cdef const double* row = self.entries + r * self.rows.n
        cdef double largest = 0
        cdef Py_ssize_t j
        for j in range(self.rows.n):
            if fabs(row[j]) > largest and is_free(self, j):
                largest = fabs(row[j])
        self.largest_free[r] = largest

    cdef bint eliminate_free(self, const double* x) noexcept nogil:
        # Solve one row for a free variable, which satisfies it for good. Pivoting is complete, to reveal the rank.
        cdef Py_ssize_t r, j, chosen = -1, column = -1
        cdef double largest = 0, best = -1, merit
        for r in range(self.height):
            if self.binding[r] and self.largest_free[r] > largest:
                chosen, largest = r, self.largest_free[r]
        if chosen < 0:
            return False
        cdef const double* row = self.entries + chosen * self.rows.n
        for j in range(self.rows.n):
            merit = fabs(row[j])
            if merit >= PIVOT_SHARE * largest and merit > 0 and is_free(self, j):
                if x != NULL:
                    merit *= min(x[j] - self.rows.lower[j], self.rows.upper[j] - x[j], 1e300)
                if merit > best or column < 0:
                    column, best = j, merit
        self.binding[chosen] = False
        self.exchange(chosen, column)
        return True

    cdef bint simplify(self, Py_ssize_t r) noexcept nogil:
        # Row r now holds only nonnegative variables. Use what its signs show; False if they show nothing.
        cdef Py_ssize_t j, positive = 0, negative = 0, top = 0, biggest = 0, n = self.rows.n
        cdef double* row = self.entries + r * n
        cdef bint equality = self.side[self.row_variable[r]] == BOTH
        for j in range(n):
            positive += row[j] > 0
            negative += row[j] < 0
            if row[j] > row[top]:
                top = j
            if fabs(row[j]) > fabs(row[biggest]):
                biggest = j
        if negative == 0 and not equality:
            self.binding[r] = False
        elif negative == 0 or positive == 0:
            for j in range(n):
                if row[j] != 0:
                    self.kill(j)
            self.binding[r] = False
        elif equality:
            self.exchange(r, biggest)
        elif positive == 1 and row[top] >= 1e-3 * fabs(row[biggest]):
            # Solved for its one positive term, the row has no negative one left.
            self.binding[r] = False
            self.exchange(r, top)
        else:
            return False
        return True

    cdef void exchange(self, Py_ssize_t r, Py_ssize_t column) noexcept nogil:
        cdef Py_ssize_t i, j, entry, count = 0, n = self.rows.n
        cdef double* solved = self.entries + r * n
        cdef double* row
        cdef double pivot = solved[column], factor, old, new
        cdef bint was_free = is_free(self, column), dies = self.side[self.row_variable[r]] == BOTH
        self.row_variable[r], self.column_variable[column] = self.column_variable[column], self.row_variable[r]
        self.column_noise[column] /= fabs(pivot)
        self.alive[column] = not dies
        solved[column] = 0
        for j in range(n):
            if solved[j] != 0:
                solved[j] /= -pivot
                self.support[count] = j
                count += 1
        solved[column] = 0 if dies else 1 / pivot
        for i in range(self.height):
            row = self.entries + i * n
            factor = row[column]
            if i == r or factor == 0:
                continue
            for entry in range(count):
                j = self.support[entry]
                old = row[j]
                new = old + factor * solved[j]
                row[j] = new if fabs(new) > max(self.column_noise[j], self.rows.noise * fabs(old)) else 0
            row[column] = factor * solved[column]
            if was_free and self.binding[i]:
                self.measure(i)

    cdef void kill(self, Py_ssize_t column) noexcept nogil:
        cdef Py_ssize_t r
        self.alive[column] = False
        for r in range(self.height):
            self.entries[r * self.rows.n + column] = 0

    cdef void classify(self) noexcept nogil:
        cdef Py_ssize_t r, j, n = self.rows.n
        cdef bint is_degenerate
        for r in range(self.height):
            if self.binding[r]:
                self.degenerate_rows[self.degenerate_height] = r
                self.degenerate_height += 1
        for j in range(n):
            if not self.alive[j]:
                continue
            is_degenerate = False
            for r in range(self.degenerate_height):
                if self.entries[self.degenerate_rows[r] * n + j] != 0:
                    is_degenerate = True
                    break
            if is_degenerate:
                self.degenerate_columns[self.degenerate_width] = j
                self.degenerate_width += 1
            else:
                self.plain[self.n_plain] = 2 * j
                self.plain[self.n_plain + 1] = 2 * j + 1
                self.n_plain += 1 + is_free(self, j)

    cdef void combine(
        self, Py_ssize_t count, const Py_ssize_t* columns, const double* weights, Direction* v
    ) noexcept nogil:
        cdef Py_ssize_t i, r, c, size = 0, n = self.rows.n
        cdef double total, magnitude, term
        cdef int exponent
        for i in range(count):
            c = self.column_variable[columns[i]]
            if c < n and weights[i] != 0:
                self.index[size], self.values[size] = c, inward(self.side[c]) * weights[i]
                size += 1
        for r in range(self.height):
            c = self.row_variable[r]
            if c >= n:
                continue
            total = magnitude = 0
            for i in range(count):
                term = weights[i] * self.entries[r * n + columns[i]]
                total += term
                magnitude += fabs(term)
            # Rounding must not lift a variable off its bound, or push it through.
            if (fabs(total) if self.side[c] == NEITHER else total) > self.rows.noise * magnitude:
                self.index[size], self.values[size] = c, inward(self.side[c]) * total
                size += 1
        # A power of two brings the length near 1, and leaves exact entries exact.
        magnitude = largest_magnitude(size, self.values)
        if 1e-100 < magnitude < 1e100:
            magnitude = sqrt(dot(size, self.values, self.values))
        frexp(magnitude * M_SQRT2 * 0.99, &exponent)
        if exponent != 1:
            term = ldexp(1, 1 - exponent)
            for i in range(size):
                self.values[i] *= term
        v.size, v.index, v.values = size, self.index, self.values
