from dcx._core.geometry.direction cimport Direction
from dcx._core.objectives.scaling.pairs cimport Pairs
from dcx._core.runtime.memory cimport Workspace


cdef class Lines(Workspace):
    # The stress along a line that moves few objects, at the cost of their rows.
    cdef Pairs pairs
    cdef const double* x
    cdef double* axes  # x, an axis at a time
    cdef bint axes_valid
    cdef Py_ssize_t n_movers
    cdef Py_ssize_t* movers
    cdef Py_ssize_t* turn  # per object: 1 + its place among the movers, or 0
    cdef double* velocity
    cdef Py_ssize_t gathered  # the object whose row is in targets and weights, or -1
    cdef double* targets
    cdef double* weights
    cdef double* force
    cdef double at_rest  # the stress of a single mover at x, or NaN until it is known

    # Begin anew at x, which is borrowed.
    cdef void follow(self, const double* x) noexcept nogil

    # Put object i at `place` in `axes`, and return its stress there; `force` holds minus half its gradient.
    cdef double put(self, Py_ssize_t i, const double* place) noexcept nogil

    cdef void aim(self, const Direction* v) noexcept nogil

    # The change of stress if the movers went to their places in z.
    cdef double change(self, const double* z) noexcept nogil

    # The movers' places in x were overwritten.
    cdef void moved(self) noexcept nogil

    # The derivative along the line, with pairs closer than `radius` taken to coincide.
    cdef double slope(self, double radius) noexcept nogil

    # Whether a pair closer than `radius` would gain more than `threshold` by parting.
    cdef bint has_kink(self, double radius, double threshold) noexcept nogil
