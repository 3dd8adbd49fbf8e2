from dcx._core.geometry.direction cimport Direction
from dcx._core.geometry.feasible_set cimport FeasibleSet
from dcx._core.methods.line_search cimport LineSearch
from dcx._core.methods.saddles.level_cone cimport LevelCone
from dcx._core.methods.saddles.negative_curvature cimport NegativeCurvature
from dcx._core.judge.scales cimport Scales
from dcx._core.objectives.objective cimport Objective
from dcx._core.runtime.context cimport Context


cdef class SaddleExit(NegativeCurvature):
    # Its variables are the weights of the level cone's members.
    cdef Scales scales
    cdef Objective objective
    cdef FeasibleSet feasible
    cdef Context context
    cdef LevelCone cone
    cdef LineSearch line_search
    cdef double* home  # x, while the objective's point wanders
    cdef double* slopes  # along the members, where it is now
    cdef double length  # the problem's own, as far as it is known
    cdef bint has_left  # a saddle in this solve
    cdef double last_slide  # the value there

    cdef void reset(self) noexcept nogil

    # Move from a stationary point to one no higher, and return True; or stay. The value has come down by `fall` so far.
    cdef bint leave(self, double fall) noexcept nogil

    cdef bint look(self) noexcept nogil
    cdef bint difference(self, const Direction* v, Py_ssize_t first, double* image) noexcept nogil
    cdef double wander(self, const Direction* v, double step) noexcept nogil
    cdef bint follow(self, double least_fall) noexcept nogil
    cdef bint slide(self) noexcept nogil
