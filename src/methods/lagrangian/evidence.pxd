from dcx._core.judge.balance cimport Balance
from dcx._core.judge.survey cimport Standing
from dcx._core.methods.lagrangian.restoration cimport Restoration
from dcx._core.methods.lagrangian.smoothing cimport Smoothing
from dcx._core.objectives.graph.graph cimport Graph
from dcx._core.runtime.memory cimport Workspace


cdef class Evidence(Workspace):
    # The point and the duals that the rounds offer, and the best point that they have seen.
    cdef Smoothing smoothing
    cdef Graph graph
    cdef Balance balance
    cdef Restoration restoration  # made when it is first needed
    cdef Py_ssize_t n
    cdef double* point
    cdef double* duals
    cdef Standing now
    cdef double* best_point
    cdef double* best_duals
    cdef Standing best
    cdef double* trial
    cdef double* trial_duals

    cdef void forget(self) noexcept nogil
    cdef void assess(self) noexcept nogil  # clip `point` to the bounds, survey it, and keep it if it is the best
    cdef void return_to_best(self, bint with_duals) noexcept nogil
    cdef void prefer_best(self) noexcept nogil  # if it is lower and no less feasible, and the present duals balance it
    # These two follow a round, while its graph is still as Newton's method left it.
    cdef void take(self) noexcept nogil
    cdef bint convinces(self) noexcept nogil  # whether the judge finds a balance, if need be after sharpening
