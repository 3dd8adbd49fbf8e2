"""The greedy and the randomised feasible descent directions methods of Beck and Hallak (Algorithms 2 and 3)."""

from libc.math cimport INFINITY, copysign, fabs

from dcx._core.geometry.direction cimport Direction
from dcx._core.geometry.feasible_set cimport TOO_MANY
from dcx._core.judge.descent_test cimport DESCENT, NO_DESCENT, Verdict
from dcx._core.judge.findings cimport D_STATIONARY, UNKNOWN
from dcx._core.judge.scales cimport Scales
from dcx._core.methods.boost cimport Boost
from dcx._core.methods.line_search cimport LineSearch
from dcx._core.methods.method cimport BOOST_MOVE, DIRECTION_MOVE, POLL_MOVE, STAYED, Method, Move
from dcx._core.methods.poll cimport LONG_STEPS, SHORT_STEPS, SHUFFLED, Poll
from dcx._core.objectives.objective cimport BEST_COORDINATE
from dcx._core.runtime.context cimport RUNNING, stopped
from dcx._core.runtime.vectors cimport copy

cdef double NEAR_FACE = 1e-3  # of the last step: the default eps, so that a face this close does not cut steps short

# Sweeps before the first extrapolation. Early ones jump between faces, and say nothing of a valley's direction.
cdef Py_ssize_t WARM_UP = 4


cdef class FeasibleDirections(Method):
    cdef Poll poll
    cdef LineSearch line_search
    cdef Boost boost  # None without extrapolation
    cdef bint greedy
    cdef bint all_at_once  # the objective finds the best coordinate move itself
    cdef Py_ssize_t axis
    cdef double sign
    cdef double first_eps  # 0 ties eps to the length of the last move
    cdef double eps
    cdef Py_ssize_t period  # iterations that make up about one sweep
    cdef Py_ssize_t countdown
    cdef double* anchor
    cdef double* pattern
    cdef double anchor_value
    cdef bint anchored

    def __init__(self, Scales scales, LineSearch line_search not None, bint greedy, double eps, bint extrapolate):
        self.line_search = line_search
        self.poll = Poll(scales, line_search)
        self.greedy = greedy
        self.all_at_once = (
            self.objective.features & BEST_COORDINATE
            and self.feasible.is_box
            and type(line_search) is LineSearch
            and line_search.longest == INFINITY
            and eps == 0
        )
        self.first_eps = eps
        self.period = self.n if greedy else 1
        if extrapolate:
            self.boost = Boost(scales)
            self.anchor = self.doubles(self.n)
            self.pattern = self.doubles(self.n)

    cdef void reset(self) noexcept nogil:
        self.poll.reset()
        self.eps = self.first_eps
        self.countdown = WARM_UP * self.period
        self.anchored = False
        if self.boost is not None:
            self.boost.reset()

    cdef Move step(self) noexcept nogil:
        cdef double eps = max(self.eps or NEAR_FACE * self.line_search.last_step, self.scales.radius)
        if self.take_best(eps) if self.greedy else self.take_each(eps):
            return BOOST_MOVE if self.boost is not None and self.extrapolate() else DIRECTION_MOVE
        if self.context.status != RUNNING:
            return STAYED

        # A fixed eps could stop short of a face (Remark 4.3), so the last word goes to the truly active constraints.
        cdef Verdict verdict = self.poll.search(self.all_at_once or self.feasible.gap > self.scales.radius)
        if verdict == DESCENT:
            self.eps *= 0.1
            return POLL_MOVE
        self.finish(D_STATIONARY if verdict == NO_DESCENT else UNKNOWN)
        return STAYED

    cdef bint take_each(self, double eps) noexcept nogil:
        # Drawing without replacement never repeats a direction that has just failed (Remark 4.6).
        return self.poll.sweep(eps, LONG_STEPS | SHORT_STEPS | SHUFFLED) == DESCENT

    cdef bint take_best(self, double eps) noexcept nogil:
        cdef Direction v
        cdef double limit, best_step = 0, best_change = 0
        cdef Py_ssize_t i, best = -1
        if self.all_at_once:
            return self.take_best_coordinate()
        self.feasible.locate(self.objective.x)
        cdef Py_ssize_t count = self.feasible.span(self.objective.x, eps)
        if count == TOO_MANY:
            return self.context.status == RUNNING and self.poll.sweep_samples(eps, LONG_STEPS | SHORT_STEPS) == DESCENT
        for i in range(count):
            if i & 7 == 0 and stopped(self.context):
                return False
            self.feasible.direction(i, &v)
            limit = self.feasible.max_step(self.objective.x, &v)
            if not limit > 0:
                continue
            self.objective.aim(&v)
            self.line_search.search(limit, True)
            if not self.line_search.closed_form:
                self.line_search.refine()
            if self.line_search.change < best_change and self.poll.is_progress(self.line_search):
                best, best_step, best_change = i, self.line_search.step, self.line_search.change
        if best < 0 or self.context.status != RUNNING:
            return False
        self.feasible.direction(best, &v)
        self.objective.aim(&v)
        self.poll.move(best_step)
        return True

    cdef bint take_best_coordinate(self) noexcept nogil:
        cdef Direction v
        cdef double step = 0
        self.axis = self.objective.best_coordinate(&step, &self.line_search.change)
        self.line_search.step = fabs(step)
        if self.axis < 0 or self.line_search.step == INFINITY:
            return False
        self.sign = copysign(1, step)
        v.size, v.index, v.values = 1, &self.axis, &self.sign
        self.objective.aim(&v)
        self.line_search.closed_form = True
        if not self.poll.is_progress(self.line_search):
            return False
        # A step to a bound must land on it, which the set's own limit does.
        step = self.feasible.max_step(self.objective.x, &v)
        self.poll.move(step if self.line_search.step > step * (1 - 1e-14) else self.line_search.step)
        return True

    cdef bint extrapolate(self) noexcept nogil:
        # Moves along fixed directions zigzag down a narrow valley; their sum points along it.
        cdef Py_ssize_t i
        self.countdown -= 1
        if self.countdown > 0:
            return False
        self.countdown = self.period
        cdef double gain = self.anchor_value - self.objective.f
        for i in range(self.n):
            self.pattern[i] = self.objective.x[i] - self.anchor[i]
        copy(self.n, self.objective.x, self.anchor)
        self.anchor_value = self.objective.f
        if not self.anchored:
            self.anchored = True
            return False
        self.line_search.moved()
        return self.boost.search(self.pattern, gain)
