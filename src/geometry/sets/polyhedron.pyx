"""Any polyhedron as a feasible set, and the empty one."""

from libc.math cimport INFINITY, exp, fabs, isfinite, log, sqrt

from dcx._core.geometry.direction cimport Direction, coordinate, dense
from dcx._core.geometry.feasible_set cimport TOO_MANY, FeasibleSet
from dcx._core.geometry.sets.degenerate_cone cimport DegenerateCone
from dcx._core.geometry.sets.projector cimport Projector
from dcx._core.geometry.sets.rows cimport (
    BOTH,
    LOWER,
    NEITHER,
    UPPER,
    Rows,
    add_line,
    entry_at,
    least_rounding,
    product,
    rounding,
)
from dcx._core.geometry.sets.tableau cimport Tableau
from dcx._core.geometry.starts cimport near_bound, start_between
from dcx._core.runtime.arrays cimport doubles_of, filled
from dcx._core.runtime.context cimport INFEASIBLE, NUMERICAL_ERROR, RUNNING, Context, stopped
from dcx._core.runtime.random cimport normal, random_index, uniform
from dcx._core.runtime.vectors cimport clip, copy, dot, largest_magnitude

import numpy as np


class EmptySetError(Exception):
    """A polyhedron has been proved empty."""


class Stopped(Exception):
    """The solve was stopped, for the reason that its context holds."""


cdef enum:
    # In units of a row's rounding(): how far one step may leave it, and how far a point may before it has strayed.
    LEAK = 16
    STRAY = 32
    # Each correction of a projection gains about 15 digits, and a target may lie 1e30 away.
    CORRECTIONS = 4

cdef enum Purpose:
    # What a projection is for.
    POINT
    CORRECTION
    CONE

# A correction aims within this share of each row's allowance, which leaves room for the rounding of the sum.
cdef double CORRECTION_SHARE = 1.0 / 16
# A bound this many times farther than the rows' typical limit only stands in for infinity when a start is drawn.
cdef double FAR_BOUND = 1e5
# So does a row's limit of this size, whatever the others.
cdef double FAR_LIMIT = 1e15


cdef class Watch:
    """Lets solvers that are written in Python, or called from it, see Ctrl-C and the time limit."""

    cdef Context context

    def check(self):
        if stopped(self.context):
            raise Stopped

    def interrupt_highs(self, kind, message, progress, reply, data):
        if stopped(self.context):
            reply.user_interrupt = True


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
    cdef object make_solvers
    cdef object solvers
    cdef bint has_solvers  # of this solve
    cdef bint known_empty
    cdef bint known_nonempty  # in this solve

    cdef double* value  # of each row at the located point
    cdef double* error  # the rounding in it
    cdef double* rate  # of each row along a direction; zero between calls
    cdef double* scratch
    cdef double* correction
    cdef double* witness
    cdef double* other_lower  # the limits of a cone, or of a correction
    cdef double* other_upper
    cdef bint spanned  # the tableau is that of its `side`, with this many directions:
    cdef Py_ssize_t count

    def __init__(self, Context context not None, Rows rows not None, make_solvers, list_rays, Py_ssize_t max_rays):
        # make_solvers(watch) gives a dcx.sets._solvers.Solvers. For list_rays see DegenerateCone.
        self.context, self.rows, self.n, self.make_solvers = context, rows, rows.n, make_solvers
        if rows.has_bounds:
            self.low, self.high = rows.lower, rows.upper
        self.projector = Projector(context, rows)
        self.tableau = Tableau(context, rows)
        self.degenerate = DegenerateCone(self.tableau, list_rays, max_rays)
        self.value, self.error, self.rate = self.doubles(rows.m), self.doubles(rows.m), self.doubles(rows.m)
        self.scratch, self.correction, self.witness = self.doubles(rows.n), self.doubles(rows.n), self.doubles(rows.n)
        self.other_lower, self.other_upper = self.doubles(rows.n + rows.m), self.doubles(rows.n + rows.m)

    def limit_steps(self, Py_ssize_t count):
        """Hand a projection to Newton's method after this many changes of the working set."""
        self.projector.step_limit = count

    cdef void reset(self) noexcept nogil:
        self.projector.reset()
        self.degenerate.reset()
        self.spanned = self.has_solvers = self.known_nonempty = False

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
        cdef bint found = self.find_nearest(x)
        if not self.known_nonempty and self.context.status == RUNNING and (not found or self.rows.are_blurred_at(x)):
            # Far out, rounding can hide a conflict among the rows, or spoil its proof. Near the origin it is least.
            for j in range(self.n):
                self.witness[j] = 0
            found &= self.find_nearest(self.witness)
        self.known_nonempty |= found
        if not found and self.context.status == RUNNING:
            self.context.status = NUMERICAL_ERROR

    cdef bint find_nearest(self, double* x) noexcept nogil:
        # Project, then correct what the rounding of large numbers has left in small rows. True if x is in the set.
        cdef Py_ssize_t j, _
        if not self.project_within(self.rows.lower, self.rows.upper, x, POINT):
            return False
        if not self.projector.is_rough:
            return True
        for _ in range(CORRECTIONS):
            if self.contains(x):
                return True
            self.centre_limits(x)
            for j in range(self.n):
                self.correction[j] = 0
            if not self.project_within(self.other_lower, self.other_upper, self.correction, CORRECTION):
                return False
            for j in range(self.n):
                x[j] += self.correction[j]
            clip(self.n, self.low, self.high, x)
        return self.contains(x)

    cdef void centre_limits(self, const double* x) noexcept nogil:
        # The limits on a step from x, each row's eased by its own rounding.
        cdef double value, ease, largest = largest_magnitude(self.n, x)
        cdef Py_ssize_t c, n = self.n
        for c in range(n + self.rows.m):
            value = x[c] if c < n else product(&self.rows.by_row, c - n, x)
            ease = 0 if c < n else CORRECTION_SHARE * self.rows.allowance(c - n, x, largest)
            self.other_lower[c] = self.rows.lower[c] - value - ease
            self.other_upper[c] = self.rows.upper[c] - value + ease

    cdef bint project_within(self, const double* lower, const double* upper, double* x, Purpose purpose) noexcept nogil:
        # Project onto the same rows with these limits. A working set is of use only with the limits that it came from.
        if purpose != POINT:
            self.projector.reset()
        self.projector.lower, self.projector.upper = lower, upper
        cdef bint found = self.projector.project(x)
        if purpose != POINT:
            self.projector.reset()
        if found or self.context.status != RUNNING:
            return found
        self.projector.is_rough = True
        return self.project_outside(lower, upper, x, purpose)

    cdef bint project_outside(
        self, const double* lower, const double* upper, double* x, Purpose purpose
    ) noexcept with gil:
        cdef Py_ssize_t n = self.n, m = self.rows.m
        try:
            solvers = self.get_solvers()
            solvers.check_conflict(filled(np.empty(m), self.projector.conflict, m))
            limits = filled(np.empty(n + m), lower, n + m), filled(np.empty(n + m), upper, n + m)
            nearest = solvers.project(filled(np.empty(n), x, n), *limits, purpose)
            if nearest is not None:
                copy(n, doubles_of(nearest, n), x)
                return True
        except BaseException as error:
            self.fail(error)
        return False

    cdef object get_solvers(self):
        cdef Watch watch
        if not self.has_solvers:
            watch = Watch()
            watch.context = self.context
            self.solvers, self.has_solvers = self.make_solvers(watch), True
        return self.solvers

    cdef void fail(self, error) noexcept:
        if isinstance(error, EmptySetError):
            self.known_empty = True
            self.context.status = INFEASIBLE
        elif not isinstance(error, Stopped):
            self.context.fail(error)

    cdef void start(self, double* x, bint scatter) noexcept nogil:
        # Projected points lie on the boundary, so a random start is taken between two of them.
        cdef Py_ssize_t j
        cdef double share, reach, far = min(FAR_BOUND * self.typical_limit(), FAR_LIMIT)
        for j in range(self.n):
            x[j] = start_between(self.rows.lower[j], self.rows.upper[j], far, NULL)
        if not scatter:
            return
        self.project(x)
        far = max(far, min(FAR_BOUND * largest_magnitude(self.n, x), FAR_LIMIT))
        reach = self.typical_slack(x, far)
        copy(self.n, x, self.scratch)
        self.scatter_from(x, reach, far)
        self.scatter_from(self.scratch, reach, far)
        share = uniform(&self.context.random)
        for j in range(self.n):
            x[j] += share * (self.scratch[j] - x[j])

    cdef double typical_limit(self) noexcept nogil:
        # The geometric mean of the rows' distances from the origin, but at least 1.
        cdef Py_ssize_t c, count = 0
        cdef double limit, total = 0
        for c in range(self.n, self.n + self.rows.m):
            limit = min(fabs(self.rows.lower[c]), fabs(self.rows.upper[c])) / self.rows.norm[c - self.n]
            if 0 < limit < FAR_LIMIT:
                total += log(limit)
                count += 1
        return max(1.0, exp(total / count)) if count else 1.0

    cdef double typical_slack(self, const double* x, double far) noexcept nogil:
        # The geometric mean of the distances to the inactive constraints: the set's scale, if it has one.
        cdef Py_ssize_t c, count = 0, n = self.n
        cdef double slack, total = 0, least = 1e-9 * largest_magnitude(n, x)
        cdef int side
        self.locate(x)
        for c in range(n + self.rows.m):
            for side in range(LOWER, UPPER + 1, 2):
                slack = self.slack(c, side, x) / (1 if c < n else self.rows.norm[c - n])
                if least < slack < 0.5 * far:
                    total += log(slack)
                    count += 1
        return 2 * exp(total / count) if count else max(1.0, largest_magnitude(n, x))

    cdef void scatter_from(self, double* x, double reach, double far) noexcept nogil:
        cdef Py_ssize_t j
        cdef double low, high
        for j in range(self.n):
            low, high = self.rows.lower[j], self.rows.upper[j]
            if near_bound(high, low, far) - near_bound(low, high, far) < INFINITY:
                x[j] = start_between(low, high, far, &self.context.random)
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
            if excess > STRAY * self.error[r] and excess > 0.5 * self.rows.allowance(r, x, size):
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
            if fabs(rate) <= noise and not (self.rows.has_tiny_entries and fabs(rate) > self.noise_in_rate(r, v)):
                continue
            room = self.rows.upper[n + r] - self.value[r] if rate > 0 else self.value[r] - self.rows.lower[n + r]
            rate = fabs(rate)
            if rate <= 2 * self.error[r]:
                # v may be the difference of two close points on this face, whose rounding a long step would magnify.
                room += LEAK * self.error[r]
            step = min(step, max(room, 0.0) / rate)
        return step

    cdef double noise_in_rate(self, Py_ssize_t r, const Direction* v) noexcept nogil:
        # Each entry of v may be wrong by the noise of the largest, but hardly by more than itself.
        cdef double total = 0, noise = self.rows.noise * largest_magnitude(v.size, v.values)
        cdef Py_ssize_t entry
        for entry in range(v.size):
            total += fabs(entry_at(&self.rows.by_row, r, coordinate(v, entry))) * min(fabs(v.values[entry]), noise)
        return 4 * total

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
            self.other_lower[c] = 0 if side == LOWER or side == BOTH else -INFINITY
            self.other_upper[c] = 0 if side == UPPER or side == BOTH else INFINITY
        for c in range(n):
            self.scratch[c] = -gradient[c] / scale
        solved = self.project_within(self.other_lower, self.other_upper, self.scratch, CONE)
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
