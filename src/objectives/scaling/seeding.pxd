from libc.stdint cimport uint64_t

from dcx._core.objectives.scaling.classical cimport Classical
from dcx._core.objectives.scaling.landmarks cimport Landmarks
from dcx._core.objectives.scaling.locator cimport Locator
from dcx._core.objectives.scaling.pairs cimport Pairs
from dcx._core.objectives.scaling.relocation cimport Relocation
from dcx._core.runtime.memory cimport Workspace


cdef class Seeding(Workspace):
    cdef Relocation whole
    cdef Relocation sample
    cdef Classical whole_classical  # None if pairs are missing
    cdef Classical sample_classical
    cdef Landmarks landmarks
    cdef Locator locator
    cdef Py_ssize_t n_restarts, n_finalists
    cdef double* finalists  # the lowest maps that the restarts found, in no order
    cdef double* finalist_stress
    cdef double* sample_map
    cdef double* sample_start
    cdef double* map
    cdef double* rows  # per thread
    cdef float* rough_rows
    cdef Py_ssize_t first_task
    cdef uint64_t seed
    cdef double* best  # the caller's output
    cdef double least

    # Both use the whole problem's BoostedSmacof, which ends anywhere, and no bounds.
    # Write the start into z.
    cdef void start(self, double* z) noexcept nogil

    # Replace z, whose stress is f, if the restarts find a lower map. True if the last sweep was of a map much like z,
    # and so tells which of its objects are close to moving.
    cdef bint try_restarts(self, double* z, double f) noexcept nogil


# Write random points whose distances are of the size of the dissimilarities.
cdef void scatter(Pairs pairs, double* z) noexcept nogil
