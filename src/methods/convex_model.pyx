"""The DC step of an objective that has none of its own.

Proximal-gradient steps with a spectral step size and backtracking work on every set, and L-BFGS takes over once there
is curvature to go on. On a plain box it works on the free variables. Elsewhere it works on the proximal-gradient
residual, which is the gradient within the current face. Every model has g's curvature, so what one learns
serves the next.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite

from dcx._core.methods.scales cimport Scales
from dcx._core.runtime.context cimport RUNNING, stopped
from dcx._core.runtime.lbfgs cimport apply_inverse, keep_pair, make_lbfgs, next_step, next_turn
from dcx._core.runtime.vectors cimport copy, dot, largest_magnitude

cdef Py_ssize_t MEMORY = 8  # pairs of L-BFGS
# An infinite slope at a bound is replaced by this many times the largest other one. That holds the variable there
# against all but huge multipliers, and leaves a projection enough digits for the others.
cdef double STEEP = 1e4


cdef class ConvexModel(Part):
    def __init__(self, Scales scales, bint exactly, double proximal=0):
        # Any decrease of the model is a decrease of phi, so only the published methods and PRA pay for its minimum.
        self.reduction = 1e-13 if exactly else 1e-2
        self.max_steps = 2000 if exactly else 30
        self.proximal = proximal
        self.u = self.doubles(self.n)
        self.gradient = self.doubles(self.n)
        self.target = self.doubles(self.n)
        self.trial = self.doubles(self.n)
        self.trial_gradient = self.doubles(self.n)
        make_lbfgs(&self.memory, self, self.n, MEMORY)
        if not self.feasible.is_box or self.objective.l1 != NULL:
            self.residual = self.doubles(self.n)

    cdef void reset(self) noexcept nogil:
        self.step = 0
        self.memory.count = 0
        self.pair_begun = False

    cdef void solve(self, double* z) noexcept nogil:
        self.descend(z)
        if self.pair_begun:  # the next model has another residual; the gradients' turn is in the slot already
            self.remember()

    cdef void descend(self, double* z) noexcept nogil:
        cdef double value, residual, descent, distance, first_residual = 0
        cdef Py_ssize_t i, _
        copy(self.n, self.objective.x, z)
        self.cap_slopes(z, self.u, -1)
        value = self.evaluate(z, self.gradient)
        self.stalled = not isfinite(value)
        for _ in range(self.max_steps):
            if (self.stalled and not self.memory.count) or not isfinite(value) or stopped(self.context):
                return
            if self.residual != NULL:
                residual = self.face_target(z)
            else:
                residual = self.box_target(z) if self.memory.count else self.gradient_target(z)
            first_residual = first_residual or residual
            if residual <= self.reduction * first_residual or self.context.status != RUNNING:
                return
            descent = distance = 0
            for i in range(self.n):
                descent += self.gradient[i] * (self.target[i] - z[i])
                distance = max(distance, fabs(self.target[i] - z[i]))
                if self.objective.l1 != NULL:
                    descent += self.objective.l1[i] * (fabs(self.target[i]) - fabs(z[i]))
            if descent < 0 and distance > max(0.1 * self.scales.rounding, 1e-6 * self.scales.radius):
                descent = self.backtrack(z, value, descent)
                if isfinite(descent):
                    value = descent
                    self.learn(z)
                    copy(self.n, self.trial, z)
                    self.gradient, self.trial_gradient = self.trial_gradient, self.gradient
                    continue
            if not self.memory.count:
                return
            self.memory.count = 0  # the remembered curvature misled; try the gradient

    cdef double evaluate(self, const double* z, double* gradient) noexcept nogil:
        # The model's value, NaN if it or its gradient is not finite. The gradient leaves out the l1 term.
        cdef double value = self.objective.smooth(z, gradient), offset, poison = 0
        cdef Py_ssize_t i
        self.context.nfev += 1
        self.g_magnitude = fabs(value)
        self.cap_slopes(z, gradient, 1)
        for i in range(self.n):
            offset = z[i] - self.objective.x[i]
            value += (0.5 * self.proximal * offset - self.u[i]) * offset
            gradient[i] -= self.u[i]
            if fabs(gradient[i]) < 4 * DBL_EPSILON * fabs(self.u[i]):  # what is left along a flat ray
                gradient[i] = 0
            gradient[i] += self.proximal * offset
            poison += 0 * gradient[i]
            if self.objective.l1 != NULL:
                value += self.objective.l1[i] * (fabs(z[i]) - fabs(self.objective.x[i]))
        return value + poison

    cdef void cap_slopes(self, const double* z, double* slopes, double sign) noexcept nogil:
        # `sign` is that with which they enter phi. A slope within rounding of its bound is as good as infinite.
        cdef const double* low = self.feasible.low
        cdef const double* high = self.feasible.high
        cdef double largest = 0, slack
        cdef bint is_needed = False
        cdef Py_ssize_t i
        if low == NULL:
            return
        for i in range(self.n):
            slack = min(z[i] - low[i], high[i] - z[i])
            if slack > self.scales.rounding or (slack == 0 and isfinite(slopes[i])):
                largest = max(largest, fabs(slopes[i]))
            else:
                is_needed = True
        if not is_needed:
            return
        if sign > 0:
            largest = max(largest, largest_magnitude(self.n, self.u) / STEEP)
        largest = STEEP * (largest or max(self.objective.magnitude, 1e-8) / self.scales.reach)
        for i in range(self.n):
            if min(z[i] - low[i], high[i] - z[i]) <= self.scales.rounding and not fabs(slopes[i]) <= largest:
                if slopes[i] != slopes[i]:  # as from 0 / 0; the poll finds out if the variable should leave
                    slopes[i] = sign if z[i] - low[i] <= high[i] - z[i] else -sign
                slopes[i] = copysign(largest, slopes[i])

    cdef double gradient_target(self, const double* z) noexcept nogil:
        # Returns the size of the projected gradient.
        cdef double steepest = largest_magnitude(self.n, self.gradient), distance = 0, moved
        cdef Py_ssize_t i
        if self.objective.l1 != NULL:
            steepest = max(steepest, largest_magnitude(self.n, self.objective.l1))
        if steepest < 1e-280:
            return 0
        if not self.step * steepest > self.scales.rounding:
            self.step = self.scales.reach / steepest
        # A projection from far away loses digits.
        self.step = min(self.step, (1e12 if self.feasible.is_box else 1e2) * self.scales.reach / steepest)
        for i in range(self.n):
            moved = z[i] - self.step * self.gradient[i]
            if self.objective.l1 != NULL:
                moved = copysign(max(fabs(moved) - self.step * self.objective.l1[i], 0.0), moved) + 0.0
            self.target[i] = moved
        self.feasible.project(self.target)
        for i in range(self.n):
            distance = max(distance, fabs(self.target[i] - z[i]))
        return distance / self.step

    cdef double box_target(self, const double* z) noexcept nogil:
        # Variables that the gradient presses against a bound are held there.
        cdef double* free = self.trial
        cdef double* p = self.target
        cdef const double* low = self.feasible.low
        cdef Py_ssize_t i
        for i in range(self.n):
            free[i] = low == NULL or (z[i] > low[i] if self.gradient[i] > 0 else z[i] < self.feasible.high[i])
            p[i] = free[i] * self.gradient[i]
        cdef double residual = largest_magnitude(self.n, p)
        apply_inverse(&self.memory, free, p)
        for i in range(self.n):
            p[i] = z[i] - free[i] * p[i]
        self.feasible.project(p)
        return residual

    cdef double face_target(self, const double* z) noexcept nogil:
        cdef double size = self.gradient_target(z), residual, moved
        cdef double* turn = next_turn(&self.memory)
        cdef double* free = self.trial
        cdef double* p = self.trial_gradient
        cdef const double* low = self.feasible.low
        cdef const double* l1 = self.objective.l1
        cdef Py_ssize_t i
        if size == 0 or self.context.status != RUNNING:
            return size
        for i in range(self.n):
            residual = (z[i] - self.target[i]) / self.step
            if self.pair_begun:
                turn[i] = residual - self.residual[i]
            self.residual[i] = residual
        if self.pair_begun:
            self.remember()
        if not self.memory.count:
            return size

        # Variables that the gradient step leaves on a bound, or at a kink of the l1 term, stay where it left them.
        for i in range(self.n):
            free[i] = low == NULL or low[i] < self.target[i] < self.feasible.high[i]
            free[i] *= l1 == NULL or l1[i] == 0 or self.target[i] != 0
            p[i] = free[i] * self.residual[i]
        apply_inverse(&self.memory, free, p)
        for i in range(self.n):
            if free[i]:
                moved = z[i] - p[i]
                self.target[i] = 0 if l1 != NULL and l1[i] > 0 and moved * self.target[i] < 0 else moved
        self.feasible.project(self.target)
        return size

    cdef double backtrack(self, const double* z, double value, double descent) noexcept nogil:
        # Leaves a point between z and the target in `trial` and returns its value, or NaN if none is lower.
        cdef double t = 1, found, slope, blur = 16 * DBL_EPSILON * max(self.g_magnitude, self.objective.magnitude)
        cdef Py_ssize_t i, attempt
        self.stalled = False
        copy(self.n, self.target, self.trial)
        for attempt in range(60):
            found = self.evaluate(self.trial, self.trial_gradient)
            if stopped(self.context):
                return NAN
            if not isfinite(found):
                found = INFINITY
            elif found - value <= 1e-4 * t * descent - blur:
                return found
            elif found - value <= blur:
                # Values cannot tell the two points apart, but gradients can: the slope must not have reversed.
                slope = descent
                for i in range(self.n):
                    slope += (self.trial_gradient[i] - self.gradient[i]) * (self.target[i] - z[i])
                if slope <= -0.9 * descent:
                    return found
            self.stalled = found == INFINITY
            if -t * descent < 1e-3 * blur and attempt > 2:
                break
            t *= min(max(-0.5 * t * descent / (found - value - t * descent), 0.1), 0.5)
            for i in range(self.n):
                self.trial[i] = z[i] + t * (self.target[i] - z[i])
        return NAN

    cdef void learn(self, const double* z) noexcept nogil:
        # Take the curvature of the step from z to `trial`.
        cdef double* move = next_step(&self.memory)
        cdef double* turn = next_turn(&self.memory)
        cdef Py_ssize_t i
        for i in range(self.n):
            move[i] = self.trial[i] - z[i]
            turn[i] = self.trial_gradient[i] - self.gradient[i] if move[i] != 0 else 0
        cdef double product = dot(self.n, move, turn), step = dot(self.n, move, move) / product
        if not (product > 0 and isfinite(step)):  # flat or concave: go farther
            self.step *= 10
            self.memory.count = 0
        elif self.residual == NULL:
            self.step = step
            self.remember()
        else:
            self.step = step
            self.pair_begun = True  # the residual at the new point completes it

    cdef void remember(self) noexcept nogil:
        cdef const double* turn = next_turn(&self.memory)
        cdef double product = dot(self.n, next_step(&self.memory), turn), scale = product / dot(self.n, turn, turn)
        if scale > 0 and isfinite(scale):
            keep_pair(&self.memory, product, scale)
        else:
            self.memory.count = 0
        self.pair_begun = False
