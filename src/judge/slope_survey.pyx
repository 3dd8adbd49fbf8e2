"""The subgradients of h at a point, as far as slopes taken beside it can show them.

A convex h whose slope is the same on both sides of x along a random direction is differentiable along all the
directions that it was drawn from. If the slope jumps, but not along a second direction at right angles to the jump,
there is one kink, and the two slopes are all that matter. Directions that the set allows only one way are tried singly.
"""

from libc.math cimport fabs, isfinite, sqrt
from libc.string cimport memcmp

from dcx._core.geometry.direction cimport along, coordinate, dense
from dcx._core.geometry.feasible_set cimport TOO_MANY
from dcx._core.judge.scales cimport Scales
from dcx._core.objectives.objective cimport DIFFERENTIABLE
from dcx._core.objectives.sides cimport concave_slope
from dcx._core.runtime.context cimport RUNNING, stopped
from dcx._core.runtime.vectors cimport add_scaled, clip, copy, dot

cdef Py_ssize_t MOST_SLOPES = 16
# Iterates stop near a kink, never on it. Slopes from this many sqrt(tol) lengths away are offered to the method too.
cdef double WIDE = 0.1
cdef double NARROW = 4  # resolutions
cdef double LEAST_STEP = 64  # rounding errors of x
# Over a step this many times shorter, a smooth slope turns so much less, to within a factor.
cdef double SHORTER = 16, SLACK = 1.3


cdef class SlopeSurvey(Part):
    def __init__(self, Scales scales):
        self.slopes, self.directions = self.doubles(MOST_SLOPES * self.n), KinkTest(scales)
        self.point, self.jump = self.doubles(self.n), self.doubles(self.n)
        self.ahead, self.behind = self.doubles(self.n), self.doubles(self.n)

    cdef void begin(self) noexcept nogil:
        self.objective.subgradient(self.slopes)
        self.count = self.needed = 1
        self.is_whole = self.is_done = self.objective.features & DIFFERENTIABLE

    cdef void complete(self, double allowed, double horizon) noexcept nogil:
        self.scales.measure()
        cdef double narrow = max(NARROW * self.scales.radius, LEAST_STEP * self.scales.rounding)
        cdef double wide = WIDE * sqrt(self.scales.tol) * max(self.scales.size, min(self.scales.travelled, 1.0))
        self.is_done, self.negligible = True, allowed / horizon
        self.directions.begin()
        if wide > narrow:
            self.is_whole = self.circle(wide)
            if self.is_whole and self.count == 1:
                return
        self.needed = 1
        self.is_whole = self.circle(narrow)

    cdef bint is_needed(self, Py_ssize_t k) noexcept nogil:
        return k == 0 or (self.is_whole and self.needed >> k & 1)

    cdef bint circle(self, double radius) noexcept nogil:
        # Keep the slopes beyond every kink that is found within the radius. False if there may be others.
        cdef double* across = self.directions.across
        cdef Direction v = dense(self.n, across)
        cdef bint is_whole = self.directions.count != TOO_MANY, has_kink = False
        cdef Py_ssize_t i
        if self.directions.draw_across(0) and self.is_kinked(&v, True, radius):
            has_kink = True
            for i in range(self.n):
                self.jump[i] = self.ahead[i] - self.behind[i]
            copy(self.n, across, self.directions.inward)
            self.directions.draw_across(1)
            add_scaled(self.n, -along(&v, self.jump) / dot(self.n, self.directions.inward, self.jump),
                       self.directions.inward, across)
            is_whole &= not self.is_kinked(&v, True, radius)
        for i in range(self.directions.count):
            if stopped(self.context):
                break
            if self.directions.one_sided_weight(i, &v) > 0:
                is_whole &= not self.is_kinked(&v, False, radius) and not (has_kink and along(&v, self.jump) != 0)
        return is_whole and self.count < MOST_SLOPES and self.context.status == RUNNING

    cdef bint is_kinked(self, const Direction* v, bint two_sided, double radius) noexcept nogil:
        cdef double length = sqrt(dot(v.size, v.values, v.values))
        cdef double step = min(radius, self.directions.room(v, two_sided))
        cdef double far = self.turn(v, two_sided, step, True)
        if fabs(far) <= self.negligible * length:
            return False
        if SHORTER / SLACK < far / self.turn(v, two_sided, step / SHORTER, False) < SHORTER * SLACK:
            return False
        self.keep(self.ahead)
        self.keep(self.behind)
        return True

    cdef double turn(self, const Direction* v, bint two_sided, double step, bint keeps) noexcept nogil:
        # By how much the slope along v rises from behind x, or from x itself, to ahead of it.
        cdef double* slope = self.ahead if keeps else self.scales.kept
        self.take(v, step, slope)
        cdef double rate = along(v, slope)
        slope = self.behind if keeps else self.scales.kept
        if two_sided:
            self.take(v, -step, slope)
        else:
            copy(self.n, self.slopes, slope)
        return rate - along(v, slope)

    cdef void take(self, const Direction* v, double step, double* slope) noexcept nogil:
        cdef Py_ssize_t entry
        copy(self.n, self.objective.x, self.point)
        for entry in range(v.size):
            self.point[coordinate(v, entry)] += step * v.values[entry]
        clip(self.n, self.feasible.low, self.feasible.high, self.point)
        concave_slope(self.objective, self.point, slope)

    cdef void keep(self, const double* slope) noexcept nogil:
        cdef Py_ssize_t k = 0
        while k < self.count and memcmp(slope, self.slopes + k * self.n, self.n * sizeof(double)) != 0:
            k += 1
        if k < MOST_SLOPES and isfinite(dot(self.n, slope, slope)):
            copy(self.n, slope, self.slopes + k * self.n)
            self.count = max(self.count, k + 1)
            self.needed |= 1ULL << k
