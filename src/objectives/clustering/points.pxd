from libc.stdint cimport int32_t

from dcx._core.objectives.clustering.kernels cimport Batch, Centres, NearestKernels, Table, TallyKernels
from dcx._core.runtime.context cimport FAILED, Context, stopped
from dcx._core.runtime.memory cimport Workspace


cdef struct Scratch:
    # What one thread needs to call the kernels.
    Batch* batch
    void* tile  # or, for sparse points, a row of distances


cdef class Points(Workspace):
    cdef Table table
    cdef const NearestKernels* kernels
    cdef const TallyKernels* sums
    cdef object arrays
    cdef bint mapped  # the values are a file's, and may not be copied
    cdef Py_ssize_t count  # of the points, before equal ones were merged
    cdef const int32_t* merged_into  # for each of those, its point in the table; NULL if none were merged
    cdef double spread  # a typical squared distance: the variance, unless that is all due to remote points
    cdef double* mean  # without weights, as is the variance
    cdef readonly double variance  # summed over the coordinates
    cdef readonly double total_weight
    cdef double largest_weight
    cdef double row_size  # stored values a point

    cdef Points view(self)
    cdef Points subset(self, const Py_ssize_t* chosen, Py_ssize_t count)
    cpdef Points merged(self, Context context)
    cdef void choose_frame(self, double* origin) noexcept nogil
    cdef Points with_scaled_copy(self, Context context)
    cdef int survey(self, Context context) except -1
    cdef int make_centres(self, Workspace owner, Centres* packed, Py_ssize_t k) except -1
    cdef Scratch* make_scratch(self, Workspace owner, int count, Py_ssize_t k) except NULL
    cdef Py_ssize_t count_slabs(self, Py_ssize_t k) noexcept nogil
    cdef int useful_threads(self, Context context, Py_ssize_t tasks) noexcept nogil
    cdef void load(self, Centres* packed, const double* centres) noexcept nogil


cdef inline Py_ssize_t slab_start(Py_ssize_t n, Py_ssize_t slabs, Py_ssize_t slab) noexcept nogil:
    # Slabs are runs of points whose bounds do not depend on the threads, and fall on whole tiles.
    return n if slab == slabs else (n // slabs * slab) & ~31


cdef inline bint interrupted(Context context, int thread) noexcept nogil:
    # Whether a pass over the points should be dropped. A time limit lets it finish: the value it gives is needed.
    if thread == 0:
        stopped(context)
    return context.status == FAILED
