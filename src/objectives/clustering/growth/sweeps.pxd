from dcx._core.objectives.clustering.growth.clusters cimport Growth
from dcx._core.objectives.clustering.kernels cimport Centres

cdef void estimate_among(
    Growth self, const Centres* packed, Py_ssize_t begin, Py_ssize_t end, int thread
) noexcept nogil
cdef double sweep(Growth self, Py_ssize_t width, bint everyone) noexcept nogil
