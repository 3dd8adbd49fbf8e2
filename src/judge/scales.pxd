from dcx._core.geometry.feasible_set cimport FeasibleSet
from dcx._core.objectives.objective cimport Objective
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


cdef class Scales(Workspace):
    # An objective on a set, with the lengths that make a method's tolerances and trial steps relative.
    cdef Objective objective
    cdef FeasibleSet feasible
    cdef Context context
    cdef double tol
    cdef bint absolute  # the method steps by constants of its own, so between steps only `size` is kept up
    cdef double* origin
    cdef double width  # the widest finite side of the bounds
    cdef double size  # the largest magnitude in x
    cdef double peak  # the largest size since the last poll
    cdef double travelled
    cdef double reach  # how far to look for a better point
    cdef double unit  # what a tolerance on steps is a fraction of
    cdef double radius  # the resolution of the test for stationarity, which depends on x alone
    cdef double rounding  # distances below this are rounding errors in x
    cdef double row_margin  # by which the rounding of the rows can multiply that of the value; 1 in a box
    cdef double safe_step  # a step no longer than this adds little to the rounding of the value
    cdef bint relied_on_values  # the last poll passed a direction by its values, against the gradient
    cdef double* kept  # scratch for a point

    cdef void reset(self) noexcept nogil
    cdef void measure(self) noexcept nogil


cdef class Part(Workspace):
    # A piece of a method.
    cdef Scales scales
    cdef Objective objective
    cdef FeasibleSet feasible
    cdef Context context
    cdef Py_ssize_t n
