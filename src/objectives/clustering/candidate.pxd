from libc.stdint cimport int32_t

from dcx._core.objectives.clustering.kernels cimport NearestKernels, Centres, Table, Tally, TallyKernels
from dcx._core.objectives.clustering.points cimport Scratch, Points
from dcx._core.runtime.context cimport RUNNING, Context, stopped
from dcx._core.runtime.memory cimport Workspace


cdef struct Candidate:
    const Table* table
    const NearestKernels* kernels
    const TallyKernels* sums
    Scratch* scratch
    const double* low  # bounds on the first k centres, or NULL
    const double* high
    Py_ssize_t k  # the clusters wanted; `packed` may hold more for a while
    double trust  # the share of a centre's drift that is taken from the margins
    double row_size
    void* context
    bint on_main_thread
    Py_ssize_t trial  # the number of the trial that it holds
    const Py_ssize_t* winner  # the number of a trial that won, or NULL

    Centres packed
    Tally tally
    double* error  # each cluster's sum of squares about its best centre
    double* utility  # what the sum would rise by if the centre were removed, roughly, and scaled
    float* wear
    float* lightness  # 1 / mass
    char* stale  # the centre is not at the cluster's mean

    int32_t* label
    int32_t* rival  # the second centre, when the point was last looked at
    float* margin
    float* gap  # the point's term in the utility

    double cost  # the sum of the errors
    double work  # a count of operations, the same on every machine


cdef int make_candidate(
    Candidate* candidate, Workspace owner, Points points, Py_ssize_t k, Py_ssize_t capacity
) except -1
cdef void copy_candidate(const Candidate* source, Candidate* target) noexcept nogil
cdef double pass_work(const Candidate* candidate) noexcept nogil
cdef bint assign_all(Candidate* candidate) noexcept nogil
cdef Py_ssize_t sweep(Candidate* candidate, bint careful) noexcept nogil
cdef void recentre(Candidate* candidate, double boost) noexcept nogil
cdef void put_centre(Candidate* candidate, Py_ssize_t j, const double* centre) noexcept nogil
cdef void add_centre(Candidate* candidate, const double* centre) noexcept nogil
cdef void condemn(Candidate* candidate, Py_ssize_t j) noexcept nogil
cdef void remove_condemned(Candidate* candidate) noexcept nogil


cdef inline bint halted(const Candidate* candidate) noexcept nogil:
    # Whether to drop the work in hand, after which only the candidate's centres are of use.
    if candidate.on_main_thread:
        stopped(<Context> candidate.context)
    cdef bint overtaken = candidate.winner != NULL and candidate.winner[0] < candidate.trial
    return overtaken or (<Context> candidate.context).status != RUNNING
