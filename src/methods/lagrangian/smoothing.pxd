from dcx._core.methods.lagrangian.newton cimport Newton
from dcx._core.objectives.graph.atoms cimport Node
from dcx._core.objectives.graph.graph cimport Graph
from dcx._core.runtime.memory cimport Workspace

cdef double POLISH  # the share of the tolerances that the rounds aim for, and need not reach


cdef class Smoothing(Workspace):
    # The merit function of a round: how soft each kink and limit is, and the duals that they are smoothed around.
    cdef Graph graph
    cdef Newton newton
    cdef Py_ssize_t n
    cdef double tol
    cdef Node* held  # a concave kink that begins the attempt on a given piece, or NULL

    cdef double stiffness  # the problem's length over the width of a smoothed kink
    cdef double proximal
    cdef bint may_round
    cdef bint is_rounded  # barriers round off the corners of the inequalities and intervals
    cdef double length  # of the problem, as this round sees it
    cdef double radius  # the resolution at x
    cdef double force  # the objective's
    cdef double distance  # from x to the farthest constraint, to first order
    cdef double gap  # the distance from x at which the new duals are exact
    cdef double residual  # the largest share of the forces on a variable that is left over
    cdef double slack  # by how much values may differ through the resolution
    cdef bint duals_lag  # the last round moved those of a smoothed kink

    # An attempt calls locate and begin. Each round then calls soften, Newton's minimise, review, update and locate.
    cdef void locate(self, const double* point) noexcept nogil
    cdef void begin(self, double stiffness, const double* duals) noexcept nogil  # which may be NULL
    cdef void soften(self) noexcept nogil
    cdef void review(self) noexcept nogil
    cdef void update(self) noexcept nogil
