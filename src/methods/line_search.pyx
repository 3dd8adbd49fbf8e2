"""Minimisation on a segment: in closed form where the objective has one, else on a grid that is then refined."""

from libc.math cimport INFINITY, fabs, isfinite

from dcx._core.geometry.direction cimport along, coordinate
from dcx._core.judge.rounding cimport certain_change
from dcx._core.judge.scales cimport Scales
from dcx._core.objectives.objective cimport SEGMENT, SLOPE, noise, step_along, suspect_ray
from dcx._core.runtime.context cimport RUNNING, stopped
from dcx._core.runtime.vectors cimport copy, dot

cdef double GOLDEN = 0.3819660112501051
cdef int MAX_REFINEMENTS = 24
cdef double ENDLESS = 1e6  # a segment this many reaches long is searched as a ray
cdef double FARTHEST = 1e4  # reaches: going on from there is left to the next search
cdef double WORTH_REFINING = 1e-4  # of the fall so far, which a parabolic step must promise to add
cdef double OFF_THE_ENDS = 0.02  # of the bracket: a parabolic step closer to an end would hardly shrink it


cdef inline double vertex(double a, double fa, double b, double fb, double c, double fc, double* gain) noexcept nogil:
    # The minimiser of the parabola through three points, and how far it lies below fb; -1 if it has none.
    cdef double left = (fb - fa) / (b - a)
    cdef double curvature = ((fc - fb) / (c - b) - left) / (c - a)
    if not 0 < curvature < INFINITY:
        return -1
    cdef double t = 0.5 * (a + b - left / curvature)
    gain[0] = curvature * (t - b) * (t - b)
    return t


cdef bint ends_at_kink(LineSearch line_search) noexcept nogil:
    # An l1 term often puts the minimum along an axis exactly at zero, which parabolas approach slowly and never reach.
    if line_search.objective.l1 == NULL or line_search.objective.line.size != 1:
        return False
    cdef Py_ssize_t i = coordinate(&line_search.objective.line, 0)
    cdef double kink = -line_search.objective.x[i] / line_search.objective.line.values[0]
    if not (line_search.objective.l1[i] > 0 and 0 < kink < line_search.limit):
        return False
    if kink != line_search.step:
        line_search.sample(kink)
    if kink == line_search.step:
        line_search.sample(0.999 * kink)
    if kink == line_search.step:
        line_search.sample(min(1.001 * kink, line_search.limit))
    return kink == line_search.step


cdef class LineSearch(Part):
    def __init__(self, Scales scales, int grid, double longest=INFINITY):
        self.grid = min(grid, MAX_SAMPLES // 2)
        self.longest = longest

    cdef void reset(self) noexcept nogil:
        self.last_step = 0

    cdef void moved(self) noexcept nogil:
        pass

    cdef double evaluate(self, double t) noexcept nogil:
        return self.objective.change(t)

    cdef double solve(self, double limit) noexcept nogil:
        return self.objective.best_step(limit, &self.change)

    cdef void search(self, double limit, bint near) noexcept nogil:
        cdef double far, t, outer, inner, gain
        cdef int i
        self.limit = limit = min(limit, self.longest)
        if self.objective.features & SEGMENT:
            self.step = self.solve(limit)
            self.closed_form = 0 <= self.step < INFINITY
            if self.step == INFINITY:
                suspect_ray(self.objective, &self.objective.line)
            if self.closed_form:
                return

        self.closed_form = False
        self.step = self.change = self.count = 0
        far = limit if limit < ENDLESS * max(self.scales.reach, 1.0) else 4 * self.scales.reach
        for i in range(self.grid):
            self.sample(far * (self.grid - i) / self.grid if i else far)
        if near and self.step == 0 and not (self.objective.features & SLOPE and self.objective.slope(0) >= 0):
            t = min(2 * self.last_step if self.last_step > 0 else INFINITY, 0.5 * far / self.grid)
            outer = self.sample(t)
            if outer >= 0:
                inner = self.sample(0.25 * t)
                far = vertex(0, 0, 0.25 * t, inner, t, outer, &gain)
                if inner >= 0 and self.scales.radius < far < t:
                    self.sample(far)

    cdef void seed(self, double limit, double step, double change) noexcept nogil:
        self.limit = limit
        self.closed_form = False
        self.step = self.steps[0] = step
        self.change = self.changes[0] = change
        self.count = 1

    cdef double sample(self, double t) noexcept nogil:
        if stopped(self.context):
            return INFINITY
        cdef double change = self.evaluate(t)
        if not isfinite(change):
            change = INFINITY
        elif change < self.change:
            change = certain_change(self.scales, t, change)
        self.steps[self.count] = t
        self.changes[self.count] = change
        self.count += 1
        if change < self.change - noise(self.objective):  # ties go to the earlier sample, and first of all to 0
            self.step, self.change = t, change
        return change

    cdef void refine(self) noexcept nogil:
        # Parabolic steps between the best sample's neighbours, with golden sections as the safeguard.
        cdef double a, fa, b, c, fc, t, gain = 0
        cdef int i, _
        if self.closed_form or self.step == 0 or ends_at_kink(self):
            return
        for _ in range(MAX_REFINEMENTS):
            a, fa, b, c, fc = 0, 0, self.step, INFINITY, INFINITY
            for i in range(self.count):
                if a < self.steps[i] < b:
                    a, fa = self.steps[i], self.changes[i]
                elif b < self.steps[i] < c:
                    c, fc = self.steps[i], self.changes[i]
            if c == INFINITY:
                if b >= self.limit or b > FARTHEST * self.scales.reach:
                    return
                t = min(4 * b, self.limit)
            else:
                t = vertex(a, fa, b, self.change, c, fc, &gain)
                if t >= 0 and gain <= max(-WORTH_REFINING * self.change, noise(self.objective)):
                    return
                if not a + OFF_THE_ENDS * (b - a) < t < c - OFF_THE_ENDS * (c - b):
                    t = b + GOLDEN * (c - b) if c - b > b - a else b - GOLDEN * (b - a)
            if fabs(t - b) <= 0.1 * self.scales.radius or self.context.status != RUNNING:
                return
            self.sample(t)


cdef class MajorisedLineSearch(LineSearch):
    """Searches the majoriser (4.2) of Beck and Hallak, in which a quadratic bound takes the place of g."""

    def __init__(self, Scales scales, int grid, double longest, double lipschitz):
        LineSearch.__init__(self, scales, grid, longest)
        self.first_lipschitz = lipschitz
        self.gradient = self.doubles(self.n)
        self.point = self.doubles(self.n)

    cdef void reset(self) noexcept nogil:
        LineSearch.reset(self)
        self.current = False
        self.lipschitz = self.first_lipschitz
        if self.lipschitz == 0:
            self.lipschitz = max(1e-6 * self.objective.magnitude / (self.scales.reach * self.scales.reach), 1e-100)

    cdef void moved(self) noexcept nogil:
        self.current = False

    cdef double excess(self, double t) noexcept nogil:
        # How far the bound lies above g at step t.
        copy(self.n, self.objective.x, self.point)
        step_along(self.objective, t, self.point)
        cdef double bound = t * (self.rate + 0.5 * self.lipschitz * self.square * t)
        return bound - (self.objective.smooth(self.point, NULL) - self.g)

    cdef double evaluate(self, double t) noexcept nogil:
        return self.objective.change(t) + self.excess(t)

    cdef double solve(self, double limit) noexcept nogil:
        return self.objective.best_model_step(limit, self.rate, self.lipschitz * self.square, &self.change)

    cdef void search(self, double limit, bint near) noexcept nogil:
        cdef double excess
        cdef int _
        if not self.current:
            self.g = self.objective.smooth(self.objective.x, self.gradient)
            self.current = True
        self.rate = along(&self.objective.line, self.gradient)
        self.square = dot(self.objective.line.size, self.objective.line.values, self.objective.line.values)
        for _ in range(60):
            LineSearch.search(self, limit, near)
            self.refine()
            self.closed_form = True
            if self.step <= self.scales.radius:  # too short to be taken, and g's curvature over it is rounding error
                break
            excess = self.excess(self.step)
            if excess >= 0.5 * self.change and excess >= -noise(self.objective):
                # The model has the last word only if phi agrees that the step descends.
                if self.objective.change(self.step) < 0:
                    return
                break
            # The constant was too small to bound g here.
            if isfinite(excess):
                self.lipschitz = max(self.lipschitz, self.lipschitz - 2 * excess / (self.square * self.step**2))
            self.lipschitz *= 1.5
            if not -excess > noise(self.objective) and isfinite(excess):
                break
        self.step = self.change = 0
