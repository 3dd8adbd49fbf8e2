from libc.stdint cimport uint64_t

from dcx._core.objectives.scaling.lines cimport Lines
from dcx._core.objectives.scaling.locator cimport Locator
from dcx._core.objectives.scaling.pairs cimport Pairs
from dcx._core.objectives.scaling.smacof cimport BoostedSmacof
from dcx._core.runtime.memory cimport Workspace


cdef class Relocation(Workspace):
    # Moves single objects across the map of a BoostedSmacof.
    cdef BoostedSmacof smacof
    cdef Pairs pairs
    cdef Locator locator
    cdef Lines lines
    cdef uint64_t seed
    cdef Py_ssize_t first_block
    cdef Py_ssize_t longest_row
    cdef bint everyone
    cdef float* blocks  # per thread, some whole rows of the dissimilarities, and then of the weights
    cdef list neighbourhoods  # for a sparse table, per thread: a locator, which takes one object's partners at a time
    cdef void** locators
    cdef double* anchors
    cdef double* places
    cdef double* gains
    cdef double* moved

    # Search once for each object. If the moves gain more than `least_gain` together, make them and return True.
    # Unless `everyone`, only those search again that came close to moving in the sweep before.
    cdef bint sweep(self, double least_gain, bint everyone) noexcept nogil

    # Alternate descents to this tolerance and sweeps, until a sweep gains no more than that share of the stress.
    # `everyone` is for the first sweep.
    cdef void settle(self, double tolerance, Py_ssize_t max_sweeps, bint everyone=*) noexcept nogil
