"""A damped semismooth Newton method, with a line search that finds the next kink."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memset

from dcx._core.objectives.graph.atoms cimport Node
from dcx._core.objectives.graph.graph cimport MERIT
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport add_scaled, copy, dot, largest_magnitude

cdef Py_ssize_t MAX_STEPS = 200  # in a round, besides two for each variable
cdef Py_ssize_t STRAIGHT_STEPS = 12  # most rounds need no more, and bending a step doubles its cost
cdef int MAX_TRIALS = 60
cdef int MAX_IDLE = 4  # steps that lower neither the merit function, beyond its noise, nor the gradient
cdef double FAIR = 1e-6  # a residual below which one such step shows that only rounding is left
cdef double SUFFICIENT = 1e-4  # Armijo's share of the predicted fall
cdef double LEAST_STRIDE = 0.1  # lengths; with more damping the steps zigzag between kinks as gradient steps do
cdef double FLAT = 0.2  # a step is long enough when this share of the slope is left
cdef double RANGE = 100  # lengths, beyond which x has escaped


cdef class Newton(Workspace):
    def __init__(self, Graph graph not None):
        self.graph, self.context, self.n = graph, graph.context, graph.n
        self.curvature = Curvature(graph)
        self.system = self.curvature.system
        self.direction, self.bent = self.doubles(self.n), self.doubles(self.n)
        self.correction, self.swerves = self.doubles(self.n), self.doubles(graph.n_arguments)
        self.scale, self.centre = self.doubles(self.n), self.doubles(self.n)

    cdef void reset(self) noexcept nogil:
        self.system.reset()
        self.shift = self.stride = 0

    cdef Descent minimise(self, double tolerance, double deepest_fall) noexcept nogil:
        copy(self.n, self.graph.x, self.centre)
        cdef Descent descent = iterate(self, tolerance, deepest_fall)
        if self.pull:
            self.graph.differentiate()
        return descent

    cdef double residual(self) noexcept nogil:
        cdef double worst = 0, slope
        cdef Py_ssize_t i
        for i in range(self.n):
            slope = self.graph.gradient[i]
            if slope != 0:
                worst = max(worst, fabs(slope) / self.scale[i] if slope == slope else INFINITY)
        return worst

    cdef bint extrapolate(self, double* duals) noexcept nogil:
        self.stride = max(self.stride, self.length)
        self.pull = 0
        if largest_magnitude(self.n, self.graph.gradient) == 0:
            memset(self.direction, 0, self.n * sizeof(double))
        elif find_direction(self):
            self.curvature.follow(self.direction, self.swerves, duals)
        else:
            return False
        return True

    cdef bint bends_down(self, double least, double idle) noexcept nogil:
        cdef const Node* node
        cdef Py_ssize_t j, a
        cdef double* bend = self.graph.at.bend
        copy(self.graph.n_arguments, bend, self.swerves)
        for j in range(self.graph.first_limit, self.graph.n_nodes - 1):
            node = self.graph.nodes + j
            a = node.first
            if node.p < node.q and fabs(self.graph.at.partial[a]) * node.speed <= idle:
                bend[a] = 0
        self.curvature.assemble()
        copy(self.graph.n_arguments, self.swerves, bend)
        return self.system.arrange() and not self.system.factor(least)


cdef Descent iterate(Newton self, double tolerance, double deepest_fall) noexcept nogil:
    cdef double residual, least = INFINITY, before, t, first
    cdef int idle = 0
    cdef Py_ssize_t count
    cdef bint is_far
    before = self.merit = merit_at(self, 0)
    first = self.graph.goal.value
    differentiate(self)
    if not (isfinite(self.merit) and isfinite(dot(self.n, self.graph.gradient, self.graph.gradient))):
        return UNDEFINED
    self.stride = self.length
    for count in range(MAX_STEPS + 2 * self.n):
        residual = self.residual()
        if residual <= tolerance:
            return SOLVED
        idle = idle + 1 if residual > 0.5 * least and before - self.merit <= self.noise else 0
        least, before = min(least, residual), self.merit
        if idle >= (MAX_IDLE if residual > FAIR else 1) or stopped(self.context) or not find_direction(self):
            return STUCK
        t = search(self)
        if t == 0:
            self.merit = merit_at(self, 0)
            differentiate(self)
            return STUCK
        self.steps += 1
        if t < 0.5 and count >= STRAIGHT_STEPS:
            t = bend_step(self, t)
        else:
            self.graph.advance(t)
        differentiate(self)
        if t > 0.9:
            self.stride = min(4 * self.stride, 1e8 * self.length)
        elif t < 0.5:
            self.stride = max(self.stride * max(t, 0.1), LEAST_STRIDE * self.length)
        is_far = largest_magnitude(self.n, self.graph.x) > RANGE * self.length
        if is_far or first - self.graph.goal.value > deepest_fall:
            return ESCAPED
    return UNFINISHED


cdef double merit_at(Newton self, double t) noexcept nogil:
    cdef double merit = self.graph.evaluate(t, MERIT), away
    cdef Py_ssize_t i
    for i in range(self.n if self.pull else 0):
        away = self.graph.x[i] - self.centre[i] + t * self.graph.direction[i]
        merit += 0.5 * self.pull * away * away
        self.graph.slope = self.graph.slope + self.pull * away * self.graph.direction[i]
    return merit


cdef void differentiate(Newton self) noexcept nogil:
    cdef double* gradient = self.graph.gradient
    cdef Py_ssize_t i
    self.graph.differentiate()
    for i in range(self.n if self.pull else 0):
        gradient[i] += self.pull * (self.graph.x[i] - self.centre[i])


cdef bint find_direction(Newton self) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(self.n):
        self.direction[i] = -self.graph.gradient[i]
    self.curvature.assemble()
    if not (self.system.arrange() and factor(self, largest_magnitude(self.n, self.direction) / self.stride)):
        return False
    self.system.solve(self.direction)
    return True


cdef bint factor(Newton self, double damping) noexcept nogil:
    # The damping of Levenberg and Marquardt vanishes with the gradient. More is added if the Hessian is indefinite.
    cdef double shift = self.shift / 4 if self.shift > 4 * damping else 0
    if not damping > 0:
        return False
    while not self.system.factor(self.pull + damping + shift):
        shift = max(4 * shift, 3 * damping, 1e-10 * largest_magnitude(self.n, self.system.bulk))
        if not shift < INFINITY or stopped(self.context):
            return False
    self.shift = shift
    return True


cdef double bend_step(Newton self, double t) noexcept nogil:
    # A straight step soon leaves the narrow valley of a curved constraint or kink. The second-order correction gives a
    # parabola that follows it. Advances along whichever is lower, and returns the step.
    cdef Py_ssize_t i, m = self.graph.n_arguments
    cdef const Py_ssize_t* links = self.graph.on_nodes.starts
    cdef double* swerves = self.swerves
    cdef double along = min(1.0, 16 * t), merit
    copy(m, self.graph.at.y, swerves)
    merit_at(self, -t)
    add_scaled(m, 1, self.graph.at.y, swerves)
    merit_at(self, 0)
    for i in range(m):
        swerves[i] = (0.5 * swerves[i] - self.graph.at.y[i]) / (t * t) if links[i] < links[i + 1] else 0
    self.curvature.respond(swerves, self.correction)
    if largest_magnitude(self.n, self.correction) > 0:
        self.system.solve(self.correction)
        while along >= t:
            for i in range(self.n):
                self.bent[i] = along * (self.direction[i] - along * self.correction[i])
            self.graph.aim(self.bent)
            merit = merit_at(self, 1)
            if merit < self.merit:
                self.merit = merit
                self.graph.advance(1)
                return along
            along /= 4
        self.graph.aim(self.direction)
    merit_at(self, t)
    self.graph.advance(t)
    return t


cdef struct Trial:
    double t
    double value
    double slope


cdef double search(Newton self) noexcept nogil:
    # Returns a step, at which the graph is left evaluated, or 0.
    cdef Trial start = Trial(0, self.merit, dot(self.n, self.graph.gradient, self.direction))
    cdef Trial low = start, high = Trial(INFINITY, INFINITY, 0), trial
    cdef double size = largest_magnitude(self.n, self.direction)
    cdef bint falls, is_flat
    cdef int turn
    if not start.slope < 0:
        return 0
    cdef double limit = 2 * RANGE * self.length / size
    self.graph.aim(self.direction)
    trial.t = min(1.0, limit)
    for turn in range(MAX_TRIALS):
        trial.value = merit_at(self, trial.t)
        trial.slope = self.graph.slope
        if stopped(self.context):
            return 0
        falls = isfinite(trial.value + trial.slope)
        falls &= trial.value <= min(start.value + SUFFICIENT * trial.t * start.slope, low.value) + self.noise
        is_flat = fabs(trial.slope) <= -FLAT * start.slope
        if falls and (is_flat or (trial.slope < 0 and trial.t == limit)):
            self.merit = trial.value
            return trial.t
        if falls and trial.slope < 0:
            low = trial
        else:
            high = trial
        if high.t == INFINITY:
            trial.t = min(4 * trial.t, limit)
        elif high.t - low.t <= 1e-13 * high.t or high.t * size <= 1e-6 * DBL_EPSILON * self.length:
            break
        else:
            trial.t = interpolate(low, high, self.noise, turn)
    if low.t > 0:
        self.merit = merit_at(self, low.t)
    return low.t


cdef double interpolate(Trial low, Trial high, double noise, int turn) noexcept nogil:
    # Suppose the slope is constant from one end up to a break, and then changes steadily. The tangents at the ends
    # cross halfway through that change, which places it. A parabola is the case without a constant part.
    cdef double width = high.t - low.t, rise = high.slope - low.slope, crossing = 0.5, begin, end, share
    if not (isfinite(high.value + high.slope) and high.slope > 0):
        return low.t + 0.25 * width
    if rise * width > 100 * noise:
        crossing = (high.slope * width - (high.value - low.value)) / (rise * width)
    if not 0 < crossing < 1 or turn % 8 == 7:
        return low.t + 0.5 * width
    begin, end = max(2 * crossing - 1, 0.0), min(2 * crossing, 1.0)
    share = begin - (end - begin) * low.slope / rise
    return low.t + width * min(max(share, 1e-4), 1 - 1e-4)
