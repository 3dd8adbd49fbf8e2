from dcx._core.linear.system cimport NewtonSystem
from dcx._core.objectives.graph.graph cimport Graph
from dcx._core.runtime.memory cimport Workspace


cdef class Curvature(Workspace):
    # Writes the Hessian of a graph's merit function into a NewtonSystem.
    cdef Graph graph
    cdef NewtonSystem system
    cdef Py_ssize_t n

    # The row being gathered.
    cdef double* row
    cdef Py_ssize_t* support
    cdef char* in_support
    cdef Py_ssize_t count
    cdef Py_ssize_t* nonzero

    # The gradients of the nodes that a curved argument reads, as compressed rows. Each is worked out once.
    cdef char* is_read
    cdef Py_ssize_t* starts
    cdef Py_ssize_t* columns
    cdef double* values
    cdef Py_ssize_t capacity
    cdef double* weights  # of the nodes, in respond() and follow()

    cdef void assemble(self) noexcept nogil  # after graph.differentiate()
    # The gradient's change if the arguments moved by `moves` while x stayed.
    cdef void respond(self, const double* moves, double* out) noexcept nogil
    # How far each argument moves along a direction, and the duals moved accordingly, both to first order.
    cdef void follow(self, const double* direction, double* moves, double* duals) noexcept nogil
