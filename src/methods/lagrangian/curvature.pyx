"""The Hessian of a graph, by the chain rule: each node's own Hessian acts on the gradients of its arguments."""

from libc.math cimport fabs, sqrt
from libc.stdlib cimport free, realloc
from libc.string cimport memset

from dcx._core.objectives.graph.atoms cimport SMOOTHED, Node, has_kink
from dcx._core.objectives.graph.graph cimport MERIT, add_row, tilt_of
from dcx._core.objectives.graph.kinds cimport CALL
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.vectors cimport add_scaled, copy, dot

cdef Py_ssize_t MAX_PAIRS = 40
cdef double DAMPING = 0.2  # Powell's: along a step, the estimate falls to no less than this share at a time


cdef class Curvature(Workspace):
    def __init__(self, Graph graph not None):
        cdef Py_ssize_t n = graph.n
        self.graph, self.n, self.system = graph, n, NewtonSystem(graph.context, n)
        self.row, self.support, self.nonzero = self.doubles(n), self.indices(n), self.indices(n)
        self.in_support, self.fixed = <char*> self.allocate(n, 1), <char*> self.allocate(n, 1)
        self.is_read, self.weights = <char*> self.allocate(graph.n_nodes, 1), self.doubles(graph.n_nodes)
        self.starts = self.indices(graph.n_nodes + 1)
        if graph.n_calls:
            self.memory = min(2 * n + 4, MAX_PAIRS)
            self.steps, self.changes = self.doubles((self.memory + 1) * n), self.doubles((self.memory + 1) * n)
            self.unrolled = self.doubles(2 * self.memory * n)

    def __dealloc__(self):
        free(self.columns)
        free(self.values)

    def inspect(self, x, double softness, double shift, b):
        """For tests: the merit function at x with kinks and limits this soft. Solves (Hessian + shift I) d = b in b."""
        cdef Py_ssize_t j
        cdef Node* node
        for j in range(self.graph.n_nodes):
            node = self.graph.nodes + j
            if has_kink(node) or j >= self.graph.first_limit:
                node.softness, node.treatment = softness, SMOOTHED
        self.graph.place(doubles_of(x, self.n))
        cdef double merit = self.graph.evaluate(0, MERIT)
        self.graph.differentiate()
        self.assemble()
        if not (self.system.arrange() and self.system.factor(shift)):
            raise ValueError("the shifted Hessian is not positive definite")
        self.system.solve(doubles_of(b, self.n))
        return merit

    cdef void reset(self) noexcept nogil:
        self.system.reset()
        self.n_pairs = self.newest = 0
        self.typical = 0

    cdef void assemble(self) noexcept nogil:
        cdef Py_ssize_t j, a, first, count
        cdef const Node* node
        cdef const double* tilt
        cdef double weight
        cdef Rows rows = self.graph.on_x, links = self.graph.on_nodes
        self.system.clear()
        if not find_gradients(self):
            return
        for j in range(self.graph.n_calls, self.graph.n_nodes):
            node = self.graph.nodes + j
            if node.adjoint == 0:
                continue
            for a in range(node.first, node.first + node.count):
                weight = node.adjoint * self.graph.at.bend[a]
                if weight == 0:
                    continue
                if links.starts[a] == links.starts[a + 1] and not self.memory:
                    first, count = rows.starts[a], rows.starts[a + 1] - rows.starts[a]
                    self.system.add(weight, count, rows.columns + first, rows.values + first, False)
                else:
                    gather_argument(self, a, 1)
                    flush(self, weight)
            if node.twist != 0:
                tilt = tilt_of(self.graph, node)
                for a in range(node.first, node.first + node.count):
                    if tilt[a] != 0:
                        gather_argument(self, a, tilt[a])
                flush(self, node.adjoint * node.twist)
        if self.n_pairs:
            add_estimate(self)

    cdef void respond(self, const double* moves, double* out) noexcept nogil:
        cdef Py_ssize_t j, a, k
        cdef const Node* node
        cdef const double* tilt
        cdef double along, weight
        cdef Rows links = self.graph.on_nodes
        memset(out, 0, self.n * sizeof(double))
        memset(self.weights, 0, self.graph.n_nodes * sizeof(double))
        for j in range(self.graph.n_nodes - 1, -1, -1):
            node = self.graph.nodes + j
            tilt, along = tilt_of(self.graph, node), 0
            for a in range(node.first, node.first + node.count):
                along += node.twist * tilt[a] * moves[a]
            for a in range(node.first, node.first + node.count):
                weight = self.weights[j] * self.graph.at.partial[a]
                if node.adjoint != 0:
                    weight += node.adjoint * (self.graph.at.bend[a] * moves[a] + along * tilt[a])
                if weight != 0:
                    add_row(self.graph, self.graph.on_x, a, weight, out)
                    for k in range(links.starts[a], links.starts[a + 1]):
                        self.weights[links.columns[k]] += weight * links.values[k]

    cdef void before_step(self) noexcept nogil:
        if self.memory:
            copy(self.n, self.graph.x, self.steps + (self.newest + 1) % (self.memory + 1) * self.n)
            self.old_jacobian = self.graph.jacobian
            with gil:
                self.old_answer = self.graph.answer

    cdef void after_step(self) noexcept nogil:
        if not self.memory or self.graph.outputs == NULL:
            return
        cdef Py_ssize_t i, slot = (self.newest + 1) % (self.memory + 1), n = self.n
        cdef double* step = self.steps + slot * n
        cdef double* change = self.changes + slot * n
        memset(change, 0, n * sizeof(double))
        for i in range(n):
            step[i] = self.graph.x[i] - step[i]
        for i in range(self.graph.n_calls):
            if self.graph.nodes[i].adjoint != 0:
                add_row(self.graph, self.graph.jacobian, i, self.graph.nodes[i].adjoint, change)
                add_row(self.graph, self.old_jacobian, i, -self.graph.nodes[i].adjoint, change)
        cdef double squares = dot(n, step, step)
        if squares > 1e-20 * dot(n, self.graph.x, self.graph.x):  # a shorter step shows only rounding
            self.typical = max(fabs(dot(n, step, change)) / squares, DAMPING * self.typical)
            self.newest, self.n_pairs = slot, min(self.n_pairs + 1, self.memory)


cdef void add_estimate(Curvature self) noexcept nogil:
    # The estimate is typical I + the sum of u u' - d d' over the pairs, oldest first.
    cdef Py_ssize_t i, pair, earlier, slot, done = 0, n = self.n
    cdef double expected, seen, share
    cdef double* up
    cdef double* down
    cdef const double* step
    cdef const double* change
    cdef double* diagonal = self.system.diagonal
    for i in range(n):
        diagonal[i] += self.typical
    for pair in range(self.n_pairs):
        slot = (self.newest + self.memory + 2 - self.n_pairs + pair) % (self.memory + 1)
        step, change, up = self.steps + slot * n, self.changes + slot * n, self.unrolled + 2 * done * n
        down = up + n
        for i in range(n):
            down[i] = self.typical * step[i]
        for earlier in range(2 * done):
            share = dot(n, self.unrolled + earlier * n, step)
            add_scaled(n, -share if earlier & 1 else share, self.unrolled + earlier * n, down)
        expected, seen = dot(n, step, down), dot(n, step, change)
        if not expected > 1e-12 * self.typical * dot(n, step, step):
            continue
        share = 1 if seen >= DAMPING * expected else (1 - DAMPING) * expected / (expected - seen)
        seen = share * seen + (1 - share) * expected
        for i in range(n):
            up[i] = (share * change[i] + (1 - share) * down[i]) / sqrt(seen)
            down[i] /= sqrt(expected)
        done += 1
    for pair in range(2 * done):
        for i in range(n):
            gather_entry(self, i, self.unrolled[pair * n + i])
        flush(self, -1 if pair & 1 else 1)


cdef inline void gather_entry(Curvature self, Py_ssize_t i, double value) noexcept nogil:
    if not self.in_support[i]:
        self.in_support[i], self.support[self.count], self.row[i] = True, i, 0
        self.count += 1
    self.row[i] += value


cdef inline void gather_row(Curvature self, Rows rows, Py_ssize_t row, double factor) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(rows.starts[row], rows.starts[row + 1]):
        gather_entry(self, rows.columns[k], factor * rows.values[k])


cdef inline void gather_argument(Curvature self, Py_ssize_t a, double factor) noexcept nogil:
    # Add factor times the gradient of an argument to the row.
    cdef Rows links = self.graph.on_nodes
    cdef Py_ssize_t k
    gather_row(self, self.graph.on_x, a, factor)
    for k in range(links.starts[a], links.starts[a + 1]):
        gather_row(self, Rows(self.starts, self.columns, self.values), links.columns[k], factor * links.values[k])


cdef bint find_gradients(Curvature self) noexcept nogil:
    # False if memory ran out, which fails the context.
    cdef Py_ssize_t j, a, k, i, end = 0
    cdef const Node* node
    cdef Rows links = self.graph.on_nodes
    cdef const double* partial = self.graph.at.partial
    cdef bint is_curved
    memset(self.is_read, 0, self.graph.n_nodes)
    for j in range(self.graph.n_nodes - 1, -1, -1):
        node = self.graph.nodes + j
        if links.starts[node.first] == links.starts[node.first + node.count]:
            continue
        for a in range(node.first, node.first + node.count):
            is_curved = self.graph.at.bend[a] != 0 or (node.twist != 0 and tilt_of(self.graph, node)[a] != 0)
            if (is_curved and node.adjoint != 0) or (self.is_read[j] and partial[a] != 0):
                for k in range(links.starts[a], links.starts[a + 1]):
                    self.is_read[links.columns[k]] = True
    for j in range(self.graph.first_limit):
        node = self.graph.nodes + j
        if self.is_read[j]:
            if node.kind == CALL:
                gather_row(self, self.graph.jacobian, j, 1)
            for a in range(node.first, node.first + node.count):
                if partial[a] != 0:
                    gather_argument(self, a, partial[a])
            if not reserve(self, end + self.count):
                return False
            for k in range(self.count):
                i = self.support[k]
                self.columns[end], self.values[end], self.in_support[i] = i, self.row[i], False
                end += 1
            self.count = 0
        self.starts[j + 1] = end
    return True


cdef bint reserve(Curvature self, Py_ssize_t count) noexcept nogil:
    if count <= self.capacity:
        return True
    cdef void* columns = realloc(self.columns, 2 * count * sizeof(Py_ssize_t))
    cdef void* values = realloc(self.values, 2 * count * sizeof(double))
    if columns != NULL:
        self.columns = <Py_ssize_t*> columns
    if values != NULL:
        self.values = <double*> values
    if columns == NULL or values == NULL:
        with gil:
            self.graph.context.fail(MemoryError("the gradients of the problem's terms do not fit in memory"))
        return False
    self.capacity = 2 * count
    return True


cdef void flush(Curvature self, double weight) noexcept nogil:
    cdef Py_ssize_t k, i, count = 0
    for k in range(self.count):
        i = self.support[k]
        self.in_support[i] = False
        if self.row[i] != 0 and not self.fixed[i]:
            self.nonzero[count] = i
            count += 1
    self.count = 0
    self.system.add(weight, count, self.nonzero, self.row, True)
