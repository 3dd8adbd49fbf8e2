"""A dense quadratic, whose searches along coordinates and pairs of them are the inner loop of GFD."""

from libc.math cimport INFINITY, fabs

from dcx._core.geometry.direction cimport Direction
from dcx._core.objectives.blocks.expression cimport Expression
from dcx._core.objectives.blocks.matrix cimport BoxQuadratic
from dcx._core.objectives.blocks.profile cimport parabola_minimum
from dcx._core.objectives.blocks.term cimport Term

cdef double FAR = 1e100  # stands for an infinite bound in the kernel


cdef class QuadraticExpression(Expression):
    """A dense quadratic form in x with squares and a linear term, whose short lines need no call to the term."""

    cdef Term term
    cdef const double* form
    cdef BoxQuadratic axes
    cdef double* columns  # the arrays that `axes` reads
    cdef bint has_axes

    def __init__(self, *arguments):
        Expression.__init__(self, *arguments)
        self.term, = self.term_list
        if self.has_kinks or self.term.form is None or self.term.form.starts != NULL or self.term.matrix is not None:
            raise ValueError("the expression is not a dense quadratic")
        self.form = self.term.form.values
        self.columns = self.doubles(5 * self.n)

    cdef void reset(self) noexcept nogil:
        Expression.reset(self)
        self.has_axes = False  # the bounds are given after construction

    cdef void aim(self, const Direction* v) noexcept nogil:
        if v.index == NULL or not 1 <= v.size <= 2:
            Expression.aim(self, v)
            return
        # A single coordinate is a pair whose second entry is zero.
        cdef Py_ssize_t i = v.index[0], j = v.index[v.size - 1], n = self.n
        cdef double a = v.values[0], b = 0, rate = a * self.term.dual[i], curvature = a * a * self.form[i * n + i]
        if v.size == 2:
            b = v.values[1]
            rate += b * self.term.dual[j]
            curvature += b * (2 * a * self.form[i * n + j] + b * self.form[j * n + j])
        self.line = self.term.w = v[0]
        self.term.rate, self.term.curvature = rate, curvature
        rate *= self.term.weight
        curvature *= self.term.weight
        cdef double linear = 0 if self.own.linear == NULL else a * self.own.linear[i] + b * self.own.linear[j]
        cdef double along_x = 2 * (a * self.x[i] + b * self.x[j]), net = self.own.g_squares - self.own.h_squares
        self.line_squares = a * a + b * b
        self.rate = rate + linear + net * along_x
        self.curvature = curvature + 2 * net * self.line_squares
        self.rate_size = fabs(rate) + fabs(linear) + fabs(net * along_x)
        self.h_rate = (rate if self.term.in_h else 0) - self.own.h_squares * along_x
        self.h_curvature = (curvature if self.term.in_h else 0) - 2 * self.own.h_squares * self.line_squares

    cdef double best_step(self, double limit, double* change) noexcept nogil:
        if limit < INFINITY:
            return parabola_minimum(self.rate, self.curvature, limit, change)
        return self.search(limit, self.rate, self.curvature, True, change)

    cdef void prepare_axes(self) noexcept nogil:
        cdef Py_ssize_t n = self.n, j
        cdef double* linear = self.columns
        cdef double* curvatures = linear + n
        cdef double* reciprocals = linear + 2 * n
        cdef double* low = linear + 3 * n
        cdef double* high = linear + 4 * n
        cdef double bend = 2 * (self.own.g_squares - self.own.h_squares)
        for j in range(n):
            linear[j] = 0 if self.own.linear == NULL else self.own.linear[j]
            curvatures[j] = self.term.weight * self.form[j * n + j] + bend
            reciprocals[j] = 1 / curvatures[j] if curvatures[j] > 0 else 0
            low[j] = -FAR if self.low == NULL or self.low[j] == -INFINITY else self.low[j]
            high[j] = FAR if self.low == NULL or self.high[j] == INFINITY else self.high[j]
        self.axes = BoxQuadratic(
            self.term.weight, bend, self.term.dual, linear, self.x, curvatures, reciprocals, low, high
        )
        self.has_axes = True

    cdef Py_ssize_t best_coordinate(self, double* step, double* change) noexcept nogil:
        if not self.has_axes:
            self.prepare_axes()
        cdef Py_ssize_t j = self.term.kernels.best_axis(self.n, &self.axes)
        if j < 0:
            return -1
        cdef double slope = self.axes.weight * self.axes.dual[j] + self.axes.linear[j] + self.axes.bend * self.x[j]
        cdef double room_below = INFINITY if self.low == NULL else self.x[j] - self.low[j]
        cdef double room_above = INFINITY if self.low == NULL else self.high[j] - self.x[j]
        cdef double fall, down = parabola_minimum(-slope, self.axes.curvatures[j], room_below, &fall)
        step[0] = parabola_minimum(slope, self.axes.curvatures[j], room_above, change)
        if fall < change[0]:
            step[0], change[0] = -down, fall
        return j if change[0] < 0 else -1
