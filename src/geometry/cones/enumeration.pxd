from dcx._core.geometry.cones.basis cimport Basis
from dcx._core.geometry.cones.filter cimport Filter
from dcx._core.geometry.cones.exact_rows cimport ExactRows
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


cdef enum State:
    # The values of dcx.cones._race.State.
    SEARCHING = 0
    FINISHED = 1
    TOO_MANY = 2  # there are more than max_rays rays
    CROWDED = 3  # the method would have to hold more than max_held rays or bases on its way
    STOPPED = 4  # by the context


cdef class Enumeration(Workspace):
    # An enumeration of the extreme rays of a pointed cone, which can be paused.
    cdef Context context
    cdef ExactRows matrix
    cdef Basis basis
    cdef Filter filter
    cdef Py_ssize_t m, n
    cdef Py_ssize_t* rows  # at first n independent rows, of which the first n_equalities hold with equality
    cdef Py_ssize_t n_equalities
    cdef Py_ssize_t max_rays, max_held
    cdef State state
    cdef double work  # roughly nanoseconds, but counted, so that a race always ends the same way
    cdef double* found
    cdef Py_ssize_t n_found, room

    # Do a short piece of the work.
    cdef void step(self) noexcept nogil

    # Record a ray, given in the image's coordinates with a bound on its entries' errors. False, with nothing
    # recorded, if that is not accurate enough.
    cdef bint record(self, const double* ray, double error) noexcept nogil

    # Record column j of the exact basis, times `sign`.
    cdef void record_exact(self, Py_ssize_t j, int sign) noexcept nogil

    cdef double* next_row(self) noexcept nogil
