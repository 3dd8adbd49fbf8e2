"""A term of an expression whose function is a graph. It serves every block that has no term of its own."""

from libc.math cimport NAN, fabs

from dcx._core.objectives.blocks.matrix cimport gather, scatter
from dcx._core.objectives.blocks.term cimport Term
from dcx._core.objectives.graph.atoms cimport Node
from dcx._core.objectives.graph.graph cimport STRICT, Graph
from dcx._core.runtime.vectors cimport copy, largest_magnitude

# A solve leaves an argument this far outside a domain at most, as a share of x. It counts as on the boundary.
cdef double DOMAIN_TOLERANCE = 1e-8


cdef class GraphTerm(Term):
    cdef Graph graph

    def __init__(self, Graph graph not None, *placement):
        Term.__init__(self, *placement)
        if graph.n != self.m:
            raise ValueError(f"a graph of {graph.n} variables cannot act on {self.m} entries")
        self.graph = graph

    cdef double outer(self, const double* y, double* dual) noexcept nogil:
        self.graph.place(y)
        cdef double value = self.graph.evaluate(0, STRICT)
        self.context.nfev -= 1  # the expression counts its own evaluations
        if dual != NULL:
            self.graph.differentiate()
            copy(self.m, self.graph.gradient, dual)
        return NAN if self.is_outside_domain(largest_magnitude(self.m, y)) else value

    cdef bint is_outside_domain(self, double size) noexcept nogil:
        cdef const Node* node
        cdef Py_ssize_t j
        cdef double y, reach
        if self.graph.first_limit < self.graph.n_nodes - 1:
            self.graph.measure(0)
        for j in range(self.graph.first_limit, self.graph.n_nodes - 1):
            node = self.graph.nodes + j
            y, reach = self.graph.at.y[node.first], DOMAIN_TOLERANCE * size * node.pace
            if not node.p - reach <= y <= node.q + reach:
                return True
        return False

    cdef void evaluate(self, double spread) noexcept nogil:
        self.f = self.outer(self.y, self.dual)
        self.has_dual = True
        self.graph.measure(0)
        self.size = max(self.graph.goal.size, fabs(self.f)) + spread * largest_magnitude(self.m, self.dual)

    cdef double change(self, double t) noexcept nogil:
        return self.outer(moved(self, t), NULL) - self.f

    cdef double slope(self, double reach) noexcept nogil:
        if not self.in_h:  # and so smooth
            return Term.slope(self, reach)
        self.outer(moved(self, reach), self.spare_dual)
        return gather(self.kernels, self.w, self.spare_dual)


cdef inline const double* moved(GraphTerm term, double t) noexcept nogil:
    copy(term.m, term.y, term.spare)
    scatter(term.kernels, t, term.w, term.spare)
    return term.spare
