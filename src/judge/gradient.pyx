"""One gradient in the place of a whole spanning set.

g is smooth and h is convex, so the slope of phi along a sum of directions is at least the sum of its slopes. The
slopes along the axes therefore bound all others. A variable on a bound has one such slope; a variable between its
bounds has two, and they must be opposite.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isfinite

from dcx._core.geometry.direction cimport SIGNS, coordinate
from dcx._core.judge.scales cimport Scales
from dcx._core.objectives.objective cimport DIFFERENTIABLE, SLOPE, SPLIT, UNCACHED
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.random cimport Random, normal, seed_stream
from dcx._core.runtime.vectors cimport copy

# Slopes that differ by less than this share are the same.
cdef double SMOOTH_SHARE = 1e-10

# A nudge, in rounding errors of x, passes any kink that x is on, and leaves the rows by no more than a few hundred.
cdef double NUDGE = 16
# A nudge this many times longer changes a gradient that many times more, unless the change is a jump.
cdef double LONGER = 16, JUMP_SHARE = 0.25

cdef enum:
    BOTH_WAYS = 2


cdef inline int way_open(Gradient self, const double* x, Py_ssize_t i, double eps) noexcept nogil:
    # The sign of the moves that the bounds allow; 0 for none, or BOTH_WAYS.
    if self.feasible.low == NULL:
        return BOTH_WAYS
    cdef bint up = self.feasible.high[i] - x[i] > eps, down = x[i] - self.feasible.low[i] > eps
    return BOTH_WAYS if up and down else up - down


cdef inline double nudge_length(Gradient self) noexcept nogil:
    return NUDGE * (self.scales.rounding or self.scales.radius)


cdef inline double axis_slope(Gradient self, Py_ssize_t i, int sign) noexcept nogil:
    self.axis = i
    cdef Direction v = Direction(1, &self.axis, &SIGNS[sign < 0])
    self.objective.aim(&v)
    return self.objective.slope(self.scales.radius)


cdef inline void put_back(Gradient self, double f, double magnitude) noexcept nogil:
    copy(self.n, self.saved, self.objective.x)
    if not self.objective.features & UNCACHED:
        self.objective.refresh()
        self.objective.drifted = self.objective.f != f
        self.objective.f, self.objective.magnitude = f, magnitude


cdef class Gradient(Part):
    def __init__(self, Scales scales):
        self.entries, self.of_h = self.doubles(self.n), self.doubles(self.n)
        if self.feasible.is_sparse:
            self.saved, self.nudge = self.doubles(self.n), self.doubles(self.n)
            self.near, self.turn = self.doubles(self.n), self.doubles(self.n)

    cdef bint read(self) noexcept nogil:
        cdef bint is_defined = True
        cdef Py_ssize_t i
        self.objective.smooth(self.objective.x, self.entries)
        self.objective.subgradient(self.of_h)
        self.context.nfev += 1
        for i in range(self.n):
            self.entries[i] -= self.of_h[i]
            is_defined &= self.entries[i] == self.entries[i]
        return is_defined and not stopped(self.context)

    cdef bint is_convex_at_random(self) noexcept nogil:
        # Both points lie a little way off, so that a kink or an infinite slope at x does not count.
        cdef double f = self.objective.f, magnitude = self.objective.magnitude, bend = 0, blur = 0, change
        cdef double step = LONGER * NUDGE * (self.scales.rounding or DBL_EPSILON * self.scales.reach)
        cdef Py_ssize_t i
        cdef int way
        cdef Random random
        seed_stream(&random, 0, 0)
        copy(self.n, self.objective.x, self.saved)
        for i in range(self.n):
            way = way_open(self, self.saved, i, step)
            self.nudge[i] = normal(&random) if way == BOTH_WAYS else way
        self.subgradient_at(step, self.of_h)
        self.objective.smooth(self.objective.x, self.entries)
        self.subgradient_at(2 * step, self.turn)
        self.objective.smooth(self.objective.x, self.near)
        put_back(self, f, magnitude)
        for i in range(self.n):
            change = ((self.near[i] - self.entries[i]) - (self.turn[i] - self.of_h[i])) * self.nudge[i]
            if isfinite(change) and change != 0:
                bend += change
                blur += DBL_EPSILON * (fabs(self.near[i]) + fabs(self.turn[i]))
        return bend > blur

    cdef bint bound_slopes(self, double eps) noexcept nogil:
        cdef unsigned features = self.objective.features
        if features & DIFFERENTIABLE:
            return self.read()
        if features & SLOPE:
            return self.bound_by_slopes(eps)
        # This steps a little off the rows, which only a sparse set is large enough to excuse.
        return features & SPLIT and self.feasible.is_sparse and self.read() and self.bound_by_subgradients(eps)

    cdef bint bound_by_slopes(self, double eps) noexcept nogil:
        cdef double largest = 0, kink = 0
        cdef Py_ssize_t i
        cdef int way
        for i in range(self.n):
            way = way_open(self, self.objective.x, i, eps)
            if way == BOTH_WAYS:
                self.entries[i] = axis_slope(self, i, 1)
                kink += fabs(self.entries[i] + axis_slope(self, i, -1))
                largest = max(largest, fabs(self.entries[i]))
            else:
                self.entries[i] = way * axis_slope(self, i, way) if way else 0
            if self.entries[i] != self.entries[i] or stopped(self.context):
                return False
        return kink <= SMOOTH_SHARE * largest

    cdef bint bound_by_subgradients(self, double eps) noexcept nogil:
        # The slope of h at x is at most its slope a little farther on. A kink at a bound may show along one axis only.
        cdef double f = self.objective.f, magnitude = self.objective.magnitude
        cdef double* x = self.objective.x
        cdef Py_ssize_t i
        cdef int way
        copy(self.n, x, self.saved)
        cdef bint is_bounded = not self.has_inner_kink(eps)
        copy(self.n, self.saved, x)
        for i in range(self.n):
            way = way_open(self, x, i, eps)
            self.turn[i] = 0
            if is_bounded and (way == 1 or way == -1) and isfinite(self.entries[i]):
                x[i] += way * min(nudge_length(self), eps)
                self.subgradient_at(0, self.near)
                x[i] = self.saved[i]
                self.turn[i] = self.near[i] - self.of_h[i]
                if fabs(self.turn[i]) <= SMOOTH_SHARE * fabs(self.entries[i]):
                    self.turn[i] = 0  # the multipliers of the last vertex then still price it
                self.entries[i] -= self.turn[i]
                is_bounded = isfinite(self.turn[i]) and not stopped(self.context)
        put_back(self, f, magnitude)
        return is_bounded

    cdef bint has_inner_kink(self, double eps) noexcept nogil:
        # A kink among the variables that are free both ways shows along almost every direction of theirs.
        cdef double step = nudge_length(self), jump
        cdef Py_ssize_t i, sign
        cdef Random random
        seed_stream(&random, 0, 0)
        for i in range(self.n):
            self.nudge[i] = normal(&random) if way_open(self, self.saved, i, eps) == BOTH_WAYS else 0
        self.subgradient_at(LONGER * step, self.turn)
        self.subgradient_at(-LONGER * step, self.near)
        for i in range(self.n):
            self.turn[i] = JUMP_SHARE * fabs(self.turn[i] - self.near[i])
            self.turn[i] += SMOOTH_SHARE * (fabs(self.of_h[i]) + fabs(self.entries[i]))
        for sign in range(-1, 2, 2):
            self.subgradient_at(sign * step, self.near)
            for i in range(self.n):
                jump = fabs(self.near[i] - self.of_h[i])
                if self.nudge[i] != 0 and not jump <= self.turn[i]:
                    return True
        return False

    cdef void subgradient_at(self, double step, double* u) noexcept nogil:
        # At saved + step * nudge within the bounds, or with no step at x as it is. put_back() must follow.
        cdef double* x = self.objective.x
        cdef Py_ssize_t i
        for i in range(self.n if step else 0):
            x[i] = self.saved[i] + step * self.nudge[i]
            if self.feasible.low != NULL:
                x[i] = min(max(x[i], self.feasible.low[i]), self.feasible.high[i])
        if not self.objective.features & UNCACHED:
            self.objective.refresh()
        self.objective.subgradient(u)
        self.context.nfev += 1

    cdef bint is_exact_along(self, const Direction* v) noexcept nogil:
        cdef double slope = 0, size = 0, lowered = 0
        cdef Py_ssize_t entry, i
        self.objective.aim(v)
        if self.objective.features & DIFFERENTIABLE:
            return True
        for entry in range(v.size):
            i = coordinate(v, entry)
            if v.values[entry] != 0:
                slope += self.entries[i] * v.values[entry]
                size += fabs(self.entries[i] * v.values[entry])
                if not self.objective.features & SLOPE:
                    lowered += fabs(self.turn[i] * v.values[entry])
        if self.objective.features & SLOPE:
            lowered = self.objective.slope(self.scales.radius) - slope
        return lowered <= SMOOTH_SHARE * size
