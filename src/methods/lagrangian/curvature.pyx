"""The Hessian of a graph, by the chain rule: each node's own Hessian acts on the gradients of its arguments."""

from libc.stdlib cimport free, realloc
from libc.string cimport memset

from dcx._core.objectives.graph.atoms cimport SMOOTHED, Node, has_kink
from dcx._core.objectives.graph.graph cimport MERIT, Rows, add_row, row_dot, tilt_of
from dcx._core.runtime.arrays cimport doubles_of


cdef class Curvature(Workspace):
    def __init__(self, Graph graph not None):
        cdef Py_ssize_t n = graph.n
        self.graph, self.n, self.system = graph, n, NewtonSystem(graph.context, n)
        self.row, self.support, self.nonzero = self.doubles(n), self.indices(n), self.indices(n)
        self.in_support = <char*> self.allocate(n, 1)
        self.is_read, self.weights = <char*> self.allocate(graph.n_nodes, 1), self.doubles(graph.n_nodes)
        self.starts = self.indices(graph.n_nodes + 1)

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

    cdef void assemble(self) noexcept nogil:
        cdef Py_ssize_t j, a, first, count
        cdef const Node* node
        cdef const double* tilt
        cdef double weight
        cdef Rows rows = self.graph.on_x, links = self.graph.on_nodes
        self.system.clear()
        if not find_gradients(self):
            return
        for j in range(self.graph.n_nodes):
            node = self.graph.nodes + j
            if node.adjoint == 0:
                continue
            for a in range(node.first, node.first + node.count):
                weight = node.adjoint * self.graph.at.bend[a]
                if weight == 0:
                    continue
                if links.starts[a] == links.starts[a + 1]:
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

    cdef void follow(self, const double* direction, double* moves, double* duals) noexcept nogil:
        cdef Py_ssize_t j, a, k
        cdef const Node* node
        cdef const double* tilt
        cdef double along
        cdef Rows links = self.graph.on_nodes
        for j in range(self.graph.n_nodes):
            node = self.graph.nodes + j
            tilt, along, self.weights[j] = tilt_of(self.graph, node), 0, 0
            for a in range(node.first, node.first + node.count):
                moves[a] = row_dot(self.graph, self.graph.on_x, a, direction)
                for k in range(links.starts[a], links.starts[a + 1]):
                    moves[a] += links.values[k] * self.weights[links.columns[k]]
                self.weights[j] += self.graph.at.partial[a] * moves[a]
                along += node.twist * tilt[a] * moves[a]
            for a in range(node.first, node.first + node.count):
                duals[a] += self.graph.at.bend[a] * moves[a] + along * tilt[a]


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
        if self.row[i] != 0:
            self.nonzero[count] = i
            count += 1
    self.count = 0
    self.system.add(weight, count, self.nonzero, self.row, True)
