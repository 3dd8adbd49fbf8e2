"""The DC step where g couples the coordinates: a cached factorisation, or coordinate descent on a working set.

The model at x is a quadratic in z, plus the l1 term, within the bounds. It is exact for squares and forms. For other
losses it is Newton's, and a search along the step follows. Unless the paper's step is asked for, an exact model also
keeps h's separable smooth terms instead of their tangents, so that one step on MCP does the work of many.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs
from libc.string cimport memset

from dcx._core.geometry.direction cimport Direction, dense
from dcx._core.objectives.blocks.expression cimport Expression, Stepper, write_subgradient
from dcx._core.objectives.blocks.matrix cimport Kernels, Matrix, block_kernels, column_of, gather, scatter
from dcx._core.objectives.blocks.ranking cimport Entry, select_entries, sort_entries
from dcx._core.objectives.blocks.scalars cimport huber_change, huber_slope
from dcx._core.objectives.blocks.term cimport Term, dual_of
from dcx._core.objectives.objective cimport BOUNDED, step_along
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.context cimport UNBOUNDED, Context, stopped
from dcx._core.runtime.vectors cimport copy

cdef enum:
    FIRST_ENTRANTS = 16  # the working set then doubles
    MAX_SWEEPS = 200  # on one working set
    MAX_ROUNDS = 200  # of working sets in the paper's step
    MAX_HALVINGS = 60

# Sweeps end when one gains less than this share of the gain so far.
cdef double ROUGH = 1e-3  # while coordinates wait outside the working set
cdef double NEWTON = 1e-5  # on a model that is not exact
cdef double FINE = 1e-12
cdef double SLOW = 0.3  # a sweep that gains this share of the one before calls for conjugate gradients


cdef struct Part:
    # One term of the model. Its gradient in z is weight A'dual, or weight dual for a form.
    void* term
    void* matrix
    double weight
    bint is_form
    double* dual
    double* bends  # the diagonal of the outer function's Hessian, or NULL for ones
    double* image


cdef struct Axis:
    # The model along one coordinate: slope (z - start) + curvature (z - start)^2 / 2 + l1 |z| - huber huber(z, delta)
    double start
    double slope
    double curvature
    double l1
    double huber
    double delta
    double low
    double high


cdef inline double gain_at(const Axis* axis, double z) noexcept nogil:
    cdef double step = z - axis.start
    cdef double change = step * (axis.slope + 0.5 * axis.curvature * step) + axis.l1 * (fabs(z) - fabs(axis.start))
    if axis.huber > 0:
        change -= axis.huber * huber_change(axis.start, step, axis.delta)
    return -change


cdef inline double axis_minimum(const Axis* axis) noexcept nogil:
    # The global minimiser; infinite if the model falls without end.
    cdef double pull = axis.curvature * axis.start - axis.slope, excess = fabs(pull) - axis.l1, z = 0
    cdef double tail = axis.huber * axis.delta
    if axis.curvature > axis.huber:
        if excess > 0:
            if excess <= (axis.curvature - axis.huber) * axis.delta:
                z = copysign(excess / (axis.curvature - axis.huber), pull)
            else:
                z = copysign((excess + tail) / axis.curvature, pull)
        return min(max(z, axis.low), axis.high)

    # Concave on each side of 0, as far as delta at least: compare 0, the bounds, and the least point of each tail.
    cdef double best = axis.start, best_gain = 0, gain, side, fall
    cdef int candidate
    for candidate in range(5):
        side = 1 if candidate & 1 else -1
        fall = side * pull - axis.l1 + tail
        if candidate < 2:
            z = axis.high if side > 0 else axis.low
            if fabs(z) == INFINITY:
                if axis.curvature < 0 or (axis.curvature == 0 and fall > 8 * DBL_EPSILON * (axis.l1 + tail)):
                    return z
                continue
        elif candidate == 2:
            if axis.l1 == 0 and axis.curvature <= 0:
                break
            z = min(max(0, axis.low), axis.high)
        elif axis.curvature > 0 and fall > 0:
            z = min(max(side * fall / axis.curvature, axis.low), axis.high)
        else:
            continue
        gain = gain_at(axis, z)
        if gain > best_gain:
            best, best_gain = z, gain
    return best


cdef class ModelStepper(Stepper):
    """`factorize()` returns the lower Cholesky factor of g's Hessian, or None; it may itself be None."""

    cdef Context context
    cdef const Kernels* kernels
    cdef Py_ssize_t n
    cdef Part* parts
    cdef Py_ssize_t n_parts
    cdef bint is_exact
    cdef bint is_bounded
    cdef bint has_form
    cdef bint published
    cdef object factorize
    cdef object held_factor
    cdef const double* factor

    # The separable part of the model: pull'z + bend z'z / 2 + l1'|z| - huber sum huber(z, delta).
    cdef double* pull
    cdef double bend
    cdef double huber
    cdef double delta
    cdef const double* l1
    cdef const double* low
    cdef const double* high

    cdef double* z
    cdef double* diagonal  # of the Hessian; for a model that is not exact, only on the working set
    cdef double* gradient
    cdef Entry* entrants
    cdef Py_ssize_t* working
    cdef Py_ssize_t n_working
    cdef Py_ssize_t* free  # the rest are for conjugate gradients, in the order of `free`
    cdef double* search
    cdef double* residual
    cdef double* own_bend

    def __init__(self, Expression expression not None, bint published, factorize):
        cdef Py_ssize_t n = expression.n, j
        self.context, self.kernels, self.n = expression.context, block_kernels(), n
        self.published, self.factorize = published, factorize
        self.is_exact = expression.g_is_quadratic
        self.is_bounded = expression.features & BOUNDED
        self.parts = <Part*> self.allocate(expression.n_terms, sizeof(Part))
        cdef Term term
        cdef Part* part
        for term in expression.term_list:
            if term.in_h:
                continue
            if (term.form is None) == (term.matrix is None):
                raise ValueError("a term of the model has either a matrix or a form")
            matrix = term.matrix if term.form is None else term.form
            self.has_form |= term.form is not None
            part = &self.parts[self.n_parts]
            part.term, part.matrix, part.weight = <void*> term, <void*> matrix, term.weight
            part.is_form, part.dual, part.image = term.form is not None, term.spare_dual, term.spare
            if not term.is_quadratic:
                part.bends = self.doubles(term.m)
            self.n_parts += 1
        self.l1, self.delta = expression.l1, expression.own.delta
        self.bend = 2 * expression.own.g_squares
        if self.is_exact and not published:
            self.bend -= 2 * expression.own.h_squares
            self.huber = expression.own.h_huber
        self.pull, self.diagonal, self.gradient = self.doubles(n), self.doubles(n), self.doubles(n)
        self.search, self.residual, self.own_bend = self.doubles(n), self.doubles(n), self.doubles(n)
        self.working, self.free = self.indices(n), self.indices(n)
        if self.l1 != NULL:
            self.entrants = <Entry*> self.allocate(n, sizeof(Entry))
        if self.is_exact:
            for j in range(n):
                self.diagonal[j] = second_partial(self, j)

    cdef void step(self, Expression expression, double* y) noexcept nogil:
        self.z, self.low, self.high = y, expression.low, expression.high
        if self.low == NULL and self.factorize is not None:
            fetch_factor(self)
        if self.low == NULL and self.factor != NULL:
            solve_with_factor(self, expression)
            return

        build_model(self, expression)
        cdef double total = 0, gain, floor = 1e-9 * DBL_EPSILON * expression.magnitude
        cdef bint complete
        for _ in range(MAX_ROUNDS if self.published else 1):
            complete = choose_working_set(self)
            gain = descend(self, ROUGH if not complete else FINE if self.is_exact else NEWTON, floor)
            total += gain
            if not gain > max(floor, 1e-24 * total) or stopped(self.context):
                break
        if not self.is_exact:
            backtrack(self, expression)


cdef void fetch_factor(ModelStepper self) noexcept with gil:
    factorize, self.factorize = self.factorize, None
    try:
        self.held_factor = factorize()
        if self.held_factor is not None:
            self.factor = doubles_of(self.held_factor, self.n * self.n)
    except BaseException as error:
        self.context.fail(error)


cdef void solve_with_factor(ModelStepper self, Expression expression) noexcept nogil:
    # Solving for the step, not the point, refines the last step's rounding error away.
    cdef Py_ssize_t n = self.n, i
    cdef double* step = self.z
    expression.subgradient(step)
    expression.add_smooth_gradient(-1, step)
    for i in range(n):
        step[i] = (step[i] - self.kernels.dot(i, self.factor + i * n, step)) / self.factor[i * n + i]
    for i in range(n - 1, -1, -1):
        step[i] /= self.factor[i * n + i]
        self.kernels.add(i, -step[i], self.factor + i * n, step)
    self.kernels.add(n, 1, expression.x, step)


cdef void build_model(ModelStepper self, Expression expression) noexcept nogil:
    cdef Py_ssize_t j
    cdef Part* part
    if self.is_exact and not self.published:
        write_subgradient(expression, 0, 0, self.pull)
    else:
        expression.subgradient(self.pull)
    for j in range(self.n):
        self.pull[j] = (0 if expression.own.linear == NULL else expression.own.linear[j]) - self.pull[j]
    copy(self.n, expression.x, self.z)
    for j in range(self.n_parts):
        part = &self.parts[j]
        copy((<Term> part.term).m, dual_of(<Term> part.term), part.dual)
        if part.bends != NULL:
            (<Term> part.term).bends(part.bends)


cdef inline double partial(ModelStepper self, Py_ssize_t j) noexcept nogil:
    # Of the model's quadratic terms.
    cdef double total = self.pull[j] + self.bend * self.z[j]
    cdef Part* part
    cdef Py_ssize_t k
    for k in range(self.n_parts):
        part = &self.parts[k]
        total += part.weight * (
            part.dual[j] if part.is_form else gather(self.kernels, column_of(<Matrix> part.matrix, j), part.dual)
        )
    return total


cdef double second_partial(ModelStepper self, Py_ssize_t j) noexcept nogil:
    cdef double total = self.bend
    cdef Part* part
    cdef Direction column
    cdef Py_ssize_t k, entry
    for k in range(self.n_parts):
        part = &self.parts[k]
        column = column_of(<Matrix> part.matrix, j)
        if part.is_form:
            total += part.weight * (<Matrix> part.matrix).entry(j, j)
        elif part.bends == NULL:
            total += part.weight * (<Matrix> part.matrix).squares[j]
        elif column.index == NULL:
            total += part.weight * self.kernels.weighted_squares(column.size, part.bends, column.values)
        else:
            for entry in range(column.size):
                total += part.weight * part.bends[column.index[entry]] * column.values[entry] * column.values[entry]
    return total


cdef inline void add_to_dual(const Kernels* kernels, Part* part, double factor, Direction image) noexcept nogil:
    cdef Py_ssize_t entry
    if part.bends == NULL:
        scatter(kernels, factor, image, part.dual)
    elif image.index == NULL:
        kernels.add_weighted(image.size, factor, part.bends, image.values, part.dual)
    else:
        for entry in range(image.size):
            part.dual[image.index[entry]] += factor * part.bends[image.index[entry]] * image.values[entry]


cdef inline Axis axis_of(ModelStepper self, Py_ssize_t j, double slope) noexcept nogil:
    return Axis(
        self.z[j], slope, self.diagonal[j], 0 if self.l1 == NULL else self.l1[j], self.huber, self.delta,
        -INFINITY if self.low == NULL else self.low[j], INFINITY if self.low == NULL else self.high[j],
    )


cdef bint choose_working_set(ModelStepper self) noexcept nogil:
    # The nonzero coordinates, and as many of the zero ones that would gain most. True if none that gains is left out.
    cdef Py_ssize_t j, n_entrants = 0
    cdef Part* part
    cdef Axis axis
    cdef double z
    self.n_working = 0
    if self.l1 != NULL:
        copy(self.n, self.pull, self.gradient)
        for j in range(self.n_parts):
            part = &self.parts[j]
            if part.is_form:
                self.kernels.add(self.n, part.weight, part.dual, self.gradient)
            else:
                (<Matrix> part.matrix).add_transposed(part.weight, part.dual, self.gradient, self.context.n_threads)
    for j in range(self.n):
        if self.l1 == NULL or self.z[j] != 0 or self.l1[j] == 0:
            self.working[self.n_working] = j
            self.n_working += 1
            if not self.is_exact:
                self.diagonal[j] = second_partial(self, j)
        elif self.is_exact or fabs(self.gradient[j]) > self.l1[j]:
            if not self.is_exact:
                self.diagonal[j] = second_partial(self, j)
            axis = axis_of(self, j, self.gradient[j])
            z = axis_minimum(&axis)
            if z != 0 and z == z:
                self.entrants[n_entrants] = Entry(INFINITY if fabs(z) == INFINITY else gain_at(&axis, z), 0, j)
                n_entrants += 1
    cdef Py_ssize_t admitted = min(n_entrants, max(<Py_ssize_t> FIRST_ENTRANTS, self.n_working))
    if admitted > 0:
        select_entries(self.entrants, n_entrants, admitted)
        sort_entries(self.entrants, admitted)
    for j in range(admitted):
        self.working[self.n_working + j] = self.entrants[j].index
    self.n_working += admitted
    return admitted == n_entrants


cdef double sweep(ModelStepper self) noexcept nogil:
    # Minimise along each coordinate of the working set in turn, and return the gain.
    cdef Py_ssize_t entry, j, k
    cdef double total = 0, z
    cdef Axis axis
    for entry in range(self.n_working):
        j = self.working[entry]
        axis = axis_of(self, j, partial(self, j))
        z = axis_minimum(&axis)
        if z == axis.start:
            continue
        if not fabs(z) < INFINITY:
            if fabs(z) == INFINITY and not self.is_bounded:
                self.context.status = UNBOUNDED
            continue
        total += gain_at(&axis, z)
        self.z[j] = z
        for k in range(self.n_parts):
            add_to_dual(self.kernels, &self.parts[k], z - axis.start, column_of(<Matrix> self.parts[k].matrix, j))
    return total


cdef double descend(ModelStepper self, double share, double floor) noexcept nogil:
    # Minimise the model over the working set, and return the gain.
    cdef double total = 0, gain, previous = INFINITY
    for _ in range(MAX_SWEEPS):
        gain = sweep(self)
        total += gain
        if not gain > max(share * total, floor) or stopped(self.context):
            break
        if gain > SLOW * previous:
            total += conjugate_gradients(self, max(share * total, floor))
            gain = INFINITY
        previous = gain
    return total


cdef inline double wall(ModelStepper self, Py_ssize_t j, double side) noexcept nogil:
    # The end, on this side of z[j], of the interval on which the model is one quadratic.
    cdef double z = side * self.z[j], end = INFINITY
    if self.low != NULL:
        end = self.high[j] if side > 0 else -self.low[j]
    if z < 0 and self.l1 != NULL and self.l1[j] > 0:
        end = min(end, 0)
    if self.huber > 0 and z < self.delta:
        end = min(end, -self.delta if z <= -self.delta else self.delta)
    return side * end + 0.0


cdef double conjugate_gradients(ModelStepper self, double tolerance) noexcept nogil:
    # Move the coordinates that are at no kink or bound, until one reaches a wall. Returns the gain.
    cdef Py_ssize_t count = 0, entry, j, k, blocked
    cdef double z, own_bend, total = 0, progress, previous = INFINITY, curvature, scale, slope, t, room, end = 0
    cdef Part* part
    cdef Direction search, image
    for entry in range(self.n_working):
        j = self.working[entry]
        z = self.z[j]
        own_bend = -self.huber if fabs(z) < self.delta else 0
        if self.diagonal[j] + own_bend <= 0 or (self.low != NULL and not self.low[j] < z < self.high[j]):
            continue
        if z != 0 or self.l1 == NULL or self.l1[j] == 0:
            self.free[count], self.own_bend[count], self.search[count] = j, own_bend, 0
            count += 1
    search = Direction(count, self.free, self.search)

    for _ in range(2 * count + 10):
        progress = 0
        for entry in range(count):
            j = self.free[entry]
            slope = partial(self, j) - self.huber * huber_slope(self.z[j], self.delta)
            if self.l1 != NULL:
                slope += copysign(self.l1[j], self.z[j])
            self.residual[entry] = slope
            progress += slope * slope / (self.diagonal[j] + self.own_bend[entry])
        if not progress > tolerance or stopped(self.context):
            break

        curvature = scale = slope = 0
        t, blocked = INFINITY, -1
        for entry in range(count):
            j = self.free[entry]
            own_bend = self.own_bend[entry]
            z = progress / previous * self.search[entry] - self.residual[entry] / (self.diagonal[j] + own_bend)
            self.search[entry] = z
            slope += z * self.residual[entry]
            curvature += (self.bend + own_bend) * z * z
            scale += self.diagonal[j] * z * z
            if z != 0:
                room = (wall(self, j, copysign(1, z)) - self.z[j]) / z
                if room < t:
                    t, blocked, end = max(room, 0), j, wall(self, j, copysign(1, z))
        previous = progress
        for k in range(self.n_parts):
            part = &self.parts[k]
            image = dense((<Matrix> part.matrix).rows, part.image)
            memset(part.image, 0, image.size * sizeof(double))
            (<Matrix> part.matrix).add_product(&search, part.image, self.context.n_threads)
            if part.is_form:
                curvature += part.weight * gather(self.kernels, search, part.image)
            elif part.bends == NULL:
                curvature += part.weight * self.kernels.dot(image.size, part.image, part.image)
            else:
                curvature += part.weight * self.kernels.weighted_squares(image.size, part.bends, part.image)

        if not slope < 0:
            break
        # A sum of squares is accurate far below the rounding error of a form.
        if curvature > (4 * DBL_EPSILON if self.has_form else 1e-22) * scale and -slope < t * curvature:
            t, blocked = -slope / curvature, -1
        elif blocked < 0:
            # No wall and no curvature: the model falls without end, unless the slope is only rounding error.
            if not self.is_bounded and self.is_exact and slope * slope > 1e6 * tolerance * scale:
                self.context.status = UNBOUNDED
            break
        total -= t * (slope + 0.5 * curvature * t)
        for entry in range(count):
            j = self.free[entry]
            self.z[j] += t * self.search[entry]
            if self.low != NULL:
                self.z[j] = min(max(self.z[j], self.low[j]), self.high[j])
        for k in range(self.n_parts):
            part = &self.parts[k]
            add_to_dual(self.kernels, part, t, dense((<Matrix> part.matrix).rows, part.image))
        if blocked >= 0:
            self.z[blocked] = end
            break
    return total


cdef void backtrack(ModelStepper self, Expression expression) noexcept nogil:
    # Halve Newton's step until phi falls by a share of what its slope promises.
    cdef Py_ssize_t j, count = 0
    for j in range(self.n):
        if self.z[j] != expression.x[j]:
            self.free[count], self.search[count] = j, self.z[j] - expression.x[j]
            count += 1
    if count == 0:
        return
    cdef Direction step = Direction(count, self.free, self.search)
    expression.aim(&step)
    cdef double t = 1, slope = min(expression.slope(0), 0)
    for _ in range(MAX_HALVINGS):
        if expression.change(t) <= 1e-4 * t * slope:
            break
        t *= 0.5
    else:
        t = 0
    if t < 1:
        step_along(expression, t, self.z)
