from dcx._core.objectives.clustering.candidate cimport Candidate
from dcx._core.runtime.random cimport Random


cdef void settle(Candidate* candidate, double tolerance) noexcept nogil
cdef bint try_relocation(Candidate* candidate, Py_ssize_t moves, Random* random, double* scratch) noexcept nogil
