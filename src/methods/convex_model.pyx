"""The DC step of an objective that has none of its own.

Proximal-gradient steps with a spectral step size and backtracking work on every set, and L-BFGS takes over once there
is curvature to go on. On a plain box it works on the free variables. Elsewhere it works on the proximal-gradient
residual, which is the gradient within the current face. Every model has g's curvature, so what one learns
serves the next. If progress is slow, L-BFGS starts from the variables' own curvatures.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, sqrt

from dcx._core.judge.scales cimport Scales
from dcx._core.methods.bundle.alarm cimport rings
from dcx._core.objectives.objective cimport OPAQUE_G, noise
from dcx._core.runtime.context cimport CANCELLED, RUNNING, stopped
from dcx._core.runtime.lbfgs cimport apply_inverse, drop_pair, keep_pair, make_lbfgs, next_step, next_turn
from dcx._core.runtime.vectors cimport copy, dot, largest_magnitude

cdef Py_ssize_t MEMORY = 10  # pairs of L-BFGS
# A model is lowered until its residual has shrunk by a factor, or for so many steps. Any decrease of the model is one
# of phi, so only the published methods and PRA pay for its minimum.
cdef double EXACT_REDUCTION = 1e-13, ROUGH_REDUCTION = 1e-2
cdef Py_ssize_t EXACT_STEPS = 2000, ROUGH_STEPS = 30
cdef Py_ssize_t IDLE_STEPS = 50  # in a row that lower neither the value nor the residual: rounding has taken over
cdef double FARTHEST = 1e6  # reaches: the model may have no minimum, which is for the driver to find out
cdef double SHORTEST = 1e-6  # of the resolution: a shorter step is not worth a value
cdef double SETTLED_LENGTH = 1e-2  # of the resolution: a quasi-Newton step so short has found the minimum
cdef double SETTLED_GAIN = 1e-3  # of the noise: so has one that promises so little
cdef double REVERSED = 0.9  # of the first slope: Wolfe's bound on how steeply the model may rise at a step's end
cdef double WARY_CUT = 0.1, TRUSTED_CUT = 1e-3  # the least share of a failed step that the next may be
cdef double LONGEST_STRETCH = 1e3
cdef double FAST = 30  # a residual that shrinks so much in MEMORY steps needs no rescaling yet
cdef double FACE_PROBE = 0.03  # see face_target()
# Steps: about what a rescaling costs. That is less with few variables in a box, and more where projections dominate.
cdef Py_ssize_t FIRST_RESCALING = 20
cdef double UNEVEN = 1e3  # curvatures with a smaller spread are left to L-BFGS, since their estimates are rough
cdef double LONGEST_IN_BOX = 1e12, LONGEST_PROJECTED = 1e2  # reaches; a projection from far away loses digits
cdef double ARMIJO = 1e-4
cdef int BACKTRACKS = 60
# An infinite slope at a bound is replaced by this many times the largest other one. That holds the variable there
# against all but huge multipliers, and leaves a projection enough digits for the others.
cdef double STEEP = 1e4


cdef class ConvexModel(Part):
    def __init__(self, Scales scales, bint exactly, double proximal=0):
        self.reduction = EXACT_REDUCTION if exactly else ROUGH_REDUCTION
        self.max_steps = EXACT_STEPS if exactly else ROUGH_STEPS
        if not exactly:
            self.hessian = HessianDiagonal(scales)
        self.last_u, self.softness = self.doubles(self.n), self.doubles(self.n)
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
        self.pair_begun = self.is_scaled = False
        self.steps, self.next_rescaling = 0, FIRST_RESCALING
        if self.feasible.is_box:
            self.next_rescaling = min(FIRST_RESCALING, 2 + self.n)
        elif not self.objective.features & OPAQUE_G:
            self.next_rescaling *= 2
        self.stretch, self.earlier_residual = 1, 0
        cdef Py_ssize_t i
        for i in range(self.n):
            self.softness[i], self.last_u[i] = 1, 0

    cdef void solve(self, double* z) noexcept nogil:
        self.descend(z)
        if self.pair_begun:  # the next model has another residual; the gradients' turn is in the slot already
            self.remember()

    cdef void descend(self, double* z) noexcept nogil:
        cdef double value, residual, descent, distance, first_residual = 0, least_residual = INFINITY, travelled = 0
        cdef Py_ssize_t i, idle = 0, _
        cdef bint is_slight
        cdef double shortest = max(0.1 * self.scales.rounding, SHORTEST * self.scales.radius)
        copy(self.n, self.objective.x, z)
        self.cap_slopes(z, self.u, -1)
        # Where h is straight, the model is phi itself, and to stop early would only repeat work.
        cdef double reduction = self.reduction if self.has_new_tangent() else EXACT_REDUCTION
        value = self.evaluate(z, self.gradient)
        self.stalled = not isfinite(value)
        for _ in range(self.max_steps):
            if (self.stalled and not self.memory.count) or not isfinite(value) or stopped(self.context):
                return
            self.steps += 1
            if self.steps == self.next_rescaling and self.hessian is not None:
                if FAST * least_residual < self.earlier_residual:
                    self.next_rescaling += MEMORY
                else:
                    self.rescale(z)
            if self.residual != NULL:
                residual = self.face_target(z)
            else:
                residual = self.box_target(z) if self.memory.count else self.gradient_target(z)
            first_residual = first_residual or residual
            if self.steps + MEMORY == self.next_rescaling:
                self.earlier_residual = min(residual, least_residual)
            idle = 0 if residual < least_residual else idle + 1
            least_residual = min(least_residual, residual)
            if residual <= reduction * first_residual or idle > IDLE_STEPS or self.context.status != RUNNING:
                return
            descent = distance = 0
            for i in range(self.n):
                descent += self.gradient[i] * (self.target[i] - z[i])
                distance = max(distance, fabs(self.target[i] - z[i]))
                if self.objective.l1 != NULL:
                    descent += self.objective.l1[i] * (fabs(self.target[i]) - fabs(z[i]))
            is_slight = distance < SETTLED_LENGTH * self.scales.radius
            is_slight |= -descent < SETTLED_GAIN * noise(self.objective)
            if is_slight and descent < 0 and self.memory.count > 1 and self.hessian is not None:
                return
            if descent < 0 and distance > shortest:
                descent = self.backtrack(z, value, descent, shortest / distance)
                if isfinite(descent):
                    if descent < value - 16 * DBL_EPSILON * self.g_magnitude:
                        idle = 0
                    value = descent
                    self.learn(z)
                    copy(self.n, self.trial, z)
                    self.gradient, self.trial_gradient = self.trial_gradient, self.gradient
                    travelled += distance
                    if travelled > FARTHEST * max(self.scales.reach, 1.0):
                        return
                    continue
            if not self.memory.count:
                return
            self.memory.count = 0  # the remembered curvature misled; try the gradient

    cdef bint has_new_tangent(self) noexcept nogil:
        cdef bint is_new = False
        cdef Py_ssize_t i
        for i in range(self.n):
            is_new |= self.u[i] != self.last_u[i]
            self.last_u[i] = self.u[i]
        return is_new

    cdef void rescale(self, const double* z) noexcept nogil:
        # The model's gradient differs from g's by the constant u, which `target` puts back.
        cdef Py_ssize_t i
        self.next_rescaling *= 4
        for i in range(self.n):
            self.target[i] = self.gradient[i] + self.u[i]
        if not self.hessian.estimate(z, self.target, True) > UNEVEN and not self.is_scaled:
            return
        self.stiffest = largest_magnitude(self.n, self.hessian.diagonal)
        for i in range(self.n):
            self.softness[i] = self.stiffest / self.hessian.diagonal[i]
        self.is_scaled, self.step = True, 1 / self.stiffest
        self.memory.count, self.pair_begun = 0, False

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
        cdef double steepest = 0, distance = 0, moved, softness = 1
        cdef bint is_scaled = self.is_scaled and self.residual == NULL  # only a box projects alike in any scales
        cdef Py_ssize_t i
        for i in range(self.n):
            steepest = max(steepest, fabs(self.gradient[i]) * (self.softness[i] if is_scaled else 1))
        if self.objective.l1 != NULL:
            steepest = max(steepest, largest_magnitude(self.n, self.objective.l1))
        if steepest < 1e-280:
            return 0
        if not self.step * steepest > self.scales.rounding:
            self.step = self.scales.reach / steepest
        cdef double longest = (LONGEST_IN_BOX if self.feasible.is_box else LONGEST_PROJECTED) * self.scales.reach
        self.step = min(self.step, longest / steepest)
        for i in range(self.n):
            if is_scaled:
                softness = self.softness[i]
            moved = z[i] - self.step * softness * self.gradient[i]
            if self.objective.l1 != NULL:
                moved = copysign(max(fabs(moved) - self.step * self.objective.l1[i], 0.0), moved) + 0.0
            self.target[i] = moved
        self.feasible.project(self.target)
        for i in range(self.n):
            distance = max(distance, fabs(self.target[i] - z[i]) / (self.softness[i] if is_scaled else 1))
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
            free[i] *= self.softness[i]
        cdef double residual = largest_magnitude(self.n, p)
        apply_inverse(&self.memory, free, p)
        for i in range(self.n):
            p[i] = z[i] - self.stretch * p[i] if free[i] else z[i]
        self.feasible.project(p)
        return residual

    cdef double face_target(self, const double* z) noexcept nogil:
        cdef double residual = 0, moved
        cdef Py_ssize_t i
        if self.is_scaled and self.memory.count:
            # A step that suits the stiffest variable is lost in the softest one's rounding. As the residual shrinks,
            # take ever longer ones, which move the stiffest by FACE_PROBE of the way over which g doubles.
            for i in range(self.n):
                residual = max(residual, self.softness[i] * self.residual[i] * self.residual[i])
            if residual > 0:
                self.step = max(self.step, FACE_PROBE * sqrt(self.g_magnitude / (self.stiffest * residual)))
        cdef double size = self.gradient_target(z)
        cdef double* turn = next_turn(&self.memory)
        cdef double* free = self.trial
        cdef double* p = self.trial_gradient
        cdef const double* low = self.feasible.low
        cdef const double* l1 = self.objective.l1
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
            free[i] *= self.softness[i]
        apply_inverse(&self.memory, free, p)
        cdef double share = 1
        if not self.feasible.is_box:
            share = min(LONGEST_PROJECTED * self.scales.reach / largest_magnitude(self.n, p), 1.0)
        for i in range(self.n):
            if free[i]:
                moved = z[i] - share * p[i]
                self.target[i] = 0 if l1 != NULL and l1[i] > 0 and moved * self.target[i] < 0 else moved
        self.feasible.project(self.target)
        return size

    cdef double backtrack(self, const double* z, double value, double descent, double least_t) noexcept nogil:
        # Leaves a point between z and the target in `trial` and returns its value, or NaN if none is lower.
        cdef double t = 1, found, slope, least_share
        cdef double blur = 16 * DBL_EPSILON * max(self.g_magnitude, self.objective.magnitude)
        cdef Py_ssize_t i, attempt
        self.stalled = False
        copy(self.n, self.target, self.trial)
        for attempt in range(BACKTRACKS):
            found = self.evaluate(self.trial, self.trial_gradient)
            if stopped(self.context):
                return NAN
            if not isfinite(found):
                found = INFINITY
            elif found - value <= ARMIJO * t * descent - blur:
                return found
            elif found - value <= blur:
                # Values cannot tell the two points apart, but gradients can: the slope must not have reversed.
                slope = descent
                for i in range(self.n):
                    slope += (self.trial_gradient[i] - self.gradient[i]) * (self.target[i] - z[i])
                if slope <= -REVERSED * descent:
                    return found
            elif self.alarm != NULL and self.alarm.ratio > 0:
                if rings(self.alarm, self.n, z, self.gradient, self.trial, self.trial_gradient, found - value, blur):
                    self.context.status = CANCELLED
                    return NAN
            self.stalled = found == INFINITY
            if -t * descent < SETTLED_GAIN * blur and attempt > 2:
                break
            # To the least point of the parabola, which is trusted more with each step that proves far too long.
            least_share = WARY_CUT if attempt < 2 or self.stalled else TRUSTED_CUT
            t *= min(max(-0.5 * t * descent / (found - value - t * descent), least_share), 0.5)
            if t < least_t:
                break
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
        if self.is_scaled:
            step = product / soft_square(self, turn)
        if not (product > 0 and isfinite(step)):  # flat or concave: go farther
            self.step *= 10
            self.stretch = 4 * self.stretch if self.memory.count else 1
            drop_pair(&self.memory)
            if self.residual != NULL or self.stretch > LONGEST_STRETCH:
                self.memory.count, self.stretch = 0, 1
        elif self.residual == NULL:
            self.step, self.stretch = step, 1
            self.remember()
        else:
            self.step = step
            self.pair_begun = True  # the residual at the new point completes it

    cdef void remember(self) noexcept nogil:
        cdef const double* turn = next_turn(&self.memory)
        cdef double product = dot(self.n, next_step(&self.memory), turn), scale = product / soft_square(self, turn)
        if scale > 0 and isfinite(scale):
            keep_pair(&self.memory, product, scale)
        else:
            self.memory.count = 0
        self.pair_begun = False


cdef inline double soft_square(ConvexModel model, const double* turn) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    if not model.is_scaled:
        return dot(model.n, turn, turn)
    for i in range(model.n):
        total += model.softness[i] * turn[i] * turn[i]
    return total
