"""The clusters of a growth: their points, in runs, and their sums."""

from libc.math cimport sqrt
from libc.stdint cimport int32_t
from libc.string cimport memset

from dcx._core.objectives.clustering.kernels cimport (
    AXIS_SAMPLE, BATCH, LOST_MASS, LOST_SCATTER, MASS, SCATTER, SUM, SUM_NORM, TILE, Batch, fetch_point, padded,
    read_point,
)
from dcx._core.objectives.clustering.points cimport interrupted
from dcx._core.runtime.context cimport RUNNING, parallel_for, stopped
from dcx._core.runtime.random cimport random_bits, scramble

cdef enum:
    MOST_STRAYS = 512  # the points with the largest errors, among which new clusters are looked for
    AHEAD = 3  # points, which are asked for while one is being counted
    RUN = 2048  # points in a task

cdef double CANCELLED = 1e6  # sums so many times larger than what is left of them are formed again


cdef class Growth(Workspace):
    def __init__(self, Context context not None, Points points not None, Py_ssize_t k):
        cdef Py_ssize_t thread, n = points.table.n
        self.context, self.points, self.table = context, points, &points.table
        self.k, self.d, self.stride = k, points.table.d, SUM + points.table.d
        points.make_centres(self, &self.packed, k)
        self.tally = Tally(self.doubles(k * self.stride), self.doubles(k * self.d))
        self.clusters = <Cluster*> self.allocate(k, sizeof(Cluster))
        self.neighbours = <int32_t*> self.allocate(k * WIDE, sizeof(int32_t))
        self.members, self.label = <Member*> self.allocate(n, sizeof(Member)), <int32_t*> self.allocate(n, 4)
        self.order, self.spare = <int32_t*> self.allocate(n, 4), <int32_t*> self.allocate(n, 4)
        self.most_strays = min(<Py_ssize_t> sqrt(8.0 * n), <Py_ssize_t> MOST_STRAYS)  # pairs cost a quarter of a sweep
        points.make_centres(self, &self.stray_points, self.most_strays)
        self.strays = <Ranked*> self.allocate(2 * self.most_strays, sizeof(Ranked))
        self.leaders = self.indices(self.most_strays)
        self.by_gain = <Ranked*> self.allocate(k + self.most_strays, sizeof(Ranked))
        self.by_price = <Ranked*> self.allocate(k, sizeof(Ranked))
        self.children = self.indices(k)
        self.threads = points.useful_threads(context, k // WAVES)
        self.per_thread = points.make_scratch(self, self.threads, k)
        self.rooms = <Room*> self.allocate(self.threads, sizeof(Room))
        for thread in range(self.threads):
            self.rooms[thread].squares = <float*> self.allocate(max(k, self.most_strays) * TILE, sizeof(float))
            self.rooms[thread].sample = <float*> self.allocate((AXIS_SAMPLE + 2) * padded(self.d), sizeof(float))


cdef bint assign(Growth self, double share, double remote) noexcept nogil:
    # Make clusters of this share of the points, and tell whether there was time to. Each meets every centre, unless
    # its scaled square is below `remote`, and then it stays where it is.
    self.remote = remote
    self.share, self.salt = share, <Py_ssize_t> (random_bits(&self.context.random) >> 2)
    parallel_for((self.table.n + RUN - 1) // RUN, self.threads, label_run, <void*> self)
    if self.context.status != RUNNING:
        return False
    adopt(self)
    return True


cdef void label_run(void* growth, Py_ssize_t run, int thread) noexcept nogil:
    label_points(<Growth> growth, run * RUN, min((run + 1) * RUN, (<Growth> growth).table.n), thread)


cdef inline void label_points(Growth self, Py_ssize_t i, Py_ssize_t end, int thread) noexcept nogil:
    cdef Batch* batch = self.per_thread[thread].batch
    cdef Py_ssize_t e
    while i < end and not halted(self, thread):
        batch.count = 0
        while i < end and batch.count < BATCH:
            if not (self.remote > 0 and self.members[i].square < self.remote):
                self.label[i], batch.point[batch.count] = LEFT_OUT, i
                batch.count += (scramble(self.salt + i) >> 40) < self.share * (1 << 24)
            i += 1
        self.points.kernels.nearest(self.table, &self.packed, batch, self.per_thread[thread].tile, False)
        for e in range(batch.count):
            self.label[batch.point[e]] = batch.first[e]
            self.members[batch.point[e]] = Member(batch.second[e], batch.near[e] * batch.near[e], 0, 0)


cdef bint halted(Growth self, int thread) noexcept nogil:
    return stopped(self.context) if thread == 0 else self.context.status != RUNNING


cdef void adopt(Growth self) noexcept nogil:
    # Make clusters of the labels.
    memset(self.clusters, 0, self.k * sizeof(Cluster))
    self.lists_hold = False
    regroup(self)
    parallel_for(self.packed.k, self.threads, recount_task, <void*> self)
    add_errors(self)


cdef void regroup(Growth self) noexcept nogil:
    cdef Py_ssize_t i, j, at = 0
    cdef Cluster* clusters = self.clusters
    for j in range(self.packed.k):
        clusters[j].end = clusters[j].planned = 0
    for i in range(self.table.n):
        if self.label[i] != LEFT_OUT:
            clusters[self.label[i]].end += 1
    for j in range(self.packed.k):
        clusters[j].begin, clusters[j].end, at = at, at, at + clusters[j].end
    for i in range(self.table.n):
        if self.label[i] != LEFT_OUT:
            self.order[clusters[self.label[i]].end] = <int32_t> i
            clusters[self.label[i]].end += 1


cdef void recount_task(void* growth, Py_ssize_t j, int thread) noexcept nogil:
    if not interrupted((<Growth> growth).context, thread):
        recount(<Growth> growth, j)


cdef void recount(Growth self, Py_ssize_t j) noexcept nogil:
    # Form a cluster's sums afresh from its run of `order`, about one of its points.
    cdef Cluster* cluster = self.clusters + j
    if cluster.begin < cluster.end:
        read_point(self.table, self.order[cluster.begin], self.tally.anchors + j * self.d)
    count_run(self, j)
    renew(self, j)


cdef void count_run(Growth self, Py_ssize_t j) noexcept nogil:
    cdef Py_ssize_t at, i
    memset(self.tally.records + j * self.stride, 0, self.stride * sizeof(double))
    for at in range(self.clusters[j].begin, self.clusters[j].end):
        i = self.order[at]
        self.label[i] = <int32_t> j
        fetch_point(self.table, self.order[min(at + AHEAD, self.clusters[j].end - 1)])
        self.points.sums.add(self.table, &self.tally, i, i + 1, self.label + i)


cdef void renew(Growth self, Py_ssize_t j) noexcept nogil:
    recentre(self, j)
    self.clusters[j].travelled, self.clusters[j].renewed, self.clusters[j].turnover = 0, True, self.table.n


cdef void mend_sums(Growth self, Py_ssize_t j) noexcept nogil:
    cdef const double* record = self.tally.records + j * self.stride
    cdef bint cancelled = record[<int> SCATTER] + record[<int> LOST_SCATTER] > CANCELLED * self.clusters[j].error
    if cancelled or record[<int> LOST_MASS] > CANCELLED * record[<int> MASS]:
        recount(self, j)


cdef void recentre_task(void* growth, Py_ssize_t group, int thread) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(group * TILE, min((group + 1) * TILE, (<Growth> growth).packed.k)):
        if (<Growth> growth).clusters[j].stale:
            recentre(<Growth> growth, j)


cdef void recentre(Growth self, Py_ssize_t j) noexcept nogil:
    cdef Cluster* cluster = self.clusters + j
    cdef double* record = self.tally.records + j * self.stride
    cluster.stale, cluster.error = False, 0
    if record[<int> MASS] > 0:
        cluster.travelled += self.table.scale * sqrt(
            self.points.sums.move_to_mean(
                self.d, record, self.tally.anchors + j * self.d, 0, self.packed.centres + j * self.d
            )
        )
        self.points.kernels.place(self.table, &self.packed, j)
        cluster.error = max(record[<int> SCATTER] - record[<int> SUM_NORM] / record[<int> MASS], 0.0)


cdef void follow_points(Growth self) noexcept nogil:
    parallel_for((self.packed.k + TILE - 1) // TILE, self.threads, recentre_task, <void*> self)
    add_errors(self)


cdef void add_errors(Growth self) noexcept nogil:
    cdef Py_ssize_t j
    self.cost = 0
    for j in range(self.packed.k):
        self.cost += self.clusters[j].error


cdef void note_move(Growth self, Py_ssize_t i, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    self.label[i] = <int32_t> b
    self.members[i].rival, self.members[i].surplus, self.members[i].due = <int32_t> a, 0, 0
    self.clusters[a].stale = self.clusters[b].stale = True
    self.clusters[a].turnover += 1
    self.clusters[b].turnover += 1
