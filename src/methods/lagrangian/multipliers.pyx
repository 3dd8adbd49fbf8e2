"""The method of multipliers, for kinks and constraints alike.

A round smooths each convex kink around its dual and turns each constraint into its term of the augmented Lagrangian,
minimises that merit function, and moves the duals to their new values. The gap is the distance from x at which those
duals are exact. As it closes they become the certificate: subgradients and multipliers whose sum vanishes.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite

import numpy as np

from dcx._core.methods.lagrangian.newton cimport ESCAPED, STALLED, UNDEFINED, UNFINISHED, Ending, Newton
from dcx._core.objectives.graph.atoms cimport (
    EXACT,
    FALLS,
    FROZEN,
    LIMIT,
    NORM,
    SMOOTHED,
    TOP,
    Node,
    has_domain,
    has_kink,
    is_concave_use,
    is_singular,
)
from dcx._core.objectives.graph.graph cimport PLAIN, STRICT, Graph
from dcx._core.runtime.arrays cimport doubles_of, filled
from dcx._core.runtime.context cimport (
    BAD_START,
    CANCELLED,
    CONSTRAINTS_NOT_MET,
    CONVERGED,
    ITERATION_LIMIT,
    RUNNING,
    STOPPED_BY_CALLBACK,
    TIME_LIMIT,
    UNBOUNDED,
    Context,
    Status,
    stopped,
)
from dcx._core.runtime.memory cimport Workspace
from dcx._core.runtime.random cimport Random, normal, seed_stream
from dcx._core.runtime.vectors cimport clip, copy, largest_magnitude

# The stiffness is the problem's length over the width of a smoothed kink. Duals carry a rounding error of about the
# stiffness times that of x, so it passes the usual ceiling only while the gap will not close otherwise.
cdef double USUAL_STIFFNESS = 1e5
cdef double MAX_STIFFNESS = 1e11
cdef double GROWTH = 10
cdef double RETREAT = 100  # of the first stiffness, after an attempt that ended above its start
cdef double POLISH = 1e-4  # of the tolerances, which the rounds aim for and need not reach
cdef double LOOSEST = 1e-3  # residual at which a round may end
cdef double HYSTERESIS = 3  # gaps, within which a concave kink keeps its piece; otherwise it and the duals take turns
# A concave kink pulls against duals that lag, which carries x far along nearly flat directions. A proximal term of
# this weight, in forces over lengths and stiffnesses, keeps such a move to a fraction of the length.
cdef double PROXIMAL = 10
cdef int PATIENCE = 4  # rounds without progress
cdef int MAX_ROUNDS = 500
cdef int MAX_RETREATS = 4
cdef int MAX_KICKS = 3
cdef double FAR = 1e13  # times the problem's extent, at which a steady fall counts as endless


cpdef enum Finding:
    UNSETTLED = 0  # the duals prove nothing
    TIED = 1  # they prove criticality, but a concave kink has other pieces at x
    PROVEN = 2


cdef struct Standing:
    double value
    double violation  # 1 is the tolerance
    double distance  # to the farthest constraint, to first order
    double excess  # the largest violation, in the constraint's own units


cdef class Multipliers(Workspace):
    """Set up once; solves many times, without the GIL unless there is an observer or an oracle."""

    cdef readonly Graph graph
    cdef readonly Newton newton
    cdef Context context
    cdef object observer
    cdef bint observed
    cdef Random random
    cdef Py_ssize_t n, maxiter
    cdef public Py_ssize_t nit
    cdef double tol, dual_tol, data_length, extent
    cdef readonly bint is_convex
    cdef Node* held
    cdef bint duals_lag  # the last round moved those of a smoothed kink

    cdef readonly double stiffness, proximal
    cdef readonly double length  # of the problem, as this round sees it
    cdef double radius  # the resolution at x
    cdef double force  # the objective's
    cdef readonly double gap, residual
    cdef readonly double slack  # by how much values may differ through the resolution
    cdef Finding finding
    cdef Standing now, best
    cdef double* point  # x within its bounds, which `now` describes
    cdef double* best_point
    cdef double* origin  # of the attempt
    cdef double* previous  # x before the round
    cdef double* duals
    cdef readonly object dual_array

    def __init__(self, Graph graph not None, double tol, double dual_tol, Py_ssize_t maxiter=-1, observer=None):
        self.graph, self.context, self.n, self.newton = graph, graph.context, graph.n, Newton(graph)
        self.tol, self.dual_tol, self.maxiter = tol, dual_tol, maxiter
        self.observer, self.observed = observer, observer is not None
        self.data_length, self.extent = graph.program.length, graph.program.extent
        self.point, self.best_point = self.doubles(self.n), self.doubles(self.n)
        self.origin, self.previous = self.doubles(self.n), self.doubles(self.n)
        self.dual_array = np.zeros(graph.n_arguments)
        self.duals = doubles_of(self.dual_array, graph.n_arguments)
        self.is_convex = graph.n_calls == 0
        cdef Py_ssize_t j
        for j in range(graph.n_calls, graph.first_limit):
            self.is_convex &= not bends_down(graph.nodes + j)

    def run(self, x, double stiffness, double ceiling=INFINITY, bint seeks_feasibility=False):
        """Solve from x, in place, and end no higher than `ceiling` or a feasible start.

        Returns the status, the finding, the value and the largest violation. `dual_array` then holds the duals.
        """
        cdef double* start = doubles_of(x, self.n)
        cdef Status status
        self.graph.at.anchor[self.graph.goal.first] = not seeks_feasibility
        with nogil:
            status = solve(self, start, stiffness, ceiling)
        self.graph.at.anchor[self.graph.goal.first], self.held = 1, NULL
        self.context.raise_error()
        filled(x, self.point, self.n)
        if status == CANCELLED:  # by a caller whose time is up
            status = TIME_LIMIT
        return <int> status, self.finding, self.now.value, self.now.excess

    def begin(self, unsigned long long seed, unsigned long long stream):
        """Start counting for a new solve."""
        seed_stream(&self.random, seed, stream)
        self.context.status = RUNNING
        self.context.nfev = self.nit = self.newton.steps = 0

    def resume(self, Py_ssize_t nfev):
        """Take the context back from a solver that has borrowed it."""
        self.context.status, self.context.nfev = RUNNING, nfev

    @property
    def is_stopped(self):
        return stopped(self.context)

    def hold(self, Py_ssize_t node, piece):
        """Begin the next run with this concave kink held to the piece with these slopes. It may then end higher."""
        self.held = self.graph.nodes + node
        copy(self.held.count, doubles_of(piece, self.held.count), self.graph.at.anchor + self.held.first)

    cdef void observe(self) noexcept with gil:
        try:
            self.observer(filled(np.empty(self.n), self.point, self.n), self.now.value, self.nit)
        except StopIteration:
            self.context.status = STOPPED_BY_CALLBACK
        except BaseException as error:
            self.context.fail(error)


cdef Status solve(Multipliers self, const double* start, double stiffness, double ceiling) noexcept nogil:
    cdef int retreats = 0, kicks = 0
    cdef Status status
    self.finding, self.best = UNSETTLED, Standing(INFINITY, INFINITY, INFINITY, INFINITY)
    copy(self.n, start, self.point)
    forget_floors(self)
    assess(self)
    copy(self.n, self.point, self.origin)
    if self.now.violation <= 1 and isfinite(self.now.value) and self.graph.at.anchor[self.graph.goal.first] != 0:
        ceiling = min(ceiling, self.now.value)
    if self.observed and self.nit == 0 and self.context.error is None:
        self.observe()
    while True:
        status = attempt(self, stiffness)
        if self.held != NULL:
            return status
        if status == CONVERGED and self.now.value <= ceiling + self.slack:
            return status
        if status != CONVERGED and status != CONSTRAINTS_NOT_MET:
            break
        if status == CONSTRAINTS_NOT_MET and restores(self) and self.now.value <= ceiling:
            return CONVERGED
        # Soft constraints and kinks let x cross to a worse valley, or one that is infeasible.
        if (self.best.violation <= 1 or status == CONVERGED) and retreats < MAX_RETREATS:
            retreats += 1
            stiffness = min(RETREAT * stiffness, MAX_STIFFNESS)
            copy(self.n, self.origin if ceiling < INFINITY else self.best_point, self.point)
        elif self.best.violation > 1 and kicks < MAX_KICKS and not self.is_convex:
            kicks += 1
            kick(self, 10.0 ** (kicks - MAX_KICKS))
        else:
            status = CONVERGED if self.best.violation <= 1 else CONSTRAINTS_NOT_MET
            break
        assess(self)
    self.finding = UNSETTLED
    if status != UNBOUNDED and self.best.distance < INFINITY:
        copy(self.n, self.best_point, self.point)
        self.now = self.best
    return status


cdef bint restores(Multipliers self) noexcept nogil:
    # Where no multipliers exist the rounds stall just outside the constraints. Without the objective they get in.
    cdef double* weight = self.graph.at.anchor + self.graph.goal.first
    if weight[0] == 0:
        return False
    weight[0] = 0
    attempt(self, USUAL_STIFFNESS)
    weight[0], self.finding = 1, UNSETTLED
    assess(self)
    return self.now.violation <= 1 and isfinite(self.now.value) and self.context.status == RUNNING


cdef Status attempt(Multipliers self, double stiffness) noexcept nogil:
    # Rounds from `point`, which has been assessed, until one of them ends the solve or they get no further.
    cdef double last_gap = INFINITY, least_gap = INFINITY, least_residual = INFINITY, tolerance = LOOSEST, fall = 0
    cdef double first_size = largest_magnitude(self.n, self.point)
    cdef int idle = 0, kicks = 0, turn
    cdef bint settled, closes
    cdef Standing before
    cdef Ending ending
    self.stiffness, self.length = stiffness, first_size or self.data_length
    self.proximal, self.gap, self.duals_lag = PROXIMAL, INFINITY, False
    begin_attempt(self)
    for turn in range(MAX_ROUNDS):
        if stopped(self.context):
            return self.context.status
        if self.nit == self.maxiter:
            return ITERATION_LIMIT
        before = self.now
        copy(self.n, self.point, self.previous)
        soften(self)
        ending = self.newton.minimise(tolerance, 1e3 * self.n * self.force * self.length)
        if stopped(self.context):
            return self.context.status
        if ending == UNDEFINED and turn == 0 and self.nit == 0:
            self.now.value = self.now.value if not isfinite(self.now.value) else NAN
            return BAD_START
        if ending == UNDEFINED:
            break
        self.nit += 1

        if ending == ESCAPED:
            if keeps_escape(self, before):
                if falls_without_end(self, before, &fall, first_size):
                    return UNBOUNDED
                self.duals_lag = False
            elif self.stiffness < MAX_STIFFNESS:
                self.stiffness *= GROWTH
            else:
                break
            report(self)
            continue

        review(self)
        # A saddle is stationary too, but a small push leaves it.
        if kicks < MAX_KICKS and (turn == 0 or self.gap <= self.radius) and is_saddle(self):
            kicks += 1
            copy(self.n, self.graph.x, self.point)
            kick(self, 1e-3)
            assess(self)
            report(self)
            continue
        update_duals(self)
        land(self)
        assess(self)
        report(self)
        if self.context.status != RUNNING:
            return self.context.status

        if self.graph.at.anchor[self.graph.goal.first] == 0 and self.now.violation <= 1e-2:
            return CONVERGED
        settled = self.gap <= 0.5 * self.radius and self.now.violation <= 1
        if settled and self.now.value == -INFINITY:
            return UNBOUNDED
        settled &= self.residual <= self.dual_tol and isfinite(self.now.value) and ending != UNFINISHED
        closes = POLISH * self.radius < self.gap <= 0.25 * last_gap
        if settled and not closes and min(tolerance, self.residual) <= POLISH * self.dual_tol:
            return CONVERGED

        if self.gap < 0.7 * least_gap or ending == UNFINISHED:
            idle = 0
        elif self.gap <= self.radius and self.residual < 0.5 * least_residual:
            idle, least_residual = 0, self.residual
        elif self.stiffness >= MAX_STIFFNESS or self.gap <= self.radius:
            idle += 1
        if idle >= PATIENCE:
            break
        if self.gap <= 0.5 * self.radius:
            self.proximal /= GROWTH
            if ending == STALLED and self.residual > self.dual_tol:
                self.stiffness = max(self.stiffness / GROWTH ** 2, min(self.stiffness, GROWTH))
        elif ending != UNFINISHED and (self.stiffness < USUAL_STIFFNESS or not closes):
            self.stiffness = min(GROWTH * self.stiffness, MAX_STIFFNESS)
        last_gap, least_gap = self.gap, min(least_gap, self.gap)
        tolerance = min(0.01 * self.gap / self.length, LOOSEST) if self.gap > self.radius else 0
        tolerance = max(tolerance, POLISH * self.dual_tol)
    self.finding = UNSETTLED
    return CONVERGED if self.now.violation <= 1 and isfinite(self.now.value) else CONSTRAINTS_NOT_MET


cdef inline bint bends_down(const Node* node) noexcept nogil:
    # Whether the node may enter the merit function as a concave term.
    if has_domain(node) and not node.p < 0:
        return node.role != FALLS and node.role != 0
    return node.role & FALLS


cdef void assess(Multipliers self) noexcept nogil:
    # Evaluate `point` exactly, and keep it if it is the best so far.
    cdef Py_ssize_t j
    cdef const Node* node
    cdef double excess
    clip(self.n, self.graph.low, self.graph.high, self.point)
    self.radius = self.tol * self.graph.length_at(self.point)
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


cdef inline void report(Multipliers self) noexcept nogil:
    if self.observed and self.context.error is None:
        self.observe()


cdef void forget_floors(Multipliers self) noexcept nogil:
    cdef Py_ssize_t j
    cdef Node* nodes = self.graph.nodes
    for j in range(self.graph.first_limit):
        if has_domain(nodes + j):
            nodes[j].softness = 0


cdef void begin_attempt(Multipliers self) noexcept nogil:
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
        if node == self.held:
            node.treatment = FROZEN
        elif has_kink(node) or node.kind == LIMIT:
            node.treatment = EXACT if has_kink(node) and node.role == FALLS else SMOOTHED
            for a in range(node.first, node.first + node.count):
                self.graph.at.anchor[a] = node.p / node.count if node.kind == TOP else 0
        elif is_singular(node):
            floor = 0.1 * self.length * self.graph.speed[node.first] / self.stiffness
            node.softness = max(floor, -self.graph.at.y[node.first] if has_domain(node) else 0) or node.softness


cdef void soften(Multipliers self) noexcept nogil:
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
                pulls |= node.kind != NORM or node.treatment == FROZEN
            node.softness = (max(node.pace * self.length, 1e-2 * node.size / node.count) or 1.0) / self.stiffness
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


cdef inline void soften_limit(Multipliers self, Node* node) noexcept nogil:
    # A violation of one width, which is about one length away, meets the objective's force times the stiffness.
    cdef double y = self.graph.at.y[node.first]
    cdef double width = max(node.pace * self.length, 1e-2 * self.graph.size[node.first], node.p - y, y - node.q) or 1.0
    node.softness = width / (self.stiffness * self.force) * max(width / self.length, node.speed)


cdef void review(Multipliers self) noexcept nogil:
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


cdef inline bint weigh_for_test(Multipliers self, double length, double radius) noexcept nogil:
    return self.graph.weigh_for_test(length, radius, self.newton.curvature.typical * length)


cdef bint is_saddle(Multipliers self) noexcept nogil:
    if self.is_convex or self.graph.at.anchor[self.graph.goal.first] == 0:
        return False
    if self.graph.n_calls:  # their curvature is unknown until a step has been taken
        return self.newton.steps == 0 and self.gap > self.radius
    return self.residual <= self.dual_tol and self.newton.bends_down(1e-4 * self.force / self.length)


cdef void update_duals(Multipliers self) noexcept nogil:
    # Also choose the pieces of concave kinks and the floors of singular atoms. Where those are off, the gap widens.
    cdef Py_ssize_t j, a
    cdef Node* node
    cdef double near = max(HYSTERESIS * self.gap, 0.1 * self.radius), margin, error
    copy(self.graph.n_arguments, self.graph.at.partial, self.duals)
    for j in range(self.graph.n_nodes - 1):
        node = self.graph.nodes + j
        if is_singular(node):
            self.gap = max(self.gap, lower_floor(self, node, near))
        if not (has_kink(node) or node.kind == LIMIT):
            continue
        for a in range(node.first, node.first + node.count):
            self.graph.at.anchor[a] = self.graph.at.partial[a]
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


cdef double lower_floor(Multipliers self, Node* node, double near) noexcept nogil:
    # Returns the distance to where the stand-in's derivative is the atom's own.
    cdef double speed = self.graph.speed[node.first], y = self.graph.at.y[node.first], floor = node.softness
    cdef double least = POLISH * self.radius * speed
    if not has_domain(node):
        y = fabs(y)
    if y >= floor or speed == 0:
        return 0
    if has_domain(node) and is_concave_use(node) and y <= near * speed:
        return 0  # it is held at the boundary, where the true slope would hold it all the more
    if y > -floor:  # farther out, it is for the constraint to bring y back
        node.softness = max(0.1 * (y if y > 0.1 * floor else floor), min(least, floor))
    return floor / speed


cdef void land(Multipliers self) noexcept nogil:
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


cdef void kick(Multipliers self, double share) noexcept nogil:
    cdef Py_ssize_t i
    cdef double move
    for i in range(self.n):
        move = share * self.length * normal(&self.random)
        self.point[i] += move if self.graph.low[i] <= self.point[i] + move <= self.graph.high[i] else -move


cdef inline double blur(Multipliers self) noexcept nogil:
    return 256 * DBL_EPSILON * self.graph.goal.size


cdef bint keeps_escape(Multipliers self, Standing before) noexcept nogil:
    # A long move stands unless it broke through the constraints or only the smoothing fell. Otherwise x returns to where the round began.
    cdef double size = largest_magnitude(self.n, self.graph.x)
    copy(self.n, self.graph.x, self.point)
    assess(self)
    cdef bint keeps_near = self.now.distance <= max(1e-2 * size, min(before.distance, size))
    cdef bint gains = self.now.value < before.value - blur(self) or before.violation > 1
    if keeps_near and gains and largest_magnitude(self.n, self.point) > 0.5 * size:
        return True
    copy(self.n, self.previous, self.point)
    assess(self)
    return False


cdef bint falls_without_end(Multipliers self, Standing before, double* fall, double first_size) noexcept nogil:
    # As in the driver: each hundredfold growth of x loses at least as much as the last, as -log does and 1/x does not.
    cdef bint steady = before.value - self.now.value > max(0.9 * fall[0], blur(self)) and fall[0] > 0
    fall[0] = before.value - self.now.value
    if self.now.value < -1e150:
        return self.now.distance <= self.radius or self.now.violation <= 1
    return steady and largest_magnitude(self.n, self.point) > max(FAR * max(first_size, 1.0), 1e3 * self.extent)
