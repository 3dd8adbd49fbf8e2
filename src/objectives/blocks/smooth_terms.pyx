"""The smooth functions: squares, a quadratic form, Huber's loss and the logistic loss."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, expm1, fabs, log, log1p, pow, sqrt
from libc.string cimport memset

from dcx._core.geometry.direction cimport Direction, coordinate, dense
from dcx._core.objectives.blocks.matrix cimport Matrix, column_of, gather, scatter
from dcx._core.objectives.blocks.scalars cimport huber, huber_change, huber_slope
from dcx._core.objectives.blocks.profile cimport Profile, add_huber
from dcx._core.objectives.blocks.term cimport Term, dual_of
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.vectors cimport copy


cdef class SquaresTerm(Term):
    """y'y / 2"""

    def __init__(self, *placement):
        Term.__init__(self, *placement)
        self.is_quadratic = True

    cdef double outer(self, const double* y, double* dual) noexcept nogil:
        if dual != NULL:
            copy(self.m, y, dual)
        return 0.5 * self.kernels.dot(self.m, y, y)

    cdef void evaluate(self, double spread) noexcept nogil:
        self.f = self.outer(self.y, NULL)
        self.size = self.f + sqrt(2 * self.f) * spread

    cdef void aimed(self) noexcept nogil:
        self.rate = gather(self.kernels, self.w, self.y)
        self.curvature = self.kernels.dot(self.w.size, self.w.values, self.w.values)
        # In the null space of A, w is rounding error, and the least point of its parabola is far off and false.
        if self.curvature <= 16 * DBL_EPSILON * DBL_EPSILON * self.w_size:
            self.rate = self.curvature = 0


cdef class FormTerm(Term):
    """y'Qy / 2 for a symmetric Q. Its dual, Qy, is always up to date."""

    cdef double* norms  # of the columns
    cdef double* image  # Qw, for a dense w
    cdef double* spread_w  # a sparse w written out; zero between calls

    def __init__(self, Matrix form not None, *placement):
        Term.__init__(self, *placement)
        if form.rows != self.m or form.columns != self.m:
            raise ValueError(f"the form must be {self.m} by {self.m}")
        self.is_quadratic = True
        self.form = form
        self.norms = self.doubles(self.m)
        self.image = self.doubles(self.m)
        self.spread_w = self.doubles(self.m)
        cdef Py_ssize_t i
        for i in range(self.m):
            self.norms[i] = sqrt(form.squares[i])

    cdef double outer(self, const double* y, double* dual) noexcept nogil:
        cdef Direction point = dense(self.m, y)
        if dual == NULL:
            dual = self.spare_dual
        memset(dual, 0, self.m * sizeof(double))
        self.form.add_product(&point, dual, self.context.n_threads)
        return 0.5 * self.kernels.dot(self.m, y, dual)

    cdef void evaluate(self, double spread) noexcept nogil:
        self.f = self.outer(self.y, self.dual)
        self.has_dual = True
        self.size = fabs(self.f) + 0.5 * self.kernels.weighted_squares(self.m, self.norms, self.y)
        if spread > 0:
            self.size += spread * sqrt(self.kernels.dot(self.m, self.dual, self.dual))

    cdef void aimed(self) noexcept nogil:
        cdef const Direction* w = &self.w
        cdef Py_ssize_t entry, other
        cdef const double* column
        cdef double size = 0, product
        self.rate = gather(self.kernels, self.w, self.dual)
        self.curvature = 0
        if w.index == NULL:
            self.curvature = 2 * self.outer(w.values, self.image)
        elif self.form.starts == NULL:
            for entry in range(w.size):
                column, product = self.form.values + w.index[entry] * self.m, 0
                for other in range(w.size):
                    product += w.values[other] * column[w.index[other]]
                self.curvature += w.values[entry] * product
        else:
            scatter(self.kernels, 1, self.w, self.spread_w)
            for entry in range(w.size):
                product = gather(self.kernels, column_of(self.form, w.index[entry]), self.spread_w)
                self.curvature += w.values[entry] * product
            for entry in range(w.size):
                self.spread_w[w.index[entry]] = 0
        if w.size > 1:
            # A semidefinite form must not seem to fall without end along its null space.
            for entry in range(w.size):
                size += w.values[entry] * w.values[entry] * self.norms[coordinate(w, entry)]
            if fabs(self.curvature) <= 2 * DBL_EPSILON * size:
                self.curvature = 0

    cdef void advanced(self, double t) noexcept nogil:
        cdef Py_ssize_t entry
        if self.w.index == NULL:
            self.kernels.add(self.m, t, self.image, self.dual)
        else:
            for entry in range(self.w.size):
                scatter(self.kernels, t * self.w.values[entry], column_of(self.form, self.w.index[entry]), self.dual)
        self.has_dual = True


cdef class HuberTerm(Term):
    cdef double delta

    def __init__(self, double delta, *placement):
        Term.__init__(self, *placement)
        self.max_breakpoints = 2 * self.m
        self.delta = delta

    cdef double outer(self, const double* y, double* dual) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t i
        for i in range(self.m):
            total += huber(y[i], self.delta)
            if dual != NULL:
                dual[i] = huber_slope(y[i], self.delta)
        return total

    cdef void evaluate(self, double spread) noexcept nogil:
        self.f = self.outer(self.y, self.dual)
        self.has_dual = True
        self.size = self.f + spread * sqrt(self.kernels.dot(self.m, self.dual, self.dual))

    cdef double change(self, double t) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t entry
        for entry in range(self.w.size):
            total += huber_change(self.y[coordinate(&self.w, entry)], t * self.w.values[entry], self.delta)
        return total

    cdef double slope(self, double reach) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t entry
        for entry in range(self.w.size):
            total += self.w.values[entry] * huber_slope(self.y[coordinate(&self.w, entry)], self.delta)
        return total

    cdef bint add_profile(self, Profile* profile) noexcept nogil:
        cdef Py_ssize_t entry
        for entry in range(self.w.size):
            add_huber(profile, self.weight, self.y[coordinate(&self.w, entry)], self.w.values[entry], self.delta)
        return True

    cdef void bends(self, double* out) noexcept nogil:
        # The weights of reweighted least squares, whose model lies above the loss.
        cdef Py_ssize_t i
        for i in range(self.m):
            out[i] = self.delta / max(fabs(self.y[i]), self.delta)


cdef inline double softplus(double a) noexcept nogil:
    return max(a, 0) + log1p(exp(-fabs(a)))


cdef inline double sigmoid(double a) noexcept nogil:
    cdef double small = exp(-fabs(a))
    return (1 if a >= 0 else small) / (1 + small)


cdef class LogisticTerm(Term):
    """The sum of log(1 + exp(-s y)) for signs s. Its dual is always up to date."""

    cdef object labels
    cdef const double* signs

    def __init__(self, signs, *placement):
        Term.__init__(self, *placement)
        self.labels = signs
        self.signs = doubles_of(signs, self.m)

    cdef double outer(self, const double* y, double* dual) noexcept nogil:
        cdef double total = 0, loss, small
        cdef Py_ssize_t i
        for i in range(self.m):
            loss = -self.signs[i] * y[i]
            small = exp(-fabs(loss))
            total += max(loss, 0) + log1p(small)
            if dual != NULL:
                dual[i] = -self.signs[i] * (1 if loss >= 0 else small) / (1 + small)
        return total

    cdef void evaluate(self, double spread) noexcept nogil:
        self.f = self.outer(self.y, self.dual)
        self.has_dual = True
        self.size = self.f + spread * sqrt(self.kernels.dot(self.m, self.dual, self.dual))

    cdef void advanced(self, double t) noexcept nogil:
        cdef Py_ssize_t entry, i
        for entry in range(self.w.size):
            i = coordinate(&self.w, entry)
            self.dual[i] = -self.signs[i] * sigmoid(-self.signs[i] * self.y[i])
        self.has_dual = True

    cdef double change(self, double t) noexcept nogil:
        cdef const double* dual = dual_of(self)
        # A row changes by log(1 + p (e^step - 1)). One logarithm serves a whole product, which is kept less 1.
        cdef double total = 0, product = 0, step, loss, p, factor
        cdef Py_ssize_t entry, i
        for entry in range(self.w.size):
            i = coordinate(&self.w, entry)
            step, p = -self.signs[i] * t * self.w.values[entry], fabs(dual[i])
            if fabs(step) < 1e-5:  # most probes are this short, and three terms of the series are exact
                total += p * step * (1 + (1 - p) * step * (0.5 + (1 - 2 * p) * step / 6))
            elif step < 100 and (step > -1 or p < 0.9):
                factor = p * (expm1(step) if fabs(step) < 0.25 else exp(max(step, -50.0)) - 1)
                product += factor * (1 + product)
                if not -0.75 < product < 1e100:
                    total += log1p(product)
                    product = 0
            else:  # the factor would overflow, or lose its digits
                loss = -self.signs[i] * self.y[i]
                total += softplus(loss + step) - softplus(loss)
        return total + log1p(product)

    cdef void bends(self, double* out) noexcept nogil:
        # The floor keeps Newton's step finite where a row is badly misclassified and its loss is nearly straight.
        cdef const double* dual = dual_of(self)
        cdef Py_ssize_t i
        for i in range(self.m):
            out[i] = max(fabs(dual[i]) * max(1 - fabs(dual[i]), 1e-3), 1e-200)


cdef class RootTerm(Term):
    """The sum of factor_i (x_i - edge_i)^p, or of logarithms if p is 0. The bounds keep x at or above the edge."""

    cdef double p
    cdef object arrays
    cdef const double* factor
    cdef const double* edge

    def __init__(self, double p, factor, edge, *placement):
        Term.__init__(self, *placement)
        self.p, self.arrays = p, (factor, edge)
        self.factor, self.edge = doubles_of(factor, self.m), doubles_of(edge, self.m)

    cdef double outer(self, const double* y, double* dual) noexcept nogil:
        cdef double total = 0, part
        cdef Py_ssize_t i
        for i in range(self.m):
            part = root(self, i, y[i])
            total += part
            if dual == NULL:
                continue
            if self.factor[i] == 0 or y[i] <= self.edge[i]:
                dual[i] = INFINITY if self.factor[i] else 0
            else:
                dual[i] = (self.p * part if self.p else self.factor[i]) / (y[i] - self.edge[i])
        return total

    cdef void evaluate(self, double spread) noexcept nogil:
        self.f = self.outer(self.y, self.dual)
        self.has_dual = True
        self.size = fabs(self.f) + (0 if self.p else self.m)

    cdef double change(self, double t) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t entry, i
        for entry in range(self.w.size):
            if self.w.values[entry] != 0:
                i = coordinate(&self.w, entry)
                total += root(self, i, self.y[i] + t * self.w.values[entry]) - root(self, i, self.y[i])
        return total

    cdef double slope(self, double reach) noexcept nogil:
        cdef const double* dual = dual_of(self)
        cdef double total = 0
        cdef Py_ssize_t entry
        for entry in range(self.w.size):
            if self.w.values[entry] != 0:  # the gradient may be infinite
                total += self.w.values[entry] * dual[coordinate(&self.w, entry)]
        return total


cdef inline double root(RootTerm term, Py_ssize_t i, double x) noexcept nogil:
    cdef double y = x - term.edge[i]
    if term.factor[i] == 0 or (y <= 0 and term.p > 0):  # a step may overshoot its bound by a rounding error
        return 0
    return term.factor[i] * (sqrt(y) if term.p == 0.5 else pow(y, term.p) if term.p else log(y))
