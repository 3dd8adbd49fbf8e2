"""The boosted SMACOF step: limited-memory BFGS whose first matrix is the majoriser's, and falls back on its step."""

from libc.math cimport INFINITY
from libc.string cimport memset

from dcx._core.objectives.scaling.pairs cimport yardstick
from dcx._core.runtime.arrays cimport doubles_of, indices_of
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.lbfgs cimport drop_pair, first_loop, keep_pair, make_lbfgs, next_step, next_turn, second_loop
from dcx._core.runtime.vectors cimport add_scaled, clip, copy, dot

cdef enum:
    MEMORY = 6  # steps remembered; each costs O(n) a step, which shows beside a pass when objects are few
    BACKTRACKS = 3  # each costs a pass, and the majoriser's step is sure to descend

cdef double ARMIJO = 1e-4  # the usual share of the slope that a step must realise
cdef double LEAST_SHRINK = 0.1  # a parabola through a wild trial would shrink the step to nothing
cdef double MAX_STRETCH = 1024  # what three backtracks can undo
cdef double LEAST_CURVATURE = 1e-10  # relative to the majoriser's; a flatter step would blow the inverse Hessian up


cdef class BoostedSmacof(Workspace):
    def __init__(self, Pairs pairs not None):
        self.pairs = pairs
        self.size = pairs.n * pairs.dim
        self.inverse_curvature = self.doubles(self.size)
        self.x = self.doubles(self.size)
        self.gradient = self.doubles(self.size)
        self.trial = self.doubles(self.size)
        self.trial_gradient = self.doubles(self.size)
        self.direction = self.doubles(self.size)
        make_lbfgs(&self.memory, self, self.size, MEMORY)
        if pairs.graph is not None:
            self.n_groups = len(pairs.graph.cuts)
            self.parents = indices_of(pairs.graph.parents, pairs.n + self.n_groups)
            self.cuts = doubles_of(pairs.graph.cuts, self.n_groups)
            self.group_steps = self.doubles((self.n_groups + 1) * pairs.dim)

    cdef void forget(self) noexcept nogil:
        cdef Py_ssize_t i, axis, dim = self.pairs.dim
        for i in range(self.pairs.n):
            for axis in range(dim):
                self.inverse_curvature[i * dim + axis] = 1 / self.pairs.curvature[i]
        self.memory.count = 0
        self.memory.scale = self.stretch = 1

    cdef bint jump(self, const double* z, bint finish) noexcept nogil:
        cdef double f = self.pairs.stress(z, self.trial_gradient, finish)
        if f != f and not finish:
            return False
        if z != self.x:
            copy(self.size, z, self.x)
        self.gradient, self.trial_gradient = self.trial_gradient, self.gradient
        self.f = f
        self.falls[0] = self.falls[1] = INFINITY
        return True

    cdef void majorise(self, double* y) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            y[i] = self.x[i] - self.gradient[i] * self.inverse_curvature[i]
        clip(self.size, self.low, self.high, y)

    cdef double promised(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double step, fall = 0
        for i in range(self.size):
            step = -self.gradient[i] * self.inverse_curvature[i]
            if self.low != NULL:
                step = min(max(step, self.low[i] - self.x[i]), self.high[i] - self.x[i])
            fall -= step * (self.gradient[i] + step / (2 * self.inverse_curvature[i]))
        return fall

    cdef bint propose(self) noexcept nogil:
        cdef double rate = find_direction(self), t = self.stretch, rise
        cdef int _
        for _ in range(BACKTRACKS if rate < 0 else 0):
            copy(self.size, self.x, self.trial)
            add_scaled(self.size, t, self.direction, self.trial)
            clip(self.size, self.low, self.high, self.trial)
            rise = try_trial(self)
            if rise < ARMIJO * t * rate:
                return True
            if stopped(self.pairs.context):
                return False
            # The minimiser of the parabola through what is known, unless the trial overflowed.
            t *= max(LEAST_SHRINK, -rate * t / (2 * (rise - rate * t))) if rise < INFINITY else LEAST_SHRINK
        self.memory.count = 0
        self.memory.scale = self.stretch = 1
        self.majorise(self.trial)
        return try_trial(self) < 0

    cdef void accept(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double* step = next_step(&self.memory)
        cdef double* turn = next_turn(&self.memory)
        for i in range(self.size):
            step[i] = self.trial[i] - self.x[i]
            turn[i] = self.trial_gradient[i] - self.gradient[i]
        if self.low != NULL:
            # A coordinate that a bound holds still says nothing about the curvature among the others.
            for i in range(self.size):
                if step[i] == 0:
                    turn[i] = 0
        apply_first_matrix(self, 1, turn, self.direction)
        cdef double product = dot(self.size, step, turn), square = dot(self.size, self.direction, turn)
        if product > LEAST_CURVATURE * square > 0:
            keep_pair(&self.memory, product, product / square)
            self.stretch = 1
        else:
            # The stress is concave along this step, so go further next time.
            drop_pair(&self.memory)
            self.stretch = min(2 * self.stretch, MAX_STRETCH)
        self.falls[1] = self.falls[0]
        self.falls[0] = self.f - self.trial_f
        self.f = self.trial_f
        self.x, self.trial = self.trial, self.x
        self.gradient, self.trial_gradient = self.trial_gradient, self.gradient

    cdef bint slowed(self, double tolerance) noexcept nogil:
        # This ends the descent towards a perfect fit, where each step gains a fixed share.
        cdef double perfect = tolerance * tolerance * self.pairs.total
        cdef double scale = max(yardstick(self.pairs, self.f), perfect)
        return self.f < tolerance * perfect or max(self.falls[0], self.falls[1]) < tolerance * scale

    cdef void run(self, double tolerance, Py_ssize_t max_steps) noexcept nogil:
        cdef Py_ssize_t _
        for _ in range(max_steps):
            if self.slowed(tolerance) or stopped(self.pairs.context) or not self.propose():
                return
            self.accept()


cdef inline double try_trial(BoostedSmacof self) noexcept nogil:
    self.trial_f = self.pairs.stress(self.trial, self.trial_gradient, False)
    return self.trial_f - self.f


cdef inline void hold_at_bounds(BoostedSmacof self, double* v) noexcept nogil:
    # Zero v on the coordinates that the gradient presses against a bound.
    cdef Py_ssize_t i
    if self.low != NULL:
        for i in range(self.size):
            if self.x[i] <= self.low[i] if self.gradient[i] > 0 else self.x[i] >= self.high[i]:
                v[i] = 0


cdef void apply_first_matrix(BoostedSmacof self, double scale, const double* v, double* product) noexcept nogil:
    # Each object takes its own step, and that of every group that it is in. Among neighbours alone, a force would
    # otherwise need as many steps to cross the map as the map is wide in pairs. `product` may be v.
    cdef Py_ssize_t i, axis, dim = self.pairs.dim, n = self.pairs.n
    cdef const Py_ssize_t* parents = self.parents
    cdef double* steps = self.group_steps
    if self.n_groups == 0:
        for i in range(self.size):
            product[i] = v[i] * (scale * self.inverse_curvature[i])
        return
    memset(steps, 0, self.n_groups * dim * sizeof(double))
    for axis in range(dim):
        for i in range(n):
            steps[parents[i] * dim + axis] += v[i * dim + axis]
        for i in range(self.n_groups):
            steps[parents[n + i] * dim + axis] += steps[i * dim + axis]
        steps[self.n_groups * dim + axis] = 0
        for i in range(self.n_groups - 1, -1, -1):
            steps[i * dim + axis] = steps[i * dim + axis] / (4 * self.cuts[i]) + steps[parents[n + i] * dim + axis]
        for i in range(n):
            product[i * dim + axis] = scale * (
                v[i * dim + axis] * self.inverse_curvature[i * dim + axis] + steps[parents[i] * dim + axis]
            )


cdef double find_direction(BoostedSmacof self) noexcept nogil:
    # Returns the slope along the direction.
    cdef Py_ssize_t i, size = self.size
    cdef double* v = self.direction
    for i in range(size):
        v[i] = -self.gradient[i]
    hold_at_bounds(self, v)
    first_loop(&self.memory, v)
    apply_first_matrix(self, self.memory.scale, v, v)
    second_loop(&self.memory, v)
    hold_at_bounds(self, v)
    return dot(size, self.gradient, v)
