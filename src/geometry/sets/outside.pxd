cimport cython

from dcx._core.geometry.sets.edges cimport Edges
from dcx._core.geometry.sets.rows cimport Rows
from dcx._core.runtime.context cimport Context


@cython.final
cdef class OutsideSolvers:
    # The calls of a dcx.sets._solvers.Solvers, which take the GIL. One that fails returns False, and sets the status
    # only if the set is empty or the solve was stopped.
    cdef Context context
    cdef Rows rows
    cdef object make
    cdef object solvers
    cdef bint is_current  # `solvers` was made in this solve, so that no earlier one can change its answers
    cdef bint has_vertex  # best_vertex() was called in this solve
    cdef bint proved_empty

    # Each sets the status if it proves the set empty: by these weights on the rows, or by a search from x, which
    # misses these limits. False if the solve cannot go on.
    cdef bint check_conflict(self, const double* weights) noexcept nogil
    cdef bint seek_proof(self, const double* lower, const double* upper, const double* x) noexcept nogil

    # Whether the multipliers of the last best vertex show that v projects to 0 in the cone with these limits.
    cdef bint is_priced_out(self, const double* lower, const double* upper, const double* v) noexcept nogil
    cdef bint best_vertex(self, const double* cost, const double* x, double* vertex) noexcept nogil
    cdef bint load_basis(self, const signed char* side, Edges edges) noexcept nogil

    cdef object current(self)
    cdef bint fail(self, error) noexcept
