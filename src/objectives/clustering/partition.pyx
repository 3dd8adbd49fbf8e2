"""Exact labels and cluster sums that follow the centres, redoing only what a move can have changed.

Each point keeps a label and a margin: a lower bound on how much farther every other centre is. By the triangle
inequality a move wears the margin down by the drift of the point's own centre and of the fastest centre within
reach of its cluster. Only points with no margin left are looked at again.
"""

from libc.math cimport INFINITY, NAN, sqrt
from libc.string cimport memcpy, memset

from dcx._core.objectives.clustering.kernels cimport (
    BATCH, COUNT, LOST_MASS, LOST_SCATTER, SCATTER, Batch, Table, fill_batch, read_point, weight_of,
)
from dcx._core.objectives.clustering.points cimport interrupted, slab_start
from dcx._core.runtime.context cimport FAILED, now, parallel_for
from dcx._core.runtime.vectors cimport add_scaled, copy

cdef double ROUND_UP = 1 + 1e-6  # outweighs a conversion to single precision
cdef float ALL_DUE = 1e30  # more wear than any margin can take: the members set their cluster's reach anew
cdef double COSTLY_POINT = 4096  # multiply-adds to label a point, beside which reading it again is cheap
cdef Py_ssize_t ENOUGH_SLABS = 16  # to keep the threads busy
cdef Py_ssize_t TIMED_BATCHES = 4  # the first is slowed by cold caches, and another may be interrupted
cdef double LONG_MOVE = 1e3  # a rise of so many times the cost with the labels fixed would cancel against relabelling
cdef double SLOW_OF_FASTEST = 1.0 / 32  # a drift this far below the largest, or...
cdef double SLOW_OF_REACH = 1e-3  # ...below the mean reach, wears too little to be worth distances between centres
cdef double MOST_LOST_MASS = 64  # sums are formed again once they have lost so many times the mass that they keep,
cdef double MOST_SCATTER = 8  # or once their terms are so many times the cost


cdef void run_slab(void* partition, Py_ssize_t slab, int thread) noexcept nogil:
    (<Partition> partition).run_slab(slab, thread)


cdef inline Py_ssize_t count_tasks(Partition partition) noexcept nogil:
    return partition.slabs if partition.job == RECOUNT or partition.job == CATCH_UP else partition.parts


cdef class Partition(Workspace):
    def __init__(self, Context context not None, Points points not None, Py_ssize_t k):
        self.context, self.points = context, points
        self.k, self.d, self.stride = k, points.table.d, SUM + points.table.d
        self.slabs = points.count_slabs(k)
        self.parts = self.slabs
        if k * points.row_size >= COSTLY_POINT and self.slabs < min(ENOUGH_SLABS, points.count_slabs(1)):
            self.parts, self.counted = points.count_slabs(1), <int32_t*> self.allocate(points.table.n, sizeof(int32_t))
        self.threads = points.useful_threads(context, self.parts)
        self.per_thread = points.make_scratch(self, self.threads, k)
        points.make_centres(self, &self.packed, k)
        self.centres = self.doubles(k * self.d)
        self.label = <int32_t*> self.allocate(points.table.n, sizeof(int32_t))
        self.wear = <float*> self.allocate(k + 128, sizeof(float))
        self.margins = Margins(<float*> self.allocate(points.table.n, sizeof(float)), self.label, NULL, self.wear, k)
        self.reach, self.drift, self.movers = self.doubles(k), self.doubles(k), self.indices(k)
        self.tally = Tally(self.doubles(k * self.stride), self.doubles(k * self.d))
        self.slab_records = self.tally.records if self.slabs == 1 else self.doubles(self.slabs * k * self.stride)
        self.slab_results = self.doubles(self.parts)
        self.thread_reach = <float*> self.allocate(self.threads * (k + 16), sizeof(float))
        self.slab_touched = <char*> self.allocate(self.slabs, k)

    cdef double evaluate(self, const double* centres) noexcept nogil:
        # The sum of squares at any centres.
        self.points.load(&self.packed, centres)
        return self.run(EVALUATE)

    cdef void move(self, const double* centres) noexcept nogil:
        cdef Py_ssize_t j
        self.points.load(&self.packed, centres)
        if self.valid:
            self.find_wear(centres)
            for j in range(self.k):
                self.reach[j] = self.reach[j] + 2 * self.drift[j] - self.wear[j] if self.wear[j] < ALL_DUE else 0
        else:
            memset(self.reach, 0, self.k * sizeof(double))
        copy(self.k * self.d, centres, self.centres)
        self.relabelled = not self.valid
        self.run(REASSIGN if self.valid else ASSIGN)
        if self.counted != NULL:
            self.run(CATCH_UP if self.valid else RECOUNT)
            memcpy(self.counted, self.label, self.points.table.n * sizeof(int32_t))
        self.gather(not self.valid)
        if not self.add_up():
            self.run(RECOUNT)
            self.gather(True)
            self.add_up()
        self.valid = self.context.status != FAILED
        if not self.valid:
            self.cost = NAN

    cdef double change(self, const double* centres) noexcept nogil:
        # What move() would add to the cost: the change with the labels fixed, and what relabelling takes back.
        cdef Py_ssize_t j, t, at
        cdef double step, offset, total = 0
        cdef const double* record
        self.points.load(&self.packed, centres)
        self.find_wear(centres)
        for j in range(self.k):
            record = self.tally.records + j * self.stride
            for t in range(self.d if self.drift[j] > 0 else 0):
                at = j * self.d + t
                step, offset = centres[at] - self.centres[at], self.centres[at] - self.tally.anchors[at]
                total += step * (record[<int> MASS] * (step + 2 * offset) - 2 * record[SUM + t])
        if total > LONG_MOVE * self.cost:
            return self.run(EVALUATE) - self.cost
        return total + self.run(PREDICT)

    cdef double time_a_pass(self) noexcept nogil:
        # The seconds that a first move() will take, from the quickest of a few batches.
        cdef const Table* table = &self.points.table
        cdef Batch* batch = self.per_thread[0].batch
        cdef Py_ssize_t j, trial, count = min(<Py_ssize_t> BATCH // 2, 1 + table.n // (32 * TIMED_BATCHES))
        cdef double began, least = INFINITY
        for j in range(self.k):
            read_point(table, j * table.n // self.k, self.centres + j * self.d)
        self.points.load(&self.packed, self.centres)
        self.valid = False
        for trial in range(TIMED_BATCHES):
            j = trial * table.n // TIMED_BATCHES
            fill_batch(batch, j, j + count)
            began = now()
            self.points.kernels.nearest(table, &self.packed, batch, self.per_thread[0].tile, True)
            memset(batch.first, 0, count * sizeof(int32_t))  # one cluster's sums, as new memory would be slow
            self.points.sums.add(table, &self.tally, batch.point[0], batch.point[0] + count, batch.first)
            least = min(least, now() - began)
        return least * table.n / count / self.threads

    cdef void find_wear(self, const double* centres) noexcept nogil:
        cdef Py_ssize_t a, j, m, count, fastest = 0, k = self.k, d = self.d
        cdef double scale = self.points.table.scale, mean_reach = 0, floor, slow, worst, inside
        cdef double* drift = self.drift
        # A distance between two centres costs about 16 screened ones, and all should cost a sixteenth of a pass.
        cdef double affordable = 4 + self.points.table.n * self.points.row_size / (16 * 16 * d)
        for j in range(k):
            drift[j] = 0
            if d > 2 or centres[j * d] != self.centres[j * d] or centres[j * d + d - 1] != self.centres[j * d + d - 1]:
                drift[j] = sqrt(self.points.sums.separation(d, centres + j * d, self.centres + j * d)) * scale
                drift[j] *= ROUND_UP
            mean_reach += self.reach[j] / k
            if not drift[j] <= drift[fastest]:
                fastest = j

        # Slow centres count against every cluster. Only a few fast ones are worth a distance to each.
        floor = max(SLOW_OF_FASTEST * drift[fastest], SLOW_OF_REACH * mean_reach)
        while True:
            count, slow = 0, 0
            for j in range(k):
                if drift[j] > floor:
                    self.movers[count] = j
                    count += 1
                else:
                    slow = max(slow, drift[j])
            if count <= affordable:
                break
            floor *= 2
        for a in range(k):
            worst = slow
            for m in range(count):
                j = self.movers[m]
                if j != a and drift[j] > worst:
                    inside = self.points.sums.separation(d, centres + a * d, centres + j * d)
                    inside = (self.reach[a] + drift[a]) * ROUND_UP - sqrt(inside) * scale
                    worst = max(worst, min(drift[j], inside))
            worst = (drift[a] + worst) * ROUND_UP
            self.wear[a] = worst if worst < ALL_DUE and worst <= self.reach[a] + 2 * drift[a] else ALL_DUE

    cdef double run(self, Pass job) noexcept nogil:
        cdef Py_ssize_t slab
        cdef double total = 0
        self.job = job
        if (job == ASSIGN or job == RECOUNT) and self.points.table.columns == NULL:
            copy(self.k * self.d, self.centres, self.tally.anchors)
        parallel_for(count_tasks(self), self.threads, run_slab, <void*> self)
        for slab in range(count_tasks(self)):
            total += self.slab_results[slab]
        return total if self.context.status != FAILED else NAN

    cdef void run_slab(self, Py_ssize_t slab, int thread) noexcept nogil:
        cdef const Table* table = &self.points.table
        cdef Py_ssize_t tasks = count_tasks(self)
        cdef Py_ssize_t begin = slab_start(table.n, tasks, slab), end = slab_start(table.n, tasks, slab + 1)
        cdef Py_ssize_t e, i, stop, a, b
        cdef Batch* batch = self.per_thread[thread].batch
        cdef void* scratch = self.per_thread[thread].tile
        cdef bint counts = tasks == self.slabs
        cdef Tally tally = Tally(self.slab_records + counts * slab * self.k * self.stride, self.tally.anchors)
        cdef float* reach = self.thread_reach + thread * (self.k + 16)
        cdef char* touched = self.slab_touched + counts * slab * self.k
        cdef int32_t* label = self.label
        cdef float* margin = self.margins.margin
        cdef double total = 0
        cdef Pass job = self.job
        if counts and (job == ASSIGN or job == RECOUNT):
            memset(tally.records, 0, self.k * self.stride * sizeof(double))
        if job == CATCH_UP:
            for i in range(begin, end):
                if label[i] != self.counted[i]:
                    self.points.sums.transfer(table, &tally, i, self.counted[i], label[i])
                    touched[label[i]] = touched[self.counted[i]] = True
            return

        while begin < end and not interrupted(self.context, thread):
            if job == EVALUATE or job == RECOUNT:
                stop = min(begin + 4 * BATCH, end)
                if job == EVALUATE:
                    total += self.points.kernels.sum_of_squares(table, &self.packed, begin, stop, batch, scratch)
                else:
                    self.points.sums.add(table, &tally, begin, stop, label + begin)
                begin = stop
                continue

            if job == ASSIGN:
                fill_batch(batch, begin, end)
                stop = begin + batch.count
            else:
                stop = self.points.sums.scan(&self.margins, begin, end, job == REASSIGN, batch)
            self.points.kernels.nearest(table, &self.packed, batch, scratch, True)
            if counts and job == ASSIGN:
                self.points.sums.add(table, &tally, begin, stop, batch.first)
            begin = stop
            if job == PREDICT:
                for e in range(batch.count):
                    i, b = batch.point[e], batch.first[e]
                    if b != label[i]:
                        total += weight_of(table, i) * (
                            self.points.kernels.distance(table, &self.packed, i, b)
                            - self.points.kernels.distance(table, &self.packed, i, label[i])
                        )
                continue
            for e in range(batch.count):
                i, b = batch.point[e], batch.first[e]
                a, label[i] = label[i], <int32_t> b
                margin[i] = batch.far[e] - batch.near[e]
                reach[b] = max(reach[b], batch.far[e] + batch.near[e])
                if a != b and counts and job == REASSIGN:
                    self.points.sums.transfer(table, &tally, i, a, b)
                    touched[a] = touched[b] = True
        self.slab_results[slab] = total

    cdef void gather(self, bint everything) noexcept nogil:
        # Merge the slabs, in order, for the clusters that changed.
        cdef Py_ssize_t j, slab, thread, at
        cdef bint touched
        cdef double* record
        for j in range(self.k):
            touched = False
            for slab in range(self.slabs):
                at = slab * self.k + j
                touched |= self.slab_touched[at]
                self.slab_touched[at] = False
            for thread in range(self.threads):
                at = thread * (self.k + 16) + j
                self.reach[j], self.thread_reach[at] = max(self.reach[j], <double> self.thread_reach[at]), 0
            self.relabelled |= touched
            if (touched or everything) and self.slabs > 1:
                record = self.tally.records + j * self.stride
                memset(record, 0, self.stride * sizeof(double))
                for slab in range(self.slabs):
                    if self.slab_records[(slab * self.k + j) * self.stride + COUNT] > 0:
                        add_scaled(self.stride, 1, self.slab_records + (slab * self.k + j) * self.stride, record)

    cdef bint add_up(self) noexcept nogil:
        # Form the cost from the sums, and tell whether they are still accurate.
        cdef Py_ssize_t j, t
        cdef const double* record
        cdef double offset, mass, shift, cost = 0, kept = 0, lost = 0
        cdef bint accurate = True
        for j in range(self.k):
            record = self.tally.records + j * self.stride
            if record[<int> COUNT] == 0:
                continue
            mass, shift = record[<int> MASS], 0
            for t in range(self.d):
                offset = self.centres[j * self.d + t] - self.tally.anchors[j * self.d + t]
                shift += offset * (mass * offset - 2 * record[SUM + t])
            cost += max(record[<int> SCATTER] + shift, 0.0)
            kept += record[<int> SCATTER]
            lost += record[<int> LOST_SCATTER]
            accurate &= record[<int> LOST_MASS] <= MOST_LOST_MASS * mass
        self.cost, self.magnitude = cost, max(kept + lost, cost)
        # Counting again cannot help sparse points, whose anchors stay at zero, except with what was lost.
        return accurate and kept + lost <= MOST_SCATTER * (cost if self.points.table.columns == NULL else kept)
