"""The test behind every claim of d-stationarity.

A direction passes if its directional derivative is not negative, or if, going out from the resolution, phi rises by
more than its rounding noise before it falls by more than a threshold. A tolerance on the slope alone would need the
problem's units; this needs none, and it sees a kink that the iterates stopped just short of.
"""

from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt

from dcx._core.geometry.direction cimport along, coordinate
from dcx._core.geometry.feasible_set cimport TOO_MANY
from dcx._core.judge.findings cimport D_STATIONARY, UNKNOWN
from dcx._core.judge.hessian_diagonal cimport SHORTLIST_SIZE
from dcx._core.judge.last_check cimport LastCheck
from dcx._core.judge.rounding cimport certain_change
from dcx._core.judge.scales cimport Scales
from dcx._core.objectives.objective cimport DIFFERENTIABLE, SLOPE, SPLIT, UNCACHED, move_to, noise
from dcx._core.runtime.arrays cimport doubles_of, filled
from dcx._core.runtime.context cimport RUNNING, stopped
from dcx._core.runtime.vectors cimport dot

# A fall must exceed tol times this share of the magnitude. A method stops at a hundredth of certify's threshold, so
# that certify accepts what it returns.
cdef double CERTIFY_SHARE = 1e-4, METHOD_SHARE = 1e-6
cdef double CERTIFY_MARGIN_AT_FACE = 32  # the same margin, for a fall that a face cuts short

# How far to follow a level line, in the problem's lengths. To certify, what lies beyond a plateau does not count; a
# method may as well look, in case the slope is only too gentle to show.
cdef double CERTIFY_HORIZON = 1e-3, METHOD_HORIZON = 10
cdef double FALLING_HORIZON = 1e15  # times that, for as long as the value is lower than at x

# With a gradient, one step that rises by this many times the noise can clear a direction.
cdef double LEAST_RISE = 16  # so that a quarter of the step, which walk() might take instead, rises too
cdef double AIMED_RISE = 40
cdef double LONGEST_CLEARING = 1e-3  # of the problem's length, over which g is taken to be quadratic
cdef int CLEARING_ATTEMPTS = 2

cdef Py_ssize_t FEW_VARIABLES = 4  # their spanning set costs no more than a shortlist


cdef class DescentTest(Part):
    def __init__(self, Scales scales, bint strict, bint coordinates=True):
        cdef unsigned features = self.objective.features
        self.strict = strict
        self.share = scales.tol * (METHOD_SHARE if strict else CERTIFY_SHARE)
        self.horizon = METHOD_HORIZON if strict and not features & SLOPE else CERTIFY_HORIZON
        self.has_gradient = features & UNCACHED and features & SPLIT
        # The directional derivative of an l1 term adds over coordinates, and over no other spanning set.
        self.decisive = self.objective.l1 == NULL or (self.feasible.is_box and coordinates)
        if features & DIFFERENTIABLE and self.n > FEW_VARIABLES and coordinates:
            self.shortlist = Shortlist(scales)
        if self.has_gradient or features & DIFFERENTIABLE:
            self.gradient = self.doubles(self.n)
        if not self.feasible.is_box:
            self.pricing = Gradient(scales)

    cdef double threshold(self) noexcept nogil:
        return max(noise(self.objective), self.share * self.objective.magnitude)

    cdef void begin(self) noexcept nogil:
        self.gradient_is_current = self.scales.relied_on_values = False
        self.last_step, self.correction = 0, 1

    cdef void moved(self) noexcept nogil:
        self.gradient_is_current = False

    cdef void update_gradient(self) noexcept nogil:
        if not self.gradient_is_current:
            self.g, self.gradient_is_current = self.objective.smooth(self.objective.x, self.gradient), True

    cdef Py_ssize_t span(self, double eps) noexcept nogil:
        cdef Py_ssize_t count = self.feasible.span(self.objective.x, eps)
        self.is_shortlisted = False
        if self.shortlist is not None and not self.shortlist.distrusts and count > SHORTLIST_SIZE:
            self.update_gradient()
            self.is_shortlisted = self.shortlist.draw_up(count, self.gradient, self.threshold())
        return SHORTLIST_SIZE if self.is_shortlisted else count

    cdef bint member(self, Py_ssize_t i, Direction* v) noexcept nogil:
        if self.is_shortlisted:
            return self.shortlist.direction(i, v)
        self.feasible.direction(i, v)
        return True

    cdef Verdict probe(self, double limit) noexcept nogil:
        if self.objective.features & SLOPE:
            self.slope = self.objective.slope(self.scales.radius)
            if self.slope >= 0:
                return NO_DESCENT
        elif self.has_gradient and self.clears_at_once(limit):
            return NO_DESCENT
        return self.walk(limit)

    cdef bint clears_at_once(self, double limit) noexcept nogil:
        # Up to a step s, h lies below its chord, and g is its tangent plus (t / s)^2 times its `bend` at s. So one
        # value bounds the fall at every shorter step.
        cdef double blur = noise(self.objective), aimed = AIMED_RISE * blur, bend, deepest
        cdef double longest = min(limit, LONGEST_CLEARING * max(1.0, self.scales.size))
        cdef double allowed = 0.25 * self.scales.tol * CERTIFY_SHARE * self.objective.magnitude
        cdef double long_rise = self.objective.trial_value - self.objective.f, guess = 0
        cdef bint is_unresolved
        cdef int _
        if self.objective.trial_step > 0 and 0 < long_rise < INFINITY:  # a long step has just been tried
            guess = self.objective.trial_step * sqrt(aimed / long_rise)
        self.update_gradient()
        cdef double rate = along(&self.objective.line, self.gradient), step = guess * self.correction or self.last_step
        for _ in range(CLEARING_ATTEMPTS):
            step = min(max(step, 2 * self.scales.radius), longest)
            self.change = self.objective.change(step)
            if not -blur <= self.change < INFINITY or stopped(self.context):
                return False
            bend = self.objective.value_g - self.g - rate * step
            deepest = 0 if bend <= self.change else (bend - self.change) ** 2 / (4 * bend)
            is_unresolved = (bend - self.change) * step <= 0.5 * bend * self.scales.radius  # any dip is that close to x
            if self.change > LEAST_RISE * blur and (deepest <= allowed or is_unresolved):
                self.scales.relied_on_values |= deepest > allowed
                self.slope, self.last_step = self.change / step, step
                if guess > 0 and self.change < 2 * fabs(bend):
                    self.correction = step * sqrt(aimed / self.change) / guess
                return True
            step *= sqrt(aimed / max(self.change, 0.05 * blur))
        return False

    cdef Verdict walk(self, double limit) noexcept nogil:
        cdef double blur = noise(self.objective), threshold = self.threshold(), first = 2 * self.scales.radius
        cdef double at_face = blur if self.strict else CERTIFY_MARGIN_AT_FACE * blur
        cdef double far = self.horizon * (self.objective.length or max(1.0, self.scales.size))
        cdef bint is_cut_short, rises, is_level_for_long
        self.step = min(first, limit)
        while not stopped(self.context):
            self.change = self.objective.change(self.step)
            if not self.objective.features & SLOPE:
                self.slope = self.change / self.step
            if not isfinite(self.change):
                break
            is_cut_short, rises = self.step >= limit, self.change > blur
            if self.change < -(at_face if is_cut_short else threshold):
                if certain_change(self.scales, self.step, self.change) < 0:
                    return DESCENT
                if self.step > far:  # out here, what falls within its rounding is a flat ray
                    return NO_DESCENT
            if rises and self.step <= first:
                self.scales.relied_on_values = True
            if self.strict and rises and self.step == first:
                # Certify may use other directions, so a method needs a margin in length too.
                self.step *= 0.25
                self.change = self.objective.change(self.step)
                return DESCENT if -INFINITY < self.change < -threshold else NO_DESCENT
            is_level_for_long = self.step > (FALLING_HORIZON * far if self.change < 0 else far)
            if rises or is_cut_short or is_level_for_long:
                return NO_DESCENT
            self.step = min(4 * self.step, limit)
        return UNDECIDED

    cdef Verdict steepest(self, double eps, Direction* v) noexcept nogil:
        if not (self.decisive and self.pricing.bound_slopes(eps)):
            return UNDECIDED
        if not self.feasible.steepest(self.objective.x, eps, self.pricing.entries, v):
            return NO_DESCENT if self.context.status == RUNNING else UNDECIDED
        if self.pricing.is_exact_along(v):
            return DESCENT
        # The bound was loose along v, so v is not the steepest direction, and its failure would prove nothing.
        cdef double limit = self.feasible.max_step(self.objective.x, v)
        return DESCENT if limit > 0 and self.probe(limit) == DESCENT else UNDECIDED

    cdef Verdict examine(self, bint survey) noexcept nogil:
        cdef Direction v
        cdef Verdict verdict = NO_DESCENT
        cdef Py_ssize_t i, _
        self.scales.measure()
        self.begin()
        self.least_slope = INFINITY
        self.feasible.locate(self.objective.x)
        if self.feasible.is_sparse:
            verdict = self.steepest(self.scales.radius, &v)
            verdict = self.judge(&v, NO_DESCENT) if verdict == DESCENT else verdict
            if verdict != UNDECIDED or self.context.status != RUNNING:
                return verdict if self.context.status == RUNNING else UNDECIDED
            verdict = NO_DESCENT
        self.feasible.decides = True
        cdef Py_ssize_t count = self.span(self.scales.radius)
        if count == TOO_MANY and self.context.status == RUNNING:
            verdict = UNDECIDED if self.feasible.is_sparse else self.steepest(self.scales.radius, &v)
            if verdict == DESCENT:
                verdict = self.judge(&v, NO_DESCENT)
            for _ in range(patience(self.n) if verdict == UNDECIDED else 0):
                if stopped(self.context) or not self.feasible.sample(&v):
                    break
                verdict = self.judge(&v, verdict)
        for i in range(count):
            if (verdict == DESCENT and not survey) or stopped(self.context):
                break
            if self.member(i, &v):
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

    cdef Verdict decide(self) noexcept nogil:
        self.scales.reset()
        cdef Verdict verdict = self.examine(True)
        self.finding = UNKNOWN
        if verdict == DESCENT or self.context.status != RUNNING:
            return verdict
        self.finding = (<LastCheck> self.last_check).review(D_STATIONARY if verdict == NO_DESCENT else UNKNOWN, True)
        return NO_DESCENT if self.finding == D_STATIONARY and self.context.status == RUNNING else UNDECIDED

    def prepare_to_decide(self):
        """Allocate what only certify needs."""
        self.direction, self.last_check = self.doubles(self.n), LastCheck(self.scales)

    def certify(self, x, direction):
        """Examine x, or the nearest feasible point, which overwrites it. Returns (status, value, verdict, slope)."""
        cdef double* point = doubles_of(x, self.n)
        cdef Verdict verdict = UNDECIDED
        cdef double value = NAN
        self.prepare_to_decide()
        with nogil:
            self.objective.reset()
            self.feasible.reset()
            if not self.feasible.contains(point):
                self.feasible.project(point)
            if self.context.status == RUNNING:
                value = move_to(self.objective, point)
            if isfinite(value):
                verdict = self.decide()
        self.context.raise_error()
        filled(direction, self.direction, self.n)
        return <int> self.context.status, value, <int> verdict, self.least_slope
