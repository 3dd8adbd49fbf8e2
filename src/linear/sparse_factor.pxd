from dcx._core.linear.system_rows cimport Buffer, WeightedRows
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


cdef struct Triangle:
    # The upper triangle by columns. Each column begins with its diagonal entry.
    Py_ssize_t size
    Py_ssize_t* starts
    Buffer indices


cdef class SparseFactor(Workspace):
    # L D L' of a diagonal plus the sum of weight r r' over rows r. Call assemble(), factor(), and then solve().
    cdef Context context
    cdef Py_ssize_t n
    cdef Triangle pattern, earlier
    cdef Buffer value_buffer, member_buffer
    cdef Py_ssize_t* member_starts
    cdef Py_ssize_t* places  # of each index in the column that is being written
    cdef double* own_diagonal  # what the short rows give
    cdef double* pivots  # of a matrix that is only its diagonal
    cdef Py_ssize_t longest_short  # longer rows get an unknown of their own
    cdef Py_ssize_t n_long, n_long_positive
    cdef Py_ssize_t n_nonzero  # entries of the triangle, without those that only earlier matrices had
    cdef double work  # operations of a factorisation; 0 while the pattern has no ordering
    cdef object matrix, solver
    cdef double[::1] values, right_side

    cdef void reset(self) noexcept nogil
    cdef bint assemble(self, const WeightedRows* given, Py_ssize_t longest) noexcept nogil  # leaves out longer rows
    # The number of negative eigenvalues, or -1 if a pivot vanished. They are not counted if `is_definite` is known.
    cdef Py_ssize_t factor(self, const double* diagonal, bint is_definite) noexcept nogil
    cdef void solve(self, double* b) noexcept nogil
