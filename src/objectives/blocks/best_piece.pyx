"""Long-range moves for a separable convex function in a box, minus one piecewise linear term.

phi is the least over pieces of the function minus that piece, and each of those has a minimiser in closed form. Trying
all the pieces of a maximum finds the global minimum. An l1 norm has too many, so those a few signs away are tried.
"""

from libc.math cimport INFINITY, copysign, fabs
from libc.string cimport memset

from dcx._core.geometry.direction cimport Direction, coordinate
from dcx._core.objectives.blocks.expression cimport Expression, Stepper
from dcx._core.objectives.blocks.matrix cimport IntervalProblem, column_of
from dcx._core.objectives.blocks.term cimport Term, dual_of
from dcx._core.objectives.objective cimport move_to, noise
from dcx._core.runtime.vectors cimport copy

cdef double FAR = 1e150  # stands for an infinite bound; a piece that goes there has no minimiser and is passed over
cdef Py_ssize_t MAX_CHANGES = 6  # of sign, in one move
cdef double LEAST_GAIN = 1e4  # times the noise; smaller gains are left to the method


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

        for j in range(expression.n):
            expression.trial[j] = self.term.weight * self.term.matrix.entry(best, j)
        return move_to_minimiser(expression)


cdef class OtherSign(Stepper):
    cdef Term term
    cdef double* slopes  # of the piece reached so far
    cdef double* signs  # its signs; 0 for those that were changed on the way

    def __init__(self, Expression expression not None):
        self.term, = expression.term_list
        self.slopes, self.signs = self.doubles(expression.n), self.doubles(self.term.m)

    cdef bint explore(self, Expression expression) noexcept nogil:
        if step_along_axes(expression):
            return True
        copy(self.term.m, dual_of(self.term), self.signs)
        memset(self.slopes, 0, expression.n * sizeof(double))
        self.term.add_gradient(self.term.weight, self.slopes)
        # As in Kernighan and Lin's search, a few changes that gain nothing may lead to one that does.
        cdef double total = 0
        for _ in range(min(self.term.m, MAX_CHANGES)):
            total += self.change_sign(expression)
            if total < -noise(expression):
                copy(expression.n, self.slopes, expression.trial)
                return move_to_minimiser(expression)
        return False

    cdef double change_sign(self, Expression expression) noexcept nogil:
        # Of the row for which the piece's least value falls most, or rises least. Returns that change.
        cdef double* changes = self.term.spare
        cdef double factor = -2 * self.term.weight, present, slope
        cdef Py_ssize_t best = 0, entry, i, j
        cdef IntervalProblem problem
        cdef Direction column
        for i in range(self.term.m):
            changes[i] = 0 if self.term.offset == NULL else factor * self.signs[i] * self.term.offset[i]
            if self.signs[i] == 0:
                changes[i] = INFINITY
        for j in range(expression.n):
            problem, column = problem_at(expression, j, 1), column_of(self.term.matrix, j)
            present = least_value(problem, self.slopes[j])
            for entry in range(column.size):
                if column.values[entry] != 0:
                    i = coordinate(&column, entry)
                    slope = self.slopes[j] + factor * self.signs[i] * column.values[entry]
                    changes[i] += least_value(problem, slope) - present
        for i in range(self.term.m):
            if changes[i] < changes[best]:
                best = i
        self.term.add_row(best, factor * self.signs[best], self.slopes)
        self.signs[best] = 0
        return changes[best]


cdef bint step_along_axes(Expression expression) noexcept nogil:
    # The poll's own long steps, which it leaves to an objective that explores.
    cdef Py_ssize_t j
    cdef double sign, room, t, change = 0
    cdef bint moved = False
    cdef Direction axis = Direction(1, &j, &sign)
    for j in range(expression.n):
        for sign in (1.0, -1.0):
            room = INFINITY
            if expression.low != NULL:
                room = expression.high[j] - expression.x[j] if sign > 0 else expression.x[j] - expression.low[j]
            expression.aim(&axis)
            t = expression.best_step(room, &change) if room > 0 else 0
            if 0 < t < INFINITY and change < -LEAST_GAIN * noise(expression):
                expression.advance(t)
                moved = True
    return moved


cdef inline double minimiser(IntervalProblem problem, double slope) noexcept nogil:
    # With `slope` added to the linear term.
    cdef double excess = fabs(problem.linear + slope) - problem.l1, z = 0
    if excess > 0:
        z = copysign(excess / (2 * problem.squares) if problem.squares > 0 else INFINITY, -problem.linear - slope)
    return min(max(z, problem.low), problem.high)


cdef inline double least_value(IntervalProblem problem, double slope) noexcept nogil:
    cdef double z = minimiser(problem, slope)
    return z * (problem.squares * z + problem.linear + slope) + problem.l1 * fabs(z)


cdef bint move_to_minimiser(Expression expression) noexcept nogil:
    # Of the piece whose slopes are in `trial`, if that is lower.
    cdef double* z = expression.trial
    cdef Py_ssize_t j
    for j in range(expression.n):
        z[j] = minimiser(problem_at(expression, j, 1), z[j])
        if fabs(z[j]) >= FAR:
            return False
    expression.context.nfev += 1
    if not expression.value(z) < expression.f - noise(expression):
        return False
    move_to(expression, z)
    return True
