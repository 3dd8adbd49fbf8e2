cimport cython
from libc.stdint cimport uint64_t

from dcx._core.geometry.direction cimport Direction
from dcx._core.geometry.sets.rows cimport Rows, Sparse
from dcx._core.runtime.memory cimport Workspace
from dcx._core.runtime.random cimport Random


@cython.final
cdef class Edges(Workspace):
    # The directions of a basis. Variable c < n is x[c], and n + r is the value of row r; m of them are basic. An edge
    # moves one other variable, away from its limit if it has reached one, and the basic ones as the rows demand.
    cdef Rows rows
    cdef Py_ssize_t count
    cdef Py_ssize_t* members  # 2 c raises variable c, and 2 c + 1 lowers it

    # The basic columns are L U, once row r is moved to place[r]. Column i of that product is variable basic[i].
    cdef object arrays
    cdef Sparse lower_factor, upper_factor  # by columns
    cdef const Py_ssize_t* place
    cdef const Py_ssize_t* basic

    # One solve. Both are zero between calls.
    cdef double* solution
    cdef uint64_t* pattern  # a bit for each entry of it that may not be zero

    cdef Py_ssize_t* index  # of the last direction
    cdef double* values

    # Adopt what Solvers.basis() gave, at a point whose active limits are `side`.
    cdef int load(self, object arrays, const signed char* side) except -1

    cdef void direction(self, Py_ssize_t i, Direction* v) noexcept nogil

    # Whether some edge moves a basic variable that is at a limit. If none does, the edges span the feasible cone.
    cdef bint is_degenerate(self, const signed char* side, Random* random) noexcept nogil

    cdef void add_column(self, Py_ssize_t c, double factor) noexcept nogil
    cdef Py_ssize_t solve(self) noexcept nogil
