from libc.stdint cimport int32_t

from dcx._core.objectives.clustering.kernels cimport MASS, SUM, Margins, Centres, Tally
from dcx._core.objectives.clustering.points cimport Scratch, Points
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


cdef enum Pass:
    EVALUATE  # the sum of squares at `packed`'s centres
    ASSIGN  # label and count every point
    REASSIGN  # relabel the points that are due
    PREDICT  # what that would change in the sum, with nothing changed
    RECOUNT  # count every point under its label
    CATCH_UP  # move the points whose label is not the one that they were counted under


cdef class Partition(Workspace):
    cdef Points points
    cdef Context context
    cdef Py_ssize_t k, d, stride
    cdef bint valid  # the rest describes `centres`
    cdef double* centres
    cdef int32_t* label
    cdef Margins margins
    cdef float* wear
    cdef double* reach  # scaled; at least twice a member's distance plus its margin
    cdef Tally tally
    cdef double cost  # the weighted sum of squares
    cdef double magnitude  # the size of the terms it was formed from
    cdef bint relabelled  # by the last move

    cdef Centres packed
    cdef Scratch* per_thread
    cdef int threads
    cdef Pass job
    cdef Py_ssize_t slabs  # each keeps sums of its own, so there are few if k is large
    cdef Py_ssize_t parts  # of a pass that finds labels; if there are more than slabs, the sums follow separately
    cdef int32_t* counted  # the labels that the sums have, in that case; else NULL
    cdef double* slab_records
    cdef double* slab_results
    cdef float* thread_reach
    cdef char* slab_touched
    cdef double* drift
    cdef Py_ssize_t* movers

    cdef double evaluate(self, const double* centres) noexcept nogil
    cdef void move(self, const double* centres) noexcept nogil
    cdef double change(self, const double* centres) noexcept nogil
    cdef double time_a_pass(self) noexcept nogil

    cdef double run(self, Pass job) noexcept nogil
    cdef void run_slab(self, Py_ssize_t slab, int thread) noexcept nogil
    cdef void find_wear(self, const double* centres) noexcept nogil
    cdef void gather(self, bint everything) noexcept nogil
    cdef bint add_up(self) noexcept nogil


cdef inline double mean_of(const Tally* tally, Py_ssize_t d, Py_ssize_t j, Py_ssize_t t) noexcept nogil:
    # Coordinate t of the mean of a cluster with positive mass.
    cdef const double* record = tally.records + j * (SUM + d)
    return tally.anchors[j * d + t] + record[SUM + t] / record[<int> MASS]
