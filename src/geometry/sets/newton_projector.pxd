cimport cython

from dcx._core.geometry.sets.normal_equations cimport NormalEquations
from dcx._core.geometry.sets.outside cimport OutsideSolvers
from dcx._core.geometry.sets.rows cimport Rows
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


cdef enum Purpose:
    # What a projection is for. Each has its own warm start. The caller corrects all but those onto a cone.
    POINT
    CORRECTION
    CONE
    PURPOSES


@cython.final
cdef class NewtonProjector(Workspace):
    cdef Context context
    cdef Rows rows
    cdef OutsideSolvers outside
    cdef NormalEquations equations
    cdef Py_ssize_t n, m
    cdef bint has_point  # the set is known not to be empty
    cdef double* last_multipliers  # for each purpose

    # One projection. Limits are on the variables, then the rows.
    cdef const double* lower
    cdef const double* upper
    cdef double target_size, length  # the largest magnitudes in the target and in the point
    cdef double size, error  # the largest residual, and the largest in units of its row's rounding
    cdef double damping
    cdef bint is_settled  # the last step changed nothing in `is_used`
    cdef char* is_used  # each variable that is within its bounds, and then each row that is held to a limit
    cdef char* is_kept  # the same, without the rows that a step releases
    cdef bint is_bent  # the step was cut where a multiplier reached zero
    # For each variable.
    cdef double* loose  # before it is clipped. Updating it in place keeps its own digits.
    cdef double* point
    cdef double* motion  # of `loose` along the step
    # For each row.
    cdef double* y  # positive at the upper limit
    cdef double* residual
    cdef double* blur  # the rounding in the residual
    cdef double* right_side
    cdef double* newton_step
    cdef double* step

    cdef void reset(self) noexcept nogil

    # Replace x by the nearest point within these limits. On False, x is as it was.
    cdef bint project(self, const double* lower, const double* upper, double* x, Purpose purpose) noexcept nogil
