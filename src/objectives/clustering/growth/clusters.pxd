from libc.stdint cimport int32_t

from dcx._core.objectives.clustering.kernels cimport Centres, Table, Tally
from dcx._core.objectives.clustering.points cimport Points, Scratch
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace

cdef enum:
    NEAR = 32  # with fewer centres a sweep would hardly be quicker, since it must read the points
    WIDE = 96  # where there is time, or few points; NEAR and WIDE are widths of a sweep
    WAVES = 8  # a sweep's parts, after each of which the centres follow their points
    LEFT_OUT = -1  # the label of a point that is not in the sample


cdef struct Cluster:
    Py_ssize_t begin, middle, end  # its points in `order`; a planned split parts them at `middle`
    Py_ssize_t proposals  # how many of its points want to leave
    Py_ssize_t turnover  # points that came or went since `gain` was estimated
    double error
    double gain  # of a split
    double price  # of its removal
    float travelled  # the scaled length of its centre's path
    bint planned  # `middle` holds
    bint stale  # the centre is not at the mean
    bint renewed  # since the last sweep, by a split or a removal
    bint removed, needed  # by the trade in hand


cdef struct Member:
    int32_t rival  # the cheapest other cluster, when the point was last looked at
    float square  # scaled, to its own centre
    float surplus  # what the rival would have cost more
    float due  # the point is looked at again once the two centres have travelled so far


cdef struct Ranked:
    double key
    Py_ssize_t cluster
    Py_ssize_t point  # a stray of that cluster, or -1


cdef struct Room:
    # One thread's, beside its Scratch.
    float* squares
    float* sample


cdef class Growth(Workspace):
    cdef Context context
    cdef Points points
    cdef const Table* table
    cdef Py_ssize_t k, d, stride
    cdef Centres packed  # its k is the number of clusters so far
    cdef Tally tally
    cdef Cluster* clusters
    cdef int32_t* neighbours  # of each centre, itself first
    cdef double cost

    cdef int32_t* label
    cdef Member* members
    cdef int32_t* order  # the points, cluster by cluster
    cdef int32_t* spare  # beside `order`: the points that want to leave, or the heights of a split

    cdef Py_ssize_t most_strays
    cdef Ranked* strays
    cdef Centres stray_points  # the same as the kernels read them; its k is their number
    cdef Py_ssize_t* leaders  # the stray with which each would form a cluster, or -1

    cdef int threads
    cdef Scratch* per_thread
    cdef Room* rooms
    cdef Ranked* by_gain
    cdef Ranked* by_price
    cdef Py_ssize_t* children  # of the splits in hand
    cdef Py_ssize_t wave_begin, wave_end, pairing, width, salt
    cdef double share  # of the points, that take part
    cdef double remote  # the scaled square from which a point meets every centre
    cdef bint everyone, lists_hold


cdef bint assign(Growth self, double share, double remote) noexcept nogil
cdef bint halted(Growth self, int thread) noexcept nogil
cdef void adopt(Growth self) noexcept nogil
cdef void regroup(Growth self) noexcept nogil
cdef void count_run(Growth self, Py_ssize_t j) noexcept nogil
cdef void renew(Growth self, Py_ssize_t j) noexcept nogil
cdef void mend_sums(Growth self, Py_ssize_t j) noexcept nogil
cdef void follow_points(Growth self) noexcept nogil
cdef void add_errors(Growth self) noexcept nogil
cdef void note_move(Growth self, Py_ssize_t i, Py_ssize_t a, Py_ssize_t b) noexcept nogil
