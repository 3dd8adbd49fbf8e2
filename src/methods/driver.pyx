"""The loop around every method: start, limits, observer, unboundedness, saddles, the last check and the status."""

from libc.math cimport INFINITY, NAN, isfinite

import numpy as np

from dcx._core.judge.fall cimport FALLS_FAR, FALLS_WITHOUT_END, LEVELS_OFF
from dcx._core.judge.findings cimport LOST_IN_ROUNDING, OUTSIDE_SET, UNKNOWN, is_failure
from dcx._core.judge.scales cimport Scales
from dcx._core.methods.method cimport BOOST_MOVE, DIRECTION_MOVE, EXPLORE_MOVE, STAYED, Allowance, Move
from dcx._core.objectives.objective cimport BEST_COORDINATE, BOUNDED, START, move_to, noise
from dcx._core.runtime.arrays cimport doubles_of, filled, indices_of
from dcx._core.runtime.context cimport (
    BAD_START,
    CANCELLED,
    CONVERGED,
    FAILED,
    INFEASIBLE,
    ITERATION_LIMIT,
    NUMERICAL_ERROR,
    RUNNING,
    STOPPED_BY_CALLBACK,
    TIME_LIMIT,
    UNBOUNDED,
    stopped,
)
from dcx._core.runtime.random cimport seed_stream
from dcx._core.runtime.vectors cimport copy, largest_magnitude

cdef enum:
    CHEAP_MOVES = 16  # between measurements of x, where a move costs less than one

cdef double GROWTH = 1e3  # of x since the last look for an endless ray, which calls for another
cdef Py_ssize_t FIRST_LOOK = 16  # iterations; the interval then doubles
cdef double FAR_END = 1e6  # times the start's size: there rounding can hide a narrow valley from the method
cdef double BLURRED = 1e-3  # a far end whose value is uncertain by this share of its fall is no answer
cdef double ABYSS = 1e50  # times the magnitude at the start: a value below minus this may be about to overflow


cdef class Solver(Part):
    def __init__(
        self, Scales scales, Method method not None, Py_ssize_t maxiter=-1, observer=None, bint leaves_saddles=False
    ):
        self.method = method
        self.maxiter = maxiter if maxiter >= 0 else 100_000 + 1000 * self.n
        self.observer = observer
        self.observed = observer is not None
        self.checkpoint = self.doubles(self.n)
        if not self.objective.features & BOUNDED:
            self.ray_test = RayTest(scales)
        if leaves_saddles:
            self.saddle_exit = SaddleExit(scales)
        self.last_check = LastCheck(scales)
        self.last_check.steps_to_critical = method.steps_to_critical

    cdef Status solve(self, const double* x0, bint scatter) noexcept nogil:
        self.begin(x0, scatter)
        if self.context.status == RUNNING:
            self.iterate()
        self.conclude()
        while self.method.goes_on():
            self.iterate()
            self.conclude()
        return self.context.status

    cdef void begin(self, const double* x0, bint scatter) noexcept nogil:
        cdef double* start = self.checkpoint
        self.context.status = RUNNING
        self.context.nfev = self.nit = 0
        self.objective.drifted = self.objective.has_suspect = False
        self.method.stationarity = UNKNOWN
        if self.saddle_exit is not None:
            self.saddle_exit.reset()
        self.feasible.strayed = False
        self.feasible.reset()
        self.objective.reset()
        if x0 != NULL:
            copy(self.n, x0, start)
        elif self.objective.features & START:
            self.objective.start(start, scatter)
        else:
            self.feasible.start(start, scatter)
        cdef Status before = self.context.status
        self.feasible.project(start)
        if self.context.status != before or before == FAILED:  # no feasible point, or no time to find one
            copy(self.n, start, self.objective.x)
            self.objective.f = NAN
            return
        if not isfinite(move_to(self.objective, start)):
            if self.context.status == RUNNING:
                self.context.status = BAD_START
            return
        self.scales.reset()
        self.method.reset()
        self.checkpoint_size = self.scales.size
        self.first_size = max(self.scales.size, 1.0)
        self.first_value, self.first_magnitude = self.objective.f, self.objective.magnitude
        if self.observed and self.context.status != FAILED:
            self.observe(STAYED)

    cdef void iterate(self) noexcept nogil:
        cdef bint may_fall = self.ray_test is not None
        cdef Py_ssize_t next_look = FIRST_LOOK if may_fall else self.maxiter, unseen = 0
        cdef Allowance* allowance = &self.method.allowance
        cdef double stride, abyss = -ABYSS * max(1.0, self.first_magnitude)
        cdef bint has_grown
        cdef Move move
        if may_fall:
            self.ray_test.abyss = abyss
        while not stopped(self.context):
            if self.nit >= self.maxiter:
                self.context.status = ITERATION_LIMIT
                return
            if self.scales.absolute and not self.observed:
                unseen = min(next_look, self.maxiter) - self.nit - 1
                # So many steps of this length cannot set off a look below, and the run is as if all were seen.
                stride = (GROWTH * max(self.checkpoint_size, 1.0) - self.scales.size) / (unseen + 1)
                allowance[0] = Allowance(unseen, stride * stride if may_fall else INFINITY, abyss)
            move = self.method.step()
            self.nit += unseen - allowance.steps
            if move != STAYED:
                self.nit += 1
                if self.observed and self.context.status != FAILED:
                    self.observe(move)
            if self.scales.absolute:
                self.scales.size = largest_magnitude(self.n, self.objective.x)
            if self.context.status != RUNNING:
                if may_fall and self.context.status in (CONVERGED, NUMERICAL_ERROR):
                    self.review_end()
                if self.saddle_exit is not None and self.context.status == CONVERGED and self.nit < self.maxiter:
                    self.leave_saddle()
                continue
            if self.feasible.strayed:
                self.return_to_set()
            if self.objective.has_suspect and may_fall and self.obey(self.ray_test.follow_suspect()):
                continue
            if move == DIRECTION_MOVE and self.objective.features & BEST_COORDINATE and self.nit % CHEAP_MOVES:
                continue
            if not self.scales.absolute:
                self.scales.measure()
            if not may_fall:
                continue
            has_grown = self.scales.size > GROWTH * max(self.checkpoint_size, 1.0)
            if self.nit >= next_look or has_grown or self.objective.f < abyss:
                next_look = max(next_look, 2 * self.nit)
                if self.scales.size > self.checkpoint_size:
                    self.obey(self.ray_test.follow_drift(self.checkpoint))
                copy(self.n, self.objective.x, self.checkpoint)
                self.checkpoint_size = self.scales.size

    cdef void review_end(self) noexcept nogil:
        # The method has stopped. The solve goes on if a ray leads much lower.
        cdef Status ending = self.context.status
        cdef double fall = self.first_value - self.objective.f, blur
        cdef Course verdict = LEVELS_OFF
        cdef bint is_far = largest_magnitude(self.n, self.objective.x) > FAR_END * self.first_size
        cdef bint is_deep = self.objective.f < self.ray_test.abyss
        if not (is_far or is_deep or self.objective.has_suspect):
            return
        self.context.status = RUNNING
        self.scales.measure()
        if self.objective.has_suspect:
            verdict = self.ray_test.follow_suspect()
        elif is_deep and not is_far:
            verdict = self.ray_test.follow_drift(self.scales.origin)
        if verdict == LEVELS_OFF and is_far and self.context.status == RUNNING:
            verdict = self.ray_test.follow_from_start(self.first_size)
        if self.obey(verdict) or self.context.status != RUNNING:
            return
        if is_far and fall > self.first_magnitude:
            blur = max(self.ray_test.blur_at(self.objective.x, self.objective.f), noise(self.objective))
            if blur > BLURRED * fall or self.ray_test.is_in_narrow_valley(fall):
                ending, self.method.stationarity = NUMERICAL_ERROR, LOST_IN_ROUNDING
        if self.context.status == RUNNING:
            self.context.status = ending

    cdef bint obey(self, Course verdict) noexcept nogil:
        # Act on what a ray has shown. False if that is nothing.
        if verdict == FALLS_WITHOUT_END:
            self.context.status = UNBOUNDED
        elif verdict == FALLS_FAR and self.nit < self.maxiter:
            move_to(self.objective, self.ray_test.lowest)
            self.go_on(BOOST_MOVE)
        elif verdict == FALLS_FAR:
            self.context.status = ITERATION_LIMIT
        return verdict != LEVELS_OFF

    cdef void leave_saddle(self) noexcept nogil:
        # The method has converged. The solve goes on if a direction of negative curvature leads lower.
        cdef double fall = self.first_value - self.objective.f
        # Cuts end on a kink, where curvature means nothing. But a start that no step can leave may only pass for one.
        cdef bint is_at_kink = self.method.by_cuts and fall > noise(self.objective)
        self.context.status = RUNNING
        if not is_at_kink and self.saddle_exit.leave(fall):
            self.go_on(EXPLORE_MOVE)
        elif self.context.status in (RUNNING, NUMERICAL_ERROR):  # a cone that could not be listed changes nothing
            self.context.status = CONVERGED

    cdef void go_on(self, int move) noexcept nogil:
        # After a move that was not the method's, which counts as an iteration.
        self.scales.measure()
        self.method.reset()
        self.nit += 1
        if self.observed and self.context.status != FAILED:
            self.observe(move)

    cdef void conclude(self) noexcept nogil:
        # Apply the last check. It may take a claim away, and a success with it.
        cdef Status ending = self.context.status
        cdef bint at_rest = ending == CONVERGED or ending == NUMERICAL_ERROR
        if ending != CONVERGED and not (at_rest and self.method.stationarity == LOST_IN_ROUNDING):
            self.method.stationarity = UNKNOWN
        if ending == NUMERICAL_ERROR and self.objective.f != self.objective.f and self.context.nfev == 0:
            self.method.stationarity = OUTSIDE_SET  # the start could not be projected
        if ending == FAILED or ending == BAD_START or self.objective.f != self.objective.f:
            return
        if at_rest:
            self.context.status = RUNNING
            if not self.feasible.is_box and not self.feasible.contains(self.objective.x):
                self.return_to_set()
        if self.objective.drifted and self.context.status != FAILED:
            move_to(self.objective, self.objective.x)
        if ending != UNBOUNDED and self.context.status != FAILED and self.method.stationarity != LOST_IN_ROUNDING:
            at_rest &= not self.method.by_cuts
            self.method.stationarity = self.last_check.review(self.method.stationarity, at_rest)
        if self.context.status == RUNNING:
            self.context.status = NUMERICAL_ERROR if is_failure(self.method.stationarity) else ending
        elif not is_failure(self.method.stationarity):
            self.method.stationarity = UNKNOWN

    cdef void return_to_set(self) noexcept nogil:
        cdef double before = self.objective.f
        copy(self.n, self.objective.x, self.scales.kept)
        self.feasible.project(self.scales.kept)
        self.feasible.strayed = False
        if self.context.status != RUNNING:
            return
        cdef double rise = move_to(self.objective, self.scales.kept) - before
        if rise > self.scales.row_margin * noise(self.objective):
            self.method.stationarity = UNKNOWN  # whatever was established, it was of another point
        elif rise > 0:
            # The two differ by rounding. Keeping the lower stops a method from earning the difference for ever.
            self.objective.f, self.objective.drifted = before, True

    cdef void observe(self, int move) noexcept with gil:
        try:
            x = filled(np.empty(self.n), self.objective.x, self.n)
            self.observer(x, self.objective.f, self.nit, move)
        except StopIteration:
            self.context.status = STOPPED_BY_CALLBACK
        except BaseException as error:
            self.context.fail(error)

    def run(self, x0, x):
        """Solve into the array `x`, and return (fun, status, stationarity, nit, nfev)."""
        cdef const double* start = NULL if x0 is None else doubles_of(x0, self.n)
        with nogil:
            self.solve(start, False)
        self.context.raise_error()
        filled(x, self.objective.x, self.n)
        return self.objective.f, <int> self.context.status, <int> self.method.stationarity, self.nit, self.context.nfev

    def run_many(self, starts, unsigned long long seed, Py_ssize_t first, x, fun, details, by_cuts=None):
        """Solve starts first, first + 1, ... into the rows of x, fun and details (status, stationarity, nit, nfev).

        Returns how many were begun. Start 0 is the objective's own best start, where it has one.
        """
        cdef Py_ssize_t count = len(fun), done = 0
        cdef const double* given = NULL if starts is None else doubles_of(starts, count * self.n)
        cdef double* points = doubles_of(x, count * self.n)
        cdef double* values = doubles_of(fun, count)
        cdef Py_ssize_t* row = indices_of(details, 4 * count)
        cdef Py_ssize_t* turned = NULL if by_cuts is None else indices_of(by_cuts, count)
        cdef Status status = RUNNING
        with nogil:
            while done < count and status not in (FAILED, TIME_LIMIT, INFEASIBLE):
                seed_stream(&self.context.random, seed, first + done)
                status = self.solve(
                    given + done * self.n if given != NULL else NULL,
                    first + done > 0 or not self.objective.features & START,
                )
                copy(self.n, self.objective.x, points + done * self.n)
                values[done] = self.objective.f if status != BAD_START else NAN
                if status == CANCELLED:  # by the caller, whose time is up
                    status = TIME_LIMIT
                row[0], row[1], row[2], row[3] = status, self.method.stationarity, self.nit, self.context.nfev
                if turned != NULL:
                    turned[done] = self.method.by_cuts
                row += 4
                done += 1
        self.context.raise_error()
        return done
