"""Algorithms 1 to 3 of Aragón Artacho, Campoy and Vuong, to the letter, with absolute tolerances.

The one addition moves no iterate: the end point of Algorithm 3 is called d-stationary only if it passes the test.
"""

cimport cython
from libc.math cimport isfinite

from dcx._core.geometry.direction cimport Direction, dense
from dcx._core.methods.dc_step cimport DCStep, propose, take
from dcx._core.methods.descent cimport NO_DESCENT, DescentTest
from dcx._core.methods.method cimport BOOST_MOVE, CRITICAL, D_STATIONARY, DC_MOVE, POLL_MOVE, STAYED, Method, Move
from dcx._core.methods.ruler cimport Ruler
from dcx._core.objectives.objective cimport SLOPE, move_to, noise
from dcx._core.runtime.context cimport NUMERICAL_ERROR, RUNNING, stopped
from dcx._core.runtime.vectors cimport copy


@cython.final
cdef class PublishedDCA(Method):
    cdef DCStep dc_step
    cdef DescentTest test  # None without a poll
    cdef bint constrained
    cdef bint by_values  # the poll is along the axes of R^n, and the objective knows nothing about lines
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

    def __init__(self, Ruler ruler, double critical_tol, tuple boost=None, tuple poll=None, bint coordinates=True):
        self.dc_step = DCStep(ruler, True)
        self.constrained = not self.feasible.is_box or self.feasible.low != NULL
        self.critical_tol = critical_tol
        ruler.absolute = self.dc_step.model is None
        if boost is not None:
            self.decrease, self.shrink, self.grow, self.first_step = boost
        if poll is not None:
            self.first_poll_step, self.poll_shrink, self.poll_tol = poll
            self.by_values = coordinates and not self.constrained and not self.objective.features & SLOPE
            self.test = DescentTest(ruler, False, coordinates)

    cdef void reset(self) noexcept nogil:
        self.dc_step.reset()
        self.trial = 0
        self.accepted_at_once = True
        self.poll_step = self.first_poll_step

    cdef Move step(self) noexcept nogil:
        cdef double slack = 1e3 * noise(self.objective), distance = propose(self.dc_step)
        cdef bint sound = distance == 0 or (distance > 0 and take(self.dc_step, slack) <= slack)
        if distance <= self.critical_tol:
            sound = self.dc_step.model is None or not self.dc_step.model.stalled
        if not sound:
            if self.context.status == RUNNING:
                self.context.status = NUMERICAL_ERROR
            return DC_MOVE if distance <= self.critical_tol else STAYED
        if self.dc_step.square > self.critical_tol * self.critical_tol:
            return BOOST_MOVE if self.first_step > 0 and self.boost(self.dc_step.square) else DC_MOVE
        if self.test is not None and (self.poll_axes() if self.by_values else self.poll()):
            return POLL_MOVE
        self.finish(D_STATIONARY if self.test is not None and self.test.examine(False) == NO_DESCENT else CRITICAL)
        return DC_MOVE

    cdef bint boost(self, double square) noexcept nogil:
        if self.trial == 0:  # the first trial step is zero
            self.trial = self.first_step
            return False
        cdef Direction line = dense(self.n, self.dc_step.direction)
        cdef double step = self.trial, f = self.objective.f, value
        if self.constrained:
            self.feasible.locate(self.objective.x)
            step = min(step, self.feasible.max_step(self.objective.x, &line))
            if not self.feasible.is_box:
                step = min(step, 1.0)  # a longer one would magnify rounding errors across the faces, step after step
        self.objective.aim(&line)
        while step > 1e-30 and self.context.status == RUNNING:
            value = f + self.objective.change(step)
            if isfinite(value) and value <= f - self.decrease * step * step * square:
                self.objective.advance(step)
                self.accepted_at_once, self.trial = (
                    step == self.trial,
                    step * self.grow if self.accepted_at_once and step == self.trial else step,
                )
                return True
            step *= self.shrink
        self.accepted_at_once = False
        return False

    cdef bint poll(self) noexcept nogil:
        cdef Direction v
        cdef double f = self.objective.f, step, value
        cdef double blur = noise(self.objective) if self.constrained else 0  # faces cut steps down to rounding errors
        cdef Py_ssize_t i
        self.ruler.measure()
        self.feasible.locate(self.objective.x)
        cdef Py_ssize_t count = self.feasible.span(self.objective.x, self.ruler.radius)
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
        # The same poll with one call a direction instead of three, each of which costs as much as a tiny objective.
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
        cdef double value = self.objective.value(z)
        self.context.nfev += 1
        if value < self.objective.f and isfinite(value):
            move_to(self.objective, z)
            return True
        return False
