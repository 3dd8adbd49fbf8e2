"""Any polyhedron as a feasible set, and the empty one."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, isfinite, log, sqrt

from dcx._core.geometry.direction cimport Direction, coordinate, dense
from dcx._core.geometry.feasible_set cimport TOO_MANY, FeasibleSet
from dcx._core.geometry.sets.degenerate_cone cimport DegenerateCone
from dcx._core.geometry.sets.projector cimport Projector
from dcx._core.geometry.sets.rows cimport BOTH, LOWER, NEITHER, UPPER, Rows, add_line, least_rounding, product, rounding
from dcx._core.geometry.sets.tableau cimport Tableau
from dcx._core.runtime.arrays cimport doubles_of, filled
from dcx._core.runtime.context cimport INFEASIBLE, NUMERICAL_ERROR, RUNNING, Context
from dcx._core.runtime.random cimport normal, random_index, uniform
from dcx._core.runtime.vectors cimport copy, dot, largest_magnitude

import numpy as np

cdef enum:
    # In units of a row's rounding(): how far one step may leave it, and how far a point may before it has strayed.
    LEAK = 16
    STRAY = 32


cdef class EmptySet(FeasibleSet):
    def __init__(self, Context context not None, Py_ssize_t n):
        self.context = context
        self.n = n

    cdef bint contains(self, const double* x) noexcept nogil:
        return False

    cdef void project(self, double* x) noexcept nogil:
        self.context.status = INFEASIBLE


cdef class PolyhedralSet(FeasibleSet):
    cdef Rows rows
    cdef Projector projector
    cdef Tableau tableau
    cdef DegenerateCone degenerate
    cdef object solve_projection
    cdef bint known_empty

    cdef double* value  # of each row at the located point
    cdef double* error  # the rounding in it
    cdef double* rate  # of each row along a direction; zero between calls
    cdef double* scratch
    cdef double* cone_lower
    cdef double* cone_upper
    cdef bint spanned  # the tableau is that of its `side`, with this many directions:
    cdef Py_ssize_t count

    def __init__(self, Context context not None, Rows rows not None, solve_projection, list_rays, Py_ssize_t max_rays):
        # solve_projection(x) gives the projection, or None for an empty set. For list_rays see DegenerateCone.
        self.context, self.rows, self.n, self.solve_projection = context, rows, rows.n, solve_projection
        if rows.has_bounds:
            self.low, self.high = rows.lower, rows.upper
        self.projector = Projector(context, rows)
        self.tableau = Tableau(context, rows)
        self.degenerate = DegenerateCone(self.tableau, list_rays, max_rays)
        self.value, self.error, self.rate = self.doubles(rows.m), self.doubles(rows.m), self.doubles(rows.m)
        self.scratch = self.doubles(rows.n)
        self.cone_lower, self.cone_upper = self.doubles(rows.n + rows.m), self.doubles(rows.n + rows.m)

    def limit_steps(self, Py_ssize_t count):
        """Hand a projection to the QP solver after this many changes of the working set."""
        self.projector.step_limit = count

    cdef void reset(self) noexcept nogil:
        self.projector.reset()
        self.degenerate.reset()
        self.spanned = False

    cdef bint contains(self, const double* x) noexcept nogil:
        return FeasibleSet.contains(self, x) and self.rows.hold_at(x)

    cdef void project(self, double* x) noexcept nogil:
        cdef Py_ssize_t j
        if self.known_empty:
            self.context.status = INFEASIBLE
            return
        for j in range(self.n):
            if not isfinite(x[j]):
                self.context.status = NUMERICAL_ERROR
                return
        if not self.projector.project(x) and self.context.status == RUNNING:
            self.call_solvers(x)

    cdef void call_solvers(self, double* x) noexcept with gil:
        try:
            nearest = self.solve_projection(filled(np.empty(self.n), x, self.n))
            if nearest is None:
                self.known_empty = True
                self.context.status = INFEASIBLE
            else:
                copy(self.n, doubles_of(nearest, self.n), x)
        except ArithmeticError:
            self.context.status = NUMERICAL_ERROR
        except BaseException as error:
            self.context.fail(error)

    cdef void start(self, double* x, bint scatter) noexcept nogil:
        # Projected points lie on the boundary, so a random start is taken between two of them.
        cdef Py_ssize_t j
        cdef double share, reach
        FeasibleSet.start(self, x, False)
        if not scatter:
            return
        self.project(x)
        reach = self.typical_slack(x)
        copy(self.n, x, self.scratch)
        self.scatter_from(x, reach)
        self.scatter_from(self.scratch, reach)
        share = uniform(&self.context.random)
        for j in range(self.n):
            x[j] += share * (self.scratch[j] - x[j])

    cdef double typical_slack(self, const double* x) noexcept nogil:
        # The geometric mean of the distances to the inactive constraints: the set's scale, if it has one.
        cdef Py_ssize_t c, count = 0, n = self.n
        cdef double slack, total = 0, least = 1e-9 * largest_magnitude(n, x)
        cdef int side
        self.locate(x)
        for c in range(n + self.rows.m):
            for side in range(LOWER, UPPER + 1, 2):
                slack = self.slack(c, side, x) / (1 if c < n else self.rows.norm[c - n])
                if least < slack < INFINITY:
                    total += log(slack)
                    count += 1
        return 2 * exp(total / count) if count else max(1.0, largest_magnitude(n, x))

    cdef void scatter_from(self, double* x, double reach) noexcept nogil:
        cdef Py_ssize_t j
        cdef double share
        for j in range(self.n):
            if self.rows.upper[j] - self.rows.lower[j] < INFINITY:
                share = uniform(&self.context.random)
                x[j] = (1 - share) * self.rows.lower[j] + share * self.rows.upper[j]
            else:
                x[j] += reach * normal(&self.context.random)
        if self.context.status == RUNNING:
            self.project(x)

    cdef double slack(self, Py_ssize_t c, int side, const double* x) noexcept nogil:
        cdef double value = x[c] if c < self.n else self.value[c - self.n]
        return self.rows.upper[c] - value if side == UPPER else value - self.rows.lower[c]

    cdef void locate(self, const double* x) noexcept nogil:
        cdef Py_ssize_t r, n = self.n
        cdef double value, excess, size = largest_magnitude(n, x)
        self.strayed = False
        for r in range(self.rows.m):
            self.value[r] = value = product(&self.rows.by_row, r, x)
            self.error[r] = rounding(&self.rows.by_row, r, x) + least_rounding(size)
            excess = max(self.rows.lower[n + r] - value, value - self.rows.upper[n + r])
            # Other rows carry the rounding of large entries into small ones, and no projection can undo that.
            if excess > STRAY * max(self.error[r], DBL_EPSILON * size):
                self.strayed = True

    cdef double max_step(self, const double* x, const Direction* v) noexcept nogil:
        cdef Py_ssize_t entry, j, r, n = self.n
        cdef double rate, room, noise = 0, step = FeasibleSet.max_step(self, x, v)
        if step == 0:
            return 0
        for entry in range(v.size):
            j = coordinate(v, entry)
            if v.values[entry] != 0:
                add_line(&self.rows.by_column, j, v.values[entry], self.rate)
                noise += fabs(v.values[entry]) * self.rows.column_size[j]
        noise *= 4 * self.rows.noise
        for r in range(self.rows.m):
            rate, self.rate[r] = self.rate[r], 0
            if fabs(rate) <= noise:
                continue
            room = self.rows.upper[n + r] - self.value[r] if rate > 0 else self.value[r] - self.rows.lower[n + r]
            rate = fabs(rate)
            if rate <= 2 * self.error[r]:
                # v may be the difference of two close points on this face, whose rounding a long step would magnify.
                room += LEAK * self.error[r]
            step = min(step, max(room, 0.0) / rate)
        return step

    cdef Py_ssize_t span(self, const double* x, double eps) noexcept nogil:
        cdef Py_ssize_t c, n = self.n
        cdef double norm = 1, error = 0, below, above
        cdef bint at_lower, at_upper
        cdef signed char side
        self.gap = 0
        for c in range(0 if self.rows.has_bounds else n, n + self.rows.m):
            if c >= n:
                norm, error = self.rows.norm[c - n], STRAY * self.error[c - n]
            below, above = (self.slack(c, LOWER, x) - error) / norm, (self.slack(c, UPPER, x) - error) / norm
            at_lower, at_upper = below <= eps and below < INFINITY, above <= eps and above < INFINITY
            if self.rows.lower[c] == self.rows.upper[c]:
                side = BOTH
            else:
                side = BOTH if at_lower and at_upper else LOWER if at_lower else UPPER if at_upper else NEITHER
                self.gap = max(self.gap, below if at_lower else 0.0, above if at_upper else 0.0)
            if side != self.tableau.side[c]:
                self.tableau.side[c] = side
                self.spanned = False
        # Under bounds the pivots depend on x, and those of an earlier point serve for all but the last word.
        if self.decides and self.rows.has_bounds and self.tableau.degenerate_height <= 1:
            self.spanned = False
        self.decides = False
        if not self.spanned:
            self.tableau.reduce(x)
            if self.tableau.degenerate_height > 1 and self.rows.has_bounds:
                # Cached rays refer to the tableau's columns, which must then depend on the active set alone.
                self.tableau.reduce(NULL)
            self.count = self.degenerate.prepare()
            if self.count != TOO_MANY:
                self.count += self.tableau.n_plain
            self.spanned = self.context.status == RUNNING
        return self.count if self.spanned else 0

    cdef void direction(self, Py_ssize_t i, Direction* v) noexcept nogil:
        if i >= self.tableau.n_plain:
            self.degenerate.ray(i - self.tableau.n_plain, v)
            return
        cdef Py_ssize_t column = self.tableau.plain[i] >> 1
        cdef double sign = -1 if self.tableau.plain[i] & 1 else 1
        self.tableau.combine(1, &column, &sign, v)

    cdef bint sample(self, Direction* v) noexcept nogil:
        cdef Py_ssize_t i, plain = self.tableau.n_plain, width = self.tableau.degenerate_width
        i = random_index(&self.context.random, plain + width)
        if i >= plain:
            if width > 0 and self.degenerate.sample(v):
                return True
            if plain == 0:
                return False
            i = random_index(&self.context.random, plain)
        self.direction(i, v)
        return True

    cdef bint steepest(self, const double* gradient, Direction* v) noexcept nogil:
        # The projection of -gradient onto the cone is zero exactly when no direction of the cone descends.
        cdef Py_ssize_t c, n = self.n
        cdef double length, scale = largest_magnitude(n, gradient)
        cdef signed char side
        cdef bint solved
        if scale == 0:
            return False
        for c in range(n + self.rows.m):
            side = self.tableau.side[c]
            self.cone_lower[c] = 0 if side == LOWER or side == BOTH else -INFINITY
            self.cone_upper[c] = 0 if side == UPPER or side == BOTH else INFINITY
        for c in range(n):
            self.scratch[c] = -gradient[c] / scale
        self.projector.reset()
        self.projector.lower, self.projector.upper = self.cone_lower, self.cone_upper
        solved = self.projector.project(self.scratch)
        self.projector.reset()
        self.projector.lower, self.projector.upper = self.rows.lower, self.rows.upper
        length = sqrt(dot(n, self.scratch, self.scratch))
        if not (solved and isfinite(length)):
            if self.context.status == RUNNING:
                self.context.status = NUMERICAL_ERROR
            return False
        if length <= self.rows.noise or dot(n, gradient, self.scratch) >= 0:
            return False
        for c in range(n):
            self.scratch[c] /= length
        v[0] = dense(n, self.scratch)
        return True
