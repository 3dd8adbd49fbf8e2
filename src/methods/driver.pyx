"""The loop around every method: start, limits, observer, unboundedness and status."""

from libc.math cimport INFINITY, NAN, fabs, isfinite

import numpy as np

from dcx._core.geometry.direction cimport Direction, dense
from dcx._core.methods.method cimport DIRECTION_MOVE, STAYED, UNKNOWN, Allowance, Move
from dcx._core.methods.scales cimport Scales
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

# A ray that falls steadily this many times farther than the iterates have gone counts as falling without end.
# Much beyond it, the rounding error in the ray's direction takes over.
cdef double FAR = 1e13
cdef double GROWTH = 1e3  # of x since the last look for such a ray, which calls for another


cdef class Solver(Part):
    def __init__(self, Scales scales, Method method not None, Py_ssize_t maxiter=-1, observer=None):
        self.method = method
        self.maxiter = maxiter if maxiter >= 0 else 100_000 + 1000 * self.n
        self.observer = observer
        self.observed = observer is not None
        self.checkpoint = self.doubles(self.n)
        self.far_point = self.doubles(self.n)

    cdef Status solve(self, const double* x0, bint scatter) noexcept nogil:
        self.begin(x0, scatter)
        if self.context.status == RUNNING:
            self.iterate()
        if self.objective.drifted and self.context.status != FAILED:
            move_to(self.objective, self.objective.x)
        if self.context.status != CONVERGED:
            self.method.stationarity = UNKNOWN
        return self.context.status

    cdef void begin(self, const double* x0, bint scatter) noexcept nogil:
        cdef double* start = self.checkpoint
        self.context.status = RUNNING
        self.context.nfev = self.nit = 0
        self.objective.drifted = False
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
        if self.observed and self.context.status != FAILED:
            self.observe(STAYED)

    cdef void iterate(self) noexcept nogil:
        cdef bint may_fall = not self.objective.features & BOUNDED
        cdef double abyss = -min(1e150 * max(1.0, self.objective.magnitude), 1e305)
        cdef double first_size = max(self.scales.size, 1.0)
        cdef double first_value = self.objective.f, first_magnitude = self.objective.magnitude
        cdef Py_ssize_t next_check = 16 if may_fall else self.maxiter, unseen = 0
        cdef Allowance* allowance = &self.method.allowance
        cdef double stride
        cdef Move move
        while not stopped(self.context):
            if self.nit >= self.maxiter:
                self.context.status = ITERATION_LIMIT
                return
            if self.scales.absolute and not self.observed:
                unseen = min(next_check, self.maxiter) - self.nit - 1
                # So many steps of this length cannot set off a check below, and the run is as if all were seen.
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
                if may_fall and self.context.status == CONVERGED and self.scales.size > 1e6 * first_size:
                    self.review_far_end(first_size, first_value, first_magnitude)
                return
            if self.feasible.strayed:
                self.return_to_set()
            if move == DIRECTION_MOVE and self.objective.features & BEST_COORDINATE and self.nit & 15:
                continue  # such a move costs less than measuring it
            if not self.scales.absolute:
                self.scales.measure()
            if not may_fall:
                continue
            if self.objective.f < abyss:
                self.context.status = UNBOUNDED
            elif self.nit >= next_check or self.scales.size > GROWTH * max(self.checkpoint_size, 1.0):
                next_check = max(next_check, 2 * self.nit)
                if self.scales.size > self.checkpoint_size and self.falls_without_end(FAR * max(self.scales.size, 1.0)):
                    self.context.status = UNBOUNDED
                copy(self.n, self.objective.x, self.checkpoint)
                self.checkpoint_size = self.scales.size

    cdef void review_far_end(self, double first_size, double first_value, double first_magnitude) noexcept nogil:
        # So far from the start, rounding can hide a narrow valley from the method, or drown the fall altogether.
        cdef double fall = first_value - self.objective.f, blur = noise(self.objective)
        cdef Py_ssize_t i, j
        self.context.status = RUNNING
        for j in range(1, 5):  # cancellation inside a term shows only in values at neighbouring points
            for i in range(self.n):
                self.far_point[i] = self.objective.x[i] + j * 1e-13 * (self.scales.origin[i] - self.objective.x[i])
            blur = max(blur, fabs(self.objective.value(self.far_point) - self.objective.f))
        if self.context.status == RUNNING and blur > 1e-3 * fall and fall > 1e3 * first_magnitude:
            self.context.status = UNBOUNDED if self.scales.width < self.scales.size else NUMERICAL_ERROR
            return
        copy(self.n, self.scales.origin, self.checkpoint)
        if self.falls_without_end(max(FAR * first_size, 1e2 * self.scales.size)):
            self.context.status = UNBOUNDED
        elif self.context.status == RUNNING:
            self.context.status = CONVERGED

    cdef void return_to_set(self) noexcept nogil:
        cdef double before = self.objective.f
        copy(self.n, self.objective.x, self.far_point)
        self.feasible.project(self.far_point)
        self.feasible.strayed = False
        if self.context.status == RUNNING and move_to(self.objective, self.far_point) > before:
            # The two differ by rounding. Keeping the lower stops a method from earning the difference for ever.
            self.objective.f, self.objective.drifted = before, True

    cdef bint falls_without_end(self, double far) noexcept nogil:
        # Follow the drift since the checkpoint. An endless fall loses at least as much each time the distance
        # quadruples, as -log does and 1/x does not.
        cdef const double* x = self.objective.x
        cdef double* drift = self.checkpoint
        cdef Py_ssize_t i
        for i in range(self.n):
            drift[i] = x[i] - drift[i]
        cdef double span = largest_magnitude(self.n, drift)
        if self.feasible.is_box:
            for i in range(self.n):
                if fabs(drift[i]) < 1e-4 * span:  # a coordinate that is settling, not drifting
                    drift[i] = 0
        elif span < 1e-2 * self.scales.size:  # its rounding errors would leave the set
            return False
        cdef Direction ray = dense(self.n, drift)
        self.feasible.locate(x)
        if self.feasible.max_step(x, &ray) < INFINITY:
            return False

        cdef double t = 1, last = self.objective.f, loss = 0, value
        while t * span < far:
            for i in range(self.n):
                self.far_point[i] = x[i] + t * drift[i]
                if self.feasible.low != NULL:
                    self.far_point[i] = min(max(self.far_point[i], self.feasible.low[i]), self.feasible.high[i])
            value = self.objective.value(self.far_point)
            self.context.nfev += 1
            if stopped(self.context) or not (isfinite(value) and last - value > 0.9 * loss):
                return False
            if value < -1e150 * max(1.0, self.objective.magnitude):
                break
            if t > 1e3 and last - value < 1e-12 * self.objective.value_magnitude:  # g and h are about to cancel
                break
            loss, last, t = last - value, value, 4 * t
        return True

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

    def run_many(self, starts, unsigned long long seed, Py_ssize_t first, x, fun, details):
        """Solve starts first, first + 1, ... into the rows of x, fun and details (status, stationarity, nit, nfev).

        Returns how many were begun. Start 0 is the objective's own best start, where it has one.
        """
        cdef Py_ssize_t count = len(fun), done = 0
        cdef const double* given = NULL if starts is None else doubles_of(starts, count * self.n)
        cdef double* points = doubles_of(x, count * self.n)
        cdef double* values = doubles_of(fun, count)
        cdef Py_ssize_t* row = indices_of(details, 4 * count)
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
                row += 4
                done += 1
        self.context.raise_error()
        return done
