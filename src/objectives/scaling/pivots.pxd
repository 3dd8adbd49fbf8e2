from dcx._core.objectives.scaling.landmarks cimport Landmarks


cdef struct Visit:
    float distance
    int node


cdef class Pivots(Landmarks):
    cdef const Py_ssize_t* piece_starts
    cdef float* distances  # from the pivot in hand
    cdef float* nearest  # from any pivot so far
    cdef double spacing  # the furthest that an object lies from all pivots
    cdef Visit* heap
