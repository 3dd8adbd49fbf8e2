from dcx._core.objectives.clustering.points cimport Points
from dcx._core.objectives.clustering.search cimport Effort
from dcx._core.runtime.context cimport Context


# Whether these points and so many centres are better served by `transfer_from_seeds` than by relocation.
cdef bint suits_transfers(Points points, Py_ssize_t k) noexcept nogil

# Replace the seeds by the means of the best clusters found from them.
cdef int transfer_from_seeds(Context context, Points points, Py_ssize_t k, Effort effort, double* centres) except -1
