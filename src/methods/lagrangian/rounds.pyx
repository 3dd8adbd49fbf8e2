"""The method of multipliers, for kinks and constraints alike.

A round smooths each convex kink around its dual and turns each constraint into its term of the augmented Lagrangian,
minimises that merit function by semismooth Newton steps, and moves the duals to their new values. This is the proximal
method of multipliers of Rockafellar (Math. Oper. Res. 1, 1976), with the stiffness raised as in Birgin and Martinez's
"Practical Augmented Lagrangian Methods" (2014). As the gap closes, the duals become the evidence for the judge.
"""

from libc.math cimport INFINITY, fabs, isfinite

import numpy as np

from dcx._core.judge.balance cimport Balance
from dcx._core.judge.digits cimport ROUNDING_OF_SUMS
from dcx._core.judge.survey cimport Standing, is_feasible
from dcx._core.methods.lagrangian.evidence cimport Evidence
from dcx._core.methods.lagrangian.newton cimport ESCAPED, SOLVED, STUCK, UNDEFINED, UNFINISHED, Descent
from dcx._core.methods.lagrangian.smoothing cimport POLISH, Smoothing
from dcx._core.objectives.graph.graph cimport Graph
from dcx._core.runtime.arrays cimport doubles_of, filled
from dcx._core.runtime.context cimport RUNNING, STOPPED_BY_CALLBACK, Context, stopped
from dcx._core.runtime.memory cimport Workspace
from dcx._core.runtime.random cimport Random, normal, seed_stream
from dcx._core.runtime.vectors cimport copy, largest_magnitude

# Duals carry a rounding error of about the stiffness times that of x, so it passes the usual ceiling only while the gap
# will not close otherwise.
cdef double USUAL_STIFFNESS = 1e5
cdef double MAX_STIFFNESS = 1e13
cdef double GROWTH = 10
cdef double RETREAT = 100  # of the first stiffness, after an attempt that ended above its start
cdef double LOOSEST = 1e-3  # residual at which a round may end
cdef double RESIDUAL_PER_GAP = 0.01  # in lengths: a round is solved no finer than its duals deserve
cdef double CLOSING, PROGRESS, STANDSTILL  # shares of the gap: left by a good round, by a useful one, and moved by none
CLOSING, PROGRESS, STANDSTILL = 0.25, 0.7, 0.05
cdef double WELL_INSIDE = 1e-2  # of the allowance, at which a search for a feasible point ends
cdef double DEEPEST_FALL = 1e3  # forces times lengths, for each variable: beyond it the scales are taken anew
cdef double STRAY = 1e-2  # of the size of x: a long move that ends farther from the constraints has broken through
cdef double FAR = 1e6  # times the first size of x, at which a steady fall is left to the judge
cdef double ABYSS = -1e150
cdef double SADDLE = 1e-4  # of the force over the length: the least negative curvature that is worth a push
cdef double PUSH = 1e-3  # of the length
cdef Py_ssize_t MANY_STEPS = 40  # in a round but the first, after which the corners are rounded off
cdef double SHARP = 1e8, NEAR = 10  # they are sharp again from this stiffness, once the gap is so many resolutions
cdef int PATIENCE = 4  # rounds without progress
cdef int LEVEL_PATIENCE = 16
cdef int MAX_ROUNDS = 200
cdef int MAX_RETREATS = 4
cdef int MAX_KICKS = 3


cpdef enum Ending:
    # How the rounds ended. What that means for the point is for the judge to say.
    GOING
    SETTLED
    STALLED
    FALLING  # x has gone far, and the value falls steadily
    NOT_BEGUN  # the merit function is not finite at the start
    OUT_OF_ROUNDS
    INTERRUPTED  # by the context


cdef struct Progress:
    # Of one attempt.
    double tolerance  # of the next round's residual
    double last_gap, least_gap, least_residual
    double first_size, last_fall
    int idle, kicks
    bint was_rounded


cdef class Rounds(Workspace):
    """Set up once; solves many times, without the GIL unless there is an observer."""

    cdef Graph graph
    cdef Context context
    cdef Smoothing smoothing
    cdef Evidence evidence
    cdef Py_ssize_t n
    cdef public Py_ssize_t nit, maxiter
    cdef double dual_tol
    cdef bint seeks_feasibility  # and so leaves out the objective
    cdef object observer
    cdef bint observed
    cdef Random random
    cdef double* origin  # of the run
    cdef double* previous  # x before the round

    def __init__(self, Graph graph not None, Balance balance not None, Py_ssize_t maxiter=-1, observer=None):
        self.graph, self.context, self.n, self.dual_tol = graph, graph.context, graph.n, balance.share
        self.smoothing = Smoothing(graph, balance.survey.tol)
        self.evidence = Evidence(self.smoothing, balance)
        self.maxiter, self.observer, self.observed = maxiter, observer, observer is not None
        self.origin, self.previous = self.doubles(self.n), self.doubles(self.n)

    def run(self, z, double stiffness, double ceiling=INFINITY, duals=None):
        """Solve from z, in place, and end no higher than `ceiling` or a feasible start. Returns how it ended."""
        cdef const double* first_duals = NULL if duals is None else doubles_of(duals, self.graph.n_arguments)
        cdef double* start = doubles_of(z, self.n)
        cdef Ending ending
        with nogil:
            ending = solve(self, start, stiffness, ceiling, first_duals)
        self.smoothing.held = NULL
        self.context.raise_error()
        filled(z, self.evidence.point, self.n)
        return <int> ending

    def show(self, z):
        """Report a point from elsewhere to the observer."""
        if self.observed:
            move_to(self, doubles_of(z, self.n))
            report(self)
            self.context.raise_error()

    def restore(self, z, double stiffness):
        """Move z towards the constraints, in place."""
        seek_feasibility(self, True)
        try:
            self.run(z, stiffness)
        finally:
            seek_feasibility(self, False)

    def hold(self, Py_ssize_t node, piece):
        """Begin the next run with this concave kink held to the piece with these slopes. It may then end higher."""
        self.smoothing.held = self.graph.nodes + node
        cdef Py_ssize_t first = self.smoothing.held.first, count = self.smoothing.held.count
        copy(count, doubles_of(piece, count), self.graph.at.anchor + first)

    def seed(self, unsigned long long seed, unsigned long long stream):
        seed_stream(&self.random, seed, stream)

    def resume(self, Py_ssize_t nfev):
        """Take over the context, with this count of evaluations."""
        self.context.status, self.context.nfev = RUNNING, nfev

    @property
    def interruption(self):
        """The context's status, which is 0 while the solve may go on."""
        stopped(self.context)
        return <int> self.context.status

    @property
    def duals(self):
        return filled(np.empty(self.graph.n_arguments), self.evidence.duals, self.graph.n_arguments)

    @property
    def value(self):
        return self.evidence.now.value

    @property
    def slack(self):
        """By how much values may differ through the resolution."""
        return self.smoothing.slack

    cdef void observe(self) noexcept with gil:
        try:
            self.observer(filled(np.empty(self.n), self.evidence.point, self.n), self.evidence.now.value, self.nit)
        except StopIteration:
            self.context.status = STOPPED_BY_CALLBACK
        except BaseException as error:
            self.context.fail(error)


cdef Ending solve(
    Rounds self, const double* start, double stiffness, double ceiling, const double* duals
) noexcept nogil:
    # Attempts, each stiffer than the last or from a point beside it, until one ends feasible and below the ceiling.
    cdef int retreats = 0, kicks = 0
    cdef Ending ending
    self.evidence.forget()
    move_to(self, start)
    copy(self.n, self.evidence.point, self.origin)
    if is_usable(self.evidence.now) and not self.seeks_feasibility:
        ceiling = min(ceiling, self.evidence.now.value)
    if self.nit == 0:
        report(self)
    while True:
        ending, duals = attempt(self, stiffness, duals), NULL
        if ending == FALLING or self.smoothing.held != NULL:
            return ending
        if ending == SETTLED and self.evidence.now.value <= ceiling + self.smoothing.slack:
            if not self.seeks_feasibility:
                self.evidence.prefer_best()
            return SETTLED
        if ending != SETTLED and ending != STALLED:
            break
        if ending == STALLED and not (is_usable(self.evidence.now) or is_level(self)):
            restore_in_place(self)
        if ending == STALLED and is_usable(self.evidence.now):
            if self.evidence.now.value <= min(ceiling, self.evidence.best.value) + self.smoothing.slack:
                return STALLED
            if self.evidence.best.value < ceiling:
                break
        # Soft constraints and kinks let x cross to a worse valley, or one that is infeasible.
        if is_feasible(self.evidence.best) and retreats < MAX_RETREATS:
            retreats += 1
            stiffness = min(RETREAT * stiffness, MAX_STIFFNESS)
            move_to(self, self.origin if ceiling < INFINITY else self.evidence.best_point)
        elif not is_feasible(self.evidence.best) and kicks < MAX_KICKS and not self.graph.is_convex:
            kicks += 1
            kick(self, 10.0 ** (kicks - MAX_KICKS))
        else:
            ending = STALLED
            break
    self.evidence.return_to_best(ending != OUT_OF_ROUNDS)  # a search for evidence wants the last duals
    return ending


cdef Ending attempt(Rounds self, double stiffness, const double* duals) noexcept nogil:
    cdef double size = max(largest_magnitude(self.n, self.evidence.point), self.graph.data_length)
    cdef double tolerance = LOOSEST if duals == NULL else self.dual_tol
    cdef Progress progress = Progress(tolerance, INFINITY, INFINITY, INFINITY, size, 0, 0, 0, False)
    cdef Ending ending = GOING
    cdef int turn
    self.smoothing.begin(stiffness, duals)
    for turn in range(MAX_ROUNDS):
        if stopped(self.context):
            return INTERRUPTED
        if self.nit == self.maxiter:
            return OUT_OF_ROUNDS
        ending = one_round(self, &progress, turn == 0)
        if ending != GOING:
            return ending
    return STALLED


cdef Ending one_round(Rounds self, Progress* progress, bint is_first) noexcept nogil:
    cdef Standing before = self.evidence.now
    cdef double distance_before = self.smoothing.distance
    copy(self.n, self.evidence.point, self.previous)
    self.smoothing.soften()
    cdef Py_ssize_t steps = self.smoothing.newton.steps
    cdef double deepest = DEEPEST_FALL * self.n * self.smoothing.force * self.smoothing.length
    cdef Descent descent = self.smoothing.newton.minimise(progress.tolerance, deepest)
    if stopped(self.context):
        return INTERRUPTED
    if descent == UNDEFINED:
        return NOT_BEGUN if is_first and self.nit == 0 else STALLED
    self.nit += 1
    if descent == ESCAPED:
        return after_escape(self, progress, before, distance_before)

    self.smoothing.review()
    # A saddle is stationary too, but a small push leaves it.
    if progress.kicks < MAX_KICKS and is_saddle(self, is_first, descent):
        progress.kicks += 1
        copy(self.n, self.graph.x, self.evidence.point)
        kick(self, PUSH)
        report(self)
        return GOING
    self.smoothing.update()
    self.evidence.take()
    cdef bint is_stalled = stalls(self, progress, descent)
    cdef bint is_done = has_settled(self, progress, descent, is_stalled)
    report(self)
    if self.context.status != RUNNING:
        return INTERRUPTED
    if is_done or is_stalled:
        return SETTLED if is_done else STALLED
    prepare_next(self, progress, descent)
    choose_corners(self, progress, 0 if is_first else self.smoothing.newton.steps - steps)
    self.smoothing.locate(self.evidence.point)
    return GOING


cdef inline bint is_usable(Standing standing) noexcept nogil:
    return is_feasible(standing) and isfinite(standing.value)


cdef inline bint is_level(Rounds self) noexcept nogil:
    # The problem is only to meet constraints that are not convex.
    return self.graph.goal.speed == 0 and not (self.seeks_feasibility or self.graph.is_convex)


cdef inline bint is_closing(Rounds self, const Progress* progress) noexcept nogil:
    return POLISH * self.smoothing.radius < self.smoothing.gap <= CLOSING * progress.last_gap


cdef bint has_settled(Rounds self, const Progress* progress, Descent descent, bint is_last_chance) noexcept nogil:
    # The judge is asked once further rounds would add no digits.
    if self.seeks_feasibility:
        return self.evidence.now.violation <= (1 if is_last_chance else WELL_INSIDE)
    cdef bint is_closed = self.smoothing.gap <= 0.5 * self.smoothing.radius
    if is_closed and is_feasible(self.evidence.now) and self.evidence.now.value == -INFINITY:
        return True
    cdef bint is_polished = min(progress.tolerance, self.smoothing.residual) <= POLISH * self.dual_tol
    cdef bint is_coarse = self.smoothing.radius > self.smoothing.tol  # x is large, perhaps only by a shift
    cdef bint gains_digits = is_closing(self, progress) and (descent == SOLVED or is_coarse)
    cdef bint is_due = is_closed and not gains_digits and (is_polished or descent != SOLVED)
    return (is_due or is_last_chance) and self.evidence.convinces()


cdef bint stalls(Rounds self, Progress* progress, Descent descent) noexcept nogil:
    cdef double gap = self.smoothing.gap
    cdef bint is_closed = gap <= self.smoothing.radius
    # Stiff rounds that use all their steps, and yet leave the gap as it was, are caught at an infeasible point.
    cdef bint is_caught = self.smoothing.stiffness >= USUAL_STIFFNESS and not is_feasible(self.evidence.now)
    is_caught &= fabs(gap - progress.last_gap) < STANDSTILL * gap
    if gap < PROGRESS * progress.least_gap or (descent == UNFINISHED and not is_caught):
        progress.idle = 0
    elif is_closed and self.smoothing.residual < 0.5 * progress.least_residual:
        progress.idle, progress.least_residual = 0, self.smoothing.residual
    elif self.smoothing.stiffness >= MAX_STIFFNESS or descent == UNFINISHED or is_closed or is_level(self):
        progress.idle += 1
    return progress.idle >= (LEVEL_PATIENCE if is_level(self) else PATIENCE)


cdef void prepare_next(Rounds self, Progress* progress, Descent descent) noexcept nogil:
    # The stiffness and the tolerance of the next round.
    cdef double gap = self.smoothing.gap, stiffness = self.smoothing.stiffness
    if gap <= 0.5 * self.smoothing.radius:
        self.smoothing.proximal = self.smoothing.proximal / GROWTH
        if descent == STUCK and self.smoothing.residual > self.dual_tol:  # in the rounding of stiff duals
            self.smoothing.stiffness = max(stiffness / (GROWTH * GROWTH), min(stiffness, GROWTH))
    elif is_level(self):
        # Only the duals' share of the penalty counts. Letting them build up shakes x out of a false minimum.
        if gap < PROGRESS * progress.least_gap:
            stiffen(self)
    elif descent != UNFINISHED:
        if stiffness < USUAL_STIFFNESS or self.smoothing.is_rounded or not is_closing(self, progress):
            stiffen(self)
    cdef bint was_polished = progress.tolerance <= POLISH * self.dual_tol and gap <= POLISH * self.smoothing.radius
    progress.last_gap, progress.least_gap = gap, min(progress.least_gap, gap)
    progress.tolerance = 0
    if gap > self.smoothing.radius:
        progress.tolerance = min(RESIDUAL_PER_GAP * gap / self.smoothing.length, LOOSEST)
    if not was_polished:  # otherwise the judge wants more, and Newton's method goes as far as it can
        progress.tolerance = max(progress.tolerance, POLISH * self.dual_tol)


cdef void choose_corners(Rounds self, Progress* progress, Py_ssize_t steps) noexcept nogil:
    cdef double stiffness = self.smoothing.stiffness
    cdef bint is_near = self.smoothing.gap <= NEAR * self.smoothing.radius or stiffness >= MAX_STIFFNESS
    if self.smoothing.is_rounded and stiffness > SHARP and is_near:
        self.smoothing.is_rounded, self.smoothing.stiffness = False, stiffness / GROWTH
        progress.least_gap = progress.last_gap = INFINITY
    elif self.smoothing.is_rounded or (steps > MANY_STEPS and self.smoothing.may_round and not progress.was_rounded):
        self.smoothing.is_rounded, progress.was_rounded, progress.tolerance = True, True, LOOSEST


cdef Ending after_escape(Rounds self, Progress* progress, Standing before, double distance_before) noexcept nogil:
    # x has left the range of the scales. The move stands, unless it broke through the constraints or only the
    # smoothing fell.
    cdef double size = largest_magnitude(self.n, self.graph.x)
    move_to(self, self.graph.x)
    cdef double fall = before.value - self.evidence.now.value, blur = 4 * ROUNDING_OF_SUMS * self.graph.goal.size
    cdef bint keeps_near = self.smoothing.distance <= max(STRAY * size, min(distance_before, size))
    cdef bint stays_far = largest_magnitude(self.n, self.evidence.point) > 0.5 * size
    cdef bint is_kept = keeps_near and stays_far and (fall > blur or not is_feasible(before))
    cdef bint is_steady = fall > max(0.9 * progress.last_fall, blur) and progress.last_fall > 0
    cdef bint is_endless = (is_steady and size > FAR * progress.first_size) or self.evidence.now.value < ABYSS
    if is_kept:
        progress.last_fall = fall
    elif self.smoothing.stiffness >= MAX_STIFFNESS:
        return STALLED
    else:
        move_to(self, self.previous)
    if not (is_kept and is_feasible(self.evidence.now)):  # or the penalties would soften as fast as x grows
        stiffen(self)
    self.smoothing.duals_lag = not is_kept
    report(self)
    return FALLING if is_kept and is_endless else GOING


cdef inline void stiffen(Rounds self) noexcept nogil:
    self.smoothing.stiffness = min(GROWTH * self.smoothing.stiffness, MAX_STIFFNESS)


cdef inline void move_to(Rounds self, const double* z) noexcept nogil:
    if z != self.evidence.point:
        copy(self.n, z, self.evidence.point)
    self.evidence.assess()
    self.smoothing.locate(self.evidence.point)


cdef inline void seek_feasibility(Rounds self, bint seeks) noexcept nogil:
    self.seeks_feasibility, self.graph.at.anchor[self.graph.goal.first] = seeks, not seeks


cdef void restore_in_place(Rounds self) noexcept nogil:
    # Where no multipliers exist the rounds stall just outside the constraints. Without the objective they get in.
    if not self.seeks_feasibility:
        seek_feasibility(self, True)
        self.smoothing.locate(self.evidence.point)
        attempt(self, USUAL_STIFFNESS, NULL)
        seek_feasibility(self, False)


cdef inline void report(Rounds self) noexcept nogil:
    if self.observed and self.context.error is None:
        self.observe()


cdef bint is_saddle(Rounds self, bint is_first, Descent descent) noexcept nogil:
    cdef bint is_closed = self.smoothing.gap <= self.smoothing.radius
    cdef bint rests = self.smoothing.residual <= self.dual_tol or (is_closed and descent == STUCK)
    if self.graph.is_convex or self.seeks_feasibility or not (rests and (is_first or is_closed)):
        return False
    cdef double force = self.smoothing.force
    return self.smoothing.newton.bends_down(SADDLE * force / self.smoothing.length, self.dual_tol * force)


cdef void kick(Rounds self, double share) noexcept nogil:
    cdef double* point = self.evidence.point
    cdef Py_ssize_t i
    cdef double move
    for i in range(self.n):
        move = share * self.smoothing.length * normal(&self.random)
        point[i] += move if self.graph.low[i] <= point[i] + move <= self.graph.high[i] else -move
    move_to(self, point)
