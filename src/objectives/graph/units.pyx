"""Units for the variables of a program, such that the terms of each sum are about equally large.

The unknowns are logarithms: of each variable's unit, and of the level of each node's arguments. Every coefficient and
constant gives one linear equation, so rescaling a variable, a row or the objective shifts the answer by just as much
(Curtis and Reid, J. Inst. Math. Appl. 10, 1972). A term may well be far below the level of its sum, and a limit far
above it, so reweighting lets those count for little.
"""

from libc.math cimport INFINITY, fabs, log, sqrt

import numpy as np

from dcx._core.objectives.graph.atoms cimport Node, has_kink
from dcx._core.objectives.graph.graph cimport Graph
from dcx._core.objectives.graph.kinds cimport (
    HUBER,
    LIMIT,
    LINEAR,
    LOG,
    ODD_POWER,
    POWER,
    PRODUCT,
    QUAD_OVER_LIN,
    SQUARES,
    X_LOG_X,
)
from dcx._core.runtime.arrays cimport doubles_of, filled
from dcx._core.runtime.memory cimport Workspace
from dcx._core.runtime.vectors cimport add_scaled, dot, largest_magnitude

cdef double EVEN_COLUMNS = 16  # the ratio of their typical coefficients, up to which a program keeps its units
cdef double EVEN_WEIGHTS = 1e4  # and that of the weights of its nodes, of its costs, and of its bounds
cdef double STANDS_FOR_INFINITY = 1e19
cdef double USUAL_MISS = 2  # of an equation, beyond which it counts linearly on its harmless side
cdef double LIMIT_WEIGHT = 0.1
cdef double POINT_WEIGHT = 1e3
cdef double RIDGE = 1e-6  # holds the unknowns that no equation fixes
cdef int REWEIGHTINGS = 4
cdef int MAX_STEPS = 60  # of conjugate gradients
cdef double ACCURACY = 1e-2


cdef struct Equation:
    # w[level] - powers[0] w[sources[0]] - powers[1] w[sources[1]] = target
    Py_ssize_t level
    Py_ssize_t sources[2]
    double powers[2]
    double target, trust, weight
    int harmless_side  # the sign of a miss that says little


cdef struct Spread:
    double least, most


cdef inline void widen(Spread* spread, double size) noexcept nogil:
    if 0 < size < STANDS_FOR_INFINITY:
        spread.least, spread.most = min(spread.least, size), max(spread.most, size)


cdef class Equations(Workspace):
    cdef Graph graph
    cdef Equation* equations
    cdef Py_ssize_t count, size  # of the equations, and of the unknowns: the variables, and then one for each argument
    cdef double* w

    def __init__(self, Graph graph not None):
        self.graph, self.size = graph, graph.n + graph.n_arguments

    def are_even(self):
        """Whether the units that the program has will do."""
        cdef Graph graph = self.graph
        cdef double* squares = self.doubles(2 * graph.n)
        cdef double* counts = squares + graph.n
        cdef Spread columns = Spread(INFINITY, 0), weights = columns, bounds = columns, costs = columns
        cdef Py_ssize_t a, k, i, limits = graph.nodes[graph.first_limit].first
        for a in range(graph.n_arguments):
            for k in range(graph.on_nodes.starts[a], graph.on_nodes.starts[a + 1]):
                widen(&weights, fabs(graph.on_nodes.values[k]))
            if graph.on_nodes.starts[a] < graph.on_nodes.starts[a + 1]:  # nodes may be tiny beside the sum's variables
                k = graph.on_x.starts[a]
                widen(&weights, largest_magnitude(graph.on_x.starts[a + 1] - k, graph.on_x.values + k))
            if limits <= a < graph.goal.first and graph.on_x.starts[a + 1] - graph.on_x.starts[a] == 1:
                if graph.on_nodes.starts[a] == graph.on_nodes.starts[a + 1]:
                    continue  # a bound
            for k in range(graph.on_x.starts[a], graph.on_x.starts[a + 1]):
                if a < graph.goal.first:
                    squares[graph.on_x.columns[k]] += graph.on_x.values[k] * graph.on_x.values[k]
                    counts[graph.on_x.columns[k]] += 1
        for k in range(graph.on_x.starts[graph.goal.first], graph.on_x.starts[graph.n_arguments]):
            widen(&costs, fabs(graph.on_x.values[k]))
        for i in range(graph.n):
            widen(&columns, sqrt(squares[i] / counts[i]) if counts[i] else 0)
            widen(&bounds, max(fabs(graph.low[i]), fabs(graph.high[i])))
        cdef double widest = max(weights.most / weights.least, bounds.most / bounds.least, costs.most / costs.least)
        return widest <= EVEN_WEIGHTS and columns.most <= EVEN_COLUMNS * columns.least

    def solve(self, point=None):
        """The logarithm of each variable's unit. The nonzero entries of a point that is given are taken as typical."""
        cdef Graph graph = self.graph
        cdef const double* z = NULL if point is None else doubles_of(point, graph.n)
        cdef Py_ssize_t i, m = graph.n_arguments
        cdef Py_ssize_t most = graph.on_x.starts[m] + graph.on_nodes.starts[m] + 3 * m + graph.n
        self.equations, self.w = <Equation*> self.allocate(most, sizeof(Equation)), self.doubles(self.size)
        cdef double* work = self.doubles(4 * self.size)
        with nogil:
            for i in range(graph.n_nodes):
                add_node(self, graph.nodes + i)
            for i in range(graph.n if z else 0):
                add(self, i, z[i], POINT_WEIGHT, 0)
            for _ in range(REWEIGHTINGS):
                least_squares(self, work)
                reweigh(self)
        return filled(np.empty(graph.n), self.w, graph.n)


cdef inline Py_ssize_t level_of(Equations self, const Node* node, Py_ssize_t a) noexcept nogil:
    # The arguments of a node share their unit, unless it multiplies or divides them.
    return self.graph.n + (a if node.kind == PRODUCT or node.kind == QUAD_OVER_LIN else node.first)


cdef inline double degree_of(const Node* node) noexcept nogil:
    # The power of its first argument's level that the value's size is. For most smooth atoms both are about 1.
    if node.kind == SQUARES or node.kind == HUBER or node.kind == QUAD_OVER_LIN:
        return 2
    if node.kind == POWER or node.kind == ODD_POWER:
        return node.p
    return has_kink(node) or node.kind in (PRODUCT, X_LOG_X, LINEAR, LIMIT)


cdef Equation* add(Equations self, Py_ssize_t level, double size, double trust, int harmless_side) noexcept nogil:
    cdef Equation* equation = self.equations + self.count
    if 0 < fabs(size) < INFINITY:
        equation.level, equation.target, equation.harmless_side = level, log(fabs(size)), harmless_side
        equation.trust = equation.weight = trust
        self.count += 1
    return equation


cdef void add_node(Equations self, const Node* node) noexcept nogil:
    cdef Py_ssize_t a, k, level = 0
    cdef Equation* equation
    cdef const Node* source
    for a in range(node.first, node.first + node.count):
        level = level_of(self, node, a)
        for k in range(self.graph.on_x.starts[a], self.graph.on_x.starts[a + 1]):
            equation = add(self, level, self.graph.on_x.values[k], 1, 1)
            equation.sources[0], equation.powers[0] = self.graph.on_x.columns[k], 1
        for k in range(self.graph.on_nodes.starts[a], self.graph.on_nodes.starts[a + 1]):
            equation, source = add(self, level, self.graph.on_nodes.values[k], 1, 1), self.graph.nodes
            source += self.graph.on_nodes.columns[k]
            equation.sources[0], equation.powers[0] = level_of(self, source, source.first), degree_of(source)
            equation.sources[1] = level_of(self, source, source.first + source.count - 1)
            equation.powers[1] = (source.kind == PRODUCT) - (source.kind == QUAD_OVER_LIN)
        if node != self.graph.goal:
            add(self, level, self.graph.offset[a], 1, 1)
    if node.kind == LIMIT and node.p == node.q:
        add(self, level, node.p, 1, 1)
    elif node.kind == LIMIT:
        add(self, level, node.p if node.p > -STANDS_FOR_INFINITY else 0, LIMIT_WEIGHT, -1)
        add(self, level, node.q if node.q < STANDS_FOR_INFINITY else 0, LIMIT_WEIGHT, -1)
    elif node.kind == HUBER:
        add(self, level, node.p, 1, 0)
    elif degree_of(node) == 0 and node.kind != LOG:
        add(self, level, 1, node.count, 0)


cdef inline double left_side(const Equation* equation, const double* w) noexcept nogil:
    cdef double total = w[equation.level] - equation.powers[0] * w[equation.sources[0]]
    return total - equation.powers[1] * w[equation.sources[1]]


cdef inline void spread_back(const Equation* equation, double amount, double* out) noexcept nogil:
    out[equation.level] += amount
    out[equation.sources[0]] -= equation.powers[0] * amount
    out[equation.sources[1]] -= equation.powers[1] * amount


cdef void reweigh(Equations self) noexcept nogil:
    cdef Equation* equation
    cdef Py_ssize_t e
    for e in range(self.count):
        equation = self.equations + e
        miss = equation.harmless_side * (left_side(equation, self.w) - equation.target)
        equation.weight = equation.trust / max(miss / USUAL_MISS, 1.0)


cdef void least_squares(Equations self, double* work) noexcept nogil:
    # Conjugate gradients on the normal equations, from w, with their diagonal as the preconditioner.
    cdef Py_ssize_t e, i, size = self.size
    cdef double* residual = work
    cdef double* diagonal = work + size
    cdef double* direction = work + 2 * size
    cdef double* image = work + 3 * size
    cdef const Equation* equation
    cdef double product, last = 0, step
    for i in range(size):
        residual[i], diagonal[i], direction[i] = -RIDGE * self.w[i], RIDGE, 0
    for e in range(self.count):
        equation = self.equations + e
        spread_back(equation, equation.weight * (equation.target - left_side(equation, self.w)), residual)
        diagonal[equation.level] += equation.weight
        for i in range(2):
            diagonal[equation.sources[i]] += equation.weight * equation.powers[i] * equation.powers[i]
    for _ in range(MAX_STEPS):
        product = 0
        for i in range(size):
            product += residual[i] * residual[i] / diagonal[i]
        if not product > ACCURACY * ACCURACY:
            return
        for i in range(size):
            direction[i] = residual[i] / diagonal[i] + (product / last * direction[i] if last else 0)
            image[i] = RIDGE * direction[i]
        for e in range(self.count):
            equation = self.equations + e
            spread_back(equation, equation.weight * left_side(equation, direction), image)
        step, last = product / dot(size, direction, image), product
        add_scaled(size, step, direction, self.w)
        add_scaled(size, -step, image, residual)
