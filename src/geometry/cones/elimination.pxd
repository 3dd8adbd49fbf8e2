from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


cdef class Elimination(Workspace):
    # Floating-point elimination on the cone {x : a x >= 0, e x = 0}, whose rows are scaled to length 1.
    # The tableau expresses the m rows, and then the n coordinates, in n variables: the values of `rank` independent
    # rows, of which the first n_equalities are equalities, and n - rank coordinates, whose columns are lines.
    cdef Context context
    cdef const void* kernels
    cdef readonly Py_ssize_t m, n, rank, n_equalities
    cdef readonly bint is_marginal  # a decision on rank was close
    cdef readonly bint has_tiny_entries  # which the tolerances may mistake for zeros
    cdef Py_ssize_t m_equalities  # the rows given as equalities, which come first
    cdef Py_ssize_t height
    cdef double* unit_rows
    cdef double* columns  # column j starts at j * height
    cdef Py_ssize_t* variables  # of each column: a row, or ~k for coordinate k
    cdef Py_ssize_t* pivot_columns  # the coordinate that each independent row replaced
    cdef double* squares

    # The kernel's step, on any tableau.
    cdef void exchange(
        self, Py_ssize_t height, Py_ssize_t width, double* columns, Py_ssize_t row, Py_ssize_t column
    ) noexcept nogil

    cdef void take_rows(self, Py_ssize_t begin, Py_ssize_t end) noexcept nogil
