"""The model of the DC step, minimised by coordinate descent on a working set and by conjugate gradients."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs
from libc.string cimport memset

from dcx._core.geometry.direction cimport Direction, dense
from dcx._core.objectives.blocks.axis cimport Axis, axis_minimum, gain_at
from dcx._core.objectives.blocks.expression cimport write_subgradient
from dcx._core.objectives.blocks.matrix cimport Matrix, block_kernels, column_of, gather, scatter
from dcx._core.objectives.blocks.ranking cimport select_entries, sort_entries
from dcx._core.objectives.blocks.scalars cimport huber_change, huber_slope
from dcx._core.objectives.blocks.term cimport Term, dual_of
from dcx._core.objectives.objective cimport BOUNDED, Objective, suspect_axis, suspect_ray
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport copy

cdef enum:
    FIRST_ENTRANTS = 16  # the working set then doubles
    MAX_SWEEPS = 200

cdef double SLOW = 0.3  # a sweep that gains this share of the one before calls for conjugate gradients


cdef class QuadraticModel(Workspace):
    def __init__(self, Expression expression not None, bint published):
        cdef Py_ssize_t n = expression.n, j
        self.context, self.kernels, self.n = expression.context, block_kernels(), n
        self.owner = <void*> expression
        self.is_exact = expression.g_is_quadratic
        self.keeps_h = self.is_exact and not published
        self.is_bounded = expression.features & BOUNDED
        self.parts = <ModelTerm*> self.allocate(expression.n_terms, sizeof(ModelTerm))
        cdef Term term
        cdef ModelTerm* part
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
        if self.keeps_h:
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

    cdef void build(self, Expression expression, double* z) noexcept nogil:
        cdef Py_ssize_t j
        cdef ModelTerm* part
        self.z, self.low, self.high = z, expression.low, expression.high
        if self.keeps_h:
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

    cdef Py_ssize_t choose_working_set(self) noexcept nogil:
        cdef Py_ssize_t j, n_entrants = 0
        cdef ModelTerm* part
        cdef Axis axis
        cdef double z
        self.n_working = 0
        self.work += self.n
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
        return admitted

    cdef double descend(self, double share, double floor) noexcept nogil:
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


cdef inline double partial(QuadraticModel model, Py_ssize_t j) noexcept nogil:
    # Of the model's quadratic terms.
    cdef double total = model.pull[j] + model.bend * model.z[j]
    cdef ModelTerm* part
    cdef Py_ssize_t k
    for k in range(model.n_parts):
        part = &model.parts[k]
        total += part.weight * (
            part.dual[j] if part.is_form else gather(model.kernels, column_of(<Matrix> part.matrix, j), part.dual)
        )
    return total


cdef double second_partial(QuadraticModel model, Py_ssize_t j) noexcept nogil:
    cdef double total = model.bend
    cdef ModelTerm* part
    cdef Direction column
    cdef Py_ssize_t k, entry
    for k in range(model.n_parts):
        part = &model.parts[k]
        column = column_of(<Matrix> part.matrix, j)
        if part.is_form:
            total += part.weight * (<Matrix> part.matrix).entry(j, j)
        elif part.bends == NULL:
            total += part.weight * (<Matrix> part.matrix).squares[j]
        elif column.index == NULL:
            total += part.weight * model.kernels.weighted_squares(column.size, part.bends, column.values)
        else:
            for entry in range(column.size):
                total += part.weight * part.bends[column.index[entry]] * column.values[entry] * column.values[entry]
    return total


cdef inline void add_to_dual(const Kernels* kernels, ModelTerm* part, double factor, Direction image) noexcept nogil:
    cdef Py_ssize_t entry
    if part.bends == NULL:
        scatter(kernels, factor, image, part.dual)
    elif image.index == NULL:
        kernels.add_weighted(image.size, factor, part.bends, image.values, part.dual)
    else:
        for entry in range(image.size):
            part.dual[image.index[entry]] += factor * part.bends[image.index[entry]] * image.values[entry]


cdef inline Axis axis_of(QuadraticModel model, Py_ssize_t j, double slope) noexcept nogil:
    return Axis(
        model.z[j], slope, model.diagonal[j], 0 if model.l1 == NULL else model.l1[j], model.huber, model.delta,
        -INFINITY if model.low == NULL else model.low[j], INFINITY if model.low == NULL else model.high[j],
    )


cdef double sweep(QuadraticModel model) noexcept nogil:
    # Minimise along each coordinate of the working set in turn, and return the gain.
    cdef Py_ssize_t entry, j, k
    cdef double total = 0, z
    cdef Axis axis
    model.work += model.n_working
    for entry in range(model.n_working):
        j = model.working[entry]
        axis = axis_of(model, j, partial(model, j))
        z = axis_minimum(&axis)
        if z == axis.start:
            continue
        if not fabs(z) < INFINITY:
            if fabs(z) == INFINITY and not model.is_bounded:
                suspect_axis(<Objective> model.owner, j, copysign(1, z))
            continue
        total += gain_at(&axis, z)
        model.z[j] = z
        for k in range(model.n_parts):
            add_to_dual(model.kernels, &model.parts[k], z - axis.start, column_of(<Matrix> model.parts[k].matrix, j))
    return total


cdef inline double wall(QuadraticModel model, Py_ssize_t j, double side) noexcept nogil:
    # The end, on this side of z[j], of the interval on which the model is smooth.
    cdef double z = side * model.z[j], end = INFINITY
    if model.low != NULL:
        end = model.high[j] if side > 0 else -model.low[j]
    if z < 0 and model.l1 != NULL and model.l1[j] > 0:
        end = min(end, 0)
    return side * end + 0.0


cdef double huber_excess(QuadraticModel model, Py_ssize_t count, double t) noexcept nogil:
    # How far the Huber term rises above its tangent over a step t along the search direction.
    cdef double total = 0, z, step
    cdef Py_ssize_t entry
    for entry in range(count if model.huber > 0 else 0):
        z, step = model.z[model.free[entry]], t * model.search[entry]
        total += huber_change(z, step, model.delta) - step * huber_slope(z, model.delta)
    return model.huber * total


cdef double conjugate_gradients(QuadraticModel model, double tolerance) noexcept nogil:
    # Move the coordinates that are at no kink or bound, until one reaches a wall. Returns the gain.
    cdef Py_ssize_t count = 0, entry, j, k, blocked
    cdef double z, own_bend, total = 0, progress, previous = INFINITY, curvature, scale, slope, t, room, end = 0
    cdef double relief, bold
    cdef ModelTerm* part
    cdef Direction search, image
    for entry in range(model.n_working):
        j = model.working[entry]
        z = model.z[j]
        own_bend = -model.huber if fabs(z) < model.delta else 0
        if model.diagonal[j] + own_bend <= 0 or (model.low != NULL and not model.low[j] < z < model.high[j]):
            continue
        if z != 0 or model.l1 == NULL or model.l1[j] == 0:
            model.free[count], model.own_bend[count], model.search[count] = j, own_bend, 0
            count += 1
    search = Direction(count, model.free, model.search)

    for _ in range(2 * count + 10):
        progress = 0
        model.work += 2 * count
        for entry in range(count):
            j = model.free[entry]
            slope = partial(model, j) - model.huber * huber_slope(model.z[j], model.delta)
            if model.l1 != NULL:
                slope += copysign(model.l1[j], model.z[j])
            model.residual[entry] = slope
            progress += slope * slope / (model.diagonal[j] + model.own_bend[entry])
        if not progress > tolerance or stopped(model.context):
            break

        curvature = relief = scale = slope = 0
        t, blocked = INFINITY, -1
        for entry in range(count):
            j = model.free[entry]
            own_bend = model.own_bend[entry]
            z = progress / previous * model.search[entry] - model.residual[entry] / (model.diagonal[j] + own_bend)
            model.search[entry] = z
            slope += z * model.residual[entry]
            curvature += model.bend * z * z
            relief -= own_bend * z * z
            scale += model.diagonal[j] * z * z
            if z != 0:
                room = (wall(model, j, copysign(1, z)) - model.z[j]) / z
                if room < t:
                    t, blocked, end = max(room, 0), j, wall(model, j, copysign(1, z))
        previous = progress
        for k in range(model.n_parts):
            part = &model.parts[k]
            image = dense((<Matrix> part.matrix).rows, part.image)
            memset(part.image, 0, image.size * sizeof(double))
            (<Matrix> part.matrix).add_product(&search, part.image, model.context.n_threads)
            if part.is_form:
                curvature += part.weight * gather(model.kernels, search, part.image)
            elif part.bends == NULL:
                curvature += part.weight * model.kernels.dot(image.size, part.image, part.image)
            else:
                curvature += part.weight * model.kernels.weighted_squares(image.size, part.bends, part.image)

        if not slope < 0:
            break
        # A sum of squares is accurate far below the rounding error of a form.
        if curvature > (4 * DBL_EPSILON if model.has_form else 1e-22) * scale and -slope < t * curvature:
            # This curvature leaves out the concave Huber term, so its step is safe. Take the longer one that the term
            # allows here if that is better still.
            bold = min(-slope / max(curvature - relief, 0.1 * curvature), t)
            if relief == 0 or bold * (slope + 0.5 * curvature * bold) - huber_excess(model, count, bold) > (
                -0.5 * slope * slope / curvature
            ):
                bold = -slope / curvature
            t, blocked = bold, blocked if bold == t else -1
        elif blocked < 0:
            # No wall and no curvature: the model falls without end, unless the slope is only rounding error.
            if not model.is_bounded and model.is_exact and slope * slope > 1e6 * tolerance * scale:
                suspect_ray(<Objective> model.owner, &search)
            break
        total += huber_excess(model, count, t) - t * (slope + 0.5 * curvature * t)
        for entry in range(count):
            j = model.free[entry]
            model.z[j] += t * model.search[entry]
            if model.low != NULL:
                model.z[j] = min(max(model.z[j], model.low[j]), model.high[j])
        for k in range(model.n_parts):
            part = &model.parts[k]
            add_to_dual(model.kernels, part, t, dense((<Matrix> part.matrix).rows, part.image))
        if blocked >= 0:
            model.z[blocked] = end
            break
    return total
