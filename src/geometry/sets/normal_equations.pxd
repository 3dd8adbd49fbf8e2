cimport cython

from dcx._core.geometry.sets.rows cimport Rows, Sparse
from dcx._core.linear.system cimport NewtonSystem
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


@cython.final
cdef class NormalEquations(Workspace):
    cdef Context context
    cdef Rows rows
    cdef NewtonSystem system
    cdef bint has_factor  # of these equations, or of earlier ones
    cdef double factor_work  # of the last factorisation, or 0

    # The equations in hand.
    cdef const char* is_used  # each variable, and then each row
    cdef Sparse columns  # of B
    cdef Py_ssize_t n_columns
    cdef double* diagonal
    cdef double* squares  # of each row of B

    cdef double* residual
    cdef double* direction
    cdef double* image
    cdef Py_ssize_t* queue
    cdef char* is_reached  # like `is_used`

    cdef void reset(self) noexcept nogil

    # Write into y an approximate solution, whose residual is `accuracy` times the right side if that can be reached.
    cdef void solve(
        self, const char* is_used, double damping, const double* right, double accuracy, double* y
    ) noexcept nogil
