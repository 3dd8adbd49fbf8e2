"""Gauss-Newton steps onto the constraints, which change each variable by as small a share of itself as they can.

They land on the boundary, whatever the scales, but only from nearby. The rounds reach the constraints from farther off.
"""

from libc.math cimport fabs, isfinite, sqrt

from dcx._core.objectives.graph.atoms cimport Node
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport add_scaled, clip

cdef int MAX_STEPS = 30, SHARPENING_STEPS = 3
cdef double ROW_WEIGHT = 1e10  # beside that of a variable
cdef double HELD_WEIGHT = 1e50  # its root, for a variable that stays
cdef double INSIDE = 1e-4, SHARP = 1e-7  # of the allowance


cdef class Restoration(Workspace):
    def __init__(self, Survey survey not None):
        self.survey, self.graph, self.curvature = survey, survey.graph, Curvature(survey.graph)
        self.step, self.speeds = self.doubles(survey.n), self.doubles(self.graph.n_nodes)
        self.held = <signed char*> self.allocate(self.graph.n_nodes, 1)

    def __call__(self, z, bint sharpens=False):
        """Move z in place. Whether it has become feasible is for the survey to say.

        To sharpen a feasible point is to meet its rows to rounding, leaving alone the entries on a bound or at zero.
        """
        cdef double* point = doubles_of(z, self.survey.n)
        with nogil:
            self.move(point, sharpens)
        self.graph.context.raise_error()

    cdef void move(self, double* point, bint sharpens) noexcept nogil:
        cdef Py_ssize_t j
        self.curvature.system.reset()
        for j in range(self.graph.n_nodes):
            self.held[j] = 0
        for _ in range(SHARPENING_STEPS if sharpens else MAX_STEPS):
            if self.survey.take(point).violation <= (SHARP if sharpens else INSIDE) or stopped(self.graph.context):
                return
            if not find_step(self, sharpens):
                return
            add_scaled(self.survey.n, -1, self.step, point)
            clip(self.survey.n, self.graph.low, self.graph.high, point)


cdef double speed_of(Restoration self, Py_ssize_t a) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(self.graph.on_x.starts[a], self.graph.on_x.starts[a + 1]):
        total += fabs(self.graph.on_x.values[k]) * self.survey.lengths[self.graph.on_x.columns[k]]
    for k in range(self.graph.on_nodes.starts[a], self.graph.on_nodes.starts[a + 1]):
        total += fabs(self.graph.on_nodes.values[k]) * self.speeds[self.graph.on_nodes.columns[k]]
    return total


cdef bint find_step(Restoration self, bint sharpens) noexcept nogil:
    # The graph is made to stand for half the weighted squares of the held rows' excesses, with no other curvature.
    cdef Py_ssize_t j, a, i
    cdef Node* node
    cdef bint is_pressed
    cdef double x, y, weight, one = 1, total = 0
    for j in range(self.graph.first_limit):
        node = self.graph.nodes + j
        node.twist = self.speeds[j] = 0
        for a in range(node.first, node.first + node.count):
            self.graph.at.bend[a] = 0
            self.speeds[j] += fabs(self.graph.at.partial[a]) * speed_of(self, a)
    for j in range(self.graph.first_limit, self.graph.n_nodes - 1):
        node = self.graph.nodes + j
        a, y = node.first, self.graph.at.y[node.first]
        self.held[j] = 1 if y > node.q or node.p == node.q else -1 if y < node.p else self.held[j]
        weight = sqrt(ROW_WEIGHT) / speed_of(self, a) if self.held[j] else 0
        if weight and isfinite(weight):
            self.graph.at.bend[a] = weight * weight
            self.graph.at.partial[a] = weight * weight * (y - (node.q if self.held[j] > 0 else node.p))
    self.graph.at.partial[self.graph.goal.first] = 0
    self.graph.differentiate()
    self.curvature.assemble()
    for i in range(self.survey.n):
        self.step[i], weight = self.graph.gradient[i], 1 / self.survey.lengths[i]
        x = self.graph.x[i]
        is_pressed = x == (self.graph.low[i] if self.step[i] > 0 else self.graph.high[i])
        if is_pressed or (sharpens and (x == 0 or x == self.graph.low[i] or x == self.graph.high[i])):
            weight *= HELD_WEIGHT
        self.curvature.system.add(weight * weight, 1, &i, &one, False)
    if not (self.curvature.system.arrange() and self.curvature.system.factor(0)):
        return False
    self.curvature.system.solve(self.step)
    for i in range(self.survey.n):
        if fabs(self.step[i]) * HELD_WEIGHT < self.survey.lengths[i]:
            self.step[i] = 0
        total += fabs(self.step[i])
    return 0 < total and isfinite(total)
