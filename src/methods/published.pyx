"""Algorithms 1 to 3 of Aragón Artacho, Campoy and Vuong, to the letter, with absolute tolerances.

The one addition moves no iterate: the end point of Algorithm 3 is called d-stationary only if it passes the test.
"""

cimport cython
from libc.math cimport INFINITY, isfinite

from dcx._core.geometry.direction cimport Direction, dense
from dcx._core.judge.descent_test cimport NO_DESCENT, DescentTest
from dcx._core.judge.findings cimport CRITICAL, D_STATIONARY
from dcx._core.judge.scales cimport Scales
from dcx._core.methods.dc_step cimport HARMLESS_RISE, DCStep, take
from dcx._core.methods.method cimport BOOST_MOVE, DC_MOVE, POLL_MOVE, STAYED, Method, Move
from dcx._core.objectives.objective cimport UNCACHED, Objective, noise
from dcx._core.runtime.context cimport NUMERICAL_ERROR, RUNNING, Context, stopped
from dcx._core.runtime.vectors cimport copy


@cython.final
cdef class PublishedDCA(Method):
    cdef DCStep dc_step
    cdef DescentTest test  # None without a poll
    cdef bint constrained
    cdef bint by_values  # trial points in R^n need one call each, not three that each cost as much as a tiny objective
    cdef bint coordinates  # the poll is along the axes
    cdef double critical_tol  # epsilon_1
    cdef double decrease  # alpha
    cdef double shrink  # beta_1
    cdef double grow  # gamma
    cdef double first_step  # lambda-bar_1; 0 without a boost
    cdef double first_poll_step  # mu-bar
    cdef double poll_shrink  # beta_2
    cdef double poll_tol  # epsilon_2
    cdef double trial  # lambda-bar_k
    cdef double poll_step  # mu
    cdef bint accepted_at_once

    def __init__(self, Scales scales, double critical_tol, tuple boost=None, tuple poll=None, bint coordinates=True):
        self.dc_step = DCStep(scales, True)
        self.constrained = not self.feasible.is_box or self.feasible.low != NULL
        self.by_values = not self.constrained and self.objective.features & UNCACHED
        self.steps_to_critical = True
        self.critical_tol = critical_tol
        scales.absolute = self.dc_step.model is None
        if boost is not None:
            self.decrease, self.shrink, self.grow, self.first_step = boost
        if poll is not None:
            self.first_poll_step, self.poll_shrink, self.poll_tol = poll
            self.coordinates = coordinates
            self.test = DescentTest(scales, False, coordinates)
            self.test.share *= 0.9  # or rounding could put a fall just below its threshold and just above certify's

    cdef void reset(self) noexcept nogil:
        self.dc_step.reset()
        self.trial = 0
        self.accepted_at_once = True
        self.poll_step = self.first_poll_step

    cdef Move step(self) noexcept nogil:
        return self.iterate(self.dc_step, self.objective, self.context)

    cdef inline Move iterate(self, DCStep dc_step, Objective objective, Context context) noexcept nogil:
        # On a tiny problem an iteration costs less than a return to the driver, so this goes on within its allowance.
        cdef double least = self.critical_tol * self.critical_tol, rise, slack, square, beyond
        cdef Move move
        while True:
            slack = HARMLESS_RISE * noise(objective)
            rise = take(dc_step, objective, context, slack)
            square = dc_step.square
            if square <= least:
                return self.at_critical_point()
            if not rise <= slack:
                return self.give_up(STAYED)
            move = DC_MOVE
            if self.first_step > 0:
                beyond = self.boost(dc_step, objective, context)
                if beyond > 0:
                    move, square = BOOST_MOVE, square * (1 + beyond) * (1 + beyond)
            if self.allowance.steps <= 0 or square > self.allowance.square or objective.f < self.allowance.value:
                return move
            if stopped(context):
                return move
            self.allowance.steps -= 1

    cdef Move give_up(self, Move move) noexcept nogil:
        if self.context.status == RUNNING:
            self.context.status = NUMERICAL_ERROR
        return move

    cdef Move at_critical_point(self) noexcept nogil:
        if self.dc_step.model is not None and self.dc_step.model.stalled:
            return self.give_up(DC_MOVE)
        if self.test is not None and (self.poll_axes() if self.by_values and self.coordinates else self.poll()):
            return POLL_MOVE
        self.finish(D_STATIONARY if self.test is not None and self.test.examine(False) == NO_DESCENT else CRITICAL)
        return DC_MOVE

    cdef inline double boost(self, DCStep dc_step, Objective objective, Context context) noexcept nogil:
        # Returns the step that it took, in DC steps.
        if self.trial == 0:  # the first trial step is zero
            self.trial = self.first_step
            return 0
        cdef Direction line = dense(self.n, dc_step.direction)
        cdef double step = self.trial, f = objective.f, value
        cdef Py_ssize_t i
        if self.constrained:
            self.feasible.locate(objective.x)
            step = min(step, self.feasible.max_step(objective.x, &line))
            if not self.feasible.is_box:
                step = min(step, 1.0)  # a longer one would magnify rounding errors across the faces, step after step
        if not self.by_values:
            objective.aim(&line)
        while step > 1e-30 and context.status == RUNNING:
            if self.by_values:
                for i in range(self.n):
                    dc_step.y[i] = objective.x[i] + step * dc_step.direction[i]
                value = value_at(objective, dc_step.y)
            else:
                value = f + objective.change(step)
            if -INFINITY < value <= f - self.decrease * step * step * dc_step.square:
                if self.by_values:
                    adopt(objective, dc_step.y, value)
                else:
                    objective.advance(step)
                self.accepted_at_once, self.trial = (
                    step == self.trial,
                    step * self.grow if self.accepted_at_once and step == self.trial else step,
                )
                return step
            step *= self.shrink
        self.accepted_at_once = False
        return 0

    cdef bint poll(self) noexcept nogil:
        cdef Direction v
        cdef double f = self.objective.f, step, value
        cdef double blur = noise(self.objective) if self.constrained else 0  # faces cut steps down to rounding errors
        cdef Py_ssize_t i
        self.scales.measure()
        self.feasible.locate(self.objective.x)
        cdef Py_ssize_t count = self.feasible.span(self.objective.x, self.scales.radius)
        self.poll_step = self.poll_step / self.poll_shrink + self.poll_tol
        while not stopped(self.context):
            for i in range(count):
                if i & 7 == 7 and stopped(self.context):
                    return False
                self.feasible.direction(i, &v)
                step = self.poll_step
                if self.constrained:
                    step = min(step, self.feasible.max_step(self.objective.x, &v))
                    if not step > 0:
                        continue
                self.objective.aim(&v)
                value = f + self.objective.change(step)
                if value < f - blur and isfinite(value):
                    self.objective.advance(step)
                    return True
            if self.poll_step <= self.poll_tol:
                break
            self.poll_step *= self.poll_shrink
        return False

    cdef bint poll_axes(self) noexcept nogil:
        # The same poll, by values.
        cdef double* z = self.dc_step.y
        cdef double kept
        cdef Py_ssize_t i
        copy(self.n, self.objective.x, z)
        self.poll_step = self.poll_step / self.poll_shrink + self.poll_tol
        while True:
            for i in range(self.n):
                if stopped(self.context):
                    return False
                kept = z[i]
                z[i] = kept + self.poll_step
                if self.move_if_lower(z):
                    return True
                z[i] = kept - self.poll_step
                if self.move_if_lower(z):
                    return True
                z[i] = kept
            if self.poll_step <= self.poll_tol:
                return False
            self.poll_step *= self.poll_shrink

    cdef inline bint move_if_lower(self, const double* z) noexcept nogil:
        cdef double value = value_at(self.objective, z)
        if -INFINITY < value < self.objective.f:
            adopt(self.objective, z, value)
            return True
        return False


cdef inline double value_at(Objective objective, const double* z) noexcept nogil:
    objective.context.nfev += 1
    return objective.value(z)


cdef inline void adopt(Objective objective, const double* z, double value) noexcept nogil:
    # Move an UNCACHED objective to the point that it evaluated last.
    copy(objective.n, z, objective.x)
    objective.f, objective.magnitude, objective.drifted = value, objective.value_magnitude, False
