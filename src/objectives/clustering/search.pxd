from libc.stdint cimport uint64_t

from dcx._core.objectives.clustering.candidate cimport Candidate
from dcx._core.objectives.clustering.points cimport Points
from dcx._core.objectives.clustering.seeding cimport Seeder
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


cpdef enum Effort:
    FAST
    DEFAULT
    THOROUGH


cdef struct Allowance:
    # A run of relocations ends after failures + failures_a_centre * k in a row, or after the work of so many passes
    # and `work` more. That much is over in milliseconds, and lets small problems search for longer.
    double failures, failures_a_centre, passes, work


cdef struct Worker:
    Candidate candidate
    double* scratch


cdef struct Outcome:
    bint won
    double work


cdef class Search(Workspace):
    cdef Context context
    cdef Points points
    cdef Seeder seeder
    cdef Effort effort
    cdef Py_ssize_t k, size, most_moves
    cdef Py_ssize_t population  # 0 without recombination
    cdef Candidate best
    cdef double work

    cdef int threads
    cdef Worker* workers
    cdef Outcome* outcomes
    cdef uint64_t seed
    cdef Py_ssize_t first_trial, failures
    cdef Py_ssize_t winner
    cdef Py_ssize_t depth  # the moves in the window's first trial

    cdef double* members
    cdef double* member_costs
    cdef double* child
    cdef char* matched

    cdef bint improve(self, double* centres, const double* low, const double* high) noexcept nogil

    cdef void load(self, const double* centres) noexcept nogil
    cdef void relocate(self, Allowance allowance, double share) noexcept nogil
    cdef Py_ssize_t depth_at(self, Py_ssize_t failures) noexcept nogil
    cdef void run_trial(self, Py_ssize_t offset, int thread) noexcept nogil
    cdef void evolve(self, double* centres, double budget) noexcept nogil
    cdef void recombine(self, const double* mother, const double* father) noexcept nogil
