"""The best place for one object while the others stay.

An object's stress is a bowl around the weighted centre of its anchors, less a cone at each anchor. Its minima lie
around a rim, so probes start all round that rim, take a few steps, and the most promising are followed down.
"""

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, M_PI, cos, sin, sqrt
from libc.string cimport memset

from dcx._core.objectives.scaling.pairs cimport padded, pick_kernels
from dcx._core.runtime.random cimport normal, uniform

cdef enum:
    PROBE_STEPS = 2  # the fewest that measure a curvature, and enough to rank the probes
    FOLLOWED = 2  # probes that are followed down; the best often leads back home
    FOLLOW_STEPS = 8  # a place need only be in the right hollow, since the whole map settles afterwards
    VECTORS = 7  # of a Trial, each of `dim` floats

# A probe this close to the object's own place, as a share of the rim's radius, is on its way there.
cdef float HOME = 0.15
cdef double LEAST_RADIUS = 0.5  # as a share of the mean dissimilarity: an object near the centre looks further out
cdef float MAX_STRETCH = 10  # of the majoriser's step; a longer one leaps into another hollow
cdef double CONVERGED = 1e-6  # a fall by this share of the value is lost in single precision
cdef float HOPE = 50  # a probe is given up if this many falls like its last would not make it the best


cdef struct Trial:
    const Kernels* kernels
    Query* query
    const float* anchors
    Py_ssize_t n, dim, stride
    float weight  # the sum of the weights
    float inverse_weight
    float radius
    double turn_cosine, turn_sine
    float* centre
    float* home
    float* low
    float* high
    float* force
    float* last_force
    float* move


cdef class Locator(Workspace):
    def __init__(self, Py_ssize_t n, Py_ssize_t dim, Py_ssize_t n_probes, int n_threads):
        self.kernels = pick_kernels()
        self.n = n
        self.dim = dim
        self.stride = padded(n)
        self.n_probes = n_probes
        self.turn_cosine, self.turn_sine = cos(2 * M_PI / n_probes), sin(2 * M_PI / n_probes)
        self.origin = self.doubles(dim)
        self.anchors = <float*> self.allocate(dim * self.stride, sizeof(float))
        self.scratch_size = padded((VECTORS + n_probes) * dim + n_probes) + padded(0)
        self.scratch = <float*> self.allocate(n_threads * self.scratch_size, sizeof(float))

    cdef void shorten(self, Py_ssize_t n) noexcept nogil:
        self.n, self.stride = n, padded(n)
        memset(self.anchors, 0, self.dim * self.stride * sizeof(float))

    cdef void set_anchors(self, const double* x, double length) noexcept nogil:
        cdef Py_ssize_t i, axis
        cdef double total
        self.length = length
        for axis in range(self.dim):
            total = 0
            for i in range(self.n):
                total += x[i * self.dim + axis]
            self.origin[axis] = total / self.n
            for i in range(self.n):
                self.anchors[axis * self.stride + i] = <float> ((x[i * self.dim + axis] - self.origin[axis]) / length)

    cdef void ask(self, Query* query, const double* targets, const double* weights, float* rows) noexcept nogil:
        cdef Py_ssize_t j
        cdef double heaviest = 0
        query.targets, query.weights, query.own = rows, NULL, -1
        query.low = query.high = NULL
        for j in range(self.n):
            rows[j] = <float> (targets[j] / self.length)
        if weights != NULL:
            query.weights = rows + self.stride
            for j in range(self.n):
                heaviest = max(heaviest, weights[j])
            for j in range(self.n):
                rows[self.stride + j] = <float> (weights[j] / heaviest) if heaviest > 0 else 0

    cdef double search(self, Query* query, int thread, double* place) noexcept nogil:
        cdef Py_ssize_t k, axis, dim = self.dim, best = -1
        cdef Trial s
        cdef float* points = prepare(self, &s, query, self.scratch + thread * self.scratch_size)
        cdef float* values = points + self.n_probes * dim
        cdef float value, at_home = INFINITY, least = INFINITY
        if s.weight > 0:
            if query.own >= 0:
                at_home = evaluate(&s, s.home)
            scatter_probes(&s, points, self.n_probes)
            for k in range(self.n_probes):
                values[k] = descend(&s, points + k * dim, PROBE_STEPS, INFINITY)
            for _ in range(FOLLOWED):
                k = least_index(values, self.n_probes)
                if not values[k] < INFINITY:
                    break
                values[k] = INFINITY
                value = descend(&s, points + k * dim, FOLLOW_STEPS, min(least, at_home))
                if value < least:
                    least, best = value, k
        for axis in range(dim):
            place[axis] = self.origin[axis] + (self.length * points[best * dim + axis] if best >= 0 else 0)
            if query.low != NULL:
                place[axis] = min(max(place[axis], query.low[axis]), query.high[axis])
        return 1 - least / at_home if best >= 0 and at_home > 0 else -INFINITY


cdef float* prepare(Locator self, Trial* s, Query* query, float* scratch) noexcept nogil:
    # Find the bowl and its rim. Returns the scratch that is left.
    cdef Py_ssize_t axis, dim = self.dim
    cdef float reach = 0, offset = 0
    s.kernels, s.query, s.anchors = self.kernels, query, self.anchors
    s.turn_cosine, s.turn_sine = self.turn_cosine, self.turn_sine
    s.n, s.dim, s.stride = self.n, dim, self.stride
    s.centre, s.home, s.low, s.high = scratch, scratch + dim, scratch + 2 * dim, scratch + 3 * dim
    s.force, s.last_force, s.move = scratch + 4 * dim, scratch + 5 * dim, scratch + 6 * dim
    s.weight = self.n - (query.own >= 0) if query.weights == NULL else weighted_sum(self.n, query.weights, NULL)
    s.inverse_weight = 1 / s.weight
    reach = weighted_sum(self.n, query.targets, query.weights) / s.weight
    for axis in range(dim):
        s.centre[axis] = 0
        if query.weights != NULL:
            s.centre[axis] = weighted_sum(self.n, self.anchors + axis * self.stride, query.weights) / s.weight
        s.home[axis] = self.anchors[axis * self.stride + query.own] if query.own >= 0 else s.centre[axis]
        offset += (s.home[axis] - s.centre[axis]) * (s.home[axis] - s.centre[axis])
        s.low[axis], s.high[axis] = -INFINITY, INFINITY
        if query.low != NULL:
            s.low[axis] = <float> ((query.low[axis] - self.origin[axis]) / self.length)
            s.high[axis] = <float> ((query.high[axis] - self.origin[axis]) / self.length)
    # No stationary point lies further from the centre than the mean dissimilarity.
    s.radius = min(max(sqrt(offset), LEAST_RADIUS * reach), reach)
    return scratch + VECTORS * dim


cdef float weighted_sum(Py_ssize_t n, const float* values, const float* weights) noexcept nogil:
    cdef float[8] sums
    cdef Py_ssize_t j, lane, whole = n - n % 8
    for lane in range(8):
        sums[lane] = 0
    if weights == NULL:
        for j in range(0, whole, 8):
            for lane in range(8):
                sums[lane] += values[j + lane]
    else:
        for j in range(0, whole, 8):
            for lane in range(8):
                sums[lane] += values[j + lane] * weights[j + lane]
    for j in range(whole, n):
        sums[0] += values[j] * (weights[j] if weights != NULL else 1)
    return ((sums[0] + sums[1]) + (sums[2] + sums[3])) + ((sums[4] + sums[5]) + (sums[6] + sums[7]))


cdef void scatter_probes(Trial* s, float* points, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t k, axis
    cdef Random* random = &s.query.random
    cdef double size, turn = uniform(random)
    cdef double cosine = cos(2 * M_PI * turn / count), sine = sin(2 * M_PI * turn / count)
    cdef float* point
    for k in range(count):
        point = points + k * s.dim
        if s.dim == 1:
            point[0] = 4 * (k + turn) / count - 2
        elif s.dim == 2:
            point[0], point[1] = cosine, sine
            cosine, sine = cosine * s.turn_cosine - sine * s.turn_sine, sine * s.turn_cosine + cosine * s.turn_sine
        else:
            size = DBL_MIN
            for axis in range(s.dim):
                point[axis] = -point[axis - s.dim] if k % 2 else normal(random)
                size += point[axis] * point[axis]
            for axis in range(s.dim):
                point[axis] /= sqrt(size)
    for k in range(count):
        point = points + k * s.dim
        for axis in range(s.dim):
            point[axis] = min(max(s.centre[axis] + s.radius * point[axis], s.low[axis]), s.high[axis])


cdef inline float evaluate(Trial* s, const float* point) noexcept nogil:
    cdef float away, value = s.kernels.rough_row(
        s.dim, point, s.anchors, s.stride, 0, s.n, s.query.targets, s.query.weights, s.force, NULL
    )
    cdef Py_ssize_t axis
    if s.query.own >= 0 and s.query.weights == NULL:
        # Without weights, the kernel also paired the object with its own anchor, at dissimilarity zero.
        for axis in range(s.dim):
            away = point[axis] - s.home[axis]
            value -= away * away
            s.force[axis] += away
    return value


cdef float descend(Trial* s, float* point, int n_steps, float to_beat) noexcept nogil:
    # Take a majorisation step and then Barzilai-Borwein steps. Returns a bound on the stress where the point ends,
    # or INFINITY if it went home.
    cdef Py_ssize_t axis
    cdef int step
    cdef bint hopeless
    cdef float value, bound = INFINITY, stretch = 1, moved, bent, away, push, fall
    for step in range(n_steps):
        value = evaluate(s, point)
        moved = bent = fall = away = 0
        for axis in range(s.dim):
            push = min(max(s.force[axis] * s.inverse_weight, s.low[axis] - point[axis]), s.high[axis] - point[axis])
            fall += push * (2 * s.force[axis] - s.weight * push)
            if step > 0:
                moved += s.move[axis] * s.move[axis]
                bent += s.move[axis] * (s.last_force[axis] - s.force[axis])
        bound = value - fall
        if step > 0:
            stretch = min(max(s.weight * moved / bent, 1), MAX_STRETCH) if bent > 0 else MAX_STRETCH
        hopeless = step >= PROBE_STEPS and value - HOPE * fall > to_beat
        # The last step is the safe one that the bound speaks of.
        if step == n_steps - 1 or fall < CONVERGED * value or hopeless:
            stretch, n_steps = 1, 0
        for axis in range(s.dim):
            push = min(max(point[axis] + stretch * s.force[axis] * s.inverse_weight, s.low[axis]), s.high[axis])
            s.move[axis], s.last_force[axis] = push - point[axis], s.force[axis]
            point[axis] = push
            away += (push - s.home[axis]) * (push - s.home[axis])
        if s.query.own >= 0 and away < HOME * HOME * s.radius * s.radius:
            return INFINITY
        if n_steps == 0:
            break
    return bound


cdef inline Py_ssize_t least_index(const float* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t k, least = 0
    for k in range(1, count):
        if values[k] < values[least]:
            least = k
    return least
