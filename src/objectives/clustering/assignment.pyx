"""One pass that gives points their nearest centres, and keeps nothing."""

import numpy as np

from libc.stdint cimport int32_t

from dcx._core.objectives.clustering.kernels cimport MASS, SUM, Batch, Centres, Tally, fill_batch
from dcx._core.objectives.clustering.points cimport Scratch, Points, interrupted, slab_start
from dcx._core.runtime.arrays cimport data_of, doubles_of
from dcx._core.runtime.context cimport Context, parallel_for
from dcx._core.runtime.memory cimport Workspace


cdef class Assignment(Workspace):
    cdef Points points
    cdef Context context
    cdef Centres packed
    cdef Scratch* per_thread
    cdef Py_ssize_t slabs
    cdef int32_t* labels
    cdef double* squares
    cdef double* records  # or NULL
    cdef double* anchors

    cdef void run_slab(self, Py_ssize_t slab, int thread) noexcept nogil:
        cdef Py_ssize_t e, i = slab_start(self.points.table.n, self.slabs, slab)
        cdef Py_ssize_t end = slab_start(self.points.table.n, self.slabs, slab + 1)
        cdef Batch* batch = self.per_thread[thread].batch
        cdef Tally tally = Tally(NULL, self.anchors)
        while i < end and not interrupted(self.context, thread):
            fill_batch(batch, i, end)
            self.points.kernels.nearest(&self.points.table, &self.packed, batch, self.per_thread[thread].tile, True)
            for e in range(batch.count):
                self.labels[i + e] = batch.first[e]
                self.squares[i + e] = self.points.kernels.distance(
                    &self.points.table, &self.packed, i + e, batch.first[e]
                )
            if self.records != NULL:
                tally.records = self.records + slab * self.packed.k * (SUM + self.points.table.d)
                self.points.sums.add(&self.points.table, &tally, i, i + batch.count, batch.first)
            i += batch.count


cdef void run_slab(void* assignment, Py_ssize_t slab, int thread) noexcept nogil:
    (<Assignment> assignment).run_slab(slab, thread)


def assign(Context context not None, Points points not None, centres, bint tally):
    """Return labels and squared distances; with `tally`, also each cluster's weight and sum of (point - centre)."""
    cdef Py_ssize_t n = points.table.n, d = points.table.d, k = len(centres)
    cdef Assignment job = Assignment()
    job.points, job.context, job.slabs = points, context, points.count_slabs(k if tally else 1)
    cdef int threads = points.useful_threads(context, job.slabs)
    job.per_thread = points.make_scratch(job, threads, k)
    points.make_centres(job, &job.packed, k)
    points.load(&job.packed, doubles_of(centres, k * d))
    labels, squares = np.empty(n, np.int32), np.empty(n)
    job.labels, job.squares = <int32_t*> data_of(labels, b"il", sizeof(int32_t), n), doubles_of(squares, n)
    if tally:
        records = np.zeros((job.slabs, k, SUM + d))
        anchors = centres if points.table.columns == NULL else np.zeros((k, d))
        job.records, job.anchors = doubles_of(records, 0), doubles_of(anchors, k * d)
    with nogil:
        parallel_for(job.slabs, threads, run_slab, <void*> job)
    context.raise_error()
    if not tally:
        return labels, squares, None, None
    totals = records.sum(axis=0)
    masses = totals[:, MASS].copy()
    return labels, squares, masses, totals[:, SUM:] + masses[:, None] * (anchors - centres)
