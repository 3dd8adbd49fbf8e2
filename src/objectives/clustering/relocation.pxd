from dcx._core.objectives.clustering.draft cimport Draft
from dcx._core.runtime.random cimport Random


cdef void settle(Draft* draft, double tolerance) noexcept nogil
cdef bint try_relocation(Draft* draft, Py_ssize_t moves, Random* random, double* scratch) noexcept nogil
