"""The largest of the cuts that the calls of g have given, and its proximal step over the set."""

from libc.math cimport INFINITY, NAN, fabs
from libc.string cimport memset

from dcx._core.geometry.sets.rows cimport add_line, product, rounding
from dcx._core.judge.cut_test cimport AVERAGE, CUT, EMPTY, FACE, FLAT, Plane, is_below_g
from dcx._core.judge.scales cimport Scales
from dcx._core.methods.quadratic_program cimport EQUALITY, INEQUALITY, row
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport clip, dot, largest_magnitude

cdef Py_ssize_t NONE = -1
cdef Py_ssize_t FIRST_RESCALING = 8  # cuts; the interval then doubles
cdef double UNEVEN = 25  # slopes within this ratio say little about units
cdef double LARGEST_UNIT = 1e8  # beyond this a slope may be only rounding
cdef double DUST = 1e-12  # a weight with less than this share may be rounding, which would spoil an exact match


cdef class CutModel(Part):
    def __init__(self, Scales scales, Rows rows, Py_ssize_t capacity, bint strict):
        self.program, self.test = QuadraticProgram(self.n, capacity, 1), CutTest(scales, capacity, strict)
        self.units, self.steepest, self.rows = self.doubles(self.n), self.doubles(self.n), rows
        self.n_constraints = self.n + rows.m if rows is not None else self.n if self.feasible.low != NULL else 0
        self.side_of, self.last_used = self.indices(capacity), self.indices(capacity)
        self.is_held = <char*> self.allocate(2 * self.n_constraints, 1)
        self.origin, self.spare, self.swept = self.doubles(self.n), self.doubles(self.n), self.doubles(capacity)

    cdef void reset(self) noexcept nogil:
        self.program.clear()
        self.test.reset()
        self.solves = self.n_cuts = 0
        self.next_rescaling = FIRST_RESCALING
        cdef Py_ssize_t j
        for j in range(self.n):
            self.units[j], self.steepest[j] = 1, 0
        memset(self.is_held, 0, 2 * self.n_constraints)

    cdef void centre(self, double g) noexcept nogil:
        cdef Py_ssize_t i
        self.test.centre(g)
        for i in range(self.test.count):
            self.program.limit[i] = self.limit(i)

    cdef double limit(self, Py_ssize_t i) noexcept nogil:
        # x counts as feasible. A cut that passes g is lowered as far below it.
        if is_below_g(self.test.planes[i]):
            return fabs(self.test.errors[i]) + (self.test.blurs[i] if self.test.is_far(i) else 0)
        return max(self.test.errors[i], 0.0) if self.test.planes[i] == FACE else 0

    cdef Py_ssize_t add_cut(self, const double* point, double value, const double* slope) noexcept nogil:
        cdef Py_ssize_t j, i = self.free_place()
        if i != NONE:
            self.test.record(i, CUT, point, value, slope)
            self.enter(i)
        for j in range(self.n):
            if slope[j] != 0:  # a maximum may not yet have shown its slope along this variable
                self.steepest[j] = max(self.steepest[j], fabs(slope[j]) + fabs(self.test.survey.slopes[j]))
        self.n_cuts += 1
        if self.n_cuts == self.next_rescaling:
            self.next_rescaling *= 2
            self.rescale()
        return i

    cdef void enter(self, Py_ssize_t i) noexcept nogil:
        # Give the program what the judge has recorded.
        cdef Plane plane = self.test.planes[i]
        cdef Py_ssize_t j
        for j in range(self.n):
            row(self.program, i)[j] = self.test.slopes[i * self.n + j] * self.units[j]
        self.program.enter(i, 0 if is_below_g(plane) else EQUALITY if plane == FLAT else INEQUALITY, self.limit(i))

    cdef void rescale(self) noexcept nogil:
        # A variable in small units has steep slopes, and would hold back the steps of all others. Where the slopes are
        # that uneven, choose units that make them alike.
        cdef double least = INFINITY, most = 0, largest = largest_magnitude(self.n, self.steepest)
        cdef Py_ssize_t i, j
        for j in range(self.n):
            if self.steepest[j] > 0:
                least, most = min(least, self.steepest[j] * self.units[j]), max(most, self.steepest[j] * self.units[j])
        if not most > UNEVEN * least:
            return
        for j in range(self.n):
            self.units[j] = min(largest / self.steepest[j], LARGEST_UNIT) if self.steepest[j] > 0 else 1
        for i in range(self.test.count):
            if self.test.planes[i] != EMPTY:
                self.enter(i)
        self.program.refactor()

    cdef bint forget_beyond(self, double distance) noexcept nogil:
        cdef bint found = False
        cdef Py_ssize_t i
        for i in range(self.test.count):
            if is_below_g(self.test.planes[i]) and self.test.distances[i] > distance:
                self.empty(i)
                found = True
        return found

    cdef double minimise(self, const double* u, double t, double* z) noexcept nogil:
        cdef const double* x = self.objective.x
        cdef const double* d = self.program.d
        cdef double error = 0
        cdef Py_ssize_t i, side, added = 1
        self.solves += 1
        self.program.total[0] = t
        for i in range(self.n):
            self.program.q[i] = -t * u[i] * self.units[i]
        while added > 0 and not stopped(self.context):
            self.program.solve()
            for i in range(self.n):
                z[i] = x[i] + d[i] * self.units[i]
            added = self.add_violated(z)
        for i in range(self.test.count):
            if self.program.weight[i] == 0:
                continue
            self.last_used[i], side = self.solves, self.side_of[i]
            error += self.program.weight[i] * self.program.limit[i]
            if not is_below_g(self.test.planes[i]) and side < 2 * self.n:  # land on the bound exactly
                z[side // 2] = self.feasible.low[side // 2] if side & 1 else self.feasible.high[side // 2]
        clip(self.n, self.feasible.low, self.feasible.high, z)
        return (error + dot(self.n, d, d)) / t if added == 0 else NAN

    cdef bint matches(self, Py_ssize_t k) noexcept nogil:
        cdef const double* weight = self.program.weight
        cdef bint has_dust = False
        cdef Py_ssize_t i
        for i in range(self.test.count):
            self.swept[i] = weight[i] if fabs(weight[i]) > DUST * self.program.total[0] else 0
            has_dust |= self.swept[i] != weight[i]
        return (has_dust and self.test.weigh(self.swept, k)) or self.test.weigh(weight, k)

    cdef Py_ssize_t add_violated(self, const double* z) noexcept nogil:
        # Constraints get places only once a step crosses them. Returns how many did, or -1 if one found no room.
        cdef const double* lower = self.feasible.low if self.rows is None else self.rows.lower
        cdef const double* upper = self.feasible.high if self.rows is None else self.rows.upper
        cdef double value, blur
        cdef Py_ssize_t c, side, added = 0
        for c in range(self.n_constraints):
            if c < self.n:
                value, blur = z[c], 0
            else:
                value, blur = product(&self.rows.by_row, c - self.n, z), rounding(&self.rows.by_row, c - self.n, z)
            if not (value > upper[c] + blur or value < lower[c] - blur):
                continue
            side = 2 * c + (value < lower[c] and lower[c] < upper[c])
            if self.is_held[side]:
                continue
            if not self.add_side(side, lower[c] if side & 1 else upper[c], lower[c] == upper[c]):
                return added or -1
            added += 1
            if added > self.n // 2:  # to hold these may well satisfy the rest
                break
        return added

    cdef bint add_side(self, Py_ssize_t side, double limit, bint is_equality) noexcept nogil:
        cdef Py_ssize_t i = self.free_place(), c = side // 2
        cdef double sign = -1 if side & 1 else 1
        if i == NONE:
            return False
        memset(self.spare, 0, self.n * sizeof(double))
        if c < self.n:
            self.spare[c] = sign
        else:
            add_line(&self.rows.by_row, c - self.n, sign, self.spare)
        self.side_of[i], self.is_held[side] = side, True
        self.test.record(i, FLAT if is_equality else FACE, self.origin, -sign * limit, self.spare)
        self.enter(i)
        return True

    cdef Py_ssize_t free_place(self) noexcept nogil:
        # An empty one, or else that which has gone longest without a weight.
        cdef Py_ssize_t i, oldest = NONE
        for i in range(self.program.capacity):
            if self.test.planes[i] == EMPTY:
                oldest = i
                break
            if self.program.weight[i] == 0 and (oldest == NONE or self.last_used[i] < self.last_used[oldest]):
                oldest = i
        if oldest == NONE:
            oldest = self.merge_cuts()
        if oldest != NONE:
            self.empty(oldest)
            self.last_used[oldest] = self.solves + 1
        return oldest

    cdef Py_ssize_t merge_cuts(self) noexcept nogil:
        # Every place has a weight. Put the average of the two lightest cuts in one's place, and return the other's.
        cdef const double* weight = self.program.weight
        cdef const double* slopes = self.test.slopes
        cdef Py_ssize_t i, first = NONE, second = NONE
        for i in range(self.test.count):
            if is_below_g(self.test.planes[i]) and (second == NONE or weight[i] < weight[second]):
                first, second = (i, first) if first == NONE or weight[i] < weight[first] else (first, i)
        if second == NONE:
            return NONE
        cdef double share = weight[first] / (weight[first] + weight[second])
        cdef double error = share * self.test.errors[first] + (1 - share) * self.test.errors[second]
        for i in range(self.n):
            self.spare[i] = share * slopes[first * self.n + i] + (1 - share) * slopes[second * self.n + i]
        self.empty(second)
        self.test.record(second, AVERAGE, self.objective.x, self.test.g - error, self.spare)
        self.enter(second)
        return first

    cdef void empty(self, Py_ssize_t i) noexcept nogil:
        if self.test.planes[i] == FACE or self.test.planes[i] == FLAT:
            self.is_held[self.side_of[i]] = False
        self.test.planes[i] = EMPTY
        self.program.discard(i)
