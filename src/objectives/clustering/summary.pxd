from dcx._core.objectives.clustering.points cimport Points
from dcx._core.runtime.context cimport Context


cpdef Py_ssize_t cells_needed(Py_ssize_t k, Py_ssize_t d) noexcept
cpdef Points summarise(Context context, Points points, Py_ssize_t size)
cdef double passes_to_summarise(Py_ssize_t size, Py_ssize_t k) noexcept
cdef Points draw_sample(Points points, Py_ssize_t size)
