cimport cython

from dcx._core.geometry.direction cimport Direction
from dcx._core.geometry.sets.tableau cimport Tableau
from dcx._core.runtime.memory cimport Workspace

cdef enum:
    CACHE_SLOTS = 256


cdef struct Listing:
    # The rays of one active set's degenerate cone, as sparse weights on the degenerate cone's columns.
    size_t digest
    const char* key  # the active set
    Py_ssize_t count  # or TOO_MANY
    const Py_ssize_t* starts
    const Py_ssize_t* columns
    const double* weights


@cython.final
cdef class DegenerateCone(Workspace):
    # The rays of the part of a tableau that elimination could not resolve.
    cdef Tableau tableau
    cdef object list_rays
    cdef Py_ssize_t max_rays
    cdef Py_ssize_t hopeless  # the fewest entries of a degenerate cone that had too many rays, in this solve
    cdef Py_ssize_t n_positive  # of a degenerate cone with one row
    cdef Listing* current

    cdef Listing* cache
    cdef Py_ssize_t n_cached, cached_bytes
    cdef list cached_arrays

    cdef object sampler  # made at the first draw from each degenerate cone
    cdef bint has_sampler
    cdef double* drawn

    cdef void reset(self) noexcept nogil

    # Prepare the rays of the tableau's present degenerate cone. Returns their number, or TOO_MANY.
    cdef Py_ssize_t prepare(self) noexcept nogil
    cdef void ray(self, Py_ssize_t i, Direction* v) noexcept nogil
    cdef bint sample(self, Direction* v) noexcept nogil

    cdef Py_ssize_t count_pairs(self) noexcept nogil
    cdef object matrix(self)
    cdef void enumerate(self, size_t digest) noexcept with gil
    cdef void make_sampler(self) noexcept with gil
