from dcx._core.objectives.blocks.matrix cimport Kernels
from dcx._core.objectives.blocks.ranking cimport Entry
from dcx._core.objectives.graph.atoms cimport Arguments, Node, Rows
from dcx._core.objectives.graph.kinds cimport LOG_SUM_EXP, NORM, TOP
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


cdef enum Mode:
    MERIT  # kinks by their treatment, and limits as terms of the augmented Lagrangian
    PLAIN  # kinks exact, and limits left out
    STRICT  # the same, with the true and perhaps infinite values at the boundary of a domain


cdef class Graph(Workspace):
    # One solver's evaluator of a dcx._graph.program.Program. Each argument of a node is an affine function of x and
    # of the values of earlier nodes. The limits follow the atoms, and the objective is the last node.
    cdef Context context
    cdef const Kernels* kernels
    cdef object program
    cdef readonly Py_ssize_t n
    cdef Py_ssize_t n_nodes, n_arguments, first_limit
    cdef Node* nodes
    cdef Node* goal
    cdef Rows on_x, on_nodes
    cdef const double* offset
    cdef double data_length
    cdef double radius  # within which an exact perspective counts as at its kink
    cdef readonly bint is_convex  # as its structure shows
    cdef bint has_domains
    cdef bint has_poles  # an atom is infinite at the boundary of its domain

    cdef const double* low
    cdef const double* high

    cdef double* x
    cdef const double* direction
    cdef double* gradient
    cdef double* force  # for each variable, the sum of the magnitudes of the gradient's terms
    cdef double slope  # of the merit function along the line

    # For each argument.
    cdef Arguments at
    cdef double* base  # the part of y that is affine in x
    cdef double* base_rate
    cdef double* base_size
    cdef double* row_squares
    cdef double* speed
    cdef double* size
    cdef Entry* entries
    cdef readonly object arguments, partials  # the arrays that hold at.y and at.partial

    cdef void place(self, const double* x) noexcept nogil
    cdef void aim(self, const double* direction) noexcept nogil  # which is borrowed
    cdef void advance(self, double t) noexcept nogil
    # The merit function, or the objective, at x + t direction. Sets the slope and each node's derivatives.
    cdef double evaluate(self, double t, Mode mode) noexcept nogil

    # These follow evaluate().
    cdef void differentiate(self) noexcept nogil  # adjoints and gradient
    cdef void measure(self, double reach) noexcept nogil  # speeds within this distance, and sizes
    # After measure(): the forces, and the largest. Curvature counts over the distance `reach`, and the duals of kinks
    # within the distance `near` count as at least `least`.
    cdef double weigh(self, double reach, double near, double least, bint with_limits) noexcept nogil
    cdef double length_at(self, const double* x) noexcept nogil
    cdef double margin(self, Node* node) noexcept nogil  # how far the arguments of a kink are from a tie
    cdef double exact_value(self, Node* node) noexcept nogil  # of a kink, whose state is left alone


cdef inline Arguments arguments_of(Graph graph, const Node* node) noexcept nogil:
    cdef Py_ssize_t a = node.first
    cdef const Arguments* at = &graph.at
    return Arguments(at.y + a, at.partial + a, at.bend + a, at.tilt + a, at.anchor + a, at.speed + a, at.side + a)


cdef inline const double* tilt_of(Graph graph, const Node* node) noexcept nogil:
    # The t of the node's Hessian, indexed like all arguments.
    if node.kind == TOP:
        return graph.at.bend
    return graph.at.partial if node.kind == NORM or node.kind == LOG_SUM_EXP else graph.at.tilt


cdef inline double row_dot(Graph graph, Rows rows, Py_ssize_t row, const double* v) noexcept nogil:
    cdef Py_ssize_t k, first = rows.starts[row], last = rows.starts[row + 1]
    cdef double total = 0
    if last - first == graph.n > 8:
        return graph.kernels.dot(graph.n, rows.values + first, v)
    for k in range(first, last):
        total += rows.values[k] * v[rows.columns[k]]
    return total


cdef inline void add_row(Graph graph, Rows rows, Py_ssize_t row, double factor, double* out) noexcept nogil:
    cdef Py_ssize_t k, first = rows.starts[row], last = rows.starts[row + 1]
    if last - first == graph.n > 8:
        graph.kernels.add(graph.n, factor, rows.values + first, out)
        return
    for k in range(first, last):
        out[rows.columns[k]] += factor * rows.values[k]
