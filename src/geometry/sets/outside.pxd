cimport cython

from dcx._core.geometry.sets.edges cimport Edges
from dcx._core.geometry.sets.rows cimport Rows
from dcx._core.runtime.context cimport Context


cpdef enum Purpose:
    # What a projection is for.
    POINT
    CORRECTION
    CONE


@cython.final
cdef class OutsideSolvers:
    # The calls of a dcx.sets._solvers.Solvers, which take the GIL. One that fails returns False, and sets the status
    # only if the set is empty or the solve was stopped.
    cdef Context context
    cdef Rows rows
    cdef object make
    cdef object solvers
    cdef bint is_current  # `solvers` was made in this solve, so that no earlier one can change its answers
    cdef bint proved_empty

    # Project x within these limits, unless `conflict`, which may be NULL, proves the set empty.
    cdef bint project(
        self, const double* lower, const double* upper, double* x, Purpose purpose, const double* conflict
    ) noexcept nogil
    cdef bint best_vertex(self, const double* cost, const double* x, double* vertex) noexcept nogil
    cdef bint load_basis(self, const signed char* side, Edges edges) noexcept nogil

    cdef object current(self)
    cdef bint fail(self, error) noexcept
