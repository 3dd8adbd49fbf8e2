"""The interface of an objective, with the fallbacks that need only its values."""

from libc.math cimport NAN, fabs

from dcx._core.runtime.arrays cimport doubles_of


cdef class Objective(Workspace):
    def __init__(self, Context context not None, Py_ssize_t n, unsigned features=0):
        self.context = context
        self.n = n
        self.features = features
        self.x = self.doubles(n)
        self.trial = self.doubles(n)
        self.suspect = self.doubles(n)

    def __call__(self, z):
        """phi at a contiguous float64 array."""
        cdef const double* point = doubles_of(z, self.n)
        cdef double value
        with nogil:
            value = self.value(point)
        self.context.raise_error()
        return value

    @property
    def has_l1(self):
        return self.l1 != NULL

    cdef double value(self, const double* z) noexcept nogil:
        return NAN

    cdef void refresh(self) noexcept nogil:
        self.f = self.value(self.x)
        self.magnitude = max(self.value_magnitude, fabs(self.f))

    cdef void reset(self) noexcept nogil:
        pass

    cdef void start(self, double* z, bint scatter) noexcept nogil:
        pass

    cdef void dc_step(self, double* y) noexcept nogil:
        copy(self.n, self.x, y)

    cdef double smooth(self, const double* z, double* gradient) noexcept nogil:
        return NAN

    cdef void subgradient(self, double* u) noexcept nogil:
        pass

    cdef void aim(self, const Direction* v) noexcept nogil:
        self.line = v[0]
        self.trial_step = NAN

    cdef double change(self, double t) noexcept nogil:
        if self.line.index != NULL:
            copy(self.n, self.x, self.trial)
        step_along(self, t, self.trial)
        self.context.nfev += 1
        self.trial_step = t
        self.trial_value = self.value(self.trial)
        self.trial_magnitude = self.value_magnitude
        return self.trial_value - self.f

    cdef void advance(self, double t) noexcept nogil:
        # An objective that caches anything in refresh() overrides this.
        step_along(self, t, self.x)
        if t == self.trial_step:
            self.f = self.trial_value
            self.magnitude = max(self.trial_magnitude, fabs(self.f))
        else:
            move_to(self, self.x)

    cdef double slope(self, double radius) noexcept nogil:
        return NAN

    cdef double best_step(self, double limit, double* change) noexcept nogil:
        return -1

    cdef double best_model_step(self, double limit, double rate, double curvature, double* change) noexcept nogil:
        return -1

    cdef Py_ssize_t best_coordinate(self, double* step, double* change) noexcept nogil:
        return -1

    cdef bint explore(self) noexcept nogil:
        return False

    cdef bint is_stationary(self, double radius, double threshold) noexcept nogil:
        return False

    cdef Py_ssize_t find_pieces(self, double eps) noexcept nogil:
        return -1

    cdef void piece_gradient(self, Py_ssize_t i, double* u) noexcept nogil:
        pass
