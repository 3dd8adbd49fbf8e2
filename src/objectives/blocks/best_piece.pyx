"""The global minimum in a box of a separable convex function minus one maximum of affine pieces.

phi is the least over pieces of the function minus that piece, and each of those has a minimiser in closed form.
"""

from libc.math cimport INFINITY, copysign, fabs
from libc.string cimport memset

from dcx._core.geometry.direction cimport Direction
from dcx._core.objectives.blocks.expression cimport Expression, Stepper
from dcx._core.objectives.blocks.matrix cimport IntervalProblem, column_of
from dcx._core.objectives.blocks.term cimport Term
from dcx._core.objectives.objective cimport move_to, noise

cdef double FAR = 1e150  # stands for an infinite bound; a piece that goes there has no minimiser and is passed over


cdef inline IntervalProblem problem_at(Expression expression, Py_ssize_t j, double weight) noexcept nogil:
    return IntervalProblem(
        expression.own.g_squares - expression.own.h_squares,
        0 if expression.own.linear == NULL else expression.own.linear[j],
        weight,
        0 if expression.l1 == NULL else expression.l1[j],
        -FAR if expression.low == NULL else max(expression.low[j], -FAR),
        FAR if expression.low == NULL else min(expression.high[j], FAR),
    )


cdef class BestPiece(Stepper):
    cdef Term term
    cdef bint has_explored

    def __init__(self, Expression expression not None):
        self.term, = expression.term_list
        if self.term.matrix is None:
            raise ValueError("the pieces are the rows of a matrix")

    cdef void reset(self) noexcept nogil:
        self.has_explored = False

    cdef void write_minima(self, Expression expression, double* minima) noexcept nogil:
        # Of each piece, up to a constant that they share.
        cdef double* entries = self.term.spare_dual
        cdef double zero = 0, at_zero
        cdef Py_ssize_t i, j
        cdef IntervalProblem problem
        cdef Direction column
        for i in range(self.term.m):
            minima[i] = 0 if self.term.offset == NULL else self.term.weight * self.term.offset[i]
        for j in range(expression.n):
            problem, column = problem_at(expression, j, self.term.weight), column_of(self.term.matrix, j)
            if column.index == NULL:
                self.term.kernels.add_minima(column.size, &problem, column.values, minima)
                continue
            at_zero = 0
            self.term.kernels.add_minima(1, &problem, &zero, &at_zero)
            memset(entries, 0, column.size * sizeof(double))
            self.term.kernels.add_minima(column.size, &problem, column.values, entries)
            for i in range(column.size):
                minima[column.index[i]] += entries[i] - at_zero

    cdef bint explore(self, Expression expression) noexcept nogil:
        if self.has_explored:
            return False
        self.has_explored = True
        cdef double* minima = self.term.spare
        cdef Py_ssize_t best = -1, i, j
        self.write_minima(expression, minima)
        for i in range(self.term.m):
            if fabs(minima[i]) < 1e-30 * FAR and (best < 0 or minima[i] < minima[best]):
                best = i
        if best < 0:
            return False

        cdef double* z = expression.trial
        cdef double slope, excess
        cdef IntervalProblem problem
        for j in range(expression.n):
            problem = problem_at(expression, j, self.term.weight)
            slope = problem.linear + problem.weight * self.term.matrix.entry(best, j)
            excess = fabs(slope) - problem.l1
            z[j] = 0
            if excess > 0:
                z[j] = copysign(excess / (2 * problem.squares) if problem.squares > 0 else INFINITY, -slope)
            z[j] = min(max(z[j], problem.low), problem.high)
            if fabs(z[j]) >= FAR:
                return False
        expression.context.nfev += 1
        if not expression.value(z) < expression.f - noise(expression):
            return False
        move_to(expression, z)
        return True
