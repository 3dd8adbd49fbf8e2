"""Sweeps, which move single points among the centres that are nearest to their own."""

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int32_t

from dcx._core.objectives.clustering.growth.clusters cimport (
    WAVES, WIDE, Cluster, Growth, Member, follow_points, halted, note_move, regroup,
)
from dcx._core.objectives.clustering.kernels cimport BATCH, MASS, TILE, Batch, Centres, Table, weight_of
from dcx._core.runtime.context cimport RUNNING, parallel_for, stopped

cdef enum:
    CLASSES = 8  # of clusters; moves between different pairs of classes can be made at the same time

cdef double TRUST = 0.15  # the share of a centre's path that is taken to lead straight towards or from a point


cdef void list_task(void* growth, Py_ssize_t group, int thread) noexcept nogil:
    if not halted(<Growth> growth, thread):
        list_neighbours(<Growth> growth, group * TILE, min((group + 1) * TILE, (<Growth> growth).packed.k), thread)


cdef void estimate_among(
    Growth self, const Centres* packed, Py_ssize_t begin, Py_ssize_t end, int thread
) noexcept nogil:
    # The scaled squares from some of these centres to all, into the thread's room.
    cdef Table table = self.table[0]
    table.values, table.single, table.stored = packed.centres, False, packed.k * self.d
    table.rows, table.scaled, table.single_origin = NULL, NULL, NULL
    self.points.kernels.estimate(&table, packed, begin, end, self.rooms[thread].squares, self.per_thread[thread].tile)


cdef void list_neighbours(Growth self, Py_ssize_t begin, Py_ssize_t end, int thread) noexcept nogil:
    # For each of these centres, the `width` nearest: itself first, and the others in no order.
    cdef float* squares = self.rooms[thread].squares
    cdef float heap[WIDE + 1]  # the squares of the others so far, from place 1 on, with the largest on top
    cdef float square
    cdef int32_t* found
    cdef Py_ssize_t a, j, place, child, width = self.width
    estimate_among(self, &self.packed, begin, end, thread)
    for a in range(begin, end):
        found = self.neighbours + a * WIDE
        for place in range(width):
            heap[place], found[place] = INFINITY, <int32_t> ((a + place) % self.packed.k)
        heap[width] = -INFINITY
        for j in range(self.packed.k):
            square, place = squares[j * TILE + a - begin], 1
            if not square < heap[1] or j == a:
                continue
            while 2 * place < width:
                child = 2 * place + (heap[2 * place + 1] > heap[2 * place])
                if heap[child] <= square:
                    break
                heap[place], found[place], place = heap[child], found[child], child
            heap[place], found[place] = square, <int32_t> j


cdef double sweep(Growth self, Py_ssize_t width, bint everyone) noexcept nogil:
    # Move the points that gain by it, among those that are due or among `everyone`. Return the gain.
    cdef Py_ssize_t j, wave, pairing, k = self.packed.k
    cdef double before = self.cost
    width = min(width, k)
    if stopped(self.context):
        return 0
    if not self.lists_hold or width != self.width:
        self.width = width
        parallel_for((k + TILE - 1) // TILE, self.threads, list_task, <void*> self)
        self.lists_hold = self.context.status == RUNNING
    self.everyone = everyone
    for wave in range(WAVES):
        if stopped(self.context):
            break
        self.wave_begin, self.wave_end = k * wave // WAVES, k * (wave + 1) // WAVES
        parallel_for(self.wave_end - self.wave_begin, self.threads, propose_task, <void*> self)
        for pairing in range(CLASSES):
            self.pairing = pairing
            parallel_for(CLASSES, self.threads, move_task, <void*> self)
        follow_points(self)
    for j in range(k):
        self.clusters[j].renewed = False
    regroup(self)
    return before - self.cost


cdef void propose_task(void* growth, Py_ssize_t offset, int thread) noexcept nogil:
    propose(<Growth> growth, (<Growth> growth).wave_begin + offset, thread)


cdef void propose(Growth self, Py_ssize_t a, int thread) noexcept nogil:
    # Find the rivals of a cluster's points, and list those points that seem to gain by going there.
    cdef Cluster* cluster = self.clusters + a
    cdef const Cluster* rival
    cdef Member* member
    cdef Batch* batch = self.per_thread[thread].batch
    cdef const int32_t* neighbours = self.neighbours + a * WIDE
    cdef float masses[WIDE]
    cdef Py_ssize_t e, i, at = cluster.begin
    cdef float weight, keeping, slack = 1 / TRUST
    cdef bint everyone = self.everyone or cluster.renewed
    for e in range(self.width):
        masses[e] = self.tally.records[neighbours[e] * self.stride + MASS]
        if e > 0 and not masses[e] > 0:  # an empty cluster is free to join for one point only, not for all
            masses[e] = 1e30
    cluster.proposals = 0
    while at < cluster.end and not halted(self, thread):
        batch.count = 0
        while at < cluster.end and batch.count < BATCH:
            member = self.members + self.order[at]
            rival = self.clusters + member.rival
            batch.point[batch.count] = self.order[at]
            batch.count += everyone | rival.renewed | (cluster.travelled + rival.travelled >= member.due)
            at += 1
        self.points.kernels.cheapest_rivals(
            self.table, &self.packed, neighbours, masses, <int> self.width, batch, self.per_thread[thread].tile
        )
        for e in range(batch.count):
            i, weight = batch.point[e], weight_of(self.table, batch.point[e])
            keeping = batch.near[e] * masses[0] / (masses[0] - weight) if masses[0] > weight else 0
            self.members[i] = Member(
                batch.second[e], batch.near[e], max(batch.far[e] - batch.near[e], 0),
                cluster.travelled + self.clusters[batch.second[e]].travelled
                + slack * (sqrt(batch.far[e]) - sqrt(keeping)),
            )
            if batch.far[e] < keeping:
                self.spare[cluster.begin + cluster.proposals] = <int32_t> i
                cluster.proposals += 1


cdef void move_task(void* growth, Py_ssize_t one, int thread) noexcept nogil:
    cdef Py_ssize_t other = one ^ (<Growth> growth).pairing
    if one <= other:
        move_points(<Growth> growth, one, other)
    if one < other:
        move_points(<Growth> growth, other, one)


cdef void move_points(Growth self, Py_ssize_t source, Py_ssize_t target) noexcept nogil:
    # Test the wave's proposals from one class of clusters to another, and make the moves that do gain.
    cdef Py_ssize_t at, i, b, a = self.wave_begin + ((source - self.wave_begin) & (CLASSES - 1))
    while a < self.wave_end:
        for at in range(self.clusters[a].begin, self.clusters[a].begin + self.clusters[a].proposals):
            i = self.spare[at]
            b = self.members[i].rival
            if b % CLASSES == target and b != a and self.points.sums.improve(self.table, &self.tally, i, a, b):
                note_move(self, i, a, b)
        a += CLASSES
