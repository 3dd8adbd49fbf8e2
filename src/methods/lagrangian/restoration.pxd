from dcx._core.judge.survey cimport Survey
from dcx._core.methods.lagrangian.curvature cimport Curvature
from dcx._core.objectives.graph.graph cimport Graph
from dcx._core.runtime.memory cimport Workspace


cdef class Restoration(Workspace):
    cdef Survey survey
    cdef Graph graph
    cdef Curvature curvature
    cdef double* step
    cdef double* speeds  # of the nodes, when each variable moves by its length
    cdef signed char* held  # for each node: at which of its limits it has been found outside, and is now held

    cdef void move(self, double* point, bint sharpens) noexcept nogil
