"""The DC step where g couples the coordinates, and a search among the local minima of a concave penalty."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from dcx._core.geometry.direction cimport Direction
from dcx._core.objectives.blocks.expression cimport Expression, Stepper
from dcx._core.objectives.blocks.quadratic_model cimport QuadraticModel
from dcx._core.objectives.objective cimport EXPLORE, move_to, noise, step_along
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.context cimport stopped

cdef enum:
    MAX_ROUNDS = 200  # of working sets in the paper's step
    MAX_HALVINGS = 60
    N_DETOURS = 3
    N_STAGES = 4
    MAX_RETURNS = 8  # working sets at the end of a detour

# Sweeps end when one gains less than this share of the gain so far.
cdef double ROUGH = 1e-3  # while coordinates are entering the working set
cdef double NEWTON = 1e-5  # on a model that is not exact
cdef double FINE = 1e-12
cdef double STAGE = 1e-2  # at a stage of a detour

# The stages of each detour, as factors of the penalty's slope at 0 and of its concavity. The first two pass through a
# nearly convex problem, which lets correlated columns trade places; the third clears out the small coefficients.
cdef double[N_DETOURS * N_STAGES] STRENGTHS = [0.5, 0.7, 0.85, 1, 1, 1, 1, 1, 2, 1.6, 1.3, 1.15]
cdef double[N_DETOURS * N_STAGES] CONCAVITIES = [0.2, 0.5, 0.8, 0.9, 0.3, 0.6, 0.8, 0.9, 1, 1, 1, 1]


cdef class ModelStepper(Stepper):
    """`factorize()` returns the lower Cholesky factor of g's Hessian, or None; it may itself be None."""

    cdef QuadraticModel model
    cdef bint published
    cdef object factorize
    cdef object held_factor
    cdef const double* factor
    cdef Py_ssize_t* moved
    cdef double* steps
    cdef bint has_explored
    cdef double* scaled_l1

    def __init__(self, Expression expression not None, bint published, factorize):
        self.model = QuadraticModel(expression, published)
        self.published, self.factorize = published, factorize
        self.moved, self.steps = self.indices(expression.n), self.doubles(expression.n)
        if expression.features & EXPLORE:
            self.scaled_l1 = self.doubles(expression.n)

    cdef void reset(self) noexcept nogil:
        self.has_explored, self.model.work = False, 0

    cdef void step(self, Expression expression, double* y) noexcept nogil:
        if expression.low == NULL and self.factorize is not None:
            self.fetch_factor(expression)
        if expression.low == NULL and self.factor != NULL:
            self.solve_with_factor(expression, y)
            return

        cdef double total = 0, gain, share, floor = 1e-9 * DBL_EPSILON * expression.magnitude
        self.model.build(expression, y)
        for _ in range(MAX_ROUNDS if self.published else 1):
            share = ROUGH if self.model.choose_working_set() else FINE if self.model.is_exact else NEWTON
            gain = self.model.descend(share, floor)
            total += gain
            if not gain > max(floor, 1e-24 * total) or stopped(expression.context):
                break
        if not self.model.is_exact:
            self.backtrack(expression, y)

    cdef void fetch_factor(self, Expression expression) noexcept with gil:
        factorize, self.factorize = self.factorize, None
        try:
            self.held_factor = factorize()
            if self.held_factor is not None:
                self.factor = doubles_of(self.held_factor, expression.n * expression.n)
        except BaseException as error:
            expression.context.fail(error)

    cdef void solve_with_factor(self, Expression expression, double* y) noexcept nogil:
        # Solving for the step, not the point, refines the last step's rounding error away.
        cdef Py_ssize_t n = expression.n, i
        expression.subgradient(y)
        expression.add_smooth_gradient(-1, y)
        for i in range(n):
            y[i] = (y[i] - self.model.kernels.dot(i, self.factor + i * n, y)) / self.factor[i * n + i]
        for i in range(n - 1, -1, -1):
            y[i] /= self.factor[i * n + i]
            self.model.kernels.add(i, -y[i], self.factor + i * n, y)
        self.model.kernels.add(n, 1, expression.x, y)

    cdef bint aim_at(self, Expression expression, const double* z) noexcept nogil:
        # False if z is x.
        cdef Direction line = Direction(0, self.moved, self.steps)
        cdef Py_ssize_t j
        for j in range(expression.n):
            if z[j] != expression.x[j]:
                self.moved[line.size], self.steps[line.size] = j, z[j] - expression.x[j]
                line.size += 1
        if line.size > 0:
            expression.aim(&line)
        return line.size > 0

    cdef void backtrack(self, Expression expression, double* y) noexcept nogil:
        # Halve Newton's step until phi falls by a share of what its slope promises.
        if not self.aim_at(expression, y):
            return
        cdef double t = 1, slope = min(expression.slope(0), 0)
        for _ in range(MAX_HALVINGS):
            if expression.change(t) <= 1e-4 * t * slope:
                break
            t *= 0.5
        else:
            t = 0
        if t < 1:
            step_along(expression, t, y)

    cdef bint explore(self, Expression expression) noexcept nogil:
        # Local minima of MCP differ in many coordinates at once. A detour follows the minimiser as another penalty
        # turns into the true one. Detours are tried once a solve, and within a multiple of the work before them.
        if self.has_explored:
            return False
        self.has_explored = True
        cdef double level = expression.f, change, budget = 2.5 * self.model.work
        cdef int detour
        for detour in range(N_DETOURS):
            self.take_detour(expression, detour)
            if stopped(expression.context) or not self.aim_at(expression, expression.trial):
                break
            change = expression.change(1)
            if change < -1e3 * noise(expression):
                move_to(expression, expression.trial)
            # Coming back to the same point from a nearly convex problem suggests that there is no other to find.
            if (detour == 0 and fabs(change) <= 1e-6 * fabs(level)) or self.model.work > budget:
                break
        return expression.f < level

    cdef void take_detour(self, Expression expression, int detour) noexcept nogil:
        # Leaves its end point in expression.trial.
        cdef double floor = 1e-8 * expression.magnitude
        cdef bint was_bounded = self.model.is_bounded, has_grown = True
        cdef Py_ssize_t stage, j
        self.model.build(expression, expression.trial)
        self.model.is_bounded = True  # a fall under another penalty proves nothing
        self.model.l1 = self.scaled_l1
        for stage in range(detour * N_STAGES, (detour + 1) * N_STAGES):
            for j in range(expression.n):
                self.scaled_l1[j] = STRENGTHS[stage] * expression.l1[j]
            self.model.huber = CONCAVITIES[stage] * expression.own.h_huber
            self.model.delta = STRENGTHS[stage] / CONCAVITIES[stage] * expression.own.delta
            if not stopped(expression.context):
                self.model.choose_working_set()
                self.model.descend(STAGE, floor)
        self.model.l1, self.model.huber, self.model.delta = expression.l1, expression.own.h_huber, expression.own.delta
        for _ in range(MAX_RETURNS):
            if has_grown and not stopped(expression.context):
                has_grown = self.model.choose_working_set() > 0
                self.model.descend(STAGE if has_grown else ROUGH, floor)
        self.model.is_bounded = was_bounded
