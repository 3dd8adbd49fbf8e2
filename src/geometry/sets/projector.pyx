"""Projection onto a polyhedron from the working set of the last projection, without the GIL or any allocation.

A solve projects thousands of nearby points, and most need no change to the working set. The changes that are needed
are made by the dual method of Goldfarb and Idnani. Whatever it cannot settle goes to newton_projector.pyx.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memmove, memset

from dcx._core.geometry.sets.cholesky cimport (
    add_column,
    append_row,
    remove_column,
    remove_row,
    solve_lower,
    solve_upper,
)
from dcx._core.geometry.sets.rows cimport LOWER, NEITHER, UPPER, add_line, entry_at, least_rounding, product, rounding
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport add_scaled, copy, dot, largest_magnitude

cdef enum:
    # A leap changes many bounds at once. It usually saves as many steps but may lose ground, hence the limit.
    LEAPS = 40
    REFINEMENTS = 6

# A floor on the rows' tolerance that is below this, relatively and absolutely, is far within what the set allows.
cdef double FINE_FLOOR = 1e-17


cdef inline double limit_of(Projector self, Py_ssize_t c, int side) noexcept nogil:
    return self.upper[c] if side == UPPER else self.lower[c]


cdef inline bint may_leave(Projector self, Py_ssize_t c) noexcept nogil:
    return self.side[c] != NEITHER and self.lower[c] != self.upper[c]


cdef inline double value_of(Projector self, Py_ssize_t c, const double* x) noexcept nogil:
    return x[c] if c < self.rows.n else product(&self.rows.by_row, c - self.rows.n, x)


cdef inline double tolerance(Projector self, Py_ssize_t r, const double* x) noexcept nogil:
    return rounding(&self.rows.by_row, r, x) + self.floor


cdef inline void set_floor(Projector self, const double* x) noexcept nogil:
    # The second term serves a projection onto the origin, which is all rounding error.
    self.floor = least_rounding(largest_magnitude(self.rows.n, x)) + 1e3 * DBL_EPSILON ** 2 * self.target_size


cdef inline double noise_of_split(Projector self) noexcept nogil:
    return self.rows.noise * (1 + largest_magnitude(self.factor.size, self.share))


cdef class Projector(Workspace):
    def __init__(self, Context context not None, Rows rows not None):
        cdef Py_ssize_t n = rows.n, rank = min(n, rows.m)
        self.context, self.rows = context, rows
        self.lower, self.upper = rows.lower, rows.upper
        self.step_limit = 20 * (n + rows.m) + 100
        self.side = <signed char*> self.allocate(n + rows.m, 1)
        self.multiplier = self.doubles(n + rows.m)
        self.working, self.conflict = self.indices(rank), self.doubles(rows.m)
        self.factor = Cholesky(0, self.doubles(rank * (rank + 1) // 2), self.doubles(rank), self.doubles(rank))
        self.target, self.rest, self.masked = self.doubles(n), self.doubles(n), self.doubles(n)
        self.share, self.inside, self.solution = self.doubles(rank), self.doubles(rank), self.doubles(rank)

    cdef void reset(self) noexcept nogil:
        memset(self.side, 0, self.rows.n + self.rows.m)
        self.factor.size = self.updates = 0

    cdef void set_limits(self, const double* lower, const double* upper) noexcept nogil:
        cdef Py_ssize_t c
        self.lower, self.upper = lower, upper
        if lower == self.rows.lower:  # whatever is limited in one of its cones is limited in the polyhedron
            return
        for c in range(self.rows.n + self.rows.m - 1, -1, -1):
            if self.side[c] != NEITHER and fabs(limit_of(self, c, self.side[c])) == INFINITY:
                self.release(c)

    cdef bint project(self, double* x) noexcept nogil:
        cdef Py_ssize_t j, n = self.rows.n
        self.target_size = largest_magnitude(n, x)
        self.is_rough = False
        if self.most_violated(x, True) < 0:
            self.is_rough = self.floor > FINE_FLOOR * min(self.target_size, 1.0)
            return True
        memset(self.conflict, 0, self.rows.m * sizeof(double))
        copy(n, x, self.target)
        self.steps, self.leaps = 0, LEAPS
        if self.updates > 100 + 10 * self.factor.size:
            self.refactor()
        if not self.iterate(x):
            self.reset()
            self.leaps = 0
            if self.out_of_time() or not self.iterate(x):
                self.reset()
                copy(n, self.target, x)
                return False
        self.is_rough |= self.floor > FINE_FLOOR * min(largest_magnitude(n, x), 1.0)
        for j in range(n):
            if fabs(x[j]) <= self.floor and x[j] != self.target[j]:
                x[j] = 0
            x[j] = min(max(x[j], self.lower[j]), self.upper[j])
        return True

    cdef bint out_of_time(self) noexcept nogil:
        # A short projection always finishes, so that a solve with no time left still has a feasible point.
        self.steps += 1
        if self.steps > self.step_limit:
            return True
        cdef double work = self.steps * <double> (self.rows.n + self.rows.by_row.starts[self.rows.m])
        return work > 1e7 and stopped(self.context)

    cdef bint iterate(self, double* x) noexcept nogil:
        # Invariant: x is the projection onto the working set, and every multiplier has the sign of its side.
        cdef Py_ssize_t c, j
        cdef Phase phase = ONWARD if self.resume(x) else STUCK
        while phase == ONWARD:
            c = self.most_violated(x, False)
            if c < 0:
                return True
            if self.leaps > 0 and self.bounds_broken > self.factor.size + 4:
                self.leaps -= 1
                for j in range(self.rows.n):
                    if self.side[j] == NEITHER:
                        self.side[j] = (x[j] > self.upper[j]) - (x[j] < self.lower[j])
                self.refactor()
                phase = ONWARD if self.resume(x) else STUCK
            else:
                phase = self.enter(c, x)
        return phase == SOLVED

    cdef Py_ssize_t most_violated(self, const double* x, bint among_all) noexcept nogil:
        cdef Py_ssize_t c, r, worst = -1, n = self.rows.n
        cdef double value, excess, distance = 0
        set_floor(self, x)
        self.bounds_broken = 0
        if self.rows.has_bounds:
            for c in range(n):
                excess = max(self.lower[c] - x[c], x[c] - self.upper[c])
                self.bounds_broken += excess > 0
                if excess > distance:
                    worst, distance = c, excess
        for r in range(self.rows.m):
            c = n + r
            if among_all and worst >= 0:
                break
            if among_all or self.side[c] == NEITHER:
                value = product(&self.rows.by_row, r, x)
                excess = max(self.lower[c] - value, value - self.upper[c])
                if excess > distance * self.rows.norm[r] and excess > tolerance(self, r, x):
                    worst, distance = c, excess / self.rows.norm[r]
        return worst

    cdef Phase enter(self, Py_ssize_t c, double* x) noexcept nogil:
        # Raise the multiplier of c until c holds, releasing each constraint whose multiplier falls to zero.
        cdef Py_ssize_t i, j, leaving, released = 0, n = self.rows.n
        cdef int side = UPPER if value_of(self, c, x) > self.upper[c] else LOWER
        cdef double outside, noise, excess, step
        cdef bint dependent
        self.multiplier[c] = 0
        while not self.out_of_time():
            outside = self.split(c)
            noise = noise_of_split(self)
            dependent = outside <= noise or (c >= n and self.factor.size == n)
            excess = max(side * (value_of(self, c, x) - limit_of(self, c, side)), 0.0)
            if dependent and released == 0 and self.is_rounding(c, x, excess, outside):
                self.is_rough = True
                return SOLVED  # c was the worst, so the others are rounding too
            if not dependent and released > self.factor.size + 4 and self.leaps > 0:
                self.leaps -= 1
                self.hold(c, side, outside)
                return ONWARD if self.resume(x) else STUCK
            step = INFINITY if dependent else excess / (outside * outside)
            leaving = self.first_to_leave(side, noise if dependent else 0, &step)
            if not step < INFINITY:
                self.note_conflict(c, side)
                return STUCK
            step *= side
            self.multiplier[c] += step
            for i in range(self.factor.size):
                self.multiplier[n + self.working[i]] -= step * self.share[i]
            for j in range(n):
                if self.side[j] != NEITHER:
                    self.multiplier[j] -= step * self.rest[j]
                elif not dependent:
                    x[j] -= step * self.rest[j]
            if leaving < 0:
                self.hold(c, side, outside)
                if c < n:
                    x[c] = limit_of(self, c, side)
                return ONWARD if self.refine(x) else STUCK
            self.release(leaving)
            released += 1
        return STUCK

    cdef void note_conflict(self, Py_ssize_t c, int side) noexcept nogil:
        # Constraint c, just split, is a combination of working constraints that all pull the other way.
        cdef Py_ssize_t i
        memset(self.conflict, 0, self.rows.m * sizeof(double))
        for i in range(self.factor.size):
            self.conflict[self.working[i]] = -side * self.share[i]
        if c >= self.rows.n:
            self.conflict[c - self.rows.n] = side

    cdef Py_ssize_t first_to_leave(self, double sign, double noise, double* step) noexcept nogil:
        # The constraint whose multiplier reaches zero before `step`, which is lowered to match; or -1.
        cdef Py_ssize_t i, c, leaving = -1, n = self.rows.n, size = self.factor.size
        cdef double rate, room
        for i in range(size + (n if self.rows.has_bounds else 0)):
            c = n + self.working[i] if i < size else i - size
            if may_leave(self, c):
                rate = sign * self.side[c] * (self.share[i] if i < size else self.rest[c])
                room = max(self.side[c] * self.multiplier[c], 0.0)
                if rate > noise and room < step[0] * rate:
                    leaving, step[0] = c, room / rate
        return leaving

    cdef bint is_rounding(self, Py_ssize_t c, const double* x, double excess, double outside) noexcept nogil:
        # Whether the errors in the working constraints, on which c depends, explain its violation.
        cdef Py_ssize_t i, n = self.rows.n
        cdef double allowed = outside * largest_magnitude(n, x)
        allowed += 4 * DBL_EPSILON * fabs(x[c]) if c < n else tolerance(self, c - n, x)
        for i in range(self.factor.size):
            allowed += fabs(self.share[i]) * tolerance(self, self.working[i], x)
        return excess <= 4 * allowed

    cdef bint resume(self, double* x) noexcept nogil:
        # Establish the invariant: project onto the working set, and thin it until no multiplier has the wrong sign.
        cdef Py_ssize_t i, c, n = self.rows.n
        cdef bint thinned = True
        while thinned:
            for c in range(n):
                x[c] = self.target[c] if self.side[c] == NEITHER else limit_of(self, c, self.side[c])
                self.multiplier[c] = self.target[c] - x[c]
            for i in range(self.factor.size):
                self.multiplier[n + self.working[i]] = 0
            if self.out_of_time() or not self.refine(x):
                return False
            thinned = False
            for i in range(self.factor.size + n - 1, -1, -1):
                c = i if i < n else n + self.working[i - n]
                if may_leave(self, c) and self.side[c] * self.multiplier[c] < 0:
                    self.release(c)
                    thinned = True
        return True

    cdef bint refine(self, double* x) noexcept nogil:
        # Move x the least that makes the working rows hold, to rounding. False if that cannot be reached.
        cdef Py_ssize_t i, j, r, attempt, n = self.rows.n
        cdef double allowed
        cdef bint holds = True
        for attempt in range(REFINEMENTS):
            set_floor(self, x)
            allowed = 0.5 if attempt < 2 else 1 if attempt < REFINEMENTS - 1 else 16
            holds = True
            for i in range(self.factor.size):
                r = self.working[i]
                self.solution[i] = product(&self.rows.by_row, r, x) - limit_of(self, n + r, self.side[n + r])
                holds = holds and fabs(self.solution[i]) <= allowed * tolerance(self, r, x)
            if holds:
                break
            solve_lower(&self.factor, self.solution)
            solve_upper(&self.factor, self.solution)
            memset(self.masked, 0, n * sizeof(double))
            for i in range(self.factor.size):
                self.multiplier[n + self.working[i]] += self.solution[i]
                add_line(&self.rows.by_row, self.working[i], self.solution[i], self.masked)
            for j in range(n):
                if self.side[j] == NEITHER:
                    x[j] -= self.masked[j]
                else:
                    self.multiplier[j] -= self.masked[j]
        return holds

    cdef double split(self, Py_ssize_t c) noexcept nogil:
        # Split the normal of c, and return its distance from the span of the working set. The normal equations
        # square the condition number; a second pass, when the first has cancelled, wins the digits back.
        cdef Py_ssize_t i, j, attempt, n = self.rows.n, size = self.factor.size
        cdef double length = 0, before = INFINITY
        memset(self.rest, 0, n * sizeof(double))
        memset(self.share, 0, size * sizeof(double))
        memset(self.inside, 0, size * sizeof(double))
        if c < n:
            self.rest[c] = 1
        else:
            add_line(&self.rows.by_row, c - n, 1, self.rest)
        for attempt in range(4):
            for j in range(n):
                self.masked[j] = self.rest[j] if self.side[j] == NEITHER else 0
            length = sqrt(dot(n, self.masked, self.masked))
            if size == 0 or attempt == 3 or length > 0.05 * before or (attempt == 2 and length <= self.rows.noise):
                break
            before = length
            for i in range(size):
                self.solution[i] = product(&self.rows.by_row, self.working[i], self.masked)
            solve_lower(&self.factor, self.solution)
            add_scaled(size, 1, self.solution, self.inside)
            solve_upper(&self.factor, self.solution)
            for i in range(size):
                if self.solution[i] != 0:
                    self.share[i] += self.solution[i]
                    add_line(&self.rows.by_row, self.working[i], -self.solution[i], self.rest)
        return length

    cdef void hold(self, Py_ssize_t c, int side, double outside) noexcept nogil:
        # Add c, just split, to the working set.
        self.side[c] = side
        self.updates += 1
        if c < self.rows.n:
            remove_column(&self.factor, self.inside, outside)
        else:
            self.working[self.factor.size] = c - self.rows.n
            append_row(&self.factor, self.inside, outside)

    cdef void release(self, Py_ssize_t c) noexcept nogil:
        cdef Py_ssize_t i = 0, n = self.rows.n, size = self.factor.size
        self.side[c] = NEITHER
        self.updates += 1
        if c < n:
            for i in range(size):
                self.solution[i] = entry_at(&self.rows.by_column, c, self.working[i])
            add_column(&self.factor, self.solution)
        else:
            while self.working[i] != c - n:
                i += 1
            memmove(self.working + i, self.working + i + 1, (size - i - 1) * sizeof(Py_ssize_t))
            remove_row(&self.factor, i)

    cdef void refactor(self) noexcept nogil:
        # Compute the factor afresh. Rows that have become dependent leave the working set.
        cdef Py_ssize_t i, c, size = self.factor.size
        cdef double outside
        self.factor.size = 0
        for i in range(size):
            c = self.rows.n + self.working[i]
            outside = 0 if size > 100 and stopped(self.context) else self.split(c)
            if outside > 1e4 * noise_of_split(self):
                self.hold(c, self.side[c], outside)
            else:
                self.side[c] = NEITHER
        self.updates = 0
