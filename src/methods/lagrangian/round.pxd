from dcx._core.methods.lagrangian.newton cimport Newton
from dcx._core.objectives.graph.atoms cimport Node
from dcx._core.objectives.graph.graph cimport Graph
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace

cdef double POLISH  # the share of the tolerances that the rounds aim for, and need not reach


cpdef enum Finding:
    UNSETTLED = 0  # the duals prove nothing
    TIED = 1  # they prove criticality, but a concave kink has other pieces at x
    PROVEN = 2
    DROWNED = 3  # x has come so far that the slope that brought it is lost in rounding


cdef struct Standing:
    double value
    double violation  # 1 is the tolerance
    double distance  # to the farthest constraint, to first order
    double excess  # the largest violation, in the constraint's own units


cdef class Round(Workspace):
    # What one round of the method of multipliers hands to the next.
    cdef readonly Graph graph
    cdef readonly Newton newton
    cdef Context context
    cdef Py_ssize_t n
    cdef public Py_ssize_t nit
    cdef double tol, dual_tol
    cdef Node* held  # a concave kink that begins the attempt on a given piece, or NULL

    cdef readonly double stiffness, proximal
    cdef readonly double length  # of the problem, as this round sees it
    cdef double radius  # the resolution at x
    cdef double force  # the objective's
    cdef readonly double gap, residual
    cdef bint duals_lag  # the last round moved those of a smoothed kink
    cdef readonly double slack  # by how much values may differ through the resolution
    cdef Finding finding
    cdef Standing now, best
    cdef double* point  # x within its bounds, which `now` describes
    cdef double* best_point
    cdef double* duals
    cdef readonly object dual_array


# Before the rounds: forget_floors, assess, begin_attempt. Each round: soften, minimise, and the rest in this order.
cdef void forget_floors(Round self) noexcept nogil
cdef void begin_attempt(Round self) noexcept nogil
cdef void soften(Round self) noexcept nogil
cdef void review(Round self) noexcept nogil
cdef void update_duals(Round self) noexcept nogil
cdef void land(Round self) noexcept nogil
cdef void assess(Round self) noexcept nogil
