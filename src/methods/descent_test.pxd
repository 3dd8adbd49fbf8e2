from dcx._core.geometry.direction cimport Direction
from dcx._core.methods.scales cimport Part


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
    cdef Py_ssize_t axis

    cdef double threshold(self) noexcept nogil

    # Judge the line that the objective is aimed along, up to `limit`.
    cdef Verdict probe(self, double limit) noexcept nogil

    # For a cone that is too large to list. DESCENT offers a direction to probe; NO_DESCENT proves that there is none.
    cdef Verdict steepest(self, Direction* v) noexcept nogil

    # Judge the objective's point without moving it. With `survey`, find the steepest descent among all directions.
    cdef Verdict examine(self, bint survey) noexcept nogil

    cdef Verdict judge(self, const Direction* v, Verdict so_far) noexcept nogil


cdef inline Py_ssize_t patience(Py_ssize_t n) noexcept nogil:
    # How many sampled directions stand in for a spanning set that cannot be listed.
    return 100 + 4 * n
