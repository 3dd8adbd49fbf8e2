from dcx._core.geometry.direction cimport Direction
from dcx._core.judge.findings cimport Finding
from dcx._core.judge.gradient cimport Gradient
from dcx._core.judge.hessian_diagonal cimport Shortlist
from dcx._core.judge.scales cimport Part


cdef enum Verdict:
    NO_DESCENT = 0
    DESCENT = 1
    UNDECIDED = 2


cdef class DescentTest(Part):
    cdef double share  # of the objective's magnitude, that a fall must exceed
    cdef double horizon
    cdef bint strict  # for a method, which keeps a margin on the test that certify applies
    cdef bint decisive  # a spanning set without descent proves d-stationarity
    cdef double step  # what probe() found
    cdef double change
    cdef double slope
    cdef double least_slope  # what examine() found, per unit of length
    cdef double* direction
    cdef double* gradient
    cdef Gradient pricing  # None on a box
    cdef object last_check  # made for certify only
    cdef readonly Finding finding  # of that check

    # For callables with a gradient: g and its gradient at x, and what the last direction taught of the step to take.
    cdef bint has_gradient
    cdef bint gradient_is_current
    cdef double g
    cdef double last_step
    cdef double correction

    cdef Shortlist shortlist  # None unless phi is a differentiable function of the user's, of many variables
    cdef bint is_shortlisted  # the last span() gave it

    cdef double threshold(self) noexcept nogil

    # A round of probes begins. Later, moved() must follow each change of x.
    cdef void begin(self) noexcept nogil
    cdef void moved(self) noexcept nogil

    # The directions to probe, as FeasibleSet gives them: a spanning set, or a shortlist that stands for it. member()
    # is False for one that needs no probe.
    cdef Py_ssize_t span(self, double eps) noexcept nogil
    cdef bint member(self, Py_ssize_t i, Direction* v) noexcept nogil

    cdef void update_gradient(self) noexcept nogil

    # Judge the line that the objective is aimed along, up to `limit`.
    cdef Verdict probe(self, double limit) noexcept nogil
    cdef bint clears_at_once(self, double limit) noexcept nogil
    cdef Verdict walk(self, double limit) noexcept nogil

    # For a cone that is too large to list, or a sparse set's. DESCENT offers a direction whose probe decides;
    # NO_DESCENT proves that there is none.
    cdef Verdict steepest(self, double eps, Direction* v) noexcept nogil

    # Judge the objective's point without moving it. With `survey`, find the steepest descent among all directions.
    cdef Verdict examine(self, bint survey) noexcept nogil

    cdef Verdict judge(self, const Direction* v, Verdict so_far) noexcept nogil

    # What certify says of the objective's point, which has a finite value: examine(), and the last check.
    cdef Verdict decide(self) noexcept nogil


cdef inline Py_ssize_t patience(Py_ssize_t n) noexcept nogil:
    # How many sampled directions stand in for a spanning set that cannot be listed.
    return 100 + 4 * n
