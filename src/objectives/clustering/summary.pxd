from dcx._core.objectives.clustering.points cimport Points
from dcx._core.runtime.context cimport Context


cpdef Points summarise(Context context, Points points, Py_ssize_t size)
