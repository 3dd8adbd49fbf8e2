cimport cython

from dcx._core.geometry.sets.cholesky cimport Cholesky
from dcx._core.geometry.sets.rows cimport Rows
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


cdef enum Phase:
    ONWARD
    SOLVED
    STUCK  # the set is empty, or too ill-conditioned to tell


@cython.final
cdef class Projector(Workspace):
    cdef Rows rows
    cdef Context context
    cdef const double* lower  # the limits of each constraint: the polyhedron's, or a cone's
    cdef const double* upper
    cdef Py_ssize_t step_limit

    # The working set: independent constraints that hold with equality.
    cdef signed char* side  # of each constraint; NEITHER outside the working set
    cdef double* multiplier  # of each constraint in it: target - x is the sum of multiplier * row
    cdef Py_ssize_t* working  # its rows, in the factor's order
    cdef Cholesky factor  # of those rows, without the columns of the variables held at a bound
    cdef Py_ssize_t updates  # since the factor was last computed afresh

    # One projection.
    cdef double* target
    cdef double target_size
    cdef double floor  # the least tolerance of a row
    cdef Py_ssize_t steps, leaps, bounds_broken
    cdef bint is_rough  # the answer may break a row by more than that row's own rounding
    cdef double* conflict  # after a failure: weights on the rows that may prove the set empty, or zeros

    # Set by split(): the normal is sum share[i] * (working row i) + rest.
    cdef double* share
    cdef double* rest
    cdef double* inside
    cdef double* masked
    cdef double* solution

    cdef void reset(self) noexcept nogil

    # Project within these limits from now on, from what they leave of the working set.
    cdef void set_limits(self, const double* lower, const double* upper) noexcept nogil

    # Replace x by its projection. On False, x is as it was.
    cdef bint project(self, double* x) noexcept nogil

    cdef bint iterate(self, double* x) noexcept nogil
    cdef Py_ssize_t most_violated(self, const double* x, bint among_all) noexcept nogil
    cdef Phase enter(self, Py_ssize_t c, double* x) noexcept nogil
    cdef void note_conflict(self, Py_ssize_t c, int side) noexcept nogil
    cdef Py_ssize_t first_to_leave(self, double sign, double noise, double* step) noexcept nogil
    cdef bint is_rounding(self, Py_ssize_t c, const double* x, double excess, double outside) noexcept nogil
    cdef bint resume(self, double* x) noexcept nogil
    cdef bint refine(self, double* x) noexcept nogil
    cdef double split(self, Py_ssize_t c) noexcept nogil
    cdef void hold(self, Py_ssize_t c, int side, double outside) noexcept nogil
    cdef void release(self, Py_ssize_t c) noexcept nogil
    cdef void refactor(self) noexcept nogil
    cdef bint out_of_time(self) noexcept nogil
