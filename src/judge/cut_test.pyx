"""The test of a point where a g that the user gave as a function may have a kink.

A convex g lies above each of its cuts, and so above any average of them. Add faces of the set with weights that are not
negative. If the sum lies e below g at x, and its slope exceeds a subgradient u of h by r, then on the whole set

    g(z) - g(x) - <u, z - x>  >=  -e + <r, z - x>.

The weights match u if this bound allows no fall that counts within a horizon. Then x is critical. It is d-stationary if
every subgradient of h is matched, of which `SlopeSurvey` finds out. Nothing is claimed once a cut has passed a value.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt
from libc.string cimport memset

from dcx._core.judge.findings cimport D_STATIONARY, NOT_CONVEX, TOO_MANY_PIECES, UNBALANCED
from dcx._core.judge.scales cimport Scales
from dcx._core.objectives.objective cimport noise
from dcx._core.runtime.vectors cimport add_scaled, copy, largest_magnitude

cdef double SHARE = 1e-4  # times tol and the objective's magnitude, that a fall must exceed, as in the descent test
cdef double MARGIN = 16  # by which a method is stricter than certify, so that certify accepts what it returns
cdef double ROUNDING = 4 * DBL_EPSILON
cdef double NOT_ROUNDING = 1e6  # blurs. Sums inside the user's function may cancel, and lose more digits than its value
cdef double FAR = 1e3  # lengths: the rounding of a cut from farther away counts against it

# The horizon is this many times sqrt(tol) lengths. It grows where a large constant in g would let a slope pass that is
# not GENTLE beside those nearby.
cdef double HORIZON = 0.1, GENTLE = 1e-3, LONGEST_HORIZON = 10


cdef class CutTest(Part):
    def __init__(self, Scales scales, Py_ssize_t capacity, bint strict):
        self.points, self.values = self.doubles(capacity * self.n), self.doubles(capacity)
        self.slopes = self.doubles(capacity * self.n)
        self.planes = <Plane*> self.allocate(capacity, sizeof(Plane))
        self.errors, self.blurs = self.doubles(capacity), self.doubles(capacity)
        self.distances, self.steepness = self.doubles(capacity), self.doubles(capacity)
        self.residual = self.doubles(self.n)
        self.margin = 1 if strict else MARGIN
        self.survey = SlopeSurvey(scales)

    cdef void reset(self) noexcept nogil:
        memset(self.planes, 0, self.count * sizeof(Plane))
        self.count, self.is_convex, self.first_blur = 0, True, noise(self.objective)

    cdef void centre(self, double g) noexcept nogil:
        cdef Py_ssize_t i
        self.g, self.noise, self.matched = g, 0, 0
        self.length = max(largest_magnitude(self.n, self.objective.x), 1.0)
        self.survey.begin()
        for i in range(self.count):
            if self.planes[i] != EMPTY:
                self.measure(i)

    cdef void record(
        self, Py_ssize_t i, Plane plane, const double* point, double value, const double* slope
    ) noexcept nogil:
        cdef double blur
        cdef Py_ssize_t k
        self.planes[i], self.values[i], self.count = plane, value, max(self.count, i + 1)
        self.steepness[i] = largest_magnitude(self.n, slope)
        copy(self.n, slope, self.slopes + i * self.n)
        copy(self.n, point, self.points + i * self.n)
        self.measure(i)
        for k in range(self.count if plane == CUT and self.is_convex else 0):
            if self.planes[k] == CUT and k != i:
                blur = ROUNDING * (fabs(value) + fabs(self.values[k])) + self.blurs[i] + self.blurs[k]
                self.compare(rise(self.n, self.slopes + k * self.n, self.points + k * self.n, point)
                             + self.values[k] - value, blur)

    cdef void measure(self, Py_ssize_t i) noexcept nogil:
        cdef const double* x = self.objective.x
        cdef const double* slope = self.slopes + i * self.n
        cdef const double* point = self.points + i * self.n
        cdef double level = self.g if is_below_g(self.planes[i]) else 0, terms = 0, distance = 0
        cdef Py_ssize_t j
        for j in range(self.n):
            terms += fabs(slope[j]) * (fabs(x[j]) + fabs(point[j]))
            distance = max(distance, fabs(x[j] - point[j]))
        self.errors[i] = level - self.values[i] - rise(self.n, slope, point, x)
        self.blurs[i], self.distances[i] = ROUNDING * (fabs(level) + fabs(self.values[i]) + terms), distance
        if is_below_g(self.planes[i]) and self.errors[i] < 0:
            self.compare(-self.errors[i], self.blurs[i])
            if self.is_convex and distance <= self.length:
                self.noise = max(self.noise, -self.errors[i])

    cdef bint is_far(self, Py_ssize_t i) noexcept nogil:
        return self.distances[i] > FAR * self.length

    cdef void compare(self, double excess, double blur) noexcept nogil:
        if excess > NOT_ROUNDING * blur + self.first_blur:
            self.is_convex = False

    cdef bint weigh(self, const double* weights, Py_ssize_t k) noexcept nogil:
        cdef const double* u = self.survey.slopes + k * self.n
        cdef double weight, total = 0, error = 0, blur = 0, cancelled = 0, steepest = 0, slope = 0
        cdef Py_ssize_t i
        for i in range(self.count):
            if is_below_g(self.planes[i]):
                total += max(weights[i], 0.0)
                if self.distances[i] <= self.length:
                    steepest = max(steepest, self.steepness[i])
        memset(self.residual, 0, self.n * sizeof(double))
        for i in range(self.count):
            if self.planes[i] != EMPTY and (weights[i] > 0 or (weights[i] < 0 and self.planes[i] == FLAT)):
                weight = weights[i] / total
                add_scaled(self.n, weight, self.slopes + i * self.n, self.residual)
                error += fabs(weight * self.errors[i])
                cancelled += fabs(weight) * self.steepness[i]
                if not self.is_far(i):
                    blur += fabs(weight) * self.blurs[i]
                else:
                    error += fabs(weight) * self.blurs[i]
        for i in range(self.n):
            self.residual[i] -= u[i]
            slope += max(fabs(self.residual[i]) - 4 * ROUNDING * cancelled, 0.0) ** 2
        self.allowed = SHARE / MARGIN * self.scales.tol * self.objective.magnitude
        self.allowed = self.margin * (self.allowed + noise(self.objective) + 4 * (blur + self.noise))
        cdef double root = sqrt(self.scales.tol), passing = GENTLE * root * steepest
        self.horizon = LONGEST_HORIZON * self.length
        if passing * self.horizon > self.allowed:
            self.horizon = max(self.allowed / passing, HORIZON * root * self.length)
        if not (total > 0 and error + self.horizon * sqrt(slope) <= self.allowed):
            return False
        self.matched |= 1ULL << k
        return True

    cdef Finding finding(self) noexcept nogil:
        if not self.is_convex:
            return NOT_CONVEX
        if not self.matched:
            return UNBALANCED
        cdef bint matches_all = self.matched & self.survey.needed == self.survey.needed
        return D_STATIONARY if self.survey.is_whole and matches_all else TOO_MANY_PIECES


cdef inline double rise(Py_ssize_t n, const double* slope, const double* start, const double* end) noexcept nogil:
    cdef double even = 0, odd = 0
    cdef Py_ssize_t j
    for j in range(0, n - 1, 2):
        even += slope[j] * (end[j] - start[j])
        odd += slope[j + 1] * (end[j + 1] - start[j + 1])
    return even + odd + (slope[n - 1] * (end[n - 1] - start[n - 1]) if n & 1 else 0)
