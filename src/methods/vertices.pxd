from dcx._core.geometry.direction cimport Direction
from dcx._core.judge.gradient cimport Gradient
from dcx._core.judge.scales cimport Part


cdef enum VertexOutcome:
    LOWER_VERTEX
    FALLING_RAY  # the tangent has no minimum; x stays, and the driver follows the ray
    NO_LOWER_VERTEX  # x minimises the tangent of phi, so it is critical
    NOT_CONCAVE  # nothing was done


cdef struct Candidate:
    double merit  # the lower the better
    Py_ssize_t edge


cdef class VertexStep(Part):
    cdef Gradient gradient
    cdef double* vertex
    cdef bint has_begun
    cdef bint applies  # phi has been concave so far in this solve

    cdef void reset(self) noexcept nogil
    cdef VertexOutcome advance(self, double tolerance) noexcept nogil


cdef class EdgePoll(Part):
    cdef Gradient gradient
    cdef Candidate* candidates
    cdef bint is_cheap  # a value along an edge costs about as much as the edge has entries
    cdef bint moves_rows  # an edge can change a row's value, so each move must be located
    cdef Py_ssize_t failures  # values taken since the last move
    cdef double gained  # by the polls of this solve
    cdef bint is_spent

    cdef void reset(self) noexcept nogil

    # Take each long step along an edge that falls by more than `threshold`. True if x moved.
    cdef bint search(self, double threshold) noexcept nogil

    cdef Py_ssize_t rank(self, Py_ssize_t count) noexcept nogil
    cdef double guess_merit(self, const Direction* v, double limit) noexcept nogil
    cdef double change_along(self, const Direction* v, double limit, double* step) noexcept nogil
    cdef bint try_edge(self, Py_ssize_t edge, double threshold) noexcept nogil
