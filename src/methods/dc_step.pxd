from libc.math cimport INFINITY, NAN

from dcx._core.judge.rounding cimport added_noise
from dcx._core.judge.scales cimport Part
from dcx._core.methods.convex_model cimport ConvexModel
from dcx._core.methods.vertices cimport VertexStep
from dcx._core.objectives.objective cimport Objective, move_to
from dcx._core.runtime.context cimport RUNNING, Context

cdef double HARMLESS_RISE  # times the noise: the rounding of a model's minimiser can cost this much


cdef enum StepOutcome:
    DESCENDED
    SETTLED  # the step was negligible: the point is critical
    STALLED  # the step led to values that are higher or not finite


cdef class DCStep(Part):
    cdef ConvexModel model
    cdef VertexStep vertex_step  # None unless the set is sparse
    cdef bint at_vertex  # the last advance() was its step, which sets only `gain` and `moved`
    cdef double* y  # the model's minimiser, which take() exchanges with x; free between steps
    cdef double* direction  # y - x
    cdef double gain  # phi(x) - phi(y)
    cdef double square  # |y - x|^2; NaN if the model could not be solved
    cdef bint moved

    cdef void reset(self) noexcept nogil

    cdef StepOutcome advance(self, double tolerance) noexcept nogil

    # The rare cases of take(), kept out of its callers' loops.
    cdef bint is_usable(self) noexcept nogil
    cdef double go_back(self, double before, double rise) noexcept nogil


cdef inline double take(DCStep self, Objective objective, Context context, double slack) noexcept nogil:
    # Move to the minimiser y of the model at x, unless that raises the value by more than `slack`. Returns the rise,
    # NaN if there is no y with a finite value. The step's objective and context are passed so that they stay in
    # registers.
    cdef double* x = objective.x
    cdef double square = 0, entry
    cdef Py_ssize_t i
    if self.model is None:
        objective.dc_step(self.y)
    else:
        objective.subgradient(self.model.u)
        self.model.solve(self.y)
    for i in range(self.n):
        x[i], self.y[i], entry = self.y[i], x[i], self.y[i] - x[i]
        self.direction[i] = entry
        square += entry * entry
    self.square = square
    if not (0 < square < INFINITY and context.status == RUNNING or self.is_usable()):
        return 0 if self.square == 0 else NAN
    cdef double before = objective.f, magnitude = objective.magnitude
    cdef double rise = move_to(objective, x) - before + added_noise(self.scales, objective.magnitude, magnitude)
    return rise if -INFINITY < rise <= slack else self.go_back(before, rise)
