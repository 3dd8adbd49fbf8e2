"""Values, derivatives and scales of a graph of atoms."""

from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memset

import numpy as np

from dcx._core.objectives.blocks.matrix cimport block_kernels
from dcx._core.objectives.graph.analysis cimport Structure, bends_down, find_roles, find_sides
from dcx._core.objectives.graph.atoms cimport (
    EXACT,
    FROZEN,
    even_power,
    find_level,
    has_domain,
    has_kink,
    huber,
    interval,
    is_perspective,
    is_singular,
    limit,
    linear,
    log_sum_exp,
    norm,
    on_domain,
    product,
    room,
    rounded_interval,
    rounded_limit,
    smooth,
    squares,
    top,
)
from dcx._core.objectives.graph.curved_kinks cimport (
    exact_p_norm,
    exact_perspective,
    p_length,
    perspective_value,
    smoothed_p_norm,
    smoothed_perspective,
)
from dcx._core.objectives.graph.kinds cimport (
    HUBER,
    INTERVAL,
    LIMIT,
    LINEAR,
    LOG_SUM_EXP,
    NORM,
    P_NORM,
    POWER,
    PRODUCT,
    SQUARES,
    TOP,
    Kind,
    traits_of,
)
from dcx._core.runtime.arrays cimport doubles_of, filled, indices_of
from dcx._core.runtime.vectors cimport add_scaled, copy, dot, largest_magnitude

cdef double FIRST_FLOOR = 1e-30  # of a singular atom, until its scale is known
# Near its singularity an atom's slope and curvature say little about any finite distance, and would loosen every
# tolerance that rests on them.
cdef double STEEP = 1e2  # so its slope counts this many times less within reach of the boundary
cdef double SINGULAR_CAP = 30  # and its curvature adds at most this multiple of the slope to a force
cdef double PLAIN_EXTENT = 1e3  # of x, up to which the resolution does not grow with it
cdef double LEAST_LENGTH = 1e-4  # of the data's, where x is near the origin


cdef Rows rows_of(arrays, Py_ssize_t count) except *:
    starts, columns, values = arrays
    cdef Rows rows
    rows.starts = indices_of(starts, count + 1)
    rows.columns = indices_of(columns, rows.starts[count])
    rows.values = doubles_of(values, rows.starts[count])
    return rows


cdef class Graph(Workspace):
    def __init__(self, Context context not None, program):
        self.context, self.program, self.kernels = context, program, block_kernels()
        cdef Py_ssize_t n = len(program.low), count = len(program.kinds), m = len(program.offset), j, a, widest = 0
        self.n, self.n_nodes, self.n_arguments = n, count, m
        self.on_x, self.on_nodes = rows_of(program.on_x, m), rows_of(program.on_nodes, m)
        self.offset = doubles_of(program.offset, m)
        self.low, self.high = doubles_of(program.low, n), doubles_of(program.high, n)
        self.data_length = program.length

        self.arguments, self.partials = np.zeros(m), np.zeros(m)
        self.speed, self.size = self.doubles(m), self.doubles(m)
        self.at = Arguments(
            doubles_of(self.arguments, m), doubles_of(self.partials, m), self.doubles(m), self.doubles(m),
            self.doubles(m), self.speed, <signed char*> self.allocate(m, 1),
        )
        self.gradient, self.force = self.doubles(n), self.doubles(n)
        self.base, self.base_rate, self.base_size = self.doubles(m), self.doubles(m), self.doubles(m)
        self.row_squares = self.doubles(m)
        self.x = self.doubles(n)
        self.direction = self.x
        copy(m, doubles_of(program.slopes, m), self.at.anchor)
        cdef const double* values
        for a in range(m):
            values = self.on_x.values + self.on_x.starts[a]
            self.row_squares[a] = dot(self.on_x.starts[a + 1] - self.on_x.starts[a], values, values)

        cdef const Py_ssize_t* kinds = indices_of(program.kinds, count)
        cdef const Py_ssize_t* starts = indices_of(program.starts, count + 1)
        cdef const double* p = doubles_of(program.p, count)
        cdef const double* q = doubles_of(program.q, count)
        cdef Node* node
        self.nodes = <Node*> self.allocate(count, sizeof(Node))
        self.goal = self.nodes + count - 1
        self.first_limit = count - 1
        for j in range(count):
            node = self.nodes + j
            node.kind, node.p, node.q = <Kind> kinds[j], p[j], q[j]
            node.traits = traits_of(node.kind, node.p)
            node.first, node.count = starts[j], starts[j + 1] - starts[j]
            node.softness = FIRST_FLOOR if is_singular(node) else 0
            self.first_limit -= node.kind == LIMIT
            self.has_domains |= has_domain(node) or is_perspective(node)
            self.has_poles |= node.traits.has_pole
            if node.kind == TOP:
                widest = max(widest, node.count)
        self.entries = <Entry*> self.allocate(widest, sizeof(Entry))
        cdef Structure structure = Structure(
            self.nodes, count, self.at, self.on_x, self.on_nodes, self.offset, self.low, self.high
        )
        find_sides(&structure, <signed char*> self.allocate(count, 1))
        find_roles(&structure)
        self.is_convex = True
        for j in range(self.first_limit):
            self.is_convex &= not bends_down(self.nodes + j)

    cdef void place(self, const double* x) noexcept nogil:
        cdef Py_ssize_t a, k
        cdef double length = sqrt(dot(self.n, x, x)), size
        if x != self.x:
            copy(self.n, x, self.x)
        for a in range(self.n_arguments):
            self.base[a] = self.offset[a] + row_dot(self, self.on_x, a, x)
            size = fabs(self.offset[a])
            if self.on_x.starts[a + 1] - self.on_x.starts[a] == self.n > 8:
                size += sqrt(self.row_squares[a]) * length
            else:
                for k in range(self.on_x.starts[a], self.on_x.starts[a + 1]):
                    size += fabs(self.on_x.values[k] * x[self.on_x.columns[k]])
            self.base_size[a], self.base_rate[a] = size, 0

    cdef void aim(self, const double* direction) noexcept nogil:
        cdef Py_ssize_t a
        self.direction = direction
        for a in range(self.n_arguments):
            self.base_rate[a] = row_dot(self, self.on_x, a, direction)

    cdef void advance(self, double t) noexcept nogil:
        # An argument that is updated, not recomputed, keeps its digits as it nears a kink.
        add_scaled(self.n_arguments, t, self.base_rate, self.base)
        add_scaled(self.n, t, self.direction, self.x)

    cdef double evaluate(self, double t, Mode mode) noexcept nogil:
        cdef Py_ssize_t j, a, k
        cdef Node* node
        cdef double y, rate, merit = 0, slope = 0
        cdef Rows links = self.on_nodes
        self.context.nfev += 1
        for j in range(self.n_nodes):
            node = self.nodes + j
            for a in range(node.first, node.first + node.count):
                y = self.base[a] + t * self.base_rate[a]
                for k in range(links.starts[a], links.starts[a + 1]):
                    y += links.values[k] * self.nodes[links.columns[k]].value
                self.at.y[a] = y
            apply(self, node, mode)
            node.rate = 0
            for a in range(node.first, node.first + node.count):
                if self.at.partial[a] != 0:
                    rate = self.base_rate[a]
                    for k in range(links.starts[a], links.starts[a + 1]):
                        rate += links.values[k] * self.nodes[links.columns[k]].rate
                    node.rate += self.at.partial[a] * rate
            if j >= self.first_limit:
                merit += node.value
                slope += node.rate
        self.slope = slope
        return merit

    cdef void differentiate(self) noexcept nogil:
        cdef Py_ssize_t j, a, k
        cdef Node* node
        cdef double weight
        memset(self.gradient, 0, self.n * sizeof(double))
        for j in range(self.n_nodes):
            self.nodes[j].adjoint = j >= self.first_limit
        for j in range(self.n_nodes - 1, -1, -1):
            node = self.nodes + j
            if node.adjoint == 0:
                continue
            for a in range(node.first, node.first + node.count):
                weight = node.adjoint * self.at.partial[a]
                if weight != 0:
                    add_row(self, self.on_x, a, weight, self.gradient)
                    for k in range(self.on_nodes.starts[a], self.on_nodes.starts[a + 1]):
                        self.nodes[self.on_nodes.columns[k]].adjoint += weight * self.on_nodes.values[k]

    cdef void measure(self, double reach) noexcept nogil:
        cdef Py_ssize_t j, a, k
        cdef Node* node
        cdef const Node* source
        cdef double total, speed, size, factor, inside, widest, extent = largest_magnitude(self.n, self.x)
        for j in range(self.n_nodes):
            node = self.nodes + j
            total, widest, node.size = 0, 0, fabs(node.value) if isfinite(node.value) else 0
            for a in range(node.first, node.first + node.count):
                speed, size = self.row_squares[a], self.base_size[a]
                for k in range(self.on_nodes.starts[a], self.on_nodes.starts[a + 1]):
                    source = self.nodes + self.on_nodes.columns[k]
                    speed += (self.on_nodes.values[k] * source.speed) * (self.on_nodes.values[k] * source.speed)
                    size += fabs(self.on_nodes.values[k]) * source.size
                self.speed[a] = speed = sqrt(speed)
                self.size[a], widest = size, max(widest, size)
                factor = fabs(self.at.partial[a])
                if has_domain(node) and (inside := room(node, self.at.y[a])) < speed * reach:
                    factor *= sqrt(max(inside, node.softness) / max(speed * reach, node.softness)) / STEEP
                node.size += factor * size
                if has_kink(node) or node.kind == LIMIT:
                    total += speed * speed / node.count
                else:
                    factor += bending(node, self.at.partial[a], self.at.bend[a], speed * reach, 1)
                    total += (factor * speed) * (factor * speed)
            node.pace = node.speed = sqrt(total)
            if extent > PLAIN_EXTENT:
                node.pace = min(node.speed, max(node.speed * PLAIN_EXTENT, widest) / extent)

    cdef double weigh(self, double reach, double near, double least, bint with_limits) noexcept nogil:
        cdef Py_ssize_t j, a, k
        cdef Node* node
        cdef double weight, distance = 0
        memset(self.force, 0, self.n * sizeof(double))
        for j in range(self.n_nodes):
            self.nodes[j].force = j == self.n_nodes - 1 or (with_limits and j >= self.first_limit)
        for j in range(self.n_nodes - 1, -1, -1):
            node = self.nodes + j
            if node.force == 0:
                continue
            if node.kind == TOP:
                find_level(node, self.at.y + node.first, self.entries)
            elif has_kink(node):
                distance = self.margin(node)
            for a in range(node.first, node.first + node.count):
                weight = fabs(self.at.partial[a])
                if node.kind == TOP:
                    distance = fabs(self.at.y[a] - node.level)
                if has_kink(node) and distance <= near * node.pace:
                    weight = max(weight, least / node.count)
                elif has_kink(node) and node.kind >= NORM:
                    weight += min(self.speed[a] * reach / distance, 1.0)
                elif not has_kink(node) and node.kind != LIMIT:
                    weight += bending(node, weight, self.at.bend[a], self.speed[a] * reach, SINGULAR_CAP)
                if weight != 0:
                    weight *= node.force
                    add_magnitudes(self.on_x, a, weight, self.force)
                    for k in range(self.on_nodes.starts[a], self.on_nodes.starts[a + 1]):
                        self.nodes[self.on_nodes.columns[k]].force += weight * fabs(self.on_nodes.values[k])
        return largest_magnitude(self.n, self.force)

    cdef double length_at(self, const double* x) noexcept nogil:
        # As in Scales, this depends on x alone and errs towards being too fine; but it leaves the rounds some digits.
        cdef double size = max(largest_magnitude(self.n, x), LEAST_LENGTH * min(self.data_length, 1.0))
        return max(min(size, 1.0), size / PLAIN_EXTENT)

    cdef double margin(self, Node* node) noexcept nogil:
        cdef const double* y = self.at.y + node.first
        cdef double runner_up = -INFINITY
        cdef Py_ssize_t i, reached = 0
        if node.kind != TOP:
            return sqrt(dot(node.count, y, y))
        find_level(node, y, self.entries)
        for i in range(node.count):
            if y[i] >= node.level:
                reached += 1
            else:
                runner_up = max(runner_up, y[i])
        return 0 if reached > node.p else node.level - runner_up

    cdef double exact_value(self, Node* node) noexcept nogil:
        cdef const double* y = self.at.y + node.first
        cdef double total = 0
        cdef Py_ssize_t i
        if node.kind == INTERVAL:
            return max(node.p * y[0], node.q * y[0])
        if node.kind == NORM:
            return self.margin(node)
        if node.kind == P_NORM:
            return p_length(node.count, y, node.p)
        if is_perspective(node):
            return perspective_value(node, arguments_of(self, node), self.radius)
        find_level(node, y, self.entries)
        for i in range(<Py_ssize_t> node.p):
            total += y[self.entries[i].index]
        return total

    def __call__(self, x):
        """The objective at x. The arguments and their partial derivatives are then those at x."""
        cdef Py_ssize_t j
        self.place(doubles_of(x, self.n))
        for j in range(self.first_limit):
            if is_singular(self.nodes + j):
                self.nodes[j].softness = FIRST_FLOOR
        self.radius = 0
        return self.evaluate(0, STRICT)

    @property
    def roles(self):
        return np.array([self.nodes[j].role for j in range(self.n_nodes)], np.intp)

    def find_gradient(self):
        """That of the merit function, by the partial derivatives as they stand."""
        self.differentiate()
        return filled(np.empty(self.n), self.gradient, self.n)

    def find_adjoints(self):
        """Its derivatives in the nodes' values, likewise."""
        adjoints = np.empty(self.n_nodes)
        cdef double* out = doubles_of(adjoints, self.n_nodes)
        self.differentiate()
        for j in range(self.n_nodes):
            out[j] = self.nodes[j].adjoint
        return adjoints


cdef inline void apply(Graph graph, Node* node, Mode mode) noexcept nogil:
    cdef Arguments at = arguments_of(graph, node)
    cdef bint exact = mode != MERIT or node.treatment == EXACT
    if node.kind == SQUARES:
        squares(node, at)
    elif node.barrier and not exact:
        if node.kind == LIMIT:
            rounded_limit(node, at)
        else:
            rounded_interval(node, at)
    elif node.kind == LIMIT:
        if mode == MERIT:
            limit(node, at)
        else:
            node.value = at.partial[0] = at.bend[0] = 0
    elif node.kind == LINEAR or (node.treatment == FROZEN and not exact):
        linear(node, at)
    elif node.kind == INTERVAL:
        interval(node, at, exact)
    elif node.kind == NORM:
        norm(node, at, exact)
    elif node.kind == TOP:
        top(node, at, exact, graph.entries)
    elif node.kind == LOG_SUM_EXP:
        log_sum_exp(node, at)
    elif node.kind == PRODUCT:
        product(node, at)
    elif node.kind == HUBER:
        huber(node, at)
    elif has_domain(node):
        on_domain(node, at, mode != MERIT, mode == STRICT)
    elif node.traits.function != NULL:
        smooth(node, at)
    elif node.kind == POWER:
        even_power(node, at, mode != MERIT)
    elif node.kind == P_NORM:
        if exact:
            exact_p_norm(node, at)
        else:
            smoothed_p_norm(node, at)
    elif exact:
        exact_perspective(node, at, graph.radius, mode == STRICT)
    else:
        smoothed_perspective(node, at)


cdef inline double bending(const Node* node, double partial, double bend, double span, double cap) noexcept nogil:
    # How much a partial derivative changes over this span of its argument.
    if has_domain(node):
        return min(fabs(bend) * span, cap * fabs(partial))
    return min(fabs(bend) * span, cap * max(fabs(partial), 1.0)) if is_singular(node) else fabs(bend) * span


cdef inline void add_magnitudes(Rows rows, Py_ssize_t row, double factor, double* out) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(rows.starts[row], rows.starts[row + 1]):
        out[rows.columns[k]] += factor * fabs(rows.values[k])
