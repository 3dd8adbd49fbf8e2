"""The test behind every claim of d-stationarity.

A direction passes if its directional derivative is not negative, or if, going out from the resolution, phi rises by
more than its rounding noise before it falls by more than a threshold. A tolerance on the slope alone would need the
problem's units; this needs none, and it sees a kink that the iterates stopped just short of.
"""

from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt

from dcx._core.geometry.direction cimport SIGNS, coordinate
from dcx._core.geometry.feasible_set cimport TOO_MANY
from dcx._core.methods.scales cimport Scales
from dcx._core.objectives.objective cimport SLOPE, move_to, noise
from dcx._core.runtime.arrays cimport doubles_of, filled
from dcx._core.runtime.context cimport RUNNING, stopped
from dcx._core.runtime.vectors cimport dot


cdef class DescentTest(Part):
    def __init__(self, Scales scales, bint strict, bint coordinates=True):
        # A method stops at a hundredth of certify's threshold, so that certify accepts what it returns.
        self.strict = strict
        self.share = scales.tol * (1e-6 if strict else 1e-4)
        # How far to follow a level line. To certify, what lies beyond a plateau does not count; a method may as well
        # look, in case the slope is only too gentle to show.
        self.horizon = 10 if strict and not self.objective.features & SLOPE else 1e-3
        # The directional derivative of an l1 term adds over coordinates, and over no other spanning set.
        self.decisive = self.objective.l1 == NULL or (self.feasible.is_box and coordinates)
        if not self.feasible.is_box:
            self.gradient = self.doubles(self.n)

    cdef double threshold(self) noexcept nogil:
        return max(noise(self.objective), self.share * self.objective.magnitude)

    cdef Verdict probe(self, double limit) noexcept nogil:
        cdef bint exact = self.objective.features & SLOPE
        if exact:
            self.slope = self.objective.slope(self.scales.radius)
            if self.slope >= 0:
                return NO_DESCENT
        cdef double blur = noise(self.objective), threshold = self.threshold()
        cdef double far = self.horizon * (self.objective.length or max(1.0, self.scales.size))
        self.step = min(2 * self.scales.radius, limit)
        while not stopped(self.context):
            self.change = self.objective.change(self.step)
            if not exact:
                self.slope = self.change / self.step
            if not isfinite(self.change):
                break
            if self.change < -(threshold if self.step < limit else blur if self.strict else 32 * blur):
                return DESCENT
            if self.strict and self.change > blur and self.step == 2 * self.scales.radius:
                # Certify may use other directions, so a method needs a margin in length too.
                self.step *= 0.25
                self.change = self.objective.change(self.step)
                return DESCENT if -INFINITY < self.change < -threshold else NO_DESCENT
            if self.change > blur or self.step >= limit or self.step > (1e15 * far if self.change < 0 else far):
                return NO_DESCENT
            self.step = min(4 * self.step, limit)
        return UNDECIDED

    cdef Verdict steepest(self, Direction* v) noexcept nogil:
        # g - h is differentiable where its slopes along each axis are opposite. Then one linear program decides.
        cdef double largest = 0, kink = 0
        cdef Py_ssize_t i
        if not (self.objective.features & SLOPE and self.decisive):
            return UNDECIDED
        v.size, v.index = 1, &self.axis
        for i in range(self.n):
            self.axis = i
            v.values = &SIGNS[0]
            self.objective.aim(v)
            self.gradient[i] = self.objective.slope(self.scales.radius)
            v.values = &SIGNS[1]
            self.objective.aim(v)
            kink += fabs(self.gradient[i] + self.objective.slope(self.scales.radius))
            largest = max(largest, fabs(self.gradient[i]))
        if not kink <= 1e-10 * largest:
            return UNDECIDED
        if largest > 0 and self.feasible.steepest(self.gradient, v):
            return DESCENT
        return NO_DESCENT if self.context.status == RUNNING else UNDECIDED

    cdef Verdict examine(self, bint survey) noexcept nogil:
        cdef Direction v
        cdef Verdict verdict = NO_DESCENT
        cdef Py_ssize_t i, _
        self.scales.measure()
        self.least_slope = INFINITY
        self.feasible.locate(self.objective.x)
        self.feasible.decides = True
        cdef Py_ssize_t count = self.feasible.span(self.objective.x, self.scales.radius)
        if count == TOO_MANY and self.context.status == RUNNING:
            verdict = self.steepest(&v)
            if verdict == DESCENT:
                verdict = self.judge(&v, NO_DESCENT)
            for _ in range(patience(self.n) if verdict == UNDECIDED else 0):
                if stopped(self.context) or not self.feasible.sample(&v):
                    break
                verdict = self.judge(&v, verdict)
        for i in range(count):
            if (verdict == DESCENT and not survey) or stopped(self.context):
                break
            self.feasible.direction(i, &v)
            verdict = self.judge(&v, verdict)
        if self.context.status != RUNNING or (verdict == NO_DESCENT and not self.decisive):
            return UNDECIDED
        return verdict

    cdef Verdict judge(self, const Direction* v, Verdict so_far) noexcept nogil:
        # Fold one direction into a verdict, keeping the steepest one that descends.
        cdef double limit = self.feasible.max_step(self.objective.x, v)
        cdef double norm = sqrt(dot(v.size, v.values, v.values))
        cdef Py_ssize_t entry
        if not limit > 0:
            return UNDECIDED if so_far == NO_DESCENT else so_far
        self.objective.aim(v)
        cdef Verdict verdict = self.probe(limit)
        if verdict == UNDECIDED:
            return UNDECIDED if so_far == NO_DESCENT else so_far
        if verdict == NO_DESCENT:
            if so_far != DESCENT:
                self.least_slope = min(self.least_slope, self.slope / norm)
            return so_far
        if so_far != DESCENT or self.slope / norm < self.least_slope:
            self.least_slope = self.slope / norm
            if self.direction != NULL:
                for entry in range(self.n):
                    self.direction[entry] = 0
                for entry in range(v.size):
                    self.direction[coordinate(v, entry)] = v.values[entry] / norm
        return DESCENT

    def certify(self, x, direction):
        """Examine x, or the nearest feasible point, which overwrites it. Returns (status, value, verdict, slope)."""
        cdef double* point = doubles_of(x, self.n)
        cdef Verdict verdict = UNDECIDED
        cdef double value = NAN
        self.direction = self.doubles(self.n)
        with nogil:
            self.objective.reset()
            self.feasible.reset()
            self.feasible.project(point)
            if self.context.status == RUNNING:
                value = move_to(self.objective, point)
            if isfinite(value):
                self.scales.reset()
                verdict = self.examine(True)
        self.context.raise_error()
        filled(direction, self.direction, self.n)
        return <int> self.context.status, value, <int> verdict, self.least_slope
