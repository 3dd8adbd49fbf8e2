"""A search for a kink in a g that the user gave as a function. At one, a spanning set proves nothing.

For steps v_i, the gap sum(g(x + t v_i) - g(x)) - (g(x + t sum(v_i)) - g(x)) grows like t^2 where g is smooth, and like
t at a kink. With v and -v it is a second difference. Where constraints allow one sign only, the steps are the members
of the spanning set.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memset

from dcx._core.geometry.direction cimport along, coordinate, dense
from dcx._core.judge.scales cimport Scales
from dcx._core.objectives.objective cimport DIFFERENTIABLE, SPLIT
from dcx._core.runtime.context cimport RUNNING, stopped
from dcx._core.runtime.random cimport scramble
from dcx._core.runtime.vectors cimport copy

cdef double FIRST_STEP = 16  # resolutions: beyond any kink that the descent test could have stopped at
cdef double STRIDE = 64  # between the two steps that are compared first
cdef double LONGEST = 1e-2  # of the problem's length; over a longer step smooth functions look kinked too
cdef double CRAMPED = 1e-3  # of that length: a direction with less room than this gets less weight
# Four times the step gives 4 times the gap at a kink, 8 times for |x|^1.5, 16 for a square, and anything for noise.
cdef double LEAST_RATIO = 3.4, MOST_RATIO = 5.2, SQUARE_RATIO = 14, JUMP_RATIO = 18
cdef double FIRST_RUNG = 1.0 / 256, LAST_RUNG = 1024  # times the step that raised the suspicion
cdef int LINEAR_RATIOS = 3  # in a row, which noise hardly ever gives
cdef int ATTEMPTS = 2  # random directions, since one may run almost along the kink


cdef inline double random_weight(Py_ssize_t i, int attempt) noexcept nogil:
    # In [0.25, 1). It depends on no stream, so that certify and the methods agree.
    return 0.25 + 0.75 * (scramble(2 * i + 1 + 0x9E3779B9ULL * attempt) >> 11) / 9007199254740992.0


cdef class KinkTest(Part):
    def __init__(self, Scales scales):
        self.across, self.inward, self.point = self.doubles(self.n), self.doubles(self.n), self.doubles(self.n)

    cdef bint finds_kink(self) noexcept nogil:
        cdef const double* x = self.objective.x
        cdef Direction line = dense(self.n, self.across), v
        cdef double limit, weight
        cdef Py_ssize_t i, entry, one_sided = 0
        cdef int attempt
        self.begin()
        self.g = self.objective.f if self.objective.features & DIFFERENTIABLE else self.objective.smooth(x, NULL)
        # A gradient at a convex kink understates every slope, so what it has passed is sound, kink or no kink.
        cdef bint gradient_sufficed = self.objective.features & SPLIT and not self.scales.relied_on_values
        for attempt in range(1 if gradient_sufficed else ATTEMPTS):
            if not self.draw_across(attempt):
                break
            if self.is_kinked(False, self.room(&line, True)):
                return True
        if gradient_sufficed or (self.feasible.is_box and self.feasible.low == NULL):
            return False

        # Without an h, the gradient itself tells whether it passes the one-sided directions.
        cdef bint has_no_h = self.objective.features & DIFFERENTIABLE
        cdef bint falls = not has_no_h
        memset(self.inward, 0, self.n * sizeof(double))
        if has_no_h:
            self.objective.smooth(x, self.across)
        for i in range(self.count):
            weight = self.one_sided_weight(i, &v)
            one_sided += weight > 0
            falls |= weight > 0 and has_no_h and not along(&v, self.across) >= 0
            for entry in range(v.size if weight > 0 else 0):
                self.inward[coordinate(&v, entry)] += weight * v.values[entry]
        line.values = self.inward
        limit = min(CRAMPED * self.length, self.feasible.max_step(x, &line))
        return one_sided > 1 and falls and self.is_kinked(True, limit)

    cdef void begin(self) noexcept nogil:
        self.length = max(self.scales.size, 1.0)
        self.feasible.locate(self.objective.x)
        self.count = self.feasible.span(self.objective.x, self.scales.radius)

    cdef double room(self, const Direction* v, bint two_sided) noexcept nogil:
        if self.feasible.is_box and self.feasible.low == NULL:
            return INFINITY
        cdef double ahead = self.feasible.max_step(self.objective.x, v)
        return min(ahead, room_behind(self, v)) if two_sided else ahead

    cdef bint draw_across(self, int attempt) noexcept nogil:
        # False if no direction is feasible both ways.
        cdef Direction v
        cdef Py_ssize_t i, entry
        cdef double weight, room
        cdef bint found = False
        if self.feasible.is_box:
            for i in range(self.n):
                room = self.length
                if self.feasible.low != NULL:
                    room = min(self.objective.x[i] - self.feasible.low[i], self.feasible.high[i] - self.objective.x[i])
                weight = random_weight(i, attempt) * min(1.0, room / (CRAMPED * self.length))
                self.across[i] = 0 if room <= self.scales.radius else -weight if i & attempt else weight
                found |= room > self.scales.radius
            return found
        memset(self.across, 0, self.n * sizeof(double))
        for i in range(self.count):
            if stopped(self.context):
                return False
            self.feasible.direction(i, &v)
            room = self.room(&v, True)
            if room > self.scales.radius:
                found = True
                weight = 2 * (random_weight(i, attempt) - 0.625) * min(1.0, room / (CRAMPED * self.length))
                for entry in range(v.size):
                    self.across[coordinate(&v, entry)] += weight * v.values[entry]
        return found

    cdef double one_sided_weight(self, Py_ssize_t i, Direction* v) noexcept nogil:
        # Fetch member i of the spanning set. Its weight is 0 if its opposite is feasible.
        self.feasible.direction(i, v)
        if room_behind(self, v) > self.scales.radius:
            return 0
        return random_weight(i, 0) * min(1.0, self.feasible.max_step(self.objective.x, v) / (CRAMPED * self.length))

    cdef bint is_kinked(self, bint one_sided, double limit) noexcept nogil:
        # Go out until the gap shows above rounding. Most smooth functions are cleared by the first two steps.
        cdef double t = FIRST_STEP * self.scales.radius, near, near_blur, far
        cdef bint is_less_than_square
        limit = min(limit, LONGEST * self.length)
        if not STRIDE * t < limit:
            return False
        far = self.gap(one_sided, t)
        while STRIDE * t < limit and not stopped(self.context):
            near, near_blur = far, self.blur
            far = self.gap(one_sided, STRIDE * t)
            if not (isfinite(near) and isfinite(far)):
                return False
            if fabs(near) > near_blur:
                is_less_than_square = 0 < far < 0.5 * STRIDE * STRIDE * near
                return is_less_than_square and self.grows_linearly(one_sided, t, limit)
            if fabs(far) > 4 * STRIDE * near_blur:  # a kink at x would have shown in `near`
                return False
            t *= STRIDE
        return False

    cdef bint grows_linearly(self, bint one_sided, double t, double limit) noexcept nogil:
        # A smooth bend that is sharp goes over from square to linear growth gently. A kink just beside x sets in with
        # a jump. So the steps begin below the resolution.
        cdef double last = 0, gap, ratio
        cdef int in_a_row = 0
        cdef bint bends_gently = False, is_square = False, was_square
        limit = min(limit, LAST_RUNG * t)
        t = max(FIRST_RUNG * t, 4 * self.scales.rounding)
        while t <= limit and not stopped(self.context):
            gap = self.gap(one_sided, t)
            ratio = gap / last if last > 0 else INFINITY
            in_a_row = in_a_row + 1 if LEAST_RATIO < ratio < MOST_RATIO else 0
            if in_a_row == LINEAR_RATIOS:
                return not bends_gently
            was_square, is_square = is_square, SQUARE_RATIO < ratio < JUMP_RATIO
            bends_gently = ratio < JUMP_RATIO and (bends_gently or (is_square and was_square))
            last, t = gap if gap > self.blur else 0, 4 * t
        return False

    cdef double gap(self, bint one_sided, double t) noexcept nogil:
        cdef Direction v = dense(self.n, self.inward if one_sided else self.across)
        cdef Py_ssize_t i
        cdef double weight, total
        self.blur = 0
        if not one_sided:
            return self.rise(&v, t) + self.rise(&v, -t)
        total = -self.rise(&v, t)
        for i in range(self.count):
            weight = self.one_sided_weight(i, &v)
            if weight > 0 and self.context.status == RUNNING:
                total += self.rise(&v, weight * t)
        return total

    cdef double rise(self, const Direction* v, double t) noexcept nogil:
        # g(x + t v) - g(x). Its rounding, and the effect of the rounding of the point, are added to `blur`.
        cdef Py_ssize_t entry, i
        if v.index != NULL:  # a dense direction writes every entry
            copy(self.n, self.objective.x, self.point)
        for entry in range(v.size):
            i = coordinate(v, entry)
            self.point[i] = self.objective.x[i] + t * v.values[entry]
            if self.feasible.low != NULL:
                self.point[i] = min(max(self.point[i], self.feasible.low[i]), self.feasible.high[i])
        self.context.nfev += 1
        cdef double value = self.objective.smooth(self.point, NULL), rise = value - self.g
        self.blur += 8 * DBL_EPSILON * (fabs(value) + fabs(self.g) + fabs(rise / t) * self.scales.size)
        return rise


cdef double room_behind(KinkTest test, const Direction* v) noexcept nogil:
    cdef Direction opposite = Direction(v.size, v.index, test.point)
    cdef Py_ssize_t entry
    for entry in range(v.size):
        test.point[entry] = -v.values[entry]
    return test.feasible.max_step(test.objective.x, &opposite)
