from dcx._core.judge.findings cimport Finding
from dcx._core.judge.survey cimport Survey
from dcx._core.objectives.graph.graph cimport Graph
from dcx._core.runtime.memory cimport Workspace


cdef class Balance(Workspace):
    cdef readonly Survey survey
    cdef Graph graph
    cdef Py_ssize_t n
    cdef readonly double share  # of the forces on a variable, that may be left over
    cdef double* play  # of each dual
    cdef double* zeros  # a dual for each argument
    cdef double* own  # the objective's forces on each variable
    cdef double* forces  # all of them
    cdef double* allowed  # the imbalance that may be left
    cdef double* pulls  # the adjoint of each node, had no terms cancelled

    # At the point that the survey last took. The graph's partial derivatives become the duals that were admitted.
    # CRITICAL says that the forces balance, but that a concave kink has other pieces there.
    cdef Finding weigh(self, const double* duals) noexcept nogil
