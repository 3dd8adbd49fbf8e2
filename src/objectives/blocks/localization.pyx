"""Source localisation: phi(x) = sum w (|x - a| - r)^2 over sensors a with ranges r.

Expanding the squares gives g = sum w |x - a|^2 + sum w r^2 and h = 2 sum w r |x - a|, which has a kink at each sensor.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from dcx._core.geometry.direction cimport Direction, coordinate
from dcx._core.objectives.objective cimport (
    BOUNDED, DC_STEP, DC_STEP_IN_BOX, EXPLORE, SLOPE, SPLIT, START, Objective, move_to, noise, step_along,
)
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.context cimport Context, stopped
from dcx._core.runtime.random cimport normal, random_index
from dcx._core.runtime.vectors cimport add_scaled, clip, copy, dot

cdef enum:
    MAX_NEWTON_DIMENSION = 16  # beyond it, a Hessian costs more than the plain steps it saves
    SETTLING_STEPS = 30
    NEWTON_HALVINGS = 4


cdef class Localization(Objective):
    """Weights are positive. `landmarks` has three rows: a start, the sensors' centroid and their thinnest axis."""

    cdef object held
    cdef Py_ssize_t m
    cdef const double* sensors
    cdef const double* ranges
    cdef const double* weights
    cdef const double* first_guess
    cdef const double* centroid
    cdef const double* thinnest
    cdef double total_weight
    cdef bint uses_newton
    cdef double* distances  # from x
    cdef double* products  # <x - a, v>
    cdef double line_squares
    cdef double* gradient
    cdef double* hessian
    cdef double* newton
    cdef double* home
    cdef double* next_point

    def __init__(self, Context context, sensors, ranges, weights, landmarks, double length, bint published):
        self.m, n = sensors.shape
        features = DC_STEP | DC_STEP_IN_BOX | SPLIT | SLOPE | START | BOUNDED | (0 if published else EXPLORE)
        Objective.__init__(self, context, n, features)
        self.held = sensors, ranges, weights, landmarks
        self.sensors = doubles_of(sensors, self.m * self.n)
        self.ranges = doubles_of(ranges, self.m)
        self.weights = doubles_of(weights, self.m)
        self.first_guess = doubles_of(landmarks, 3 * self.n)
        self.centroid, self.thinnest = self.first_guess + self.n, self.first_guess + 2 * self.n
        self.length = length
        cdef Py_ssize_t i
        for i in range(self.m):
            self.total_weight += self.weights[i]
        self.distances, self.products = self.doubles(self.m), self.doubles(self.m)
        self.gradient, self.home, self.next_point = self.doubles(n), self.doubles(n), self.doubles(n)
        self.uses_newton = not published and n <= MAX_NEWTON_DIMENSION
        if self.uses_newton:
            self.hessian, self.newton = self.doubles(n * n), self.doubles(n)

    cdef double value(self, const double* z) noexcept nogil:
        cdef double total = 0, error
        cdef Py_ssize_t i
        for i in range(self.m):
            error = distance(self, z, i) - self.ranges[i]
            total += self.weights[i] * error * error
        return total

    cdef void refresh(self) noexcept nogil:
        cdef double error
        cdef Py_ssize_t i
        self.f = self.magnitude = 0
        for i in range(self.m):
            self.distances[i] = distance(self, self.x, i)
            error = self.distances[i] - self.ranges[i]
            self.f += self.weights[i] * error * error
            error = fabs(error) + 1e-16 * self.ranges[i]  # a distance may happen to round to its range
            self.magnitude += self.weights[i] * (self.distances[i] + self.ranges[i]) * error

    cdef void start(self, double* z, bint scatter) noexcept nogil:
        if not scatter:
            copy(self.n, self.first_guess, z)
            return
        # A random point at the measured range from a random sensor.
        cdef Py_ssize_t i = random_index(&self.context.random, self.m), j
        for j in range(self.n):
            z[j] = normal(&self.context.random)
        cdef double stretch = self.ranges[i] / max(sqrt(dot(self.n, z, z)), 1e-300)
        for j in range(self.n):
            z[j] = self.sensors[i * self.n + j] + stretch * z[j]

    cdef double smooth(self, const double* z, double* gradient) noexcept nogil:
        cdef double total = 0, apart
        cdef Py_ssize_t i, j
        for i in range(self.m):
            apart = distance(self, z, i)
            total += self.weights[i] * (apart * apart + self.ranges[i] * self.ranges[i])
        if gradient != NULL:
            for j in range(self.n):
                gradient[j] = 2 * self.total_weight * (z[j] - self.centroid[j])
        return total

    cdef void subgradient(self, double* u) noexcept nogil:
        cdef Py_ssize_t j
        write_gradient(self)
        for j in range(self.n):
            u[j] = 2 * self.total_weight * (self.x[j] - self.centroid[j]) - self.gradient[j]

    cdef void dc_step(self, double* y) noexcept nogil:
        # g is isotropic, so clipping its minimiser solves the model in a box too.
        cdef Py_ssize_t j
        write_gradient(self)
        for j in range(self.n):
            y[j] = self.x[j] - self.gradient[j] / (2 * self.total_weight)
        clip(self.n, self.low, self.high, y)
        if not (self.uses_newton and solve_newton(self)):
            return
        # The plain step crawls when the source is far from the sensors. Newton's replaces it only if it ends lower.
        cdef double plain = self.value(y), t = 1
        for _ in range(NEWTON_HALVINGS):
            copy(self.n, self.x, self.trial)
            add_scaled(self.n, -t, self.newton, self.trial)
            clip(self.n, self.low, self.high, self.trial)
            self.context.nfev += 1
            if self.value(self.trial) <= plain:
                copy(self.n, self.trial, y)
                return
            t *= 0.25

    cdef void aim(self, const Direction* v) noexcept nogil:
        cdef Py_ssize_t i, entry, j
        self.line = v[0]
        self.line_squares = dot(v.size, v.values, v.values)
        for i in range(self.m):
            self.products[i] = 0
            for entry in range(v.size):
                j = coordinate(v, entry)
                self.products[i] += v.values[entry] * (self.x[j] - self.sensors[i * self.n + j])

    cdef double change(self, double t) noexcept nogil:
        cdef double total = 0, both, growth
        cdef Py_ssize_t i
        self.context.nfev += 1
        copy(self.n, self.x, self.trial)
        step_along(self, t, self.trial)
        for i in range(self.m):
            both = distance(self, self.trial, i) + self.distances[i]
            growth = t * (2 * self.products[i] + t * self.line_squares) / both if both > 0 else 0
            total += self.weights[i] * growth * (2 * (self.distances[i] - self.ranges[i]) + growth)
        return total

    cdef void advance(self, double t) noexcept nogil:
        step_along(self, t, self.x)
        self.refresh()

    cdef double slope(self, double radius) noexcept nogil:
        cdef double total = 0, speed = sqrt(self.line_squares), recession
        cdef Py_ssize_t i
        for i in range(self.m):
            recession = speed if self.distances[i] <= radius else self.products[i] / self.distances[i]
            total += 2 * self.weights[i] * (self.products[i] - self.ranges[i] * recession)
        return total

    cdef bint explore(self) noexcept nogil:
        # A false minimum is usually the mirror image of the true one in the plane nearest to the sensors.
        cdef double level = self.f - noise(self), height = 0
        cdef Py_ssize_t j
        copy(self.n, self.x, self.home)
        for j in range(self.n):
            height += (self.x[j] - self.centroid[j]) * self.thinnest[j]
        copy(self.n, self.x, self.next_point)
        add_scaled(self.n, -2 * height, self.thinnest, self.next_point)
        if settle(self) < level:
            return True
        copy(self.n, self.first_guess, self.next_point)
        if settle(self) < level:
            return True
        move_to(self, self.home)
        return False


cdef inline double distance(Localization self, const double* z, Py_ssize_t i) noexcept nogil:
    cdef double squares = 0, apart
    cdef Py_ssize_t j
    for j in range(self.n):
        apart = z[j] - self.sensors[i * self.n + j]
        squares += apart * apart
    return sqrt(squares)


cdef void write_gradient(Localization self) noexcept nogil:
    # The gradient of g minus a subgradient of h. At a sensor, the subgradient is the one that makes this longest.
    cdef Py_ssize_t i, j
    cdef double kink = 0, factor
    memset(self.gradient, 0, self.n * sizeof(double))
    for i in range(self.m):
        if self.distances[i] == 0:
            kink += 2 * self.weights[i] * self.ranges[i]
            continue
        factor = 2 * self.weights[i] * (self.distances[i] - self.ranges[i]) / self.distances[i]
        for j in range(self.n):
            self.gradient[j] += factor * (self.x[j] - self.sensors[i * self.n + j])
    if kink > 0:
        factor = sqrt(dot(self.n, self.gradient, self.gradient))
        for j in range(self.n):
            self.gradient[j] += kink * (self.gradient[j] / factor if factor > 0 else self.thinnest[j])


cdef bint solve_newton(Localization self) noexcept nogil:
    # newton = Hessian \ gradient, by Cholesky's method. False where the Hessian is not positive definite.
    cdef Py_ssize_t n = self.n, i, j, k
    cdef double* hessian = self.hessian
    cdef double ratio, rest
    memset(hessian, 0, n * n * sizeof(double))
    for i in range(self.m):
        if self.distances[i] == 0:
            return False
        ratio = self.ranges[i] / self.distances[i]
        for j in range(n):
            self.newton[j] = (self.x[j] - self.sensors[i * n + j]) / self.distances[i]
            add_scaled(j + 1, 2 * self.weights[i] * ratio * self.newton[j], self.newton, hessian + j * n)
            hessian[j * n + j] += 2 * self.weights[i] * (1 - ratio)
    for j in range(n):
        for k in range(j):
            hessian[j * n + k] = (hessian[j * n + k] - dot(k, hessian + j * n, hessian + k * n)) / hessian[k * n + k]
        rest = hessian[j * n + j] - dot(j, hessian + j * n, hessian + j * n)
        if not 0 < rest < INFINITY:
            return False
        hessian[j * n + j] = sqrt(rest)
        self.newton[j] = (self.gradient[j] - dot(j, hessian + j * n, self.newton)) / hessian[j * n + j]
    for j in range(n - 1, -1, -1):
        self.newton[j] /= hessian[j * n + j]
        add_scaled(j, -self.newton[j], hessian + j * n, self.newton)
    return True


cdef double settle(Localization self) noexcept nogil:
    # Move to next_point, take some DC steps, and return the value reached.
    clip(self.n, self.low, self.high, self.next_point)
    cdef double before = move_to(self, self.next_point)
    for _ in range(SETTLING_STEPS):
        self.dc_step(self.next_point)
        if not move_to(self, self.next_point) < before - noise(self) or stopped(self.context):
            break
        before = self.f
    return self.f


def squared_range_multiplier(spreads, pulls, double floor):
    """The least s >= 0 with sum (pulls / (spreads + s))^2 <= floor + s, by bisection. No spread is negative."""
    cdef Py_ssize_t n = len(spreads), j
    cdef const double* spread = doubles_of(spreads, n)
    cdef const double* pull = doubles_of(pulls, n)
    cdef double low = 0, high = fabs(floor) + 2 * dot(n, pull, pull) ** (1.0 / 3), middle, squares
    for _ in range(100):
        middle, squares = 0.5 * (low + high), 0
        for j in range(n):
            if pull[j] != 0:
                squares += (pull[j] / (spread[j] + middle)) ** 2
        if squares <= floor + middle:
            high = middle
        else:
            low = middle
    return high
