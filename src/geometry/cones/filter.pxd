from dcx._core.geometry.cones.exact_rows cimport ExactRows
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


cdef class Filter(Workspace):
    # The tableau A B^-1 of a basis B of the matrix's image A, in floating point, with proven error bounds.
    # Row m is an extra one, the mean of the others, which is positive on the whole cone up to rounding.
    cdef Context context
    cdef ExactRows matrix
    cdef const void* kernels
    cdef Py_ssize_t m, n, height, width
    cdef double* inverse  # column j starts at j * n; its entries are off by at most errors[j] * spread
    cdef double* tableau  # column j starts at j * height; entry (i, j) is off by less than errors[j] * weights[i]
    cdef double* errors
    cdef double* weights
    cdef double spread
    cdef double cost  # of solve(), roughly in nanoseconds

    cdef double* transposed
    cdef double* mean
    cdef double* square
    cdef double* open
    cdef double* scratch
    cdef Py_ssize_t* pivots
    cdef double* least
    cdef double* most

    # True if the bounds hold, which also proves these n rows independent.
    cdef bint solve(self, const Py_ssize_t* rows) noexcept nogil

    # After solve() on n - 1 rows that are tight at a ray, and row m: list the other rows that may be tight there too.
    # Returns their number, or -1 if the last column is not surely the ray.
    cdef Py_ssize_t measure_slacks(self, const Py_ssize_t* rows, Py_ssize_t* doubtful) noexcept nogil

    # After measure_slacks(): list the rows that may be the first to block the edge j. Returns 0 if any row may.
    cdef Py_ssize_t shortlist(self, Py_ssize_t j, Py_ssize_t* rows) noexcept nogil

    # After solve(): make the last column of the inverse a better solution of the first n - 1 rows. Returns the new
    # bound on its entries' errors, beyond one rounding of each.
    cdef double refine(self, const Py_ssize_t* rows) noexcept nogil

    cdef bint invert(self, const Py_ssize_t* rows) noexcept nogil
