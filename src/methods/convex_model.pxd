from dcx._core.judge.hessian_diagonal cimport HessianDiagonal
from dcx._core.judge.scales cimport Part
from dcx._core.methods.bundle.alarm cimport Alarm
from dcx._core.runtime.lbfgs cimport Lbfgs


cdef class ConvexModel(Part):
    # Minimises g(z) - <u, z> + proximal |z - x|^2 / 2 over the set, from the objective's point x.
    cdef double* u
    cdef double proximal
    cdef double reduction
    cdef Py_ssize_t max_steps
    cdef bint stalled  # the last step was cut short by values that are not finite
    cdef double step  # the inverse of the curvature last seen, or 0
    cdef double g_magnitude
    cdef double* gradient
    cdef double* target
    cdef double* trial
    cdef double* trial_gradient
    cdef double* residual  # NULL on a plain box
    cdef bint pair_begun
    cdef Lbfgs memory
    cdef double* last_u
    cdef HessianDiagonal hessian  # None for the exact methods
    cdef double* softness  # of each variable: the diagonal that L-BFGS starts from, and ones until rescale() finds need
    cdef bint is_scaled
    cdef double stiffest  # the largest curvature
    cdef double stretch  # of the next quasi-Newton step, which grows where the model is not convex
    cdef double earlier_residual  # MEMORY steps before the next rescaling
    cdef Alarm* alarm  # NULL unless the bundle method waits for a kink
    cdef Py_ssize_t steps, next_rescaling  # since the solve began

    cdef void reset(self) noexcept nogil
    cdef void solve(self, double* z) noexcept nogil
    cdef void descend(self, double* z) noexcept nogil
    cdef bint has_new_tangent(self) noexcept nogil
    cdef void rescale(self, const double* z) noexcept nogil
    cdef double evaluate(self, const double* z, double* gradient) noexcept nogil
    cdef void cap_slopes(self, const double* z, double* slopes, double sign) noexcept nogil
    cdef double gradient_target(self, const double* z) noexcept nogil
    cdef double box_target(self, const double* z) noexcept nogil
    cdef double face_target(self, const double* z) noexcept nogil
    cdef double backtrack(self, const double* z, double value, double descent, double least_t) noexcept nogil
    cdef void learn(self, const double* z) noexcept nogil
    cdef void remember(self) noexcept nogil
