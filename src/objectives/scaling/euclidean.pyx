"""Euclidean distances from differences, which unlike inner products keep their digits for close points."""

from dcx._core.objectives.scaling.pairs cimport TILE_HEIGHT, TILE_WIDTH, Kernels, pick_kernels, row_start
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.context cimport Context, parallel_for, stopped

cdef enum:
    WAVE_WORK = 500_000_000  # differences per thread between looks at the clock
    THREAD_WORK = 5_000_000


cdef struct DistancePass:
    const Kernels* kernels
    const double* a
    const double* b
    double* out
    Py_ssize_t n_a, n_b, d, first
    bint condensed


def distances(Context context not None, a, b, out):
    """Write the distances from each row of `a` to each of `b`, or if that is None, the condensed ones within `a`."""
    cdef DistancePass job
    job.kernels, job.condensed, job.first = pick_kernels(), b is None, 0
    job.n_a, job.d = a.shape
    job.n_b = job.n_a if b is None else len(b)
    job.a = doubles_of(a, job.n_a * job.d)
    job.b = job.a if b is None else doubles_of(b, job.n_b * job.d)
    job.out = doubles_of(out, row_start(job.n_a, job.n_a) if b is None else job.n_a * job.n_b)
    cdef Py_ssize_t n_tasks = (job.n_a + TILE_HEIGHT - 1) // TILE_HEIGHT
    cdef Py_ssize_t task_work = 1 + TILE_HEIGHT * job.n_b * (job.d + 32)
    cdef int n_threads = context.n_threads if n_tasks * task_work > THREAD_WORK else 1
    cdef Py_ssize_t wave = n_threads * (1 + WAVE_WORK // task_work)
    with nogil:
        while job.first < n_tasks and not stopped(context):
            parallel_for(min(wave, n_tasks - job.first), n_threads, run_task, &job)
            job.first += wave
    context.raise_error()


cdef void run_task(void* data, Py_ssize_t task, int thread) noexcept nogil:
    cdef const DistancePass* job = <DistancePass*> data
    cdef Py_ssize_t top = (job.first + task) * TILE_HEIGHT, bottom = min(top + TILE_HEIGHT, job.n_a)
    cdef Py_ssize_t i, j, right, start, left = top if job.condensed else 0
    cdef double[TILE_HEIGHT * TILE_WIDTH] tile
    while left < job.n_b:
        right = min(left + TILE_WIDTH, job.n_b)
        job.kernels.tile(job.d, bottom - top, job.a + top * job.d, right - left, job.b + left * job.d, tile)
        for i in range(top, bottom):
            start = row_start(job.n_a, i) - i - 1 if job.condensed else i * job.n_b
            for j in range(max(left, i + 1) if job.condensed else left, right):
                job.out[start + j] = tile[(i - top) * TILE_WIDTH + j - left]
        left = right
