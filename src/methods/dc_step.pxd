from dcx._core.methods.convex_model cimport ConvexModel
from dcx._core.methods.ruler cimport Part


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
    cdef bint moved

    cdef void reset(self) noexcept nogil

    # Solve the model at x into y and direction. Returns the step's largest entry, NaN if it failed.
    cdef double propose(self) noexcept nogil

    # Move to y unless that raises the value by more than `slack`. Returns the rise, NaN if y has no finite value.
    cdef double take(self, double slack) noexcept nogil

    cdef Progress advance(self, double tolerance) noexcept nogil
