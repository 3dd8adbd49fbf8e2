"""The clustering kernels on one dense chunk, as a worker runs them: on one thread, without the GIL."""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int32_t

from dcx._core.objectives.clustering.kernels cimport BATCH, MASS, SCATTER, SUM, Centres, Table, Tally, fill_batch
from dcx._core.objectives.clustering.points cimport Scratch, Points
from dcx._core.objectives.clustering.summary cimport summarise
from dcx._core.runtime.arrays cimport data_of, doubles_of, floats_of, indices_of
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


def cells(Points points not None, Py_ssize_t size):
    """The means and weights of about `size` small cells of the points."""
    cdef Context context = Context(1, 0, False)
    cdef Points summary = summarise(context, points.merged(context), size)
    context.raise_error()
    means, _, _, _, weights = summary.arrays[:5]
    return means, weights


cdef class Chunk(Workspace):
    """Finds each point's label, its distance to that centre, and a lower bound on how much further the next one is.

    Those lengths are in multiples of `unit`. The table is not empty, and `weights` is positive or None.
    """

    cdef readonly object labels, distances, margins
    cdef readonly double unit
    cdef Points points
    cdef Centres packed
    cdef int32_t* label

    def __init__(self, table, weights, centres):
        self.points = Points(Context(1, 0, False), table, None, weights, centres)
        cdef const Table* rows = &self.points.table
        cdef Py_ssize_t e, i = 0, k = len(centres)
        cdef Scratch* scratch = self.points.make_scratch(self, 1, k)
        self.points.make_centres(self, &self.packed, k)
        self.points.load(&self.packed, doubles_of(centres, k * rows.d))
        self.unit = 1 / rows.scale
        self.labels = np.empty(rows.n, np.int32)
        self.distances, self.margins = np.empty(rows.n, np.float32), np.empty(rows.n, np.float32)
        self.label = <int32_t*> data_of(self.labels, b"il", sizeof(int32_t), rows.n)
        cdef float* distance = floats_of(self.distances, rows.n)
        cdef float* margin = floats_of(self.margins, rows.n)
        with nogil:
            while i < rows.n:
                fill_batch(scratch.batch, i, rows.n)
                self.points.kernels.nearest(rows, &self.packed, scratch.batch, scratch.tile, True)
                for e in range(scratch.batch.count):
                    self.label[i + e], distance[i + e] = scratch.batch.first[e], scratch.batch.near[e]
                    margin[i + e] = scratch.batch.far[e] - scratch.batch.near[e]
                for e in range(i, i + scratch.batch.count):
                    if not margin[e] > 0:
                        margin[e] = self.exact_margin(e)
                i += scratch.batch.count

    cdef float exact_margin(self, Py_ssize_t i) noexcept nogil:
        # Single precision could not tell this point from a tie.
        cdef const Table* rows = &self.points.table
        cdef double other = INFINITY, own = self.points.kernels.distance(rows, &self.packed, i, self.label[i])
        cdef Py_ssize_t j
        for j in range(self.packed.k):
            if j != self.label[i]:
                other = min(other, self.points.kernels.distance(rows, &self.packed, i, j))
        return <float> (0.999 * (sqrt(other) - sqrt(own)) * rows.scale) if other > own else 0

    def sums(self, apart):
        """The sum of squares of all points; then each cluster's weight and weighted sum of (point - centre), without
        the points whose rising indices are in `apart`."""
        cdef const Table* rows = &self.points.table
        cdef Py_ssize_t turn, end, i = 0, count = len(apart)
        cdef const Py_ssize_t* stops = indices_of(apart, count)
        records = np.zeros((2, self.packed.k, SUM + rows.d))
        cdef Tally kept = Tally(doubles_of(records[0], 0), self.packed.centres)
        cdef Tally left = Tally(doubles_of(records[1], 0), self.packed.centres)
        with nogil:
            for turn in range(count + 1):
                end = min(stops[turn], rows.n) if turn < count else rows.n
                while i < end:
                    self.points.sums.add(rows, &kept, i, min(i + BATCH, end), self.label + i)
                    i = min(i + BATCH, end)
                if i < rows.n:
                    self.points.sums.add(rows, &left, i, i + 1, self.label + i)
                    i += 1
        return float(records[:, :, SCATTER].sum()), records[0, :, MASS].copy(), records[0, :, SUM:].copy()
