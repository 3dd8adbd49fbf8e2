from dcx._core.objectives.clustering.points cimport Points
from dcx._core.runtime.context cimport Context


cdef bint cluster_line(Context context, Points points, Py_ssize_t k, double* centres) except -1
