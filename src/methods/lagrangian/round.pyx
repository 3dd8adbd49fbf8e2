"""The parts of one round of the method of multipliers: the smoothing before it, and the new duals after."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

import numpy as np

from dcx._core.objectives.graph.atoms cimport (
    EXACT,
    FROZEN,
    SMOOTHED,
    has_domain,
    has_kink,
    is_concave_use,
    is_perspective,
    is_singular,
    room,
)
from dcx._core.objectives.graph.graph cimport PLAIN, STRICT
from dcx._core.objectives.graph.kinds cimport FALLS, LIMIT, NORM, TOP
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.vectors cimport clip, copy, largest_magnitude

POLISH = 1e-4
cdef double CLEARANCE = 2  # softnesses, from its kink, at which a norm needs no anchor
cdef double HYSTERESIS = 3  # gaps, within which a concave kink keeps its piece; otherwise it and the duals take turns


cdef class Round(Workspace):
    def __init__(self, Graph graph not None, double tol, double dual_tol):
        self.graph, self.context, self.n, self.newton = graph, graph.context, graph.n, Newton(graph)
        self.tol, self.dual_tol = tol, dual_tol
        self.point, self.best_point = self.doubles(self.n), self.doubles(self.n)
        self.dual_array = np.zeros(graph.n_arguments)
        self.duals = doubles_of(self.dual_array, graph.n_arguments)


cdef void assess(Round self) noexcept nogil:
    # Evaluate `point` exactly, and keep it if it is the best so far.
    cdef Py_ssize_t j
    cdef const Node* node
    cdef double excess
    clip(self.n, self.graph.low, self.graph.high, self.point)
    self.graph.radius = self.radius = self.tol * self.graph.length_at(self.point)
    self.graph.place(self.point)
    cdef double* weight = self.graph.at.anchor + self.graph.goal.first
    cdef double kept = weight[0]
    weight[0] = 1
    self.now = Standing(self.graph.evaluate(0, PLAIN), 0, 0, 0)
    self.graph.measure(self.radius)
    for j in range(self.graph.first_limit, self.graph.n_nodes - 1):
        node = self.graph.nodes + j
        excess = max(node.p - self.graph.at.y[node.first], self.graph.at.y[node.first] - node.q)
        if excess > 0:
            self.now.excess = max(self.now.excess, excess)
            self.now.distance = max(self.now.distance, min(excess / node.speed, 1e300))
    if self.graph.has_domains:
        self.now.value = self.graph.evaluate(0, STRICT)
    weight[0] = kept
    self.now.violation = self.graph.violation(self.radius)
    cdef bint better = self.now.excess < self.best.excess and self.best.violation > 1
    if self.now.violation <= 1:
        better = self.best.violation > 1 or self.now.value < self.best.value or self.best.value != self.best.value
    if better and self.context.error is None:
        self.best = self.now
        copy(self.n, self.point, self.best_point)


cdef void forget_floors(Round self) noexcept nogil:
    cdef Py_ssize_t j
    cdef Node* nodes = self.graph.nodes
    for j in range(self.graph.first_limit):
        if is_singular(nodes + j):
            nodes[j].softness = 0 if has_domain(nodes + j) else 1e-30


cdef void begin_attempt(Round self) noexcept nogil:
    cdef Py_ssize_t j, a
    cdef Node* node
    cdef double floor
    self.newton.reset()
    if self.graph.has_domains:  # floors that an earlier attempt lowered would spoil the speeds
        forget_floors(self)
        self.graph.evaluate(0, PLAIN)
        self.graph.measure(self.radius)
    for j in range(self.graph.n_nodes - 1):
        node = self.graph.nodes + j
        node.is_clear = False
        if node == self.held:
            node.treatment = FROZEN
        elif has_kink(node) or node.kind == LIMIT:
            node.treatment = EXACT if has_kink(node) and node.role == FALLS else SMOOTHED
            for a in range(node.first, node.first + node.count):
                self.graph.at.anchor[a] = node.p / node.count if node.kind == TOP else 0
        elif is_singular(node):
            floor = 0.1 * self.length * self.graph.speed[node.first] / self.stiffness
            node.softness = max(floor, -room(node, self.graph.at.y[node.first])) or node.softness


cdef void soften(Round self) noexcept nogil:
    # Take the scales at `point`, and from them the softness of each kink and limit.
    cdef Py_ssize_t j
    cdef Node* node
    cdef double noise
    cdef bint pulls = False
    cdef double reach = 0.1 * self.length
    if self.nit or largest_magnitude(self.n, self.point):
        # It follows x down, but not while the constraints lie farther off.
        self.length = max(largest_magnitude(self.n, self.point), reach, min(self.now.distance, self.length))
    self.length = max(self.length, 1e3 * self.radius)
    reach = 0.1 * self.length
    self.graph.evaluate(0, PLAIN)
    self.graph.measure(reach)
    self.force = self.graph.weigh(reach, self.length, 1, False) or 1.0
    noise, self.newton.pull = self.graph.goal.size, 0
    for j in range(self.graph.n_nodes - 1):
        node = self.graph.nodes + j
        if has_kink(node):
            if node.treatment != SMOOTHED and node.adjoint != 0:
                pulls |= node.kind < NORM or node.treatment == FROZEN
            node.softness = (max(node.pace * self.length, 1e-2 * node.size / node.count) or 1.0) / self.stiffness
            if is_perspective(node):  # its duals have no bound
                node.softness /= max(largest_magnitude(2, self.graph.at.anchor + node.first), 1.0)
            if node.is_clear:
                node.softness = min(node.softness, 0.5 * self.graph.margin(node)) or node.softness
        elif node.kind == LIMIT:
            soften_limit(self, node)
            noise += fabs(self.graph.at.anchor[node.first]) * self.graph.size[node.first]
    if pulls and self.duals_lag:
        self.newton.pull = self.proximal * self.force / (self.length * self.stiffness)
    # The gradient of an active constraint may be far smaller than its curvature suggests, or tend to zero.
    self.graph.measure(min(reach, self.gap))
    for j in range(self.graph.first_limit, self.graph.n_nodes - 1):
        node = self.graph.nodes + j
        self.graph.at.partial[node.first] = self.graph.at.anchor[node.first]
        if self.graph.at.anchor[node.first] != 0:
            soften_limit(self, node)
    self.newton.length, self.newton.noise = self.length, 16 * DBL_EPSILON * (noise + 1e-3 * self.force * self.length)
    weigh_for_test(self, self.radius / self.tol, self.length / self.stiffness)
    for j in range(self.n):
        self.newton.scale[j] = self.graph.force[j] or self.force


cdef inline void soften_limit(Round self, Node* node) noexcept nogil:
    # A violation of one width, which is about one length away, meets the objective's force times the stiffness.
    cdef double y = self.graph.at.y[node.first]
    cdef double width = max(node.pace * self.length, 1e-2 * self.graph.size[node.first], node.p - y, y - node.q) or 1.0
    node.softness = width / (self.stiffness * self.force) * max(width / self.length, node.speed)


cdef void review(Round self) noexcept nogil:
    # The gap of the smoothed nodes, and the residual.
    cdef Py_ssize_t j, a
    cdef Node* node
    cdef double length = self.graph.length_at(self.graph.x), moved
    self.radius = self.tol * length
    self.graph.measure(self.radius)
    self.gap, self.duals_lag = 0, False
    self.slack = self.graph.goal.speed
    for j in range(self.graph.n_nodes - 1):
        node = self.graph.nodes + j
        if node.kind == LIMIT or (has_kink(node) and node.treatment == SMOOTHED):
            moved = 0
            for a in range(node.first, node.first + node.count):
                moved = max(moved, fabs(self.graph.at.partial[a] - self.graph.at.anchor[a]))
            if node.is_clear:
                moved = node.twist == 0  # it has come within the smoothing
            moved = node.softness * moved - 4 * DBL_EPSILON * self.graph.size[node.first]
            if moved > 0 and (node.speed > 0 or node.kind == LIMIT):
                self.gap = max(self.gap, min(moved / node.pace, 1e3 * self.length))
                self.duals_lag |= has_kink(node) and moved > POLISH * self.radius * node.pace
            if node.kind == LIMIT:
                self.slack += fabs(self.graph.at.partial[node.first]) * node.speed
    self.slack = self.slack * min(self.radius, 1e-2 * self.radius + self.gap) + 4 * self.newton.noise
    cdef bint trusted = weigh_for_test(self, length, self.radius)
    self.residual = self.newton.residual(self.graph.force)
    # An estimate of the callables' curvature proves nothing.
    self.finding = PROVEN if trusted and not self.graph.n_calls else UNSETTLED
    if self.graph.at.anchor[self.graph.goal.first] == 0 or self.graph.goal.speed == 0 and not trusted:
        self.residual = 0  # nothing pulls, so only the constraints are left to meet


cdef inline bint weigh_for_test(Round self, double length, double radius) noexcept nogil:
    return self.graph.weigh_for_test(length, radius, self.newton.curvature.typical * length)


cdef void update_duals(Round self) noexcept nogil:
    # Also choose the pieces of concave kinks and the floors of singular atoms. Where those are off, the gap widens.
    cdef Py_ssize_t j, a
    cdef Node* node
    cdef double near = max(HYSTERESIS * self.gap, 0.1 * self.radius), margin, error
    copy(self.graph.n_arguments, self.graph.at.partial, self.duals)
    for j in range(self.graph.n_nodes - 1):
        node = self.graph.nodes + j
        if has_domain(node) and node.adjoint * self.graph.at.partial[node.first] < 0 and is_at_curved_edge(self, node):
            self.finding = UNSETTLED
        if is_singular(node):
            self.gap = max(self.gap, lower_floor(self, node, near))
        if not (has_kink(node) or node.kind == LIMIT):
            continue
        if node.kind == NORM and node.treatment == SMOOTHED:
            # Away from the kink an anchor would only reward y for turning from it.
            node.is_clear = self.graph.margin(node) > CLEARANCE * node.softness
        for a in range(node.first, node.first + node.count):
            self.graph.at.anchor[a] = 0 if node.is_clear else self.graph.at.partial[a]
        if node.kind == LIMIT or (node.treatment == SMOOTHED and node.adjoint >= 0) or node.speed == 0:
            continue
        margin = self.graph.margin(node) / node.pace
        if node.adjoint < 0 and margin <= 2 * self.radius:
            self.finding = min(self.finding, TIED)
        if node.treatment == SMOOTHED:
            continue
        error = 0 if node.treatment == EXACT else (self.graph.exact_value(node) - node.value) / node.pace
        if node.adjoint != 0:
            self.gap = max(self.gap, error - 16 * DBL_EPSILON * node.size / node.pace)
        node.treatment = FROZEN if max(margin, error) <= near else EXACT


cdef inline bint is_at_curved_edge(Round self, const Node* node) noexcept nogil:
    # An infinite slope can turn a change of second order in the argument into descent.
    cdef bint is_affine = self.graph.on_nodes.starts[node.first] == self.graph.on_nodes.starts[node.first + 1]
    return not is_affine and room(node, self.graph.at.y[node.first]) <= 2 * self.radius * self.graph.speed[node.first]


cdef double lower_floor(Round self, Node* node, double near) noexcept nogil:
    # Returns the distance to where the stand-in's derivative is the atom's own.
    cdef double speed = self.graph.speed[node.first], y = self.graph.at.y[node.first], floor = node.softness
    cdef double least = POLISH * self.radius * speed
    y = room(node, y) if has_domain(node) else fabs(y)
    if y >= floor or speed == 0:
        return 0
    if has_domain(node) and is_concave_use(node, self.graph.at.y[node.first]) and y <= near * speed:
        return 0  # it is held at the boundary, where the true slope would hold it all the more
    if y > -floor:  # farther out, it is for the constraint to bring y back
        node.softness = max(0.1 * (y if y > 0.1 * floor else floor), min(least, floor))
    return floor / speed


cdef void land(Round self) noexcept nogil:
    # Set `point` to x. Once the gap is small, put the coordinates that are at a kink or a bound exactly there.
    cdef Py_ssize_t j, a, k, i
    cdef const Node* node
    cdef double near = max(4 * self.gap, POLISH * self.radius), target
    cdef bint is_affine
    copy(self.n, self.graph.x, self.point)
    if self.gap > 0.1 * self.radius:
        return
    for i in range(0 if self.graph.has_poles else self.n):
        if fabs(self.point[i]) <= near:
            self.point[i] = 0
    for j in range(self.graph.n_nodes - 1):
        node = self.graph.nodes + j
        if node.kind == TOP or not (has_kink(node) or node.kind == LIMIT):
            continue
        for a in range(node.first, node.first + node.count):
            k = self.graph.on_x.starts[a]
            is_affine = self.graph.on_nodes.starts[a + 1] == self.graph.on_nodes.starts[a]
            if not is_affine or self.graph.on_x.starts[a + 1] != k + 1:
                continue
            if node.kind == LIMIT and self.graph.at.partial[a] == 0:
                continue
            target = 0 if node.kind != LIMIT else node.q if self.graph.at.partial[a] > 0 else node.p
            target = (target - self.graph.offset[a]) / self.graph.on_x.values[k] + 0.0
            if fabs(self.point[self.graph.on_x.columns[k]] - target) <= near:
                self.point[self.graph.on_x.columns[k]] = target
