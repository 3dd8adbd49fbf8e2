from dcx._core.objectives.clustering.kernels cimport Centres
from dcx._core.objectives.clustering.points cimport Scratch, Points
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


cdef class Seeder(Workspace):
    cdef Points points
    cdef Context context
    cdef Py_ssize_t k, candidates, chunks, tasks
    cdef int threads
    cdef Centres packed
    cdef Scratch* per_thread
    cdef float* current  # each point's scaled squared distance to the seeds so far
    cdef float** lowered  # the same with each candidate added
    cdef double* chunk_sums  # of weight times `current`, cumulative
    cdef double* lowered_sums  # chunk by candidate

    cdef void seed(self, double* centres) noexcept nogil

    cdef Py_ssize_t draw(self) noexcept nogil
    cdef void run_task(self, Py_ssize_t task, int thread) noexcept nogil
