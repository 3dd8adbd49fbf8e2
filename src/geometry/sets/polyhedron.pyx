"""Any polyhedron as a feasible set, and the empty one."""

from libc.math cimport INFINITY, exp, fabs, isfinite, log, sqrt
from libc.string cimport memset

from dcx._core.geometry.direction cimport Direction, coordinate, dense
from dcx._core.geometry.feasible_set cimport TOO_MANY, FeasibleSet
from dcx._core.geometry.sets.degenerate_cone cimport DegenerateCone
from dcx._core.geometry.sets.edges cimport Edges
from dcx._core.geometry.sets.newton_projector cimport CONE, CORRECTION, POINT, NewtonProjector, Purpose
from dcx._core.geometry.sets.outside cimport OutsideSolvers
from dcx._core.geometry.sets.projector cimport Projector
from dcx._core.geometry.sets.rows cimport (
    BOTH,
    LOWER,
    NEITHER,
    UPPER,
    Rows,
    Sparse,
    add_line,
    entry_at,
    least_rounding,
    product,
    rounding,
)
from dcx._core.geometry.sets.tableau cimport Tableau
from dcx._core.geometry.starts cimport near_bound, start_between
from dcx._core.runtime.context cimport FAILED, INFEASIBLE, NUMERICAL_ERROR, RUNNING, Context
from dcx._core.runtime.random cimport Random, normal, random_index, seed_stream, uniform
from dcx._core.runtime.vectors cimport clip, copy, dot, largest_magnitude

cdef enum:
    # In units of a row's rounding(): how far one step may leave it, and how far a point may before it has strayed.
    LEAK = 16
    STRAY = 32
    # Each correction of a projection gains about 15 digits, and a target may lie 1e30 away.
    CORRECTIONS = 4

# A correction aims within this share of each row's allowance, which leaves room for the rounding of the sum.
cdef double CORRECTION_SHARE = 1.0 / 16
# A point that has used up this share of the allowance is projected back.
cdef double STRAY_SHARE = 0.5
# A bound this many times farther than the rows' typical limit only stands in for infinity when a start is drawn.
cdef double FAR_BOUND = 1e5
# So does a row's limit of this size, whatever the others.
cdef double FAR_LIMIT = 1e15
# A slope that presses a variable to its bound this many times harder than any other pulls is as good as infinite.
cdef double STEEP = 1e12


cdef class EmptySet(FeasibleSet):
    def __init__(self, Context context not None, Py_ssize_t n):
        self.context = context
        self.n = n

    cdef bint contains(self, const double* x) noexcept nogil:
        return False

    cdef void project(self, double* x) noexcept nogil:
        self.context.status = INFEASIBLE


cdef class PolyhedralSet(FeasibleSet):
    cdef readonly Rows rows
    cdef OutsideSolvers outside
    cdef NewtonProjector newton  # None until it is needed, unless the set is sparse
    cdef bint is_rough  # the last projection may break a row by more than that row's own rounding
    cdef Edges edges  # None unless the set is sparse
    # The dense parts, which a large set does without.
    cdef Projector projector
    cdef Tableau tableau
    cdef DegenerateCone degenerate
    cdef bint known_nonempty  # in this solve

    cdef double* value  # of each row at the located point
    cdef double* error  # the rounding in it
    cdef double* rate  # of each row along a direction; zero between calls
    cdef double* scratch
    cdef double* correction
    cdef double* witness
    cdef double* other_lower  # the limits of a cone, or of a correction
    cdef double* other_upper
    cdef signed char* side  # of each constraint, as last marked
    cdef bint lists_edges  # direction() reads the edges, not the tableau
    cdef bint spanned  # they are those of `side`, with this many directions:
    cdef Py_ssize_t count

    def __init__(
        self, Context context not None, Rows rows not None, make_solvers, list_rays, Py_ssize_t max_rays,
        bint is_sparse, bint is_large,
    ):
        # make_solvers(rows, watch) gives a dcx.sets._solvers.Solvers. For list_rays see DegenerateCone.
        self.context, self.rows, self.n, self.is_sparse = context, rows, rows.n, is_sparse or is_large
        if rows.has_bounds:
            self.low, self.high = rows.lower, rows.upper
        self.side = <signed char*> self.allocate(rows.n + rows.m, 1)
        self.outside = OutsideSolvers(context, rows, make_solvers)
        if self.is_sparse:
            self.edges, self.newton = Edges(rows), NewtonProjector(self.outside)
        if not is_large:
            self.projector = Projector(context, rows)
            self.tableau = Tableau(context, rows)
            self.tableau.side = self.side
            self.degenerate = DegenerateCone(self.tableau, list_rays, max_rays)
        self.value, self.error, self.rate = self.doubles(rows.m), self.doubles(rows.m), self.doubles(rows.m)
        self.scratch, self.correction, self.witness = self.doubles(rows.n), self.doubles(rows.n), self.doubles(rows.n)
        self.other_lower, self.other_upper = self.doubles(rows.n + rows.m), self.doubles(rows.n + rows.m)

    @property
    def has_inequality_rows(self):
        cdef Py_ssize_t c
        for c in range(self.n, self.n + self.rows.m):
            if self.rows.lower[c] != self.rows.upper[c]:
                return True
        return False

    def limit_steps(self, Py_ssize_t count):
        """Hand a projection to Newton's method after this many changes of the working set."""
        self.projector.step_limit = count

    cdef void reset(self) noexcept nogil:
        if self.projector is not None:
            self.projector.reset()
            self.degenerate.reset()
        if self.newton is not None:
            self.newton.reset()
        self.spanned = self.outside.is_current = self.outside.has_vertex = self.known_nonempty = False

    cdef bint contains(self, const double* x) noexcept nogil:
        return FeasibleSet.contains(self, x) and self.rows.hold_at(x, 1)

    cdef void project(self, double* x) noexcept nogil:
        cdef Py_ssize_t j
        if self.outside.proved_empty:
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
        if self.is_sparse and self.is_well_inside(x):
            return True
        if not self.project_within(self.rows.lower, self.rows.upper, x, POINT):
            return False
        if not self.is_rough:
            return True
        for _ in range(CORRECTIONS):
            if self.is_well_inside(x):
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

    cdef bint is_well_inside(self, const double* x) noexcept nogil:
        # Inside, and not so near the edge of what rounding allows that locate() would call it strayed.
        return FeasibleSet.contains(self, x) and self.rows.hold_at(x, STRAY_SHARE)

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
        # Project onto the same rows with these limits. Each method is the other's fallback.
        self.is_rough = True
        if self.is_sparse and self.newton.project(lower, upper, x, purpose):
            return True
        if self.projector is None or self.context.status in (INFEASIBLE, FAILED):
            return False
        if purpose == CORRECTION:
            self.projector.reset()
        self.projector.set_limits(lower, upper)
        if self.projector.project(x):
            self.is_rough = self.projector.is_rough
            return True
        if self.context.status != RUNNING or not self.outside.check_conflict(self.projector.conflict) or self.is_sparse:
            return False
        if self.newton is None and not make_newton(self):
            return False
        return self.newton.project(lower, upper, x, purpose)

    cdef bint best_vertex(self, const double* gradient, const double* x, double* vertex) noexcept nogil:
        if not self.outside.best_vertex(gradient, x, vertex):
            return False
        if self.is_well_inside(vertex) or self.find_nearest(vertex):
            return True
        memset(vertex, 0, self.n * sizeof(double))
        return False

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
            if excess > STRAY * self.error[r] and excess > STRAY_SHARE * self.rows.allowance(r, x, size):
                self.strayed = True

    cdef double max_step(self, const double* x, const Direction* v) noexcept nogil:
        cdef const Sparse* columns = &self.rows.by_column
        cdef Py_ssize_t entry, j, r, touched = 0
        cdef double noise = 0, step = FeasibleSet.max_step(self, x, v)
        if step == 0:
            return 0
        for entry in range(v.size):
            j = coordinate(v, entry)
            if v.values[entry] != 0:
                add_line(columns, j, v.values[entry], self.rate)
                noise += fabs(v.values[entry]) * self.rows.column_size[j]
                touched += columns.starts[j + 1] - columns.starts[j]
        noise *= 4 * self.rows.noise
        if touched >= self.rows.m:
            for r in range(self.rows.m):
                step = min(step, step_to_row(self, r, v, noise))
            return step
        for entry in range(v.size):
            j = coordinate(v, entry)
            for r in range(columns.starts[j], columns.starts[j + 1]):
                step = min(step, step_to_row(self, columns.index[r], v, noise))
        return step

    cdef double noise_in_rate(self, Py_ssize_t r, const Direction* v) noexcept nogil:
        # Each entry of v may be wrong by the noise of the largest, but hardly by more than itself.
        cdef double total = 0, noise = self.rows.noise * largest_magnitude(v.size, v.values)
        cdef Py_ssize_t entry
        for entry in range(v.size):
            total += fabs(entry_at(&self.rows.by_row, r, coordinate(v, entry))) * min(fabs(v.values[entry]), noise)
        return 4 * total

    cdef void mark_active(self, const double* x, double eps) noexcept nogil:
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
            if side != self.side[c]:
                self.side[c] = side
                self.spanned = False

    cdef Py_ssize_t list_edges(self, const double* x, double eps) noexcept nogil:
        self.mark_active(x, eps)
        self.lists_edges, self.spanned = True, False
        return self.edges.count if self.outside.load_basis(self.side, self.edges) else 0

    cdef Py_ssize_t span(self, const double* x, double eps) noexcept nogil:
        self.mark_active(x, eps)
        self.lists_edges = self.tableau is None
        return self.span_by_basis() if self.lists_edges else self.span_by_tableau(x)

    cdef Py_ssize_t span_by_basis(self) noexcept nogil:
        cdef Random random
        self.decides = False
        if not self.spanned:
            seed_stream(&random, 0, 0)
            self.count, self.edges.count = TOO_MANY, 0
            if self.outside.load_basis(self.side, self.edges) and not self.edges.is_degenerate(self.side, &random):
                self.count = self.edges.count
            self.spanned = self.context.status == RUNNING
        return self.count if self.spanned else 0

    cdef Py_ssize_t span_by_tableau(self, const double* x) noexcept nogil:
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
        if self.lists_edges:
            self.edges.direction(i, v)
            return
        if i >= self.tableau.n_plain:
            self.degenerate.ray(i - self.tableau.n_plain, v)
            return
        cdef Py_ssize_t column = self.tableau.plain[i] >> 1
        cdef double sign = -1 if self.tableau.plain[i] & 1 else 1
        self.tableau.combine(1, &column, &sign, v)

    cdef bint sample(self, Direction* v) noexcept nogil:
        if self.lists_edges:
            if self.edges.count > 0:
                self.edges.direction(random_index(&self.context.random, self.edges.count), v)
            return self.edges.count > 0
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

    cdef void limit_cone(self) noexcept nogil:
        cdef Py_ssize_t c
        for c in range(self.n + self.rows.m):
            self.other_lower[c] = 0 if self.side[c] == LOWER or self.side[c] == BOTH else -INFINITY
            self.other_upper[c] = 0 if self.side[c] == UPPER or self.side[c] == BOTH else INFINITY

    cdef bint tangent(self, const double* x, double eps, double* v) noexcept nogil:
        self.mark_active(x, eps)
        self.limit_cone()
        return self.project_within(self.other_lower, self.other_upper, v, CONE)

    cdef bint steepest(self, const double* x, double eps, const double* gradient, Direction* v) noexcept nogil:
        # The projection of -gradient onto the cone is zero exactly when no direction of the cone descends.
        cdef Py_ssize_t j, n = self.n
        cdef double* direction = self.witness
        cdef double pull = 0
        self.mark_active(x, eps)
        self.limit_cone()
        for j in range(n):
            pull = max(pull, fabs(min(max(-gradient[j], self.other_lower[j]), self.other_upper[j])))
        if pull == 0:
            return False
        for j in range(n):
            self.scratch[j] = -gradient[j] / pull
            if fabs(self.scratch[j]) > STEEP:
                self.scratch[j] = self.other_lower[j] = self.other_upper[j] = 0
        if pull < INFINITY and self.outside.is_priced_out(self.other_lower, self.other_upper, self.scratch):
            return False
        copy(n, self.scratch, direction)
        cdef bint solved = pull < INFINITY and self.project_within(self.other_lower, self.other_upper, direction, CONE)
        cdef double length = sqrt(dot(n, direction, direction))
        if not (solved and isfinite(length)):
            if self.context.status == RUNNING:
                self.context.status = NUMERICAL_ERROR
            return False
        if length <= self.rows.noise or dot(n, self.scratch, direction) <= 0:
            return False
        for j in range(n):
            self.scratch[j] = direction[j] / length
        v[0] = dense(n, self.scratch)
        return True


cdef inline double step_to_row(PolyhedralSet self, Py_ssize_t r, const Direction* v, double noise) noexcept nogil:
    # How far v may go before row r stops it. This uses up the row's rate.
    cdef double room, rate = self.rate[r]
    self.rate[r] = 0
    if rate == 0:
        return INFINITY
    if fabs(rate) <= noise and not (self.rows.has_tiny_entries and fabs(rate) > self.noise_in_rate(r, v)):
        return INFINITY
    room = self.rows.upper[self.n + r] - self.value[r] if rate > 0 else self.value[r] - self.rows.lower[self.n + r]
    if fabs(rate) <= 2 * self.error[r]:
        # v may be the difference of two close points on this face, whose rounding a long step would magnify.
        room += LEAK * self.error[r]
    return max(room, 0.0) / fabs(rate)


cdef bint make_newton(PolyhedralSet self) noexcept with gil:
    # A function of its own, since one with a `with gil` block takes the GIL on every call.
    try:
        self.newton = NewtonProjector(self.outside)
    except MemoryError as error:
        return self.outside.fail(error)
    return True
