"""The way on from a stationary point that is a saddle or a maximum. It offers a lower point, and claims nothing.

Products with the Hessian are differences of slopes. The objective's point wanders by tiny feasible steps, each from
where the last one ended, so that a product costs one gradient, or with blocks only the part that the step touches.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, isfinite, sqrt
from libc.string cimport memchr

from dcx._core.geometry.direction cimport SIGNS
from dcx._core.judge.rounding cimport certain_change
from dcx._core.methods.saddles.level_cone cimport member
from dcx._core.objectives.objective cimport OPAQUE_G, SEGMENT, SLOPE, SPLIT, UNCACHED, move_to, noise, step_along
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport copy

# Blocks get more Lanczos steps where a saddle is likely: at a start that no method could leave, and after another.
cdef Py_ssize_t CALLABLE_PRODUCTS = 10, BLOCK_PRODUCTS = 32, USUAL_STEPS = 10
# The step of a difference, as a share of the problem's length and at least of the size of x. Second differences of
# values need a longer one than first differences of slopes.
cdef double SLOPE_STEP = 1e-6, LEAST_SLOPE_STEP = 1e-10, VALUE_STEP = 1e-4, LEAST_VALUE_STEP = 1e-6
cdef double LEVEL = 1e-5  # of a typical slope. A method's end may be so inexact that a zero multiplier is 1e-7 of it
cdef double LEAST_FALL = 1e-11  # of the magnitude: less may be only the same minimum, reached more exactly
cdef double DUST = 1e-10
cdef double FIRST_TRIAL = 16, GROWTH = 8, LAST_TRIAL = 1e3  # in steps of a difference; a factor; in lengths


cdef class SaddleExit(NegativeCurvature):
    def __init__(self, Scales scales not None):
        self.scales, self.objective, self.feasible = scales, scales.objective, scales.feasible
        self.context, self.cone = scales.context, LevelCone(scales)
        cdef bint calls_user = self.objective.features & OPAQUE_G or not self.objective.features & SLOPE
        NegativeCurvature.__init__(self, self.cone.capacity, CALLABLE_PRODUCTS if calls_user else BLOCK_PRODUCTS)
        self.cone.one_sided = self.one_sided
        self.home, self.slopes = self.doubles(self.objective.n), self.doubles(self.cone.capacity)
        self.line_search = LineSearch(scales, 0)

    cdef void reset(self) noexcept nogil:
        self.has_left, self.last_slide = False, INFINITY

    cdef bint leave(self, double fall) noexcept nogil:
        cdef double size = self.scales.size, way = self.scales.travelled, before = self.objective.f
        # Rounding can carry a start a little way off the origin, which then tells nothing of the problem's length.
        cdef bint has_moved = way > DUST and fall > LEAST_FALL * self.objective.magnitude
        if has_moved or size > 2 * max(way, DUST):
            self.length = min(max(self.scales.reach, min(size, 1.0)), max(size, 1.0))
        else:
            self.length = min(self.scales.width or 1.0, 1.0)
        if self.objective.features & (SLOPE | SPLIT):
            self.cone.step = max(SLOPE_STEP * self.length, LEAST_SLOPE_STEP * size)
        else:
            self.cone.step = max(VALUE_STEP * self.length, LEAST_VALUE_STEP * size)
        # Where the value is zero, the way here tells of the curvature, and so of the slopes one length away.
        cdef double variation = max(self.objective.magnitude, fall * (self.length / max(way, self.length)) ** 2)
        self.cone.level = LEVEL * variation / (self.length * sqrt(self.objective.n))
        self.cone.gather(max(self.scales.radius, SLOPE_STEP * self.length))
        self.size = self.cone.count
        self.most_steps = USUAL_STEPS if has_moved and not self.has_left else self.most_products
        if self.size == 0 or not self.look():
            return self.has_left and self.slide()
        cdef double blur = max(noise(self.objective), DBL_EPSILON * self.stiffest * self.length * self.length)
        return self.follow(max(blur, LEAST_FALL * self.objective.magnitude) + max(self.objective.f - before, 0.0))

    cdef bint look(self) noexcept nogil:
        # find(), after which the objective is at x again.
        cdef double f = self.objective.f, magnitude = self.objective.magnitude, step = self.cone.step, inward
        cdef Direction v
        cdef Py_ssize_t i
        copy(self.objective.n, self.objective.x, self.home)
        if self.size > self.most_products and memchr(self.one_sided, True, self.size) != NULL:
            # Lanczos vectors have either sign, so first move so far inward that all their steps stay feasible.
            for i in range(self.size):
                self.direction[i] = self.one_sided[i]
            v, inward = self.cone.combine(self.direction), 2 * self.most_products * step
            self.cone.step *= self.wander(&v, inward) / inward
        self.cone.read_slopes(0, self.slopes)
        cdef bint is_found = self.find()
        if self.objective.features & UNCACHED:
            copy(self.objective.n, self.home, self.objective.x)
            self.objective.f, self.objective.magnitude = f, magnitude
        else:
            move_to(self.objective, self.home)
        return is_found

    cdef bint multiply(self, const double* v, double* image) noexcept nogil:
        cdef Direction line = self.cone.combine(v)
        return self.difference(&line, 0, image)

    cdef bint column(self, Py_ssize_t j, double* image) noexcept nogil:
        cdef Direction line = member(self.cone, j)
        return self.difference(&line, j, image)

    cdef bint difference(self, const Direction* v, Py_ssize_t first, double* image) noexcept nogil:
        # How fast the slopes from `first` on change along v. What cannot be measured counts as 0.
        cdef double step = self.wander(v, self.cone.step), rate
        cdef Py_ssize_t i
        self.cone.read_slopes(first, image)
        for i in range(first, self.size):
            rate, self.slopes[i] = (image[i] - self.slopes[i]) / step, image[i]
            image[i] = rate if isfinite(rate) else 0
        return isfinite(self.objective.f) and not stopped(self.context)

    cdef double wander(self, const Direction* v, double step) noexcept nogil:
        # Move by the step, or less where a constraint is near, and return how far.
        step = min(step, 0.5 * self.feasible.max_step(self.objective.x, v))
        if v.size == 0 or not step > 0:
            return 0
        self.objective.aim(v)
        if self.objective.features & UNCACHED and self.objective.features & SPLIT:  # gradients need no value
            step_along(self.objective, step, self.objective.x)
        else:
            self.objective.advance(step)
        self.cone.gradient_is_current = False
        if not self.feasible.is_box:
            self.feasible.locate(self.objective.x)
        return step

    cdef bint follow(self, double least_fall) noexcept nogil:
        # Go along the direction that was found, if the values bear it out.
        cdef Direction v = self.cone.combine(self.direction)
        self.feasible.locate(self.objective.x)
        cdef double limit = self.feasible.max_step(self.objective.x, &v), step = FIRST_TRIAL * self.cone.step, change
        cdef double far = min(limit, LAST_TRIAL * max(self.length, self.scales.size, self.scales.reach))
        if v.size == 0 or not limit > 0:
            return False
        self.objective.aim(&v)
        while not stopped(self.context):
            step = min(step, far)
            change = certain_change(self.scales, step, self.objective.change(step))
            if isfinite(change) and change < -least_fall:
                self.line_search.seed(limit, step, change)
                self.line_search.refine()
                self.objective.advance(self.line_search.step)
                self.feasible.locate(self.objective.x)
                self.has_left = True
                return True
            # What is left of a slope may make the value rise at first.
            if step == far or not change <= least_fall + self.cone.level * step:
                break
            step *= GROWTH
        return False

    cdef bint slide(self) noexcept nogil:
        # The way out of a saddle leaves a variable that then makes no difference at an arbitrary place, such as a
        # vertex that is on neither side of a cut. Move each to its nearer bound, where others may gain by it.
        cdef double before = self.objective.f, blur = noise(self.objective), limit
        cdef bint has_slid = False
        cdef const double* x = self.objective.x
        cdef Py_ssize_t i = 0
        cdef Direction v = Direction(1, &i, NULL)
        if not (self.feasible.is_box and self.objective.features & SEGMENT and before < self.last_slide - 2 * blur):
            return False
        for i in range(0 if self.feasible.low == NULL else self.objective.n):
            v.values = &SIGNS[x[i] - self.feasible.low[i] < self.feasible.high[i] - x[i]]
            limit = self.feasible.max_step(x, &v)
            if 0 < limit < INFINITY:
                self.objective.aim(&v)
                if self.objective.f + self.objective.change(limit) <= before + blur:
                    self.objective.advance(limit)
                    has_slid = True
        self.objective.f = self.last_slide = min(self.objective.f, before)
        return has_slid
