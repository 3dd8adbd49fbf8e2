"""The scales of the variables, from differences of g's gradient, and the short end test that they allow."""

from libc.math cimport INFINITY, exp, fabs, isfinite, log, sqrt
from libc.string cimport memset

from dcx._core.geometry.direction cimport along, coordinate, dense
from dcx._core.judge.scales cimport Scales
from dcx._core.runtime.context cimport RUNNING, stopped
from dcx._core.runtime.random cimport Random, seed_stream, uniform
from dcx._core.runtime.vectors cimport copy, largest_magnitude

cdef double STEP = 1e-6  # of the size of z: short enough for the stiffest variable, and above the softest's rounding
# Each round halves the logarithm of the error in the scales. One sample a round leaves each entry off by a random
# factor of about 3, and the two closer rounds bring that to about 1.4.
cdef int ROUGH_ROUNDS = 6, CLOSE_SAMPLES = 7
cdef double WIDEST = 1e20  # spread of the diagonal; beyond it the stiffest variable's step is lost in rounding
cdef double NEGLIGIBLE = 1e-3  # of the threshold: so small a promised fall needs no probe, however rough the scales


cdef class HessianDiagonal(Part):
    def __init__(self, Scales scales):
        self.diagonal, self.point = self.doubles(self.n), self.doubles(self.n)
        self.gradient, self.squares = self.doubles(self.n), self.doubles(self.n)

    cdef double estimate(self, const double* z, const double* gradient, bint closely) noexcept nogil:
        cdef double step = STEP * (largest_magnitude(self.n, z) or 1.0), least = INFINITY
        cdef int sample, budget = ROUGH_ROUNDS + (2 * CLOSE_SAMPLES if closely else 0)
        cdef Py_ssize_t i
        for i in range(self.n):
            self.diagonal[i] = 1
        if self.feasible.is_box and self.n <= budget:
            self.measure_axes(z, gradient, step)
        else:
            for sample in range(ROUGH_ROUNDS):
                self.equilibrate(z, gradient, step, sample, 1)
            for sample in range(2 if closely else 0):
                self.equilibrate(z, gradient, step, ROUGH_ROUNDS + sample * CLOSE_SAMPLES, CLOSE_SAMPLES)
        for i in range(self.n):
            least = min(least, self.diagonal[i])
        return largest_magnitude(self.n, self.diagonal) / least

    cdef void measure_axes(self, const double* z, const double* gradient, double step) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            copy(self.n, z, self.point)
            self.point[i] = inside(self, i, z[i], max(STEP * fabs(z[i]), 1e-3 * step))
            self.diagonal[i] = 0
            if self.point[i] != z[i] and not stopped(self.context):
                self.context.nfev += 1
                self.objective.smooth(self.point, self.gradient)
                self.diagonal[i] = fabs((self.gradient[i] - gradient[i]) / (self.point[i] - z[i]))
        fill_gaps(self.n, self.diagonal)

    cdef void equilibrate(self, const double* z, const double* gradient, double step, int first,
                          int count) noexcept nogil:
        # One round of Ruiz's method: the size of each row of the scaled Hessian, from its products with random signs.
        cdef Random random
        cdef double softest = INFINITY, move
        cdef Py_ssize_t i
        cdef int sample
        for i in range(self.n):
            softest = min(softest, self.diagonal[i])
            self.squares[i] = 0
        step *= sqrt(softest)
        for sample in range(first, first + count):
            seed_stream(&random, 0, sample)
            for i in range(self.n):
                move = (step if uniform(&random) < 0.5 else -step) / sqrt(self.diagonal[i])
                self.point[i] = inside(self, i, z[i], move)
            self.feasible.project(self.point)
            if stopped(self.context):
                return
            self.context.nfev += 1
            self.objective.smooth(self.point, self.gradient)
            for i in range(self.n):
                self.squares[i] += (self.gradient[i] - gradient[i]) ** 2
        for i in range(self.n):
            self.diagonal[i] = sqrt(self.diagonal[i] * self.squares[i] / count) / step
        fill_gaps(self.n, self.diagonal)


cdef inline double inside(HessianDiagonal self, Py_ssize_t i, double z, double step) noexcept nogil:
    # z + step, or if that breaks a bound z - step, or as far as the bounds allow.
    if self.feasible.low == NULL or self.feasible.low[i] <= z + step <= self.feasible.high[i]:
        return z + step
    return min(max(z - step, self.feasible.low[i]), self.feasible.high[i])


cdef void fill_gaps(Py_ssize_t n, double* diagonal) noexcept nogil:
    # Entries that are zero or not finite become the geometric mean of the others.
    cdef double logarithms = 0, largest = 0
    cdef Py_ssize_t i, count = 0
    for i in range(n):
        if 0 < diagonal[i] < INFINITY:
            logarithms += log(diagonal[i])
            largest = max(largest, diagonal[i])
            count += 1
    cdef double typical = exp(logarithms / count) if count else 1
    for i in range(n):
        diagonal[i] = max(diagonal[i], largest / WIDEST) if 0 < diagonal[i] < INFINITY else typical


cdef class Shortlist(Part):
    """The gradient and the curvature promise a fall along each member of the spanning set.

    Any that is real shows along the sum of the members' Newton steps, or along the most promising members themselves.
    Two random sums of the members that the gradient calls level find out a gradient that is wrong.
    """

    def __init__(self, Scales scales):
        self.hessian = HessianDiagonal(scales)
        self.rows = self.doubles(SHORTLIST_SIZE * self.n)

    cdef bint draw_up(self, Py_ssize_t count, const double* gradient, double threshold) noexcept nogil:
        cdef const double* x = self.objective.x
        cdef Direction v
        cdef Random random
        cdef double slope, bend, step, room, fall, share, total = 0
        cdef double falls[LEADERS]
        cdef Py_ssize_t leaders[LEADERS]
        cdef Py_ssize_t i, entry, place
        self.hessian.estimate(x, gradient, False)
        memset(self.rows, 0, SHORTLIST_SIZE * self.n * sizeof(double))
        memset(falls, 0, sizeof(falls))
        seed_stream(&random, 0, 0)
        for i in range(count):
            if stopped(self.context):
                return False
            self.feasible.direction(i, &v)
            slope, room, bend = along(&v, gradient), self.feasible.max_step(x, &v), 0
            if slope != slope or slope == -INFINITY or not room > 0:
                return False
            for entry in range(v.size):
                bend += self.hessian.diagonal[coordinate(&v, entry)] * v.values[entry] * v.values[entry]
            step = min(fabs(slope) / bend, room)
            fall = step * (fabs(slope) - 0.5 * bend * step)
            if slope < 0:
                total += fall
                add_to_row(self, 0, step, &v)
                place = falls[1] < falls[0]
                if fall > falls[place]:
                    falls[place], leaders[place] = fall, i
            if fall <= threshold:
                share, step = uniform(&random), min(sqrt(self.objective.magnitude / bend) or 1 / sqrt(bend), room)
                add_to_row(self, FIRST_CHECK, share * step, &v)
                add_to_row(self, FIRST_CHECK + 1, (1 - share) * step, &v)
        for place in range(LEADERS):
            if falls[place] > NEGLIGIBLE * threshold:
                self.feasible.direction(leaders[place], &v)
                add_to_row(self, 1 + place, 1, &v)
        self.first = 0 if total > NEGLIGIBLE * threshold else FIRST_CHECK
        return isfinite(total) and self.context.status == RUNNING

    cdef bint direction(self, Py_ssize_t i, Direction* v) noexcept nogil:
        cdef double* row = self.rows + i * self.n
        cdef double length = largest_magnitude(self.n, row)
        cdef Py_ssize_t j
        if i < self.first or length == 0:
            return False
        for j in range(self.n):
            row[j] /= length
        v[0] = dense(self.n, row)
        return True


cdef inline void add_to_row(Shortlist self, Py_ssize_t row, double factor, const Direction* v) noexcept nogil:
    cdef Py_ssize_t entry
    for entry in range(v.size):
        self.rows[row * self.n + coordinate(v, entry)] += factor * v.values[entry]
