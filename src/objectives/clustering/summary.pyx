"""A weighted summary of many points: the means of small cells, on which the search runs in their place.

Any clustering of the cells is one of the points, with the same sum of squares but for a constant. Cells are found in
two levels, so that a point meets about 2 sqrt(size) seeds. They depend on the points alone, not on a random stream.

The error within cells is a part of the sum of squares of every clustering of them, and no cell may hold much more than
its share of that error. With 128 cells a centre, none then holds an eighth of a mean cluster's error.
"""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int32_t
from libc.string cimport memset

from dcx._core.objectives.clustering.kernels cimport (
    BATCH, COUNT, MASS, SCATTER, SUM, Batch, Centres, Table, Tally, fill_batch, read_point, weight_of,
)
from dcx._core.objectives.clustering.points cimport Scratch, slab_start
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.context cimport RUNNING, parallel_for, stopped
from dcx._core.runtime.memory cimport Workspace
from dcx._core.runtime.random cimport Random, random_index, seed_stream, uniform
from dcx._core.runtime.vectors cimport dot

cdef enum:
    BLOCK_VALUES = 1 << 21  # points are sorted by group a block at a time, which bounds memory and stays in cache
    READING = 40  # reading and counting a point costs about as much as its distances to so many centres
    FEWEST_CELLS = 32  # worth another level

cdef double HEAVY = 16  # a cell with so many times the mean error is divided
cdef double PIECES = 4  # times as many as would just meet the limit, if its error were shared evenly and did not shrink


cdef double fair_share(const float* errors, Py_ssize_t n, double parts) noexcept nogil:
    # About the total error over `parts`, where an error above that share takes one part whole and leaves the total.
    # Without that rule, one remote point would hide all the others.
    cdef Py_ssize_t i, whole
    cdef double rest, before, share = INFINITY
    while True:
        whole, rest, before = 0, 0, share
        for i in range(n):
            whole += errors[i] > share
            rest += 0 if errors[i] > share else errors[i]
        share = rest / (parts - whole) if whole < parts else before
        if not 0 < share < 0.8 * before:
            return share


cdef class Cells(Workspace):
    cdef Points points
    cdef Context context
    cdef Scratch* per_thread
    cdef int threads
    cdef Py_ssize_t slabs, groups, block, block_start, block_end
    cdef Centres coarse, fine
    cdef Tally tally
    cdef int32_t* group  # of each point, until it is given its cell
    cdef float* error  # each point's weighted, scaled squared distance to its group's seed
    cdef Py_ssize_t* first_cell  # of each group
    cdef int32_t* order  # the block's points, by group
    cdef Py_ssize_t* first_member  # of each group, in `order`

    cdef bint halted(self, int thread) noexcept nogil:
        return stopped(self.context) if thread == 0 else self.context.status != RUNNING

    cdef void find_groups(self, Py_ssize_t slab, int thread) noexcept nogil:
        cdef const Table* table = &self.points.table
        cdef Batch* batch = self.per_thread[thread].batch
        cdef Py_ssize_t e, i = slab_start(table.n, self.slabs, slab), end = slab_start(table.n, self.slabs, slab + 1)
        while i < end and not self.halted(thread):
            fill_batch(batch, i, end)
            self.points.kernels.nearest(table, &self.coarse, batch, self.per_thread[thread].tile, False)
            for e in range(batch.count):
                self.group[i + e] = batch.first[e]
                self.error[i + e] = min(weight_of(table, i + e) * batch.near[e] * batch.near[e], 1e37)
            i += batch.count

    cdef Py_ssize_t pick_seeds(self, Py_ssize_t size, Random* random, Py_ssize_t* picks) noexcept nogil:
        # At most size + 1 points: half by weight, and half by error, so that outliers get cells of their own.
        cdef const Table* table = &self.points.table
        cdef Py_ssize_t i, count = 0
        cdef double due = uniform(random), share = fair_share(self.error, table.n, size / 2.0)
        cdef double by_weight = 0.5 * size / self.points.total_weight, by_error = 1 / share if share > 0 else 1e300
        for i in range(table.n):
            due += weight_of(table, i) * by_weight + min(by_error * self.error[i], 1.0)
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
                self.group[batch.point[e]] = <int32_t> cell + batch.first[e]
            at += batch.count


cdef void find_groups(void* cells, Py_ssize_t slab, int thread) noexcept nogil:
    (<Cells> cells).find_groups(slab, thread)


cdef void fill_cells(void* cells, Py_ssize_t group, int thread) noexcept nogil:
    (<Cells> cells).fill_cells(group, thread)


cpdef Py_ssize_t cells_needed(Py_ssize_t k, Py_ssize_t d) noexcept:
    """The search needs over a hundred points a cluster to tell basins apart, and more in more dimensions."""
    return max(128 * k, 4096) if d <= 3 else max(512 * k, 16384)


cdef double passes_to_summarise(Py_ssize_t size, Py_ssize_t k) noexcept:
    # Roughly, in passes over k centres.
    return (2 * sqrt(size) + 3 * READING) / (k + READING)


cdef Points draw_sample(Points points, Py_ssize_t size):
    # One point from each of `size` equal runs: what stands for the points when there is no time for cells.
    cdef Workspace owner = Workspace()
    cdef Py_ssize_t e, run = points.table.n // size
    cdef Py_ssize_t* chosen = owner.indices(size)
    cdef Random random
    seed_stream(&random, 0, 0)
    for e in range(size):
        chosen[e] = <Py_ssize_t> (e * (points.table.n / <double> size)) + random_index(&random, run)
    return points.subset(chosen, size)


cpdef Points summarise(Context context, Points points, Py_ssize_t size):
    """About `size` weighted points, and at most twice that, for these dense ones; themselves if stopped."""
    means, weights = [], []
    cdef Points rest = points
    cdef double limit = 0
    cdef Cells cells
    while rest is not None:
        cells = find_cells(context, rest, size)
        if context.status != RUNNING:
            return points
        rest = keep_light_cells(cells, &size, &limit, means, weights)
    return Points(context, np.concatenate(means), None, np.concatenate(weights))


cdef Cells find_cells(Context context, Points points, Py_ssize_t size):
    cdef const Table* table = &points.table
    cdef Py_ssize_t g, i, count, cell, n = table.n, d = table.d
    cdef Random random
    seed_stream(&random, 0, 0)
    cdef Cells cells = Cells()
    cells.points, cells.context, cells.slabs = points, context, points.count_slabs(1)
    cells.groups = <Py_ssize_t> sqrt(size) + 1
    cells.block = min(n, max(BLOCK_VALUES // (d + 4), 256 * cells.groups))
    cells.threads = points.useful_threads(context, cells.slabs)
    cells.per_thread = points.make_scratch(cells, cells.threads, size + cells.groups + 1)
    cells.group = <int32_t*> cells.allocate(n, sizeof(int32_t))
    cells.error = <float*> cells.allocate(n, sizeof(float))
    cells.order = <int32_t*> cells.allocate(cells.block, sizeof(int32_t))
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
        return cells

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
    return cells


cdef Points keep_light_cells(Cells cells, Py_ssize_t* size, double* limit, list means, list weights):
    # Append the means and weights of the cells whose scaled error is within the limit, which the first level sets.
    # Return the points of the others, or None, and set `size` to the number of cells that those need.
    cdef const Table* table = &cells.points.table
    cdef Py_ssize_t cell, t, i, count = 0, d = table.d
    cdef const double* record
    cdef double error, needed = 0
    cdef float* errors = <float*> cells.allocate(cells.fine.k, sizeof(float))
    for cell in range(cells.fine.k):
        record = cells.tally.records + cell * (SUM + d)
        if record[<int> MASS] > 0:
            error = record[<int> SCATTER] - dot(d, record + SUM, record + SUM) / record[<int> MASS]
            errors[cell] = min(max(error, 0.0) * table.scale * table.scale, 1e37)
    if not means:
        limit[0] = fair_share(errors, cells.fine.k, size[0] / HEAVY)
    if size[0] < 2 * FEWEST_CELLS:
        limit[0] = INFINITY

    cell_means, cell_weights = np.empty((cells.fine.k, d)), np.empty(cells.fine.k)
    cdef double* mean = doubles_of(cell_means, 0)
    cdef double* weight = doubles_of(cell_weights, 0)
    for cell in range(cells.fine.k):
        record = cells.tally.records + cell * (SUM + d)
        if errors[cell] > limit[0]:
            needed += min(PIECES * errors[cell] / limit[0], record[<int> COUNT])
        elif record[<int> MASS] > 0:
            weight[count] = record[<int> MASS]
            for t in range(d):
                mean[count * d + t] = cells.fine.centres[cell * d + t] + record[SUM + t] / weight[count]
            count += 1
    means.append(cell_means[:count])
    weights.append(cell_weights[:count])
    if needed == 0:
        return None

    size[0], count = <Py_ssize_t> min(max(needed, 4.0 * FEWEST_CELLS), 0.5 * size[0]), 0
    for i in range(table.n):
        count += errors[cells.group[i]] > limit[0]
    cdef Py_ssize_t* left = cells.indices(count + 1)
    count = 0
    for i in range(table.n):
        left[count] = i
        count += errors[cells.group[i]] > limit[0]
    return cells.points.subset(left, count)
