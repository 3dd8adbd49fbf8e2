"""The check of a solver's evidence that no direction descends: a dual for every argument of a program.

Each dual is first made one that its node really has within the resolution: a derivative, a subgradient, or a multiplier
of the right sign. The forces that these put on each variable must then cancel, but for a small share of their sum.
So x is exactly stationary for a problem whose coefficients differ by that share, one by one, whatever their scales.
Curvature excuses nothing by itself: it lets a dual move, and the moved dual acts on every variable that it touches.
"""

from libc.math cimport fabs, isfinite
from libc.string cimport memset

import numpy as np

from dcx._core.judge.admission cimport (
    admit_derivatives,
    admit_multiplier,
    admit_subgradient,
    is_at_edge,
    is_centred,
    is_held_at_edge,
)
from dcx._core.judge.digits cimport ROUNDING_OF_SUMS
from dcx._core.judge.findings cimport CRITICAL, D_STATIONARY, DEGENERATE, NOT_FINITE, STEEP, UNBALANCED
from dcx._core.judge.survey cimport ACTIVE
from dcx._core.objectives.graph.atoms cimport Node, has_kink, room
from dcx._core.objectives.graph.graph cimport Rows, add_row
from dcx._core.objectives.graph.kinds cimport CONCAVE, CONVEX, FALLS, LIMIT, TOP
from dcx._core.runtime.arrays cimport doubles_of, filled
from dcx._core.runtime.vectors cimport copy, dot, largest_magnitude

cdef double IMBALANCE = 10  # the share, in tolerances
cdef double FINEST_TOL = 1e-11  # that duals have the digits for
cdef double CANCELLING = 1e2  # times the objective's forces, beyond which those of the constraints excuse no more
cdef double DEGENERATE_BENDING = 1e6  # of the constraints that are not convex, beside the objective's terms
# Far beyond its data, g and h may grow alike, and a small share of their forces be the whole slope. So the share
# shrinks out there, down to rounding, unless what is left is too little to change the value over a length.
cdef double FAR = 1e2  # times the data's length
cdef double SHARE_OF_VALUE = 1e-3
cdef double ROUNDING_OF_FORCES = 1e-13
cdef double PLAIN_SIZE = 10  # of x
cdef double CLEAR_OF_ZERO = 1e-6  # of a value's terms


cdef struct Totals:
    double gap  # by how much the value may exceed the one that the duals stand for
    double magnitude  # of the terms of the Lagrangian
    bint is_tied  # a concave kink is active
    bint is_steep


cdef class Balance(Workspace):
    def __init__(self, Survey survey not None):
        cdef Py_ssize_t n = survey.n, m = survey.graph.n_arguments
        self.survey, self.graph, self.n = survey, survey.graph, n
        self.share = min(IMBALANCE * max(survey.tol, FINEST_TOL), 0.1)
        self.play, self.zeros, self.pulls = self.doubles(m), self.doubles(m), self.doubles(self.graph.n_nodes)
        self.own, self.forces, self.allowed = self.doubles(n), self.doubles(n), self.doubles(n)

    cdef Finding weigh(self, const double* duals) noexcept nogil:
        # Duals that should all vanish are noise, which balances no better for being small.
        cdef Finding finding = weigh_as_given(self, duals)
        if finding != UNBALANCED:
            return finding
        cdef Py_ssize_t j
        cdef const Node* node
        for j in range(self.graph.first_limit):
            node = self.graph.nodes + j
            if has_kink(node) and node.role & FALLS:  # these duals choose the piece that is on trial
                copy(node.count, duals + node.first, self.zeros + node.first)
        finding = weigh_as_given(self, self.zeros)
        return finding if finding == D_STATIONARY or finding == CRITICAL else weigh_as_given(self, duals)

    def __call__(self, duals):
        """Without duals, those at x itself are tried."""
        return <int> self.weigh(self.survey.exact if duals is None else doubles_of(duals, self.graph.n_arguments))

    @property
    def allowances(self):
        """The imbalance that the last duals were allowed on each variable."""
        return filled(np.empty(self.n), self.allowed, self.n)

    def greatest_forces(self):
        """Those of the objective on each variable, if its active kinks pulled with all their strength."""
        cdef Py_ssize_t j
        for j in range(self.graph.n_nodes):
            self.graph.nodes[j].pace = self.survey.near[self.graph.nodes[j].first]
        self.graph.weigh(0, ACTIVE, 1, False)
        return filled(np.empty(self.n), self.graph.force, self.n)


cdef Finding weigh_as_given(Balance self, const double* duals) noexcept nogil:
    cdef Totals totals = admit(self, duals)
    cdef double own_bending = add_forces(self, False, self.own), bending = 0
    if self.graph.first_limit < self.graph.n_nodes - 1:
        bending = add_forces(self, True, self.forces)
    else:
        copy(self.n, self.own, self.forces)
    cdef double work = dot(self.n, self.own, self.survey.lengths)
    if not isfinite(self.survey.standing.value + work + totals.magnitude):
        return NOT_FINITE
    if not is_balanced(self, work) or totals.gap > allowed_gap(self, totals.magnitude) + ROUNDING_OF_SUMS * work:
        return UNBALANCED
    if bending > DEGENERATE_BENDING * (work + own_bending):
        return DEGENERATE
    return STEEP if totals.is_steep else CRITICAL if totals.is_tied else D_STATIONARY


cdef double allowed_gap(Balance self, double magnitude) noexcept nogil:
    # A shift of x makes the terms large without changing the problem, so beyond a plain size they excuse no more.
    cdef double size = PLAIN_SIZE
    cdef Py_ssize_t i
    for i in range(self.n):
        size = max(size, fabs(self.graph.x[i]) * self.survey.units[i])
    cdef double share = max(self.share * PLAIN_SIZE / size, ROUNDING_OF_FORCES)
    cdef double value = fabs(self.survey.standing.value)
    # Nor do they where the shifted variables were then scaled down: a value that is clearly not zero keeps its digits.
    if value > CLEAR_OF_ZERO * magnitude:
        magnitude = min(magnitude, PLAIN_SIZE * value)
    return max(self.share * value, share * magnitude)


cdef bint is_balanced(Balance self, double work) noexcept nogil:
    cdef double value = fabs(self.survey.standing.value - self.graph.offset[self.graph.goal.first]), length, allowed
    cdef double nearness = FAR * self.graph.data_length / largest_magnitude(self.n, self.survey.lengths)
    cdef double far_share = 1 if self.graph.is_convex else max(self.share * nearness, ROUNDING_OF_FORCES)
    cdef bint balanced = True
    cdef Py_ssize_t i
    for i in range(self.n):
        length = self.survey.lengths[i]
        allowed = self.share * min(self.forces[i], CANCELLING * work / length)
        allowed = min(allowed, max(SHARE_OF_VALUE * value / length, far_share * self.forces[i]))
        # A slope that changes the value by less than its rounding, over the variable's length, is none.
        self.allowed[i] = allowed + ROUNDING_OF_SUMS * (work + value) / length
        balanced &= fabs(self.graph.gradient[i]) <= self.allowed[i]
    return balanced


cdef Totals admit(Balance self, const double* duals) noexcept nogil:
    # From the objective down, since what a node admits depends on the sign of its adjoint. Leaves the gradient.
    cdef Totals totals = Totals(0, self.survey.of_nodes[self.graph.n_nodes - 1].size, False, False)
    cdef double* v = self.graph.at.partial
    cdef Rows links = self.graph.on_nodes
    cdef Node* nodes = self.graph.nodes
    cdef Py_ssize_t j, a, k
    cdef Node* node
    copy(self.graph.n_arguments, duals, v)
    memset(self.play, 0, self.graph.n_arguments * sizeof(double))
    memset(self.graph.gradient, 0, self.n * sizeof(double))
    for j in range(self.graph.n_nodes):
        self.graph.nodes[j].adjoint = j >= self.graph.first_limit
    for j in range(self.graph.n_nodes - 1, -1, -1):
        node = self.graph.nodes + j
        if node.kind == LIMIT:
            admit_multiplier(self.survey, node)
        elif has_kink(node):
            totals.is_tied |= admit_subgradient(self.survey, node, self.play) and node.adjoint < 0
        else:
            admit_derivatives(self.survey, node, self.play)
            totals.is_steep |= is_steep(self, node)
        for a in range(node.first, node.first + node.count):
            if node.adjoint * v[a] != 0:
                add_row(self.graph, self.graph.on_x, a, node.adjoint * v[a], self.graph.gradient)
                for k in range(links.starts[a], links.starts[a + 1]):
                    nodes[links.columns[k]].adjoint += node.adjoint * v[a] * links.values[k]
    for j in range(self.graph.n_nodes - 1):
        node = self.graph.nodes + j
        if can_absorb(self, node):
            absorb(self, node)
        if node.adjoint != 0:
            add_gap(self, node, &totals)
    return totals


cdef inline bint is_steep(Balance self, const Node* node) noexcept nogil:
    # An infinite slope can turn a change of second order in the argument into descent.
    cdef bint is_affine = self.graph.on_nodes.starts[node.first] == self.graph.on_nodes.starts[node.first + 1]
    return not is_affine and is_at_edge(self.survey, node) and not is_held_at_edge(self.survey, node)


cdef inline bint can_absorb(Balance self, const Node* node) noexcept nogil:
    # A bound, or an active convex kink of single variables, needs no dual from the solver.
    cdef Py_ssize_t a
    if not (node.kind == LIMIT or (has_kink(node) and node.kind != TOP and node.adjoint > 0)):
        return False
    for a in range(node.first, node.first + node.count):
        if self.graph.on_x.starts[a + 1] != self.graph.on_x.starts[a] + 1:
            return False
        if self.graph.on_nodes.starts[a + 1] != self.graph.on_nodes.starts[a]:
            return False
    return node.kind == LIMIT or is_centred(self.survey, node)


cdef void absorb(Balance self, Node* node) noexcept nogil:
    # Take up as much of the variables' imbalance as the node admits.
    cdef Rows rows = self.graph.on_x
    cdef double* gradient = self.graph.gradient
    cdef double* v = self.graph.at.partial
    cdef Py_ssize_t a, k
    for a in range(node.first, node.first + node.count):
        k = rows.starts[a]
        gradient[rows.columns[k]] -= node.adjoint * v[a] * rows.values[k]
        v[a] = -gradient[rows.columns[k]] / (node.adjoint * rows.values[k])
    if node.kind == LIMIT:
        admit_multiplier(self.survey, node)
    else:
        admit_subgradient(self.survey, node, self.play)
    for a in range(node.first, node.first + node.count):
        k = rows.starts[a]
        gradient[rows.columns[k]] += node.adjoint * v[a] * rows.values[k]


cdef inline void add_gap(Balance self, const Node* node, Totals* totals) noexcept nogil:
    # The gap rests on no length, so it guards against a variable whose typical size has been misjudged.
    cdef const double* v = self.graph.at.partial
    cdef const double* y = self.graph.at.y
    cdef Py_ssize_t a = node.first
    cdef double moved, edge
    if node.kind == LIMIT:
        if v[a] != 0:
            totals.gap += fabs(v[a] * (y[a] - (node.q if v[a] > 0 else node.p)))
            totals.magnitude += fabs(v[a]) * self.survey.sizes[a]
    elif has_kink(node):
        totals.gap += fabs(node.adjoint * (node.value - dot(node.count, v + a, y + a)))
    elif is_at_edge(self.survey, node) and is_held_at_edge(self.survey, node):
        if room(node, y[a]) > ROUNDING_OF_SUMS * self.survey.sizes[a]:  # a root is far from 0 beside its edge
            edge = node.traits.low if y[a] - node.traits.low < node.traits.high - y[a] else node.traits.high
            totals.gap += fabs(node.adjoint * (node.value - node.traits.function(edge, node.p).value))
    else:
        for a in range(node.first, node.first + node.count):
            if self.play[a] > 0:
                moved = v[a] - self.survey.exact[a]
                totals.gap += fabs(node.adjoint) * moved * moved * self.survey.near[a] / self.play[a]


cdef double add_forces(Balance self, bint with_limits, double* forces) noexcept nogil:
    # The gradient, had no terms cancelled. Returns what the terms change by to second order, over the lengths of their
    # arguments; with the limits, only the terms that are not convex.
    cdef Py_ssize_t j, a, k
    cdef Rows rows = self.graph.on_x, links = self.graph.on_nodes
    cdef const Node* node
    cdef double weight, bending = 0
    cdef bint counts
    memset(forces, 0, self.n * sizeof(double))
    for j in range(self.graph.n_nodes):
        self.pulls[j] = j == self.graph.n_nodes - 1 or (with_limits and j >= self.graph.first_limit)
    for j in range(self.graph.n_nodes - 1, -1, -1):
        node = self.graph.nodes + j
        if self.pulls[j] == 0:
            continue
        counts = not (with_limits and node.traits.convexity == (CONVEX if node.adjoint > 0 else CONCAVE))
        for a in range(node.first, node.first + node.count):
            bending += self.pulls[j] * self.play[a] * self.survey.near[a] if counts else 0
            weight = self.pulls[j] * fabs(self.graph.at.partial[a])
            if weight == 0:
                continue
            for k in range(rows.starts[a], rows.starts[a + 1]):
                forces[rows.columns[k]] += weight * fabs(rows.values[k])
            for k in range(links.starts[a], links.starts[a + 1]):
                self.pulls[links.columns[k]] += weight * fabs(links.values[k])
    return bending / (self.survey.tol * self.survey.tol)
