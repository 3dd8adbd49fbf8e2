from dcx._core.objectives.scaling.pairs cimport Pairs
from dcx._core.runtime.memory cimport Workspace


cdef class Classical(Workspace):
    cdef Pairs pairs
    cdef int n_steps
    cdef double* basis
    cdef double* diagonal
    cdef double* beside
    cdef double* vectors
    cdef double* work
    cdef int* integer_work

    # Write the map of classical scaling, which ignores the weights. False, with z untouched, if the solve was stopped.
    cdef bint solve(self, double* z) noexcept nogil
