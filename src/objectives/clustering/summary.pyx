"""A weighted summary of many points: the means of small cells, on which the search runs in their place.

Any clustering of the cells is one of the points, with the same sum of squares but for a constant. Cells are found in
two levels, so that a point meets about 2 sqrt(size) seeds. They depend on the points alone, not on a random stream.
"""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport int32_t
from libc.string cimport memset

from dcx._core.objectives.clustering.kernels cimport (
    BATCH, MASS, SUM, Batch, Centres, Table, Tally, fill_batch, read_point, weight_of,
)
from dcx._core.objectives.clustering.points cimport Scratch, slab_start
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.context cimport RUNNING, parallel_for, stopped
from dcx._core.runtime.memory cimport Workspace
from dcx._core.runtime.random cimport Random, random_index, seed_stream, uniform

cdef enum:
    BLOCK_VALUES = 1 << 21  # points are sorted by group a block at a time, which bounds memory and stays in cache


cdef class Cells(Workspace):
    cdef Points points
    cdef Context context
    cdef Scratch* per_thread
    cdef int threads
    cdef Py_ssize_t slabs, groups, block, block_start, block_end
    cdef Centres coarse, fine
    cdef Tally tally
    cdef int32_t* group  # of each point
    cdef float* error  # each point's scaled squared distance to its group's seed
    cdef double* slab_errors
    cdef Py_ssize_t* first_cell  # of each group
    cdef int32_t* order  # the block's points, by group
    cdef Py_ssize_t* first_member  # of each group, in `order`

    cdef bint halted(self, int thread) noexcept nogil:
        return stopped(self.context) if thread == 0 else self.context.status != RUNNING

    cdef void find_groups(self, Py_ssize_t slab, int thread) noexcept nogil:
        cdef const Table* table = &self.points.table
        cdef Batch* batch = self.per_thread[thread].batch
        cdef Py_ssize_t e, i = slab_start(table.n, self.slabs, slab), end = slab_start(table.n, self.slabs, slab + 1)
        cdef double total = 0
        while i < end and not self.halted(thread):
            fill_batch(batch, i, end)
            self.points.kernels.nearest(table, &self.coarse, batch, self.per_thread[thread].tile, False)
            for e in range(batch.count):
                self.group[i + e], self.error[i + e] = batch.first[e], batch.near[e] * batch.near[e]
                total += weight_of(table, i + e) * self.error[i + e]
            i += batch.count
        self.slab_errors[slab] = total

    cdef Py_ssize_t pick_seeds(self, Py_ssize_t size, Random* random, Py_ssize_t* picks) noexcept nogil:
        # At most size + 1 points: half by weight, and half by error, so that outliers get cells of their own.
        cdef const Table* table = &self.points.table
        cdef Py_ssize_t i, count = 0
        cdef double total = 0, due = uniform(random)
        for i in range(self.slabs):
            total += self.slab_errors[i]
        cdef double by_weight = 0.5 * size / self.points.total_weight, by_error = 0.5 * size / total if total > 0 else 0
        for i in range(table.n):
            due += weight_of(table, i) * (by_weight + by_error * self.error[i])
            if due >= 1 and count <= size:
                picks[count] = i
                count += 1
                due = due - 1 if due < 2 else 0.5
        return count

    cdef void sort_block(self) noexcept nogil:
        cdef Py_ssize_t i, g
        cdef Py_ssize_t* first = self.first_member
        memset(first, 0, (self.groups + 2) * sizeof(Py_ssize_t))
        for i in range(self.block_start, self.block_end):
            first[self.group[i] + 2] += 1
        for g in range(self.groups):
            first[g + 2] += first[g + 1]
        for i in range(self.block_start, self.block_end):
            g = self.group[i] + 1
            self.order[first[g]] = <int32_t> (i - self.block_start)
            first[g] += 1

    cdef void fill_cells(self, Py_ssize_t g, int thread) noexcept nogil:
        cdef const Table* table = &self.points.table
        cdef Batch* batch = self.per_thread[thread].batch
        cdef Py_ssize_t e, cell = self.first_cell[g], at = self.first_member[g], end = self.first_member[g + 1]
        cdef Centres packed = self.fine
        packed.k = self.first_cell[g + 1] - cell
        packed.centres += cell * table.d
        packed.scaled += cell * (table.d + 1)
        cdef Tally tally = Tally(self.tally.records + cell * (SUM + table.d), packed.centres)
        while at < end and not self.halted(thread):
            batch.count = min(end - at, <Py_ssize_t> BATCH)
            for e in range(batch.count):
                batch.point[e] = self.block_start + self.order[at + e]
            self.points.kernels.nearest(table, &packed, batch, self.per_thread[thread].tile, False)
            for e in range(batch.count):
                self.points.sums.add(table, &tally, batch.point[e], batch.point[e] + 1, batch.first + e)
            at += batch.count


cdef void find_groups(void* cells, Py_ssize_t slab, int thread) noexcept nogil:
    (<Cells> cells).find_groups(slab, thread)


cdef void fill_cells(void* cells, Py_ssize_t group, int thread) noexcept nogil:
    (<Cells> cells).fill_cells(group, thread)


cpdef Py_ssize_t cells_needed(Py_ssize_t k, Py_ssize_t d) noexcept:
    """The search needs over a hundred points a cluster to tell basins apart, and more in more dimensions."""
    return max(128 * k, 4096) if d <= 3 else max(512 * k, 16384)


cpdef Points summarise(Context context, Points points, Py_ssize_t size):
    """About `size` weighted points that stand for these dense ones; the points themselves if the solve is stopped."""
    cdef const Table* table = &points.table
    cdef Py_ssize_t g, i, count, cell, n = table.n, d = table.d
    cdef Random random
    seed_stream(&random, 0, 0)
    cdef Cells cells = Cells()
    cells.points, cells.context, cells.slabs = points, context, points.count_slabs(1)
    cells.groups = <Py_ssize_t> sqrt(size) + 1
    cells.block = min(n, max(BLOCK_VALUES // (d + 4), 256 * cells.groups))
    cells.threads = points.useful_threads(context, cells.slabs)
    cells.per_thread = points.make_scratch(cells, cells.threads, 0)
    cells.group = <int32_t*> cells.allocate(n, sizeof(int32_t))
    cells.error = <float*> cells.allocate(n, sizeof(float))
    cells.order = <int32_t*> cells.allocate(cells.block, sizeof(int32_t))
    cells.slab_errors = cells.doubles(cells.slabs)
    cells.first_cell, cells.first_member = cells.indices(cells.groups + 2), cells.indices(cells.groups + 2)
    cdef Py_ssize_t* picks = cells.indices(size + 1)
    cdef Py_ssize_t* group_seeds = cells.indices(cells.groups)

    points.make_centres(cells, &cells.coarse, cells.groups)
    for g in range(cells.groups):
        group_seeds[g] = random_index(&random, n)
        read_point(table, group_seeds[g], cells.coarse.centres + g * d)
        points.kernels.place(table, &cells.coarse, g)
    with nogil:
        parallel_for(cells.slabs, cells.threads, find_groups, <void*> cells)
        count = cells.pick_seeds(size, &random, picks)
    if context.status != RUNNING:
        return points

    # A group's cells are consecutive, and its own seed is among them, so that none is without.
    points.make_centres(cells, &cells.fine, count + cells.groups)
    for i in range(count):
        cells.first_cell[cells.group[picks[i]] + 2] += 1
    for g in range(cells.groups):
        cells.first_cell[g + 2] += cells.first_cell[g + 1] + 1
    for i in range(count + cells.groups):
        g = cells.group[picks[i]] if i < count else i - count
        cell = cells.first_cell[g + 1]
        cells.first_cell[g + 1] += 1
        read_point(table, picks[i] if i < count else group_seeds[g], cells.fine.centres + cell * d)
        points.kernels.place(table, &cells.fine, cell)

    cells.tally = Tally(cells.doubles(cells.fine.k * (SUM + d)), cells.fine.centres)
    with nogil:
        while cells.block_end < n and not stopped(context):
            cells.block_start, cells.block_end = cells.block_end, min(cells.block_end + cells.block, n)
            cells.sort_block()
            parallel_for(cells.groups, cells.threads, fill_cells, <void*> cells)
    return means_of(cells) if context.status == RUNNING else points


cdef Points means_of(Cells cells):
    cdef Py_ssize_t cell, t, count = 0, d = cells.points.table.d
    cdef const double* record
    means, weights = np.empty((cells.fine.k, d)), np.empty(cells.fine.k)
    cdef double* mean = doubles_of(means, 0)
    cdef double* weight = doubles_of(weights, 0)
    for cell in range(cells.fine.k):
        record = cells.tally.records + cell * (SUM + d)
        if record[<int> MASS] > 0:
            weight[count] = record[<int> MASS]
            for t in range(d):
                mean[count * d + t] = cells.fine.centres[cell * d + t] + record[SUM + t] / weight[count]
            count += 1
    return Points(cells.context, means[:count], None, weights[:count])
