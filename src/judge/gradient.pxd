from dcx._core.geometry.direction cimport Direction
from dcx._core.judge.scales cimport Part


cdef class Gradient(Part):
    # The gradient of phi at the objective's point, for a set whose directions are too many to try one by one.
    cdef double* entries
    cdef double* of_h  # the subgradient at x
    cdef double* saved  # x, while the objective is nudged
    cdef double* nudge
    cdef double* near
    cdef double* turn
    cdef Py_ssize_t axis

    # SPLIT: the gradient of g less the subgradient of h. False if an entry is NaN; infinite ones are allowed.
    cdef bint read(self) noexcept nogil

    # SPLIT: whether phi bends upwards along a random direction. It overwrites the entries.
    cdef bint is_convex_at_random(self) noexcept nogil

    # Set the entries so that phi'(x; v) >= entries . v for each v that the bounds within eps allow, with equality
    # where phi is differentiable. False if that cannot be done, or cannot be known.
    cdef bint bound_slopes(self, double eps) noexcept nogil

    # After bound_slopes(): whether that holds with equality for v. It aims the objective.
    cdef bint is_exact_along(self, const Direction* v) noexcept nogil

    cdef bint bound_by_slopes(self, double eps) noexcept nogil
    cdef bint bound_by_subgradients(self, double eps) noexcept nogil
    cdef bint has_inner_kink(self, double eps) noexcept nogil
    cdef void subgradient_at(self, double step, double* u) noexcept nogil
