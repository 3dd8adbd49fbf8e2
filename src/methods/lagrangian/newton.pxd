from dcx._core.linear.system cimport NewtonSystem
from dcx._core.methods.lagrangian.curvature cimport Curvature
from dcx._core.objectives.graph.graph cimport Graph
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


cdef enum Descent:
    SOLVED
    STUCK  # no step helps; or the context has stopped
    UNFINISHED
    ESCAPED  # x or the merit function has left the range that the scales were made for
    UNDEFINED  # the merit function is not finite at the start


cdef class Newton(Workspace):
    # Minimises the merit function of a graph, from the graph's point, which it leaves evaluated and differentiated.
    cdef Graph graph
    cdef Context context
    cdef Curvature curvature
    cdef NewtonSystem system
    cdef Py_ssize_t n
    cdef readonly Py_ssize_t steps
    cdef double merit
    cdef double* direction
    cdef double* bent
    cdef double* correction
    cdef double* swerves  # of each argument from its tangent, over the square of the step
    cdef double* scale  # of each entry of the gradient
    cdef double* centre  # of the proximal term: where minimise() began
    cdef double pull  # that term's weight, which is mostly 0
    cdef double length  # a typical size of x
    cdef double noise  # in the merit function
    cdef double stride  # about the longest step to try where there is no curvature
    cdef double shift  # what made the last Hessian definite

    cdef void reset(self) noexcept nogil
    cdef Descent minimise(self, double tolerance, double deepest_fall) noexcept nogil
    cdef double residual(self) noexcept nogil  # the largest entry of the gradient, beside its scale
    # Find one more `direction`, and move these duals as it would move them, to first order. False if there is none.
    cdef bint extrapolate(self, double* duals) noexcept nogil
    # Whether some curvature is below -least. An inequality that holds with no more than the force `idle` may be left.
    cdef bint bends_down(self, double least, double idle) noexcept nogil
