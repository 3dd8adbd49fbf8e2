from libc.math cimport INFINITY, NAN, fabs, isfinite

from dcx._core.methods.convex_model cimport ConvexModel
from dcx._core.methods.ruler cimport Part
from dcx._core.objectives.objective cimport move_to
from dcx._core.runtime.context cimport RUNNING
from dcx._core.runtime.vectors cimport copy


cdef enum Progress:
    DESCENDED
    SETTLED  # the step was negligible: the point is critical
    STALLED  # the step led to values that are higher or not finite


cdef class DCStep(Part):
    cdef ConvexModel model
    cdef double* y
    cdef double* previous
    cdef double* direction  # y - x
    cdef double gain  # phi(x) - phi(y)
    cdef double square  # |y - x|^2
    cdef bint moved

    cdef void reset(self) noexcept nogil

    cdef Progress advance(self, double tolerance) noexcept nogil


cdef inline double propose(DCStep self) noexcept nogil:
    # Solve the model at x into y and direction. Returns the step's largest entry, NaN if it failed.
    cdef double distance = 0, square = 0, entry
    cdef Py_ssize_t i
    if self.model is None:
        self.objective.dc_step(self.y)
    else:
        self.objective.subgradient(self.model.u)
        self.model.solve(self.y)
    for i in range(self.n):
        self.direction[i] = entry = self.y[i] - self.objective.x[i]
        distance = max(distance, fabs(entry))
        square += entry * entry
    self.square = square
    return distance if self.context.status == RUNNING and square == square and distance < INFINITY else NAN


cdef inline double take(DCStep self, double slack) noexcept nogil:
    # Move to y unless that raises the value by more than `slack`. Returns the rise, NaN if y has no finite value.
    cdef double before = self.objective.f
    copy(self.n, self.objective.x, self.previous)
    cdef double rise = move_to(self.objective, self.y) - before
    if isfinite(rise) and rise <= slack:
        return rise
    move_to(self.objective, self.previous)
    # Keep the value on record, lest rounding make it rise; the driver refreshes it at the end.
    self.objective.drifted = self.objective.f != before
    self.objective.f = before
    return rise if isfinite(rise) else NAN
