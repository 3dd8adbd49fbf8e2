"""The method of multipliers, for kinks and constraints alike.

A round smooths each convex kink around its dual and turns each constraint into its term of the augmented Lagrangian,
minimises that merit function, and moves the duals to their new values. The gap is the distance from x at which those
duals are exact. As it closes they become the certificate: subgradients and multipliers whose sum vanishes.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite

import numpy as np

from dcx._core.methods.lagrangian.newton cimport ESCAPED, STALLED, UNDEFINED, UNFINISHED, Ending
from dcx._core.methods.lagrangian.round cimport (
    DROWNED,
    POLISH,
    UNSETTLED,
    Round,
    Standing,
    assess,
    begin_attempt,
    forget_floors,
    land,
    review,
    soften,
    update_duals,
)
from dcx._core.objectives.graph.graph cimport Graph
from dcx._core.runtime.arrays cimport doubles_of, filled
from dcx._core.runtime.context cimport (
    BAD_START,
    CANCELLED,
    CONSTRAINTS_NOT_MET,
    CONVERGED,
    ITERATION_LIMIT,
    RUNNING,
    STOPPED_BY_CALLBACK,
    TIME_LIMIT,
    UNBOUNDED,
    Status,
    stopped,
)
from dcx._core.runtime.random cimport Random, normal, seed_stream
from dcx._core.runtime.vectors cimport copy, largest_magnitude

# The stiffness is the problem's length over the width of a smoothed kink. Duals carry a rounding error of about the
# stiffness times that of x, so it passes the usual ceiling only while the gap will not close otherwise.
cdef double USUAL_STIFFNESS = 1e5
cdef double MAX_STIFFNESS = 1e11
cdef double GROWTH = 10
cdef double RETREAT = 100  # of the first stiffness, after an attempt that ended above its start
cdef double LOOSEST = 1e-3  # residual at which a round may end
# A concave kink pulls against duals that lag, which carries x far along nearly flat directions. A proximal term of
# this weight, in forces over lengths and stiffnesses, keeps such a move to a fraction of the length.
cdef double PROXIMAL = 10
cdef int PATIENCE = 4  # rounds without progress
cdef int MAX_ROUNDS = 200
cdef int MAX_RETREATS = 4
cdef int MAX_KICKS = 3
cdef double FAR = 1e13  # times the problem's extent, at which a steady fall counts as endless


cdef class Multipliers(Round):
    """Set up once; solves many times, without the GIL unless there is an observer or an oracle."""

    cdef object observer
    cdef bint observed
    cdef Random random
    cdef Py_ssize_t maxiter
    cdef double data_length, extent
    cdef readonly bint is_convex
    cdef double* origin  # of the attempt
    cdef double* previous  # x before the round

    def __init__(self, Graph graph not None, double tol, double dual_tol, Py_ssize_t maxiter=-1, observer=None):
        Round.__init__(self, graph, tol, dual_tol)
        self.maxiter, self.observer, self.observed = maxiter, observer, observer is not None
        self.data_length, self.extent = graph.program.length, graph.program.extent
        self.origin, self.previous = self.doubles(self.n), self.doubles(self.n)
        self.is_convex = graph.is_convex

    def run(self, x, double stiffness, double ceiling=INFINITY, bint seeks_feasibility=False):
        """Solve from x, in place, and end no higher than `ceiling` or a feasible start.

        Returns the status, the finding, the value and the largest violation. `dual_array` then holds the duals.
        """
        cdef double* start = doubles_of(x, self.n)
        cdef Status status
        self.graph.at.anchor[self.graph.goal.first] = not seeks_feasibility
        with nogil:
            status = solve(self, start, stiffness, ceiling)
        self.graph.at.anchor[self.graph.goal.first], self.held = 1, NULL
        self.context.raise_error()
        filled(x, self.point, self.n)
        if status == CANCELLED:  # by a caller whose time is up
            status = TIME_LIMIT
        return <int> status, self.finding, self.now.value, self.now.excess

    def begin(self, unsigned long long seed, unsigned long long stream):
        """Start counting for a new solve."""
        seed_stream(&self.random, seed, stream)
        self.context.status, self.graph.outputs = RUNNING, NULL  # a callable may have changed since its last answer
        self.context.nfev = self.nit = self.newton.steps = 0

    def resume(self, Py_ssize_t nfev):
        """Take the context back from a solver that has borrowed it."""
        self.context.status, self.context.nfev = RUNNING, nfev

    @property
    def is_stopped(self):
        return stopped(self.context)

    def hold(self, Py_ssize_t node, piece):
        """Begin the next run with this concave kink held to the piece with these slopes. It may then end higher."""
        self.held = self.graph.nodes + node
        copy(self.held.count, doubles_of(piece, self.held.count), self.graph.at.anchor + self.held.first)

    cdef void observe(self) noexcept with gil:
        try:
            self.observer(filled(np.empty(self.n), self.point, self.n), self.now.value, self.nit)
        except StopIteration:
            self.context.status = STOPPED_BY_CALLBACK
        except BaseException as error:
            self.context.fail(error)


cdef Status solve(Multipliers self, const double* start, double stiffness, double ceiling) noexcept nogil:
    cdef int retreats = 0, kicks = 0
    cdef Status status
    self.finding, self.best = UNSETTLED, Standing(INFINITY, INFINITY, INFINITY, INFINITY)
    copy(self.n, start, self.point)
    forget_floors(self)
    assess(self)
    copy(self.n, self.point, self.origin)
    if self.now.violation <= 1 and isfinite(self.now.value) and self.graph.at.anchor[self.graph.goal.first] != 0:
        ceiling = min(ceiling, self.now.value)
    if self.observed and self.nit == 0 and self.context.error is None:
        self.observe()
    while True:
        status = attempt(self, stiffness)
        if self.held != NULL:
            return status
        if status == CONVERGED and self.finding == UNSETTLED and self.best.value < min(self.now.value, ceiling):
            break  # rounds that did not settle may have drifted up from their best point
        if status == CONVERGED and self.now.value <= ceiling + self.slack:
            return status
        if status != CONVERGED and status != CONSTRAINTS_NOT_MET:
            break
        if status == CONSTRAINTS_NOT_MET and restores(self) and self.now.value <= ceiling:
            return CONVERGED
        # Soft constraints and kinks let x cross to a worse valley, or one that is infeasible.
        if (self.best.violation <= 1 or status == CONVERGED) and retreats < MAX_RETREATS:
            retreats += 1
            stiffness = min(RETREAT * stiffness, MAX_STIFFNESS)
            copy(self.n, self.origin if ceiling < INFINITY else self.best_point, self.point)
        elif self.best.violation > 1 and kicks < MAX_KICKS and not self.is_convex:
            kicks += 1
            kick(self, 10.0 ** (kicks - MAX_KICKS))
        else:
            status = CONVERGED if self.best.violation <= 1 else CONSTRAINTS_NOT_MET
            break
        assess(self)
    self.finding = UNSETTLED
    if status != UNBOUNDED and self.best.distance < INFINITY:
        copy(self.n, self.best_point, self.point)
        self.now = self.best
    return status


cdef bint restores(Multipliers self) noexcept nogil:
    # Where no multipliers exist the rounds stall just outside the constraints. Without the objective they get in.
    cdef double* weight = self.graph.at.anchor + self.graph.goal.first
    if weight[0] == 0:
        return False
    weight[0] = 0
    attempt(self, USUAL_STIFFNESS)
    weight[0], self.finding = 1, UNSETTLED
    assess(self)
    return self.now.violation <= 1 and isfinite(self.now.value) and self.context.status == RUNNING


cdef Status attempt(Multipliers self, double stiffness) noexcept nogil:
    # Rounds from `point`, which has been assessed, until one of them ends the solve or they get no further.
    cdef double last_gap = INFINITY, least_gap = INFINITY, least_residual = INFINITY, tolerance = LOOSEST, fall = 0
    cdef double first_size = largest_magnitude(self.n, self.point)
    cdef int idle = 0, kicks = 0, turn
    cdef bint settled, closes, is_caught
    cdef Standing before
    cdef Ending ending
    self.stiffness, self.length = stiffness, first_size or self.data_length
    self.proximal, self.gap, self.duals_lag = PROXIMAL, INFINITY, False
    begin_attempt(self)
    for turn in range(MAX_ROUNDS):
        if stopped(self.context):
            return self.context.status
        if self.nit == self.maxiter:
            return ITERATION_LIMIT
        before = self.now
        copy(self.n, self.point, self.previous)
        soften(self)
        ending = self.newton.minimise(tolerance, 1e3 * self.n * self.force * self.length)
        if stopped(self.context):
            return self.context.status
        if ending == UNDEFINED and turn == 0 and self.nit == 0:
            return BAD_START
        if ending == UNDEFINED:
            break
        self.nit += 1

        if ending == ESCAPED:
            if keeps_escape(self, before):
                if falls_without_end(self, before, &fall, first_size):
                    return UNBOUNDED
                self.duals_lag = False
            elif self.stiffness < MAX_STIFFNESS:
                self.stiffness, self.duals_lag = GROWTH * self.stiffness, True
            else:
                break
            report(self)
            continue

        review(self)
        # A saddle is stationary too, but a small push leaves it.
        if kicks < MAX_KICKS and (turn == 0 or self.gap <= self.radius) and is_saddle(self):
            kicks += 1
            copy(self.n, self.graph.x, self.point)
            kick(self, 1e-3)
            assess(self)
            report(self)
            continue
        update_duals(self)
        land(self)
        assess(self)
        report(self)
        if self.context.status != RUNNING:
            return self.context.status

        if self.graph.at.anchor[self.graph.goal.first] == 0 and self.now.violation <= 1e-2:
            return CONVERGED
        settled = self.gap <= 0.5 * self.radius and self.now.violation <= 1
        if settled and self.now.value == -INFINITY:
            return UNBOUNDED
        settled &= self.residual <= self.dual_tol and isfinite(self.now.value) and ending != UNFINISHED
        closes = POLISH * self.radius < self.gap <= 0.25 * last_gap
        if settled and not closes and min(tolerance, self.residual) <= POLISH * self.dual_tol:
            if fall and self.dual_tol * largest_magnitude(self.n, self.graph.force) * self.length > 1e2 * fabs(fall):
                self.finding = DROWNED
            return CONVERGED

        # Stiff rounds that use all their steps, and yet leave the gap as it was, are caught at an infeasible point.
        is_caught = self.stiffness >= USUAL_STIFFNESS and self.now.violation > 1
        is_caught &= fabs(self.gap - last_gap) < 0.05 * self.gap
        if self.gap < 0.7 * least_gap or (ending == UNFINISHED and not is_caught):
            idle = 0
        elif self.gap <= self.radius and self.residual < 0.5 * least_residual:
            idle, least_residual = 0, self.residual
        elif self.stiffness >= MAX_STIFFNESS or ending == UNFINISHED or self.gap <= self.radius:
            idle += 1
        if idle >= PATIENCE:
            break
        if self.gap <= 0.5 * self.radius:
            self.proximal /= GROWTH
            if ending == STALLED and self.residual > self.dual_tol:
                self.stiffness = max(self.stiffness / GROWTH ** 2, min(self.stiffness, GROWTH))
        elif ending != UNFINISHED and (self.stiffness < USUAL_STIFFNESS or not closes):
            self.stiffness = min(GROWTH * self.stiffness, MAX_STIFFNESS)
        last_gap, least_gap = self.gap, min(least_gap, self.gap)
        tolerance = min(0.01 * self.gap / self.length, LOOSEST) if self.gap > self.radius else 0
        tolerance = max(tolerance, POLISH * self.dual_tol)
    self.finding = UNSETTLED
    return CONVERGED if self.now.violation <= 1 and isfinite(self.now.value) else CONSTRAINTS_NOT_MET


cdef inline void report(Multipliers self) noexcept nogil:
    if self.observed and self.context.error is None:
        self.observe()


cdef bint is_saddle(Multipliers self) noexcept nogil:
    if self.is_convex or self.graph.at.anchor[self.graph.goal.first] == 0:
        return False
    if self.graph.n_calls:  # their curvature is unknown until a step has been taken
        return self.newton.steps == 0 and self.gap > self.radius
    return self.residual <= self.dual_tol and self.newton.bends_down(1e-4 * self.force / self.length)


cdef void kick(Multipliers self, double share) noexcept nogil:
    cdef Py_ssize_t i
    cdef double move
    for i in range(self.n):
        move = share * self.length * normal(&self.random)
        self.point[i] += move if self.graph.low[i] <= self.point[i] + move <= self.graph.high[i] else -move


cdef inline double blur(Multipliers self) noexcept nogil:
    return 256 * DBL_EPSILON * self.graph.goal.size


cdef bint keeps_escape(Multipliers self, Standing before) noexcept nogil:
    # A long move stands unless it broke through the constraints, or only the smoothing fell. Then x goes back.
    cdef double size = largest_magnitude(self.n, self.graph.x)
    copy(self.n, self.graph.x, self.point)
    assess(self)
    cdef bint keeps_near = self.now.distance <= max(1e-2 * size, min(before.distance, size))
    cdef bint gains = self.now.value < before.value - blur(self) or before.violation > 1
    if keeps_near and gains and largest_magnitude(self.n, self.point) > 0.5 * size:
        return True
    copy(self.n, self.previous, self.point)
    assess(self)
    return False


cdef bint falls_without_end(Multipliers self, Standing before, double* fall, double first_size) noexcept nogil:
    # As in the driver: each hundredfold growth of x loses at least as much as the last, as -log does and 1/x does not.
    cdef bint steady = before.value - self.now.value > max(0.9 * fall[0], blur(self)) and fall[0] > 0
    fall[0] = before.value - self.now.value
    if self.now.value < -1e150:
        return self.now.distance <= self.radius or self.now.violation <= 1
    return steady and largest_magnitude(self.n, self.point) > max(FAR * max(first_size, 1.0), 1e3 * self.extent)
