"""Euclidean distances from differences, which unlike inner products keep their digits for close points."""

from libc.math cimport sqrt

from dcx._core.objectives.scaling.pairs cimport TILE, Kernels, pick_kernels, row_start
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.context cimport Context, parallel_for, stopped

cdef enum:
    ROWS = 32  # of one task; a chunk of each stays in the cache while the other points stream past
    CHUNK = 512  # features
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
    cdef Py_ssize_t n_tasks = (job.n_a + ROWS - 1) // ROWS, task_work = 1 + ROWS * job.n_b * (job.d + 32)
    cdef int n_threads = context.n_threads if n_tasks * task_work > THREAD_WORK else 1
    cdef Py_ssize_t wave = n_threads * (1 + WAVE_WORK // task_work)
    with nogil:
        while job.first < n_tasks and not stopped(context):
            parallel_for(min(wave, n_tasks - job.first), n_threads, run_task, &job)
            job.first += wave
    context.raise_error()


cdef void run_task(void* data, Py_ssize_t task, int thread) noexcept nogil:
    cdef const DistancePass* job = <DistancePass*> data
    cdef Py_ssize_t top = (job.first + task) * ROWS, bottom = min(top + ROWS, job.n_a), chunk = 0, i, j
    while chunk < job.d:
        j = top if job.condensed else 0
        while j < job.n_b:
            i = top
            while i < bottom:
                add_tile(job, i, j, chunk)
                i += TILE
            j += TILE
        chunk += CHUNK


cdef inline void add_tile(const DistancePass* job, Py_ssize_t top, Py_ssize_t left, Py_ssize_t chunk) noexcept nogil:
    cdef const double* a[TILE]
    cdef const double* b[TILE]
    cdef double[TILE * TILE] squares
    cdef double* row
    cdef double square
    cdef Py_ssize_t i, j
    # A tile that overhangs repeats the last point.
    for i in range(TILE):
        a[i] = job.a + min(top + i, job.n_a - 1) * job.d + chunk
        b[i] = job.b + min(left + i, job.n_b - 1) * job.d + chunk
    job.kernels.tile(min(job.d - chunk, <Py_ssize_t> CHUNK), a, b, squares)
    for i in range(top, min(top + TILE, job.n_a)):
        row = job.out + (row_start(job.n_a, i) if job.condensed else i * job.n_b)
        for j in range(max(left, i + 1) if job.condensed else left, min(left + TILE, job.n_b)):
            square = squares[(i - top) * TILE + j - left]
            if chunk > 0:
                square += row[j - i - 1 if job.condensed else j]
            row[j - i - 1 if job.condensed else j] = square if chunk + CHUNK < job.d else sqrt(square)
