from dcx._core.objectives.clustering.growth.clusters cimport Growth

cdef bint split_some(Growth self, Py_ssize_t most) noexcept nogil
cdef void trade(Growth self, double discount) noexcept nogil
