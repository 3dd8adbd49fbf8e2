from dcx._core.objectives.scaling.pairs cimport Pairs
from dcx._core.runtime.memory cimport Workspace


cdef class Classical(Workspace):
    cdef Pairs pairs
    cdef double tolerance
    cdef Py_ssize_t first_steps, max_steps
    cdef Py_ssize_t n_steps  # that the last solve took
    cdef double* basis
    cdef double* diagonal
    cdef double* beside
    cdef double* values
    cdef double* vectors
    cdef double* work
    cdef int* integer_work

    # Write the map of classical scaling, which ignores the weights. False, with z untouched, if the solve was stopped.
    cdef bint solve(self, double* z) noexcept nogil
