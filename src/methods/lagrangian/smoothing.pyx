"""The parts of one round of the method of multipliers: the smoothing before it, and the new duals after."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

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
from dcx._core.objectives.graph.graph cimport PLAIN
from dcx._core.objectives.graph.kinds cimport FALLS, INTERVAL, LIMIT, NORM, TOP
from dcx._core.runtime.vectors cimport largest_magnitude

POLISH = 1e-4
cdef double REACH = 0.1  # of the length, over which curvature counts towards speeds and forces
cdef double LEAST_LENGTH = 1e3  # resolutions
cdef double LEAST_WIDTH = 1e-2  # of a node's size: a narrower smoothing would be lost in the rounding of its terms
cdef double CLEARANCE = 2  # softnesses, from its kink, at which a norm needs no anchor
cdef double HYSTERESIS = 3  # gaps, within which a concave kink keeps its piece; otherwise it and the duals take turns
# A concave kink pulls against duals that lag, which carries x far along nearly flat directions. A proximal term of
# this weight, in forces over lengths and stiffnesses, keeps such a move to a fraction of the length.
cdef double PROXIMAL = 10
# A linear equality adds no kink and no curved valley to the merit function, so it may be far stiffer than the rest. A
# long chain of them needs that, while kinks that sharpen slowly cost the fewest steps. One that is nearly linear, as a
# step of a differential equation is, leads by as much as leaves its valley no narrower than that of a plain curve.
cdef double LINEAR_LEAD = 1e5, LEAST_LEAD = 10
cdef double MOST_LEAD = 1e9
# Newton's method meets sharp corners one at a time, and barriers let it see them coming. But then every corner enters
# its matrix, which pays only with many variables and not too many corners for each.
cdef Py_ssize_t LEAST_ROUNDED = 200, MOST_CORNERS = 8
cdef double BARRIER = 0.1  # of what a kink's softness, or a limit's, costs
cdef double FIRST_FLOOR = 1e-30  # of a power below 2, until its scale is known
# Newton's method weighs each entry of the gradient against the forces on its variable. These say when it may rest.
cdef double LEAST_DUAL = 1e-4  # rounding in a dual follows the size of its set, even where the dual is near zero
cdef double LEAST_FORCE = 1e-4  # on a variable, beside the objective's largest: rounding spreads through the steps
cdef double FAR_BENDING = 1e-4  # of a length above 1: just what rounding in x needs, lest it hide a valley's slope


cdef class Smoothing(Workspace):
    def __init__(self, Graph graph not None, double tol):
        self.graph, self.n, self.newton, self.tol = graph, graph.n, Newton(graph), tol
        cdef Py_ssize_t j, corners = 0
        for j in range(graph.n_nodes - 1):
            corners += graph.nodes[j].kind in (INTERVAL, LIMIT)
        self.may_round = graph.n >= LEAST_ROUNDED and corners <= MOST_CORNERS * graph.n

    cdef void locate(self, const double* point) noexcept nogil:
        cdef Py_ssize_t j
        cdef const Node* node
        cdef double excess
        self.graph.radius = self.radius = self.tol * self.graph.length_at(point)
        self.graph.place(point)
        self.graph.evaluate(0, PLAIN)
        self.graph.measure(self.radius)
        self.distance = 0
        for j in range(self.graph.first_limit, self.graph.n_nodes - 1):
            node = self.graph.nodes + j
            excess = max(node.p - self.graph.at.y[node.first], self.graph.at.y[node.first] - node.q)
            if excess > 0:
                self.distance = max(self.distance, min(excess / node.speed, 1e300))

    cdef void begin(self, double stiffness, const double* duals) noexcept nogil:
        cdef Py_ssize_t j, a
        cdef Node* node
        cdef bint has_floors = False
        self.stiffness, self.proximal, self.gap, self.duals_lag = stiffness, PROXIMAL, INFINITY, False
        self.length = largest_magnitude(self.n, self.graph.x) or self.graph.data_length
        self.is_rounded = False
        self.newton.reset()
        for j in range(self.graph.first_limit):
            if is_singular(self.graph.nodes + j):  # floors that an earlier attempt lowered would spoil the speeds
                self.graph.nodes[j].softness, has_floors = 0 if has_domain(self.graph.nodes + j) else FIRST_FLOOR, True
        if has_floors:
            self.locate(self.graph.x)
        for j in range(self.graph.n_nodes - 1):
            node = self.graph.nodes + j
            node.is_clear = False
            if node == self.held:
                node.treatment = FROZEN
            elif has_kink(node) or node.kind == LIMIT:
                node.treatment = EXACT if has_kink(node) and node.role == FALLS else SMOOTHED
                for a in range(node.first, node.first + node.count):
                    self.graph.at.anchor[a] = duals[a] if duals else node.p / node.count if node.kind == TOP else 0
            elif is_singular(node):
                choose_floor(self, node, duals != NULL)

    cdef void soften(self) noexcept nogil:
        # Take the scales at x, and from them the softness of each kink and limit.
        cdef Py_ssize_t j
        cdef Node* node
        cdef bint pulls = False
        cdef double size = largest_magnitude(self.n, self.graph.x), noise
        if size or self.gap < INFINITY:  # the length follows x down, but not while the constraints lie farther off
            self.length = max(size, REACH * self.length, min(self.distance, self.length))
        self.length = max(self.length, LEAST_LENGTH * self.radius)
        cdef double reach = REACH * self.length
        self.graph.measure(reach)
        self.force = self.graph.weigh(reach, self.length, 1, False) or 1.0
        noise, self.newton.pull = self.graph.goal.size, 0
        for j in range(self.graph.n_nodes - 1):
            node = self.graph.nodes + j
            if has_kink(node):
                if node.treatment != SMOOTHED and node.adjoint != 0:
                    pulls |= node.kind < NORM or node.treatment == FROZEN
                soften_kink(self, node)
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
        self.newton.length = self.length
        self.newton.noise = 16 * DBL_EPSILON * (noise + 1e-3 * self.force * self.length)
        weigh_variables(self, self.length / self.stiffness)

    cdef void review(self) noexcept nogil:
        # The gap of the smoothed nodes, and the residual.
        cdef Py_ssize_t j, a
        cdef Node* node
        cdef double moved
        self.radius = self.tol * self.graph.length_at(self.graph.x)
        self.graph.measure(self.radius)
        self.gap, self.duals_lag, self.slack = 0, False, self.graph.goal.speed
        for j in range(self.graph.n_nodes - 1):
            node = self.graph.nodes + j
            if not (node.kind == LIMIT or (has_kink(node) and node.treatment == SMOOTHED)):
                continue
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
        if self.is_rounded:
            self.gap = max(self.gap, self.length / self.stiffness, self.radius)
        self.slack = self.slack * min(self.radius, 1e-2 * self.radius + self.gap) + 4 * self.newton.noise
        weigh_variables(self, self.radius)
        # Where the objective is level, only the constraints are left to meet.
        self.residual = self.newton.residual() if self.graph.goal.speed != 0 else 0

    cdef void update(self) noexcept nogil:
        # Also choose the pieces of concave kinks and the floors of singular atoms. Where those are off, the gap widens.
        cdef Py_ssize_t j, a
        cdef Node* node
        cdef double near = max(HYSTERESIS * self.gap, 0.1 * self.radius)
        for j in range(self.graph.n_nodes - 1):
            node = self.graph.nodes + j
            if is_singular(node):
                self.gap = max(self.gap, lower_floor(self, node, near))
            if not (has_kink(node) or node.kind == LIMIT):
                continue
            if node.kind == NORM and node.treatment == SMOOTHED:
                # Away from the kink an anchor would only reward y for turning from it.
                node.is_clear = self.graph.margin(node) > CLEARANCE * node.softness
            for a in range(node.first, node.first + node.count):
                self.graph.at.anchor[a] = 0 if node.is_clear else self.graph.at.partial[a]
            if node.kind != LIMIT and node.treatment != SMOOTHED and node.speed != 0:
                choose_piece(self, node, near)


cdef inline void soften_kink(Smoothing self, Node* node) noexcept nogil:
    node.softness = (max(node.pace * self.length, LEAST_WIDTH * node.size / node.count) or 1.0) / self.stiffness
    node.barrier = 0
    if self.is_rounded and node.kind == INTERVAL and node.treatment == SMOOTHED:
        node.barrier = BARRIER * node.softness
    if is_perspective(node):  # its duals have no bound
        node.softness /= max(largest_magnitude(2, self.graph.at.anchor + node.first), 1.0)
    if node.is_clear:
        node.softness = min(node.softness, self.graph.margin(node) / CLEARANCE) or node.softness


cdef inline void soften_limit(Smoothing self, Node* node) noexcept nogil:
    # A violation of one width, which is about one length away, meets the objective's force times the stiffness.
    cdef double y = self.graph.at.y[node.first], least = LEAST_WIDTH * self.graph.size[node.first]
    cdef double width = max(node.pace * self.length, least, node.p - y, y - node.q) or 1.0
    cdef double stiffness = self.stiffness, squares = self.graph.speed[node.first] ** 2
    cdef double curved = squares - self.graph.row_squares[node.first]
    cdef double lead = squares / curved if LINEAR_LEAD * curved > squares else LINEAR_LEAD
    if node.p == node.q and lead > LEAST_LEAD:
        stiffness = max(LEAST_LEAD * stiffness, min(lead * max(stiffness, 10.0), MOST_LEAD))
    node.softness = width / (stiffness * self.force) * max(width / self.length, node.speed)
    node.barrier = BARRIER * self.force * self.length / self.stiffness if self.is_rounded and node.p < node.q else 0


cdef void weigh_variables(Smoothing self, double near) noexcept nogil:
    cdef double length = self.radius / self.tol
    length = max(min(length, 1.0), FAR_BENDING * length)
    cdef double own = self.graph.weigh(length, near, LEAST_DUAL, False)
    cdef Py_ssize_t i
    if self.graph.first_limit < self.graph.n_nodes - 1:
        self.graph.weigh(length, near, LEAST_DUAL, True)
    for i in range(self.n):
        self.newton.scale[i] = max(self.graph.force[i], LEAST_FORCE * own) or self.force


cdef inline void choose_piece(Smoothing self, Node* node, double near) noexcept nogil:
    cdef double margin = self.graph.margin(node) / node.pace
    cdef double error = 0 if node.treatment == EXACT else (self.graph.exact_value(node) - node.value) / node.pace
    if node.adjoint != 0:
        self.gap = max(self.gap, error - 16 * DBL_EPSILON * node.size / node.pace)
    node.treatment = FROZEN if max(margin, error) <= near else EXACT


cdef inline void choose_floor(Smoothing self, Node* node, bint is_near_answer) noexcept nogil:
    cdef double inside = room(node, self.graph.at.y[node.first])
    cdef double floor = REACH * self.length * self.graph.speed[node.first] / self.stiffness
    if is_near_answer and inside > 0:
        floor = min(floor, 0.1 * inside)
    node.softness = max(floor, -inside) or node.softness


cdef double lower_floor(Smoothing self, Node* node, double near) noexcept nogil:
    # Returns the distance to where the stand-in's derivative is the atom's own.
    cdef double speed = self.graph.speed[node.first], y = self.graph.at.y[node.first], floor = node.softness
    cdef double least = POLISH * self.radius * speed, inside = room(node, y) if has_domain(node) else fabs(y)
    if inside >= floor or speed == 0:
        return 0
    if has_domain(node) and is_concave_use(node, y) and inside <= near * speed:
        return 0  # it is held at the boundary, where the true slope would hold it all the more
    if inside > -floor:  # farther out, it is for the constraint to bring y back
        node.softness = max(0.1 * (inside if inside > 0.1 * floor else floor), min(least, floor))
    return floor / speed
