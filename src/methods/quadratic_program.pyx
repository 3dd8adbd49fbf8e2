"""A small dense quadratic program, for methods that solve a model of what their calls returned.

    minimise    |d|^2 / 2 + q'd + sum over k of total[k] * max(a_i'd - b_i for the rows i of maximum k)
    subject to  a_i'd <= b_i, or a_i'd = b_i, for the other rows

It is solved by a dual active-set method (Goldfarb and Idnani, 1983). The rows have weights, with
d = -q - sum(w_i a_i), and those of a maximum sum to its total. The most violated row joins the working set, and a row
whose weight falls to zero leaves it. Each such pivot costs O(n * rows), and a solve starts where the last one ended.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, hypot, sqrt
from libc.string cimport memset

import numpy as np

from dcx._core.runtime.arrays cimport doubles_of, filled, indices_of
from dcx._core.runtime.vectors cimport add_scaled, copy, dot


cdef enum Standing:
    IDLE = 0
    WORKING = 1
    BARRED = 2  # from this solve, since only rounding made it look violated


cdef Py_ssize_t NONE = -1
cdef double ROUNDING = 8 * DBL_EPSILON  # of the terms of a row's value
cdef double DEPENDENT = 1e-13  # a column with no more than this share outside the others' span lies in it
cdef double CONSISTENT = 1e-9  # dependent rows whose limits agree to this share do not contradict each other
cdef double CANCELLED = 0.5  # a vector that projection shortens more than this is projected again
cdef Py_ssize_t PIVOTS_A_ROW = 20  # far more than any solve takes that does not cycle


cdef class QuadraticProgram(Workspace):
    """For n variables, at most `capacity` rows and at most `n_maxima` maxima."""

    def __init__(self, Py_ssize_t n, Py_ssize_t capacity, n_maxima=None):
        self.n, self.capacity, self.most = n, capacity, min(n, capacity)
        self.n_maxima = capacity if n_maxima is None else n_maxima
        self.q, self.d, self.scratch = self.doubles(n), self.doubles(n), self.doubles(n)
        self.entries, self.group = self.doubles(capacity * n), self.indices(capacity)
        self.limit, self.weight, self.norm = self.doubles(capacity), self.doubles(capacity), self.doubles(capacity)
        self.state = <char*> self.allocate(capacity, 1)
        self.total, self.key = self.doubles(self.n_maxima), self.indices(self.n_maxima)
        self.key_move, self.level = self.doubles(self.n_maxima), self.doubles(self.n_maxima)
        # One more column holds the row that is about to join.
        self.Q, self.R = self.doubles((self.most + 1) * n), self.doubles((self.most + 1) * (self.most + 1))
        self.member, self.move = self.indices(self.most + 1), self.doubles(self.most + 1)
        self.clear()

    cdef void clear(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.capacity):
            self.group[i], self.state[i], self.weight[i] = UNUSED, IDLE, 0
        for i in range(self.n_maxima):
            self.key[i] = NONE
        self.count = self.size = 0

    cdef void enter(self, Py_ssize_t i, Py_ssize_t group, double limit) noexcept nogil:
        self.group[i], self.limit[i] = group, limit
        self.norm[i] = sqrt(dot(self.n, row(self, i), row(self, i)))
        self.count = max(self.count, i + 1)

    cdef void discard(self, Py_ssize_t i) noexcept nogil:
        if self.state[i] == WORKING:
            leave(self, i)
        self.group[i] = UNUSED

    cdef void refactor(self) noexcept nogil:
        cdef Py_ssize_t i
        self.size = 0
        for i in range(self.n_maxima):
            self.key[i] = NONE
        for i in range(self.count):
            if self.state[i] == WORKING and (self.group[i] == UNUSED or not join(self, i)):
                self.state[i], self.weight[i] = IDLE, 0

    cdef Outcome solve(self) noexcept nogil:
        cdef Py_ssize_t blocker, newest = NONE
        cdef double violation = 0
        begin(self)
        for self.pivots in range(PIVOTS_A_ROW * (self.count + 1)):
            aim(self)
            if shift_weights(self, 1, &blocker) < 1:
                leave(self, blocker)
                if blocker == newest:
                    self.state[blocker] = BARRED
                continue
            place(self)
            newest = most_violated(self, &violation)
            if newest == NONE:
                return SOLVED
            if not admit(self, newest, violation):
                return INFEASIBLE
        return STALLED

    def solve_for(self, q, rows, limits, groups, totals):
        """Solve for contiguous arrays (`groups` of intp). Rows that had a weight in the last solve are tried first."""
        cdef Py_ssize_t i, count = len(limits)
        if count > self.capacity or len(totals) > self.n_maxima:
            raise ValueError(f"the program has room for {self.capacity} rows and {self.n_maxima} maxima")
        cdef const double* given_limit = doubles_of(limits, count)
        cdef const Py_ssize_t* given_group = indices_of(groups, count)
        cdef Outcome outcome
        for i in range(count):
            if not UNUSED <= given_group[i] < len(totals):
                raise ValueError(f"row {i} is in maximum {given_group[i]}, which has no total")
        copy(self.n, doubles_of(q, self.n), self.q)
        copy(count * self.n, doubles_of(rows, count * self.n), self.entries)
        copy(len(totals), doubles_of(totals, len(totals)), self.total)
        with nogil:
            for i in range(max(count, self.count)):
                if i >= count or given_group[i] != self.group[i]:
                    self.group[i], self.state[i], self.weight[i] = UNUSED, IDLE, 0
                if i < count:
                    self.enter(i, given_group[i], given_limit[i])
            self.count = count
            self.refactor()
            outcome = self.solve()
        return <int> outcome

    @property
    def step(self):
        return filled(np.empty(self.n), self.d, self.n)

    @property
    def weights(self):
        return filled(np.empty(self.count), self.weight, self.count)


cdef inline Py_ssize_t key_of(QuadraticProgram self, Py_ssize_t i) noexcept nogil:
    return self.key[self.group[i]] if self.group[i] >= 0 else NONE


cdef inline double* column_of_r(QuadraticProgram self, Py_ssize_t j) noexcept nogil:
    return self.R + j * (self.most + 1)


cdef inline double own_limit(QuadraticProgram self, Py_ssize_t i) noexcept nogil:
    return self.limit[i] - (self.limit[key_of(self, i)] if self.group[i] >= 0 else 0)


cdef inline double own_norm(QuadraticProgram self, Py_ssize_t i) noexcept nogil:
    # A bound on the length of row i less its key.
    return self.norm[i] + (self.norm[key_of(self, i)] if self.group[i] >= 0 else 0)


cdef void begin(QuadraticProgram self) noexcept nogil:
    # Give every maximum a key, and weights that sum to its total.
    cdef Py_ssize_t i, k
    cdef double* sums = self.level
    memset(sums, 0, self.n_maxima * sizeof(double))
    for i in range(self.count):
        k = self.group[i]
        if self.state[i] == BARRED:
            self.state[i] = IDLE
        if k >= 0:
            sums[k] += self.weight[i]
            if self.key[k] == NONE or (self.state[self.key[k]] == IDLE and self.limit[i] < self.limit[self.key[k]]):
                self.key[k] = i
    for i in range(self.count):
        k = self.group[i]
        if k >= 0 and sums[k] > 0:
            self.weight[i] = self.weight[i] / sums[k] * self.total[k]
        elif k >= 0 and i == self.key[k]:
            self.state[i], self.weight[i] = WORKING, self.total[k]


cdef double project_out(QuadraticProgram self, double* v, double* parts) noexcept nogil:
    # Split v into `parts` along the columns of Q and a rest, which replaces it. Returns the rest's length.
    cdef double part, before, length = sqrt(dot(self.n, v, v))
    cdef Py_ssize_t j, _
    memset(parts, 0, self.size * sizeof(double))
    for _ in range(2):
        for j in range(self.size):
            part = dot(self.n, self.Q + j * self.n, v)
            add_scaled(self.n, -part, self.Q + j * self.n, v)
            parts[j] += part
        before, length = length, sqrt(dot(self.n, v, v))
        if length >= CANCELLED * before:
            break
    return length


cdef void back_substitute(QuadraticProgram self, double* v) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(self.size - 1, -1, -1):
        v[j] /= column_of_r(self, j)[j]
        add_scaled(j, -v[j], column_of_r(self, j), v)


cdef bint join(QuadraticProgram self, Py_ssize_t i) noexcept nogil:
    # Put row i into the working set. False if it depends on it; the spare column of R then holds its parts.
    cdef double* v = self.Q + self.size * self.n
    cdef Py_ssize_t j, key = key_of(self, i)
    if self.group[i] >= 0 and key == NONE:
        self.key[self.group[i]], self.state[i] = i, WORKING
        return True
    copy(self.n, row(self, i), v)
    if key != NONE:
        add_scaled(self.n, -1, row(self, key), v)
    cdef double length = project_out(self, v, column_of_r(self, self.size))
    if self.size == self.most or not length > DEPENDENT * own_norm(self, i):
        return False
    for j in range(self.n):
        v[j] /= length
    column_of_r(self, self.size)[self.size] = length
    self.member[self.size], self.state[i] = i, WORKING
    self.size += 1
    return True


cdef void leave(QuadraticProgram self, Py_ssize_t i) noexcept nogil:
    cdef Py_ssize_t j, first = 0, k = self.group[i]
    self.state[i], self.weight[i] = IDLE, 0
    if key_of(self, i) != i:
        while self.member[first] != i:
            first += 1
        drop_column(self, first)
        return
    # The first column of the maximum becomes its key. To subtract that from later ones keeps R triangular.
    while first < self.size and self.group[self.member[first]] != k:
        first += 1
    self.key[k] = self.member[first] if first < self.size else NONE
    for j in range(first + 1, self.size):
        if self.group[self.member[j]] == k:
            add_scaled(first + 1, -1, column_of_r(self, first), column_of_r(self, j))
    if first < self.size:
        drop_column(self, first)


cdef void drop_column(QuadraticProgram self, Py_ssize_t first) noexcept nogil:
    # Close the gap, and rotate away what then lies below the diagonal.
    cdef Py_ssize_t i, j
    cdef double cosine, sine, length
    cdef double* r
    cdef double* left
    cdef double* right
    self.size -= 1
    for j in range(first, self.size):
        self.member[j] = self.member[j + 1]
        copy(j + 2, column_of_r(self, j + 1), column_of_r(self, j))
    for j in range(first, self.size):
        r, left, right = column_of_r(self, j), self.Q + j * self.n, self.Q + (j + 1) * self.n
        length = hypot(r[j], r[j + 1])
        cosine, sine = r[j] / length, r[j + 1] / length
        for i in range(j, self.size):
            r = column_of_r(self, i)
            r[j], r[j + 1] = cosine * r[j] + sine * r[j + 1], cosine * r[j + 1] - sine * r[j]
        for i in range(self.n):
            left[i], right[i] = cosine * left[i] + sine * right[i], cosine * right[i] - sine * left[i]


cdef void aim(QuadraticProgram self) noexcept nogil:
    # The moves to the weights at which every working row is tight. It leaves d's part outside the span of Q in d,
    # and its parts along Q in `scratch`.
    cdef Py_ssize_t j, k
    cdef double* parts = self.scratch
    for j in range(self.n):
        self.d[j] = -self.q[j]
    for k in range(self.n_maxima):
        if self.key[k] != NONE:
            add_scaled(self.n, -self.total[k], row(self, self.key[k]), self.d)
    project_out(self, self.d, self.move)
    for j in range(self.size):
        parts[j] = (own_limit(self, self.member[j]) - dot(j, column_of_r(self, j), parts)) / column_of_r(self, j)[j]
        self.move[j] -= parts[j]
    back_substitute(self, self.move)
    for j in range(self.size):
        self.move[j] -= self.weight[self.member[j]]
    memset(self.key_move, 0, self.n_maxima * sizeof(double))


cdef void place(QuadraticProgram self) noexcept nogil:
    # Complete d after aim(). Summed from the weights instead, it would be lost in their cancellation.
    cdef Py_ssize_t j
    if self.size == self.n:
        memset(self.d, 0, self.n * sizeof(double))
    for j in range(self.size):
        add_scaled(self.n, self.scratch[j], self.Q + j * self.n, self.d)


cdef double shift_weights(QuadraticProgram self, double longest, Py_ssize_t* blocker) noexcept nogil:
    # Follow the moves, with the keys making up their totals, until a weight is zero. Returns how far that was.
    cdef Py_ssize_t i, j, k
    for j in range(self.size):
        i = self.member[j]
        if self.group[i] >= 0:
            self.key_move[self.group[i]] -= self.move[j]
        if self.group[i] != EQUALITY and self.move[j] < 0 and self.weight[i] < -longest * self.move[j]:
            longest, blocker[0] = self.weight[i] / -self.move[j], i
    for k in range(self.n_maxima):
        if self.key_move[k] < 0 and self.weight[self.key[k]] < -longest * self.key_move[k]:
            longest, blocker[0] = self.weight[self.key[k]] / -self.key_move[k], self.key[k]
    if longest == INFINITY:
        return longest
    for j in range(self.size):
        i = self.member[j]
        self.weight[i] += longest * self.move[j]
        if self.group[i] != EQUALITY:
            self.weight[i] = max(self.weight[i], 0.0)
    for k in range(self.n_maxima):
        if self.key_move[k] != 0:
            self.weight[self.key[k]] = max(self.weight[self.key[k]] + longest * self.key_move[k], 0.0)
    return longest


cdef Py_ssize_t most_violated(QuadraticProgram self, double* violation) noexcept nogil:
    cdef Py_ssize_t i, k, key, worst = NONE
    cdef double excess, norm, limits, farthest = 0, length = sqrt(dot(self.n, self.d, self.d))
    for k in range(self.n_maxima):
        if self.key[k] != NONE:
            self.level[k] = dot(self.n, row(self, self.key[k]), self.d) - self.limit[self.key[k]]
    for i in range(self.count):
        if self.state[i] != IDLE or self.group[i] == UNUSED:
            continue
        excess, norm, limits = dot(self.n, row(self, i), self.d) - self.limit[i], self.norm[i], fabs(self.limit[i])
        key = key_of(self, i)
        if key != NONE:
            excess -= self.level[self.group[i]]
            norm, limits = norm + self.norm[key], limits + fabs(self.limit[key])
        if excess < 0 and self.group[i] != EQUALITY:
            continue
        if fabs(excess) > ROUNDING * (norm * length + limits) and fabs(excess) > farthest * norm:
            worst, violation[0], farthest = i, excess, fabs(excess) / norm
    return worst


cdef bint admit(QuadraticProgram self, Py_ssize_t i, double violation) noexcept nogil:
    # While row i depends on the working set, weight passes to it with no change in d, until another row can leave.
    # False if none ever can.
    cdef double passed, terms, sign = copysign(1, violation)
    cdef Py_ssize_t j, blocker
    while not join(self, i):
        copy(self.size, column_of_r(self, self.size), self.move)
        back_substitute(self, self.move)
        terms = self.norm[i] * sqrt(dot(self.n, self.d, self.d)) + fabs(self.limit[i])
        for j in range(self.size):
            if self.group[i] < 0 and fabs(self.move[j]) * own_norm(self, self.member[j]) < DEPENDENT * self.norm[i]:
                self.move[j] = 0
            self.move[j] *= -sign
            terms += fabs(self.move[j] * own_limit(self, self.member[j]))
        memset(self.key_move, 0, self.n_maxima * sizeof(double))
        if self.group[i] >= 0:
            self.key_move[self.group[i]] = -1
        passed = shift_weights(self, INFINITY, &blocker)
        if passed == INFINITY:
            self.state[i], self.weight[i] = BARRED, 0
            return fabs(violation) <= CONSISTENT * terms
        self.weight[i] += sign * passed
        leave(self, blocker)
    return True
