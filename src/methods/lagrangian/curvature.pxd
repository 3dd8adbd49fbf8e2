from dcx._core.methods.lagrangian.system cimport NewtonSystem
from dcx._core.objectives.graph.graph cimport Graph, Rows
from dcx._core.runtime.memory cimport Workspace


cdef class Curvature(Workspace):
    # Writes the Hessian of a graph's merit function into a NewtonSystem.
    cdef Graph graph
    cdef NewtonSystem system
    cdef Py_ssize_t n
    cdef char* fixed  # the variables to leave out; only a graph with callables has any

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
    cdef double* weights  # of the nodes, in respond()

    # Callables give no second derivatives. Their part is estimated from the last steps, by damped BFGS.
    cdef Py_ssize_t memory, n_pairs, newest
    cdef double* steps
    cdef double* changes  # of the callables' part of the gradient
    cdef double* unrolled
    cdef double typical  # curvature, for the directions that no step has explored
    cdef object old_answer
    cdef Rows old_jacobian

    cdef void reset(self) noexcept nogil
    cdef void assemble(self) noexcept nogil  # after graph.differentiate()
    # The gradient's change if the arguments moved by `moves` while x stayed.
    cdef void respond(self, const double* moves, double* out) noexcept nogil
    cdef void before_step(self) noexcept nogil
    cdef void after_step(self) noexcept nogil  # after graph.differentiate() at the new point
