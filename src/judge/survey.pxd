from dcx._core.objectives.graph.graph cimport Graph
from dcx._core.runtime.memory cimport Workspace

cdef double ACTIVE  # resolutions, within which a kink or a limit counts as active


cdef struct Standing:
    double value
    double excess  # the largest violation of a limit, in the limit's own units
    double violation  # the largest beside its allowance: the point is feasible up to 1


cdef struct Terms:
    # What is known of a sum: an argument, or the value of a node.
    double size  # the magnitudes of its terms, added up
    double blur  # by how much it moves when each variable moves by its resolution
    double least  # the typical size of its smallest term


cdef class Survey(Workspace):
    # The judge's own evaluation of a program at a point.
    cdef readonly Graph graph
    cdef Py_ssize_t n
    cdef readonly double tol
    cdef const double* units
    cdef Standing standing
    cdef double* lengths  # of each variable: its size, or its typical size if that is larger
    cdef double* radii  # the resolution of each variable, by its own size
    cdef double* floors  # and by its typical size
    cdef Terms* of_nodes
    cdef double* sizes  # of each argument
    cdef double* near  # its resolution
    cdef double* exact  # the derivative in it
    cdef double* scratch  # four vectors as long as the widest kink

    cdef Standing take(self, const double* z) noexcept nogil


cdef inline bint is_feasible(Standing standing) noexcept nogil:
    return standing.violation <= 1


cdef inline bint is_better(Standing standing, Standing other) noexcept nogil:
    # Feasible points go by their value, and come before the others, which go by their excess.
    if is_feasible(standing):
        return not (is_feasible(other) and standing.value >= other.value) and standing.value == standing.value
    return not is_feasible(other) and standing.excess < other.excess
