from dcx._core.objectives.scaling.pairs cimport Kernels
from dcx._core.runtime.memory cimport Workspace
from dcx._core.runtime.random cimport Random

cdef enum:
    PROBE_COST = 3  # evaluations that a search makes for each probe, on average


cdef struct Query:
    # One object to place. Its dissimilarities are divided by the locator's length, and its weights are at most 1.
    const float* targets
    const float* weights  # or NULL
    Py_ssize_t own  # the anchor that is this object, from which to look elsewhere; or -1
    const double* low  # its bounds, or NULL
    const double* high
    Random random


cdef class Locator(Workspace):
    # Searches the whole space, in single precision, for the best place of one object among fixed anchors.
    cdef const Kernels* kernels
    cdef Py_ssize_t n, dim, stride, n_probes
    cdef double length
    cdef double turn_cosine, turn_sine  # of the angle between probes in the plane
    cdef double* origin
    cdef float* anchors
    cdef float* scratch
    cdef Py_ssize_t scratch_size

    # Take only so many anchors from now on, at most as many as it was made for.
    cdef void shorten(self, Py_ssize_t n) noexcept nogil

    cdef void set_anchors(self, const double* x, double length) noexcept nogil

    # Fill in the query of an object that is no anchor and has no bounds. `rows` holds 2 * stride floats.
    cdef void ask(self, Query* query, const double* targets, const double* weights, float* rows) noexcept nogil

    # Write the best place found. For an anchor, that is away from where it is, and the result estimates by what share
    # of its own stress it would gain there: negative for a loss, and -INFINITY if it has no other place.
    cdef double search(self, Query* query, int thread, double* place) noexcept nogil
