from dcx._core.geometry.direction cimport Direction
from dcx._core.judge.descent_test cimport DescentTest, Verdict
from dcx._core.judge.scales cimport Part
from dcx._core.methods.line_search cimport LineSearch
from dcx._core.methods.vertices cimport EdgePoll


cdef enum:
    # What a sweep does along each direction.
    LONG_STEPS = 1  # search the whole segment
    SHORT_STEPS = 2  # and sample near its start
    PROBES = 4  # apply the descent test
    SHUFFLED = 8


cdef class Poll(Part):
    cdef LineSearch line_search
    cdef LineSearch local
    cdef DescentTest test
    cdef EdgePoll edge_poll  # None unless the set is sparse
    cdef double* zero
    cdef bint has_been_at_origin

    cdef void reset(self) noexcept nogil

    # Go once through a spanning set of the eps-active cone, taking every step that descends. DESCENT if x moved.
    cdef Verdict sweep(self, double eps, int work) noexcept nogil

    # Move to a lower point, or establish that no direction leads to one.
    cdef Verdict search(self, bint long_steps) noexcept nogil

    # Whether what `line_search` found is more than noise.
    cdef bint is_progress(self, LineSearch line_search) noexcept nogil
    cdef void move(self, double step) noexcept nogil
    cdef Verdict attempt(self, const Direction* v, int work, Verdict so_far) noexcept nogil
    cdef Verdict sweep_shortlist(self) noexcept nogil
    cdef Verdict sweep_samples(self, double eps, int work) noexcept nogil
    cdef Verdict decide(self, double eps, int work) noexcept nogil
    cdef Verdict follow_steepest(self, double eps, int work) noexcept nogil
    cdef bint try_origin(self) noexcept nogil
