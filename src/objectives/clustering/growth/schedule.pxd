from libc.stdint cimport int32_t

from dcx._core.objectives.clustering.growth.clusters cimport Growth

cdef void grow_centres(Growth self, double* centres, int effort) noexcept nogil
cdef void improve_centres(Growth self, double* centres, const int32_t* labels, int effort) noexcept nogil
