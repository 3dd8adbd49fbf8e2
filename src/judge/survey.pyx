"""The value of a program at a point, and whether the point is feasible. Each row is judged by its own terms.

A variable is known to a resolution of its own, and a sum to what those resolutions move it by. Terms that should be
zero have no size to take a resolution from, so a sum also gets that of its smallest typical term. Taking the smallest
means that no variable, however large or badly scaled, loosens a row that it shares with another or with a constant.
"""

from libc.math cimport INFINITY, fabs, isfinite

import numpy as np

from dcx._core.judge.digits cimport ROUNDING_OF_SUMS, blur_of, has_digits, is_narrow, shows_variation
from dcx._core.objectives.graph.atoms cimport Node, has_domain, has_kink, is_perspective, is_singular, room
from dcx._core.objectives.graph.graph cimport PLAIN, STRICT
from dcx._core.objectives.graph.kinds cimport LIMIT, LINEAR
from dcx._core.runtime.arrays cimport doubles_of, filled
from dcx._core.runtime.random cimport Random, seed_stream, uniform
from dcx._core.runtime.vectors cimport clip, copy, largest_magnitude

ACTIVE = 2
cdef double PLAIN_EXTENT = 1e3  # up to this size the resolution stays that of 1, so that a shift does not coarsen it
cdef double LEAST_LENGTH = 1e-4  # of the data's, where x is near the origin
cdef double LEAST_FLOOR = 1e-30  # at which a singular atom's derivatives are taken
cdef double STEEPEST = 1e2  # times its own size: the most that an argument's terms count for beside an edge
cdef double FAR = 1e6  # times the data's length
cdef double UNDERFLOW = -700  # an exponent below this leaves no digits
cdef double FINEST_TOL = 1e-16
cdef double TINY = 1e-290


def is_told_from_rounding(double value, double change, double magnitude):
    """Whether a value whose terms have this magnitude has digits, or else its change nearby has."""
    return has_digits(value, blur_of(magnitude)) or shows_variation(change, blur_of(magnitude))


cdef class Survey(Workspace):
    def __init__(self, Graph graph not None, double tol):
        cdef Py_ssize_t n = graph.n, m = graph.n_arguments, j, widest = 0
        self.graph, self.n, self.tol = graph, n, max(tol, FINEST_TOL)
        self.units = doubles_of(graph.program.units, n)
        self.lengths, self.radii, self.floors = self.doubles(n), self.doubles(n), self.doubles(n)
        # The graph is the judge's own. Its speeds are the resolutions, so that its distances count in those.
        self.sizes, self.near, self.exact, graph.radius = graph.size, graph.speed, self.doubles(m), ACTIVE
        self.of_nodes = <Terms*> self.allocate(graph.n_nodes, sizeof(Terms))
        for j in range(graph.first_limit):
            widest = max(widest, graph.nodes[j].count if has_kink(graph.nodes + j) else 0)
        self.scratch = self.doubles(4 * widest)

    cdef Standing take(self, const double* z) noexcept nogil:
        cdef Node* nodes = self.graph.nodes
        cdef Py_ssize_t j
        cdef bint has_singular = False
        resolve_variables(self, z)
        self.graph.place(z)
        for j in range(self.graph.first_limit):
            if is_singular(nodes + j):
                nodes[j].softness, has_singular = 0 if has_domain(nodes + j) else LEAST_FLOOR, True
            elif is_perspective(nodes + j):
                self.near[nodes[j].first], self.near[nodes[j].first + 1], has_singular = 0, 0, True
        if has_singular:  # their derivatives are taken no nearer to the singularity than the resolution
            self.graph.evaluate(0, PLAIN)
            resolve_sums(self)
            for j in range(self.graph.first_limit):
                if is_singular(nodes + j):
                    nodes[j].softness = max(self.near[nodes[j].first], LEAST_FLOOR)
        self.standing = Standing(self.graph.evaluate(0, STRICT), 0, 0)
        resolve_sums(self)
        check_limits(self)
        copy(self.graph.n_arguments, self.graph.at.partial, self.exact)
        return self.standing

    def __call__(self, z):
        """The value, the largest excess over a limit, and the largest beside its allowance."""
        self.take(doubles_of(z, self.n))
        return self.standing.value, self.standing.excess, self.standing.violation

    def is_lost_in_rounding(self):
        """Whether the value has few digits, and so has its variation nearby; or x is far out in a narrow valley."""
        if is_in_narrow_valley(self):
            return True
        cdef double value = self.standing.value, blur = blur_of(self.of_nodes[self.graph.n_nodes - 1].size)
        if self.graph.is_convex or has_digits(value, blur):  # in a convex program nothing cancels
            return False
        points = np.empty((3, self.n))
        cdef double* here = doubles_of(points, 3 * self.n)
        cdef Random random
        cdef Py_ssize_t i
        cdef bint varies = False
        seed_stream(&random, 0, 0)
        for i in range(self.n):
            step = (2 * uniform(&random) - 1) * min(self.lengths[i], 1 / self.units[i])
            here[i] = self.graph.x[i]
            here[self.n + i], here[2 * self.n + i] = here[i] + step, here[i] - step
        for i in range(1, 3):
            clip(self.n, self.graph.low, self.graph.high, here + i * self.n)
            varies |= shows_variation(self.take(here + i * self.n).value - value, blur)
        self.take(here)
        return not varies

    @property
    def is_at_pole(self):
        """Whether the value is minus infinity at a pole, and not by an overflow."""
        cdef const Node* node
        cdef Py_ssize_t j
        cdef bint found = False
        for j in range(self.graph.first_limit if self.standing.value == -INFINITY else 0):
            node = self.graph.nodes + j
            if not isfinite(node.value) and isfinite(largest_magnitude(node.count, self.graph.at.y + node.first)):
                if not (node.traits.has_pole and room(node, self.graph.at.y[node.first]) <= 0):
                    return False
                found = True
        return found

    @property
    def blur(self):
        """The rounding in the value."""
        return blur_of(self.of_nodes[self.graph.n_nodes - 1].size)

    @property
    def magnitude(self):
        return self.of_nodes[self.graph.n_nodes - 1].size

    @property
    def variable_lengths(self):
        return filled(np.empty(self.n), self.lengths, self.n)

    @property
    def reaches(self):
        """For each argument, the distance within which a kink or a limit is active."""
        return ACTIVE * filled(np.empty(self.graph.n_arguments), self.near, self.graph.n_arguments)


cdef bint is_in_narrow_valley(Survey self) noexcept nogil:
    cdef Py_ssize_t j, a
    cdef const Node* node
    cdef double rise = 0
    if not (self.standing.value < 0 and largest_magnitude(self.n, self.graph.x) > FAR * self.graph.data_length):
        return False
    self.graph.differentiate()
    for j in range(self.graph.first_limit):
        node = self.graph.nodes + j
        for a in range(node.first, node.first + (0 if has_kink(node) or is_singular(node) else node.count)):
            rise += fabs(node.adjoint * self.graph.at.bend[a]) * self.sizes[a] * self.sizes[a]
    return is_narrow(rise, -self.standing.value)


cdef inline double resolution(Survey self, double size, double unit) noexcept nogil:
    # As in Scales, it errs towards being too fine; but it leaves the solver some digits.
    return self.tol * max(min(size, 1 / unit), size / PLAIN_EXTENT)


cdef void resolve_variables(Survey self, const double* z) noexcept nogil:
    cdef Py_ssize_t i
    cdef double typical = min(largest_magnitude(self.n, z), self.graph.data_length)
    typical = max(typical, LEAST_LENGTH * min(self.graph.data_length, 1.0))
    for i in range(self.n):
        self.lengths[i] = max(fabs(z[i]), typical)
        self.radii[i] = resolution(self, fabs(z[i]), self.units[i])
        self.floors[i] = resolution(self, typical, self.units[i])


cdef inline Terms terms_of(Survey self, Py_ssize_t a) noexcept nogil:
    cdef Py_ssize_t k, i
    cdef double weight, constant = fabs(self.graph.offset[a])
    cdef Terms terms = Terms(constant, 0, self.tol * constant or INFINITY)
    for k in range(self.graph.on_x.starts[a], self.graph.on_x.starts[a + 1]):
        i, weight = self.graph.on_x.columns[k], fabs(self.graph.on_x.values[k])
        terms.size += weight * fabs(self.graph.x[i])
        terms.blur += weight * self.radii[i]
        terms.least = min(terms.least, weight * self.floors[i])
    for k in range(self.graph.on_nodes.starts[a], self.graph.on_nodes.starts[a + 1]):
        i, weight = self.graph.on_nodes.columns[k], fabs(self.graph.on_nodes.values[k])
        terms.size += weight * self.of_nodes[i].size
        terms.blur += weight * self.of_nodes[i].blur
        terms.least = min(terms.least, weight * self.of_nodes[i].least)
    return terms


cdef void resolve_sums(Survey self) noexcept nogil:
    cdef Py_ssize_t j, a
    cdef const Node* node
    cdef Terms terms, whole
    cdef double slope, inside
    for j in range(self.graph.n_nodes):
        node = self.graph.nodes + j
        whole = Terms(fabs(node.value) if isfinite(node.value) else 0, 0, INFINITY)
        for a in range(node.first, node.first + node.count):
            terms, slope = terms_of(self, a), fabs(self.graph.at.partial[a])
            if node.kind == LIMIT:
                terms.least = min(terms.least, self.tol * (fabs(node.p) or INFINITY))
                terms.least = min(terms.least, self.tol * (fabs(node.q) or INFINITY))
            self.sizes[a] = terms.size
            self.near[a] = terms.blur + ROUNDING_OF_SUMS * terms.size + (terms.least if terms.least < INFINITY else 0)
            if slope > 1 and (has_domain(node) or is_perspective(node)):
                # Beside an edge or an apex the slope is huge, but only over the little room that is left.
                inside = max(room(node, self.graph.at.y[a]), 0.0) if has_domain(node) else fabs(self.graph.at.y[a])
                terms.size = min(terms.size, STEEPEST * inside + terms.size / slope)
                terms.blur = min(terms.blur, STEEPEST * self.tol * inside + terms.blur / slope)
            if has_kink(node) or node.kind == LINEAR:  # only these keep the scale of an argument near zero
                whole.least = min(whole.least, terms.least)
            if slope != 0:
                whole.size += slope * terms.size
                whole.blur += slope * terms.blur
        self.of_nodes[j] = whole


cdef void check_limits(Survey self) noexcept nogil:
    cdef Py_ssize_t j, a
    cdef const Node* node
    cdef double excess
    for j in range(self.graph.first_limit, self.graph.n_nodes - 1):
        node = self.graph.nodes + j
        a = node.first
        excess = max(node.p - self.graph.at.y[a], self.graph.at.y[a] - node.q)
        if self.graph.at.y[a] != self.graph.at.y[a]:
            self.standing.excess = self.standing.violation = INFINITY
        elif node.p <= self.graph.at.y[a] <= node.q:
            if self.sizes[a] + fabs(excess) < TINY and reads_underflow(self, a):
                self.standing.violation = INFINITY
        else:
            self.standing.excess = max(self.standing.excess, excess)
            excess /= self.near[a]
            self.standing.violation = max(self.standing.violation, excess if self.near[a] < INFINITY else INFINITY)


cdef bint reads_underflow(Survey self, Py_ssize_t a) noexcept nogil:
    # Such a row seems to be met only because its terms have vanished.
    cdef const Node* node
    cdef Py_ssize_t k
    for k in range(self.graph.on_nodes.starts[a], self.graph.on_nodes.starts[a + 1]):
        node = self.graph.nodes + self.graph.on_nodes.columns[k]
        if node.count == 1 and not has_kink(node) and node.kind != LINEAR and self.graph.at.y[node.first] < UNDERFLOW:
            return True
    return False
