"""The finish of a constrained solve whose g is quadratic: an exact DC step, by conjugate directions on the faces.

First-order steps stop where values can no longer tell points apart. Along a direction whose curvature is 1e-10 of the
largest, that is far from the minimiser. Gradients still can, so this works with them alone. Every direction is kept,
which makes it Newton's method on the face once they span it, however ill-conditioned that is. A constraint that blocks
a step costs one direction, and one that the gradient pulls away from is left by the next.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, frexp, hypot, isfinite, ldexp, sqrt

from dcx._core.geometry.direction cimport Direction, dense
from dcx._core.objectives.objective cimport NO_BOOST, move_to, noise
from dcx._core.runtime.context cimport RUNNING, stopped
from dcx._core.runtime.vectors cimport add_scaled, clip, copy, dot, largest_magnitude

# The directions hold at most this many numbers (16 MiB). Beyond it they are renewed, as in conjugate gradients.
cdef Py_ssize_t MAX_ENTRIES = 1 << 21
cdef Py_ssize_t LEAST_CAPACITY = 4

# A well-conditioned solve ends within this many DC steps, and needs no run before its end.
# Where the objective's own step solves the whole problem, it ends within a few. On a sparse set a DC step costs as
# much as a run, as its projections keep changing the face.
cdef Py_ssize_t DUE_AFTER = 30, DUE_AFTER_WHOLE_STEPS = 2, DUE_ON_SPARSE_SET = 1
cdef Py_ssize_t BASE_STEPS = 50, STEPS_PER_VARIABLE = 10

# A gradient within this many rounding errors of zero is zero. If the curvatures seen differ by more than
# ILL_CONDITIONED, even that hides a large error in x, and a few more directions are tried.
cdef double ZERO_GRADIENT = 4, ILL_CONDITIONED = 1e4
cdef Py_ssize_t EXTRA_STEPS = 30
cdef Py_ssize_t MAX_REPEATS = 2  # of a descent without a new direction

cdef double FLAT = 1e-14  # of the largest curvature: what rounding leaves of none
cdef double CLEAR_SLOPE = 1e3  # rounding errors of the gradient, without which a flat direction is not followed
cdef double ON_FACE = 1e-9  # of a step: a part across a constraint that is smaller is rounding error
cdef double TOUCHING = 64  # rounding errors of x, within which a constraint is active
cdef double PRESSURE = 1e-10  # of z's length
# In units of the noise. x may lie a little outside the rows, where the value is lower.
cdef double HARMLESS_RISE = 16, VISIBLE_FALL = 1e3
cdef int FAR_EXPONENT = 40  # so far out, the linear part of g costs a product with the Hessian no digits


cdef bint has_face_finish(Scales scales) except -1:
    cdef bint is_constrained = scales.feasible.low != NULL or not scales.feasible.is_box
    cdef bint is_smooth = scales.objective.l1 == NULL
    return is_constrained and is_smooth and getattr(scales.objective, "has_coupled_quadratic_g", False)


cdef inline double touching(FaceFinish self) noexcept nogil:
    return TOUCHING * DBL_EPSILON * self.length


cdef class FaceFinish(Part):
    def __init__(self, Scales scales):
        cdef Py_ssize_t n = self.n
        self.z, self.gradient, self.offset = self.doubles(n), self.doubles(n), self.doubles(n)
        self.step, self.scratch, self.far = self.doubles(n), self.doubles(n), self.doubles(n)
        cdef bint steps_are_whole = self.feasible.is_box and self.objective.features & NO_BOOST
        self.patience = DUE_AFTER_WHOLE_STEPS if steps_are_whole else DUE_AFTER
        if self.feasible.is_sparse:
            self.patience = DUE_ON_SPARSE_SET
        self.capacity = min(n + 1, max(MAX_ENTRIES // n, LEAST_CAPACITY))
        self.weights = self.doubles(self.capacity)
        self.directions, self.images = self.doubles(self.capacity * n), self.doubles(self.capacity * n)

    cdef void reset(self) noexcept nogil:
        self.waited = 0

    cdef bint is_due(self, bint descended) noexcept nogil:
        self.waited, self.moved = self.waited + 1, False
        return (self.waited > self.patience or not descended) and self.context.status == RUNNING

    cdef bint run(self) noexcept nogil:
        cdef double before = self.objective.f, blur = noise(self.objective)
        self.waited = 0
        if not self.minimise() or self.context.status != RUNNING:
            return False
        if not self.feasible.is_box:
            # Rounding has left z beside the rows. Pressed against its face, it stays on the bounds as it is put back.
            add_scaled(self.n, -PRESSURE * self.length / self.terms, self.gradient, self.z)
            self.feasible.project(self.z)
        self.context.nfev += 1
        if self.context.status != RUNNING:
            return False
        if not -INFINITY < self.objective.value(self.z) - before <= HARMLESS_RISE * blur:
            return False
        self.moved = True
        if move_to(self.objective, self.z) > before:  # by rounding
            self.objective.f, self.objective.drifted = before, True
        return before - self.objective.f > VISIBLE_FALL * blur

    cdef bint minimise(self) noexcept nogil:
        # True if z has left x.
        cdef Py_ssize_t i, extra = 0, n = self.n, _
        cdef double residual, blur
        cdef bint moved = False
        copy(n, self.objective.x, self.z)
        self.objective.smooth(self.z, self.gradient)
        self.objective.subgradient(self.scratch)
        add_scaled(n, -1, self.scratch, self.gradient)
        self.length, self.count, self.repeats = largest_magnitude(n, self.z), 0, 0
        self.terms, self.stiffest, self.softest = 0, 0, INFINITY
        self.feasible.locate(self.z)
        for _ in range(BASE_STEPS + STEPS_PER_VARIABLE * n):
            for i in range(n):
                self.step[i] = -self.gradient[i]
            if stopped(self.context) or not self.feasible.tangent(self.z, touching(self), self.step):
                break
            residual = largest_magnitude(n, self.step)
            if not 0 < residual < INFINITY:
                break
            if self.terms == 0:
                self.terms = max(largest_magnitude(n, self.scratch), largest_magnitude(n, self.gradient))
                for i in range(n):
                    self.scratch[i] = 0
                self.objective.smooth(self.scratch, self.offset)
                self.terms = max(self.terms, largest_magnitude(n, self.offset))
            blur = DBL_EPSILON * max(self.terms, self.stiffest * self.length)
            if residual <= ZERO_GRADIENT * blur:
                extra += 1
                if extra > EXTRA_STEPS or self.stiffest < ILL_CONDITIONED * self.softest:
                    break
            if not self.extend(residual, blur):
                break
            moved = True
        return moved

    cdef bint extend(self, double residual, double blur) noexcept nogil:
        # Make the steepest direction, in `step`, conjugate to the others, and descend. False if that gains nothing.
        cdef Py_ssize_t i, n = self.n
        if self.count == self.capacity:
            copy(n, self.directions + (self.count - 1) * n, self.directions)
            copy(n, self.images + (self.count - 1) * n, self.images)
            self.count = 1
        cdef double* new = self.directions + self.count * n
        cdef double* image = self.images + self.count * n
        for i in range(n):
            new[i] = self.step[i] / residual
        for i in range(self.count):
            self.weights[i] = dot(n, self.directions + i * n, self.step)
            add_scaled(n, -dot(n, self.images + i * n, new), self.directions + i * n, new)
        # The gradient should be orthogonal to the old directions. If it shrinks, it is what rounding left along them.
        cdef double square = dot(n, new, new), limit
        if not 0.25 < square < INFINITY:
            self.repeats += 1
            return self.repeats <= MAX_REPEATS and self.descend()
        self.repeats = 0
        self.multiply(new, image)
        cdef double curvature = dot(n, new, image)
        self.stiffest = max(self.stiffest, sqrt(dot(n, image, image) / square))
        if curvature > FLAT * self.stiffest * square:
            self.softest = min(self.softest, curvature / square)
            for i in range(n):
                new[i] /= sqrt(curvature)
                image[i] /= sqrt(curvature)
            self.weights[self.count] = dot(n, new, self.step)
            self.count += 1
            return self.descend()

        # Flat or concave: the minimum along it is at the boundary.
        if not (residual > CLEAR_SLOPE * blur and isfinite(curvature)):
            return False
        limit = self.open_step(new)
        if 0 < limit < INFINITY:
            self.move(limit, new, image)
        cdef bint was_steepest = self.count == 0
        self.count = 0
        return limit < INFINITY and (limit > 0 or not was_steepest)

    cdef bint descend(self) noexcept nogil:
        # Go to the minimiser within the span of the directions, keeping to each face that is met.
        cdef Py_ssize_t i, n = self.n, first_count = self.count
        cdef double* image = self.scratch
        cdef double limit, across
        cdef bint moved = False
        while self.count > 0 and not stopped(self.context):
            for i in range(n):
                self.step[i] = image[i] = 0
            for i in range(self.count):
                add_scaled(n, self.weights[i], self.directions + i * n, self.step)
                add_scaled(n, self.weights[i], self.images + i * n, image)
            limit = self.open_step(self.step)
            if limit == 0 or (limit < 1 and not self.feasible.is_box):
                # What the cone takes from the step is normal to the constraints that block it.
                copy(n, self.step, self.scratch)
                if not self.feasible.tangent(self.z, touching(self), self.step):
                    return False
                add_scaled(n, -1, self.step, self.scratch)
                across = largest_magnitude(n, self.scratch)
                if across > ON_FACE * largest_magnitude(n, self.step):
                    self.keep_to_face(self.scratch)
                    continue
                limit = self.open_step(self.step)
                if limit == 0:
                    break
                self.multiply(self.step, image)
            self.move(min(limit, 1.0), self.step, image)
            moved = True
            if limit >= 1:
                return True
            for i in range(self.count):
                self.weights[i] *= 1 - limit
        # Without directions, the next is the steepest, which is never blocked.
        self.count = 0
        return moved or first_count > 1

    cdef void keep_to_face(self, const double* normal) noexcept nogil:
        # Rotate the directions until only the last crosses the face, and drop it.
        cdef Py_ssize_t i, j, n = self.n
        cdef double* last = self.directions + (self.count - 1) * n
        cdef double* last_image = self.images + (self.count - 1) * n
        cdef double* other
        cdef double* other_image
        cdef double rate, both, cosine, sine, weight, last_weight, last_rate = dot(n, normal, last)
        for i in range(self.count - 1):
            other, other_image = self.directions + i * n, self.images + i * n
            rate = dot(n, normal, other)
            if rate == 0:
                continue
            both = hypot(rate, last_rate)
            cosine, sine, last_rate = last_rate / both, rate / both, both
            weight, last_weight = self.weights[i], self.weights[self.count - 1]
            self.weights[i] = cosine * weight - sine * last_weight
            self.weights[self.count - 1] = sine * weight + cosine * last_weight
            for j in range(n):
                other[j], last[j] = cosine * other[j] - sine * last[j], sine * other[j] + cosine * last[j]
                other_image[j], last_image[j] = (
                    cosine * other_image[j] - sine * last_image[j], sine * other_image[j] + cosine * last_image[j]
                )
        self.count -= 1

    cdef double open_step(self, double* v) noexcept nogil:
        # The longest step along v, or 0 if an active constraint blocks it. Rounding may not move z off a bound.
        cdef double size = largest_magnitude(self.n, v), near = touching(self)
        cdef Py_ssize_t i
        cdef const double* low = self.feasible.low
        for i in range(0 if low == NULL else self.n):
            if fabs(v[i]) <= ON_FACE * size and min(self.z[i] - low[i], self.feasible.high[i] - self.z[i]) <= near:
                v[i] = 0
        cdef Direction line = dense(self.n, v)
        cdef double limit = self.feasible.max_step(self.z, &line)
        return limit if limit >= 1 or limit * size > near else 0

    cdef void move(self, double t, const double* v, const double* image) noexcept nogil:
        add_scaled(self.n, t, v, self.z)
        add_scaled(self.n, t, image, self.gradient)
        clip(self.n, self.feasible.low, self.feasible.high, self.z)
        self.length = largest_magnitude(self.n, self.z)
        self.feasible.locate(self.z)

    cdef void multiply(self, const double* v, double* image) noexcept nogil:
        # The Hessian's product with v.
        cdef Py_ssize_t i
        cdef int exponent
        frexp((self.length or 1.0) / largest_magnitude(self.n, v), &exponent)
        cdef double scale = ldexp(1, exponent + FAR_EXPONENT)
        for i in range(self.n):
            self.far[i] = scale * v[i]
        self.objective.smooth(self.far, image)
        self.context.nfev += 1
        for i in range(self.n):
            image[i] = (image[i] - self.offset[i]) / scale
