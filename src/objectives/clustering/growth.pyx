"""The search among many centres, where one pass of every point over every centre is the main cost of a fit.

It grows the clustering from a few centres by splitting clusters, and then trades clusters that are cheap to lose for
splits that gain more. In between, sweeps move single points (Hartigan's test) among the centres nearest to their own.
No step costs much more than reading the data. Single precision only proposes: the sums decide, in double precision.
"""

from libc.math cimport INFINITY, log2, sqrt
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memset

from dcx._core.objectives.clustering.kernels cimport (
    AXIS_SAMPLE, BATCH, LOST_MASS, LOST_SCATTER, MASS, SCATTER, SUM, SUM_NORM, TILE, Batch, fetch_point,
    padded, read_point, weight_of,
)
from dcx._core.objectives.clustering.points cimport interrupted
from dcx._core.runtime.context cimport FAILED, RUNNING, now, parallel_for, stopped
from dcx._core.runtime.random cimport random_bits, random_index, scramble
from dcx._core.runtime.vectors cimport add_scaled, copy


cdef struct Schedule:
    Py_ssize_t width  # the centres that a point meets in a sweep, its own included
    Py_ssize_t rounds, sweeps  # the most of the first, and of the second in each
    double gain  # a round that lowers the cost by a smaller share is barren
    Py_ssize_t patience  # barren rounds in a row
    double missed  # every point meets every centre, if that seems to gain this share
    double discount  # of a removal's price, which ignores that the other centres will move closer
    Py_ssize_t last_sweeps


cdef enum:
    EARLY_PART = 8  # this part of the centres is grown on a sample, and then costs that part of a pass to assign
    EARLY_TRADES = 2  # they are cheap on the sample, and mend what later sweeps among near centres cannot see
    FIRST_CENTRES = 32  # drawn at random; a pass over so many costs no more than a sweep
    NEAR = 32  # with fewer centres a sweep would hardly be quicker, since it must read the points
    WIDE = 96  # where there is time, or few points; NEAR and WIDE are widths of a sweep
    MOST_STRAYS = 512  # the points with the largest errors, among which new clusters are looked for
    LAZY_SWEEPS = 4  # or rounds, after which every point is looked at, since a third centre may have come near
    WAVES = 8  # a sweep's parts, after each of which the centres follow their points
    CLASSES = 8  # of clusters; moves between different pairs of classes can be made at the same time
    BINS = 32  # places at which a split may cut its axis
    AXIS_ROUNDS = 3  # of the power method; with one, the sum of squares ends about 1% higher
    POINTS_A_PROBE = 128  # so that judging whether a whole pass would pay costs under 1% of one
    AHEAD = 3  # points, which are asked for while one is being counted
    RUN = 2048  # points in a task
    LEFT_OUT = -1  # the label of a point that is not in the sample

cdef Schedule SCHEDULES[3]  # by effort
SCHEDULES[0] = Schedule(NEAR, 12, 1, 1e-2, 1, 1.5e-2, 0.8, 0)
SCHEDULES[1] = Schedule(64, 24, 3, 3e-4, 2, 2e-3, 0.6, 48)
SCHEDULES[2] = Schedule(WIDE, 400, 6, 2e-5, 12, 5e-4, 0.5, 48)

cdef double FEWEST_MEMBERS = 16  # of an early cluster, in the sample
cdef double MOST_MEMBERS = 128
cdef double LATE_GROWTH = 1.3  # times the early growth's seconds a point, which the rest of it takes
cdef double WORTH_SPLITTING = 0.7  # of the mean gain; the clusters below it wait for a later round
cdef double LEAST_OFFER = 0.05  # of a mean cluster's error; about what a cut through mere noise gains
cdef double FEW_DIMENSIONS = 8  # up to which a point is as good a centre as any near it
cdef double STALE_PLAN = 0.25  # of a cluster's points, whose coming or going calls for a new estimate of its gain
cdef double TRUST = 0.15  # the share of a centre's path that is taken to lead straight towards or from a point
cdef double REMOTE_SPREAD = 1  # deviations below the mean square of the points that miss a better centre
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

    cdef void grow(self, double* centres, int effort) noexcept nogil:
        # Write k centres, which are as good as the time allowed. The first few are grown on a sample.
        cdef Py_ssize_t j, _trade, n = self.table.n, early = self.k // EARLY_PART
        cdef double sample = min(max(n / <double> EARLY_PART, FEWEST_MEMBERS * early), MOST_MEMBERS * early)
        for j in range(self.k):
            read_point(self.table, random_index(&self.context.random, n), centres + j * self.d)
        self.packed.k, self.cost = min(<Py_ssize_t> FIRST_CENTRES, early // 2), 0
        self.points.load(&self.packed, centres)
        cdef double began = now(), whole, share
        if assign(self, min(sample / n, 1.0)):
            grow_to(self, early, WIDE)
            # All k centres from a part of the points are better than a part of the centres from all.
            whole = LATE_GROWTH * (now() - began) / self.share
            for _trade in range(EARLY_TRADES if now() + 2 * whole < self.context.deadline else 0):
                sweep(self, WIDE, True)
                trade(self, SCHEDULES[0].discount)
            share = max((self.context.deadline - now()) / whole, FEWEST_MEMBERS / 4 * self.k / n)
            if assign(self, min(share, 1.0)):
                grow_to(self, self.k, NEAR)
        if self.packed.k < self.k:
            fill_blindly(self, centres)
        else:
            refine(self, effort, centres)

    cdef void improve(self, double* centres, const int32_t* labels, int effort) noexcept nogil:
        # The same from given centres, and their points.
        self.packed.k, self.share = self.k, 1
        self.points.load(&self.packed, centres)
        memcpy(self.label, labels, 4 * self.table.n)
        memset(self.members, 0, self.table.n * sizeof(Member))
        adopt(self)
        sweep(self, NEAR, True)
        refine(self, effort, centres)


cdef void grow_to(Growth self, Py_ssize_t k, Py_ssize_t width) noexcept nogil:
    # Split, with a sweep each time the clusters have doubled.
    # The last of them is left out if the sweep that follows the growth is near.
    cdef Py_ssize_t swept_at = self.packed.k
    cdef double began, splitting
    while self.packed.k < k and not stopped(self.context):
        began = now()
        if not split_some(self, k):
            break
        # Splits gain more than sweeps, so the time that they still need is kept for them.
        splitting = (now() - began) * (2 + 2 * log2(self.k / <double> self.packed.k))
        if 2 * swept_at <= self.packed.k < 0.75 * k and now() + splitting < self.context.deadline:
            sweep(self, width, True)
            swept_at = self.packed.k


cdef void refine(Growth self, int effort, double* centres) noexcept nogil:
    # The fast schedule gains most in its time, so a longer one begins with it.
    cdef double least = follow_schedule(self, SCHEDULES, INFINITY, centres)
    if effort > 0:
        follow_schedule(self, SCHEDULES + effort, least, centres)


cdef double follow_schedule(Growth self, const Schedule* schedule, double least, double* centres) noexcept nogil:
    # Rounds of a trade and sweeps. A trade may go uphill, so `centres` keeps the best so far, whose cost is returned.
    cdef Py_ssize_t turn, _sweep, barren = 0
    for turn in range(schedule.rounds):
        if turn > 0 and rescue(self, schedule.missed):
            sweep(self, schedule.width, True)
        if turn > 0:
            trade(self, schedule.discount)
        for _sweep in range(schedule.sweeps):
            if sweep(self, schedule.width, _sweep == 0 and turn % LAZY_SWEEPS == 0) < schedule.gain / 4 * self.cost:
                break
        barren = 0 if self.cost < least * (1 - schedule.gain) else barren + 1
        if self.cost < least:
            least = self.cost
            copy(self.k * self.d, self.packed.centres, centres)
        if barren == schedule.patience or stopped(self.context):
            break
    # What is left to gain is cheaper here than in steps that meet every centre.
    for _sweep in range(schedule.last_sweeps):
        if not sweep(self, schedule.width, _sweep % LAZY_SWEEPS == 0) > 0 and _sweep % LAZY_SWEEPS == 0:
            break
    if self.cost < least:
        copy(self.k * self.d, self.packed.centres, centres)
    return min(self.cost, least)


cdef bint rescue(Growth self, double least_gain) noexcept nogil:
    # Let remote points meet every centre, if that seems to gain this share of the cost. Tell whether they did.
    cdef double remote = 0
    return missed_share(self, &remote) > least_gain and assign(self, 1, remote)


cdef double missed_share(Growth self, double* remote) noexcept nogil:
    # What the points would gain by meeting every centre, as a share of the cost, judged by a few of them.
    # Most of that gain is among those whose scaled squares exceed `remote`.
    cdef Batch* batch = self.per_thread[0].batch
    cdef Py_ssize_t _batch, e, i
    cdef double own, gain, missed = 0, total = 0, mean = 0, mean_square = 0
    if stopped(self.context) or self.share < 1 or not self.cost > 0:
        return 0
    for _batch in range(1 + self.table.n // (POINTS_A_PROBE * BATCH)):
        batch.count = min(<Py_ssize_t> BATCH, 1 + self.table.n // 16)
        for e in range(batch.count):
            batch.point[e] = random_index(&self.context.random, self.table.n)
        self.points.kernels.nearest(self.table, &self.packed, batch, self.per_thread[0].tile, False)
        for e in range(batch.count):
            i = batch.point[e]
            own = self.points.kernels.distance(self.table, &self.packed, i, self.label[i])
            total += weight_of(self.table, i)
            gain = own - self.points.kernels.distance(self.table, &self.packed, i, batch.first[e])
            gain, own = weight_of(self.table, i) * max(gain, 0.0), self.members[i].square
            missed, mean, mean_square = missed + gain, mean + gain * own, mean_square + gain * own * own
    if missed > 0:
        mean /= missed
        remote[0] = mean - REMOTE_SPREAD * sqrt(max(mean_square / missed - mean * mean, 0.0))
    return missed / total * self.points.total_weight / self.cost


# ---- Clusters and their sums ----

cdef bint assign(Growth self, double share, double remote=0) noexcept nogil:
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


cdef inline bint halted(Growth self, int thread) noexcept nogil:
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


cdef inline void renew(Growth self, Py_ssize_t j) noexcept nogil:
    recentre(self, j)
    self.clusters[j].travelled, self.clusters[j].renewed, self.clusters[j].turnover = 0, True, self.table.n


cdef inline void mend_sums(Growth self, Py_ssize_t j) noexcept nogil:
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


cdef inline void note_move(Growth self, Py_ssize_t i, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    self.label[i] = <int32_t> b
    self.members[i].rival, self.members[i].surplus, self.members[i].due = <int32_t> a, 0, 0
    self.clusters[a].stale = self.clusters[b].stale = True
    self.clusters[a].turnover += 1
    self.clusters[b].turnover += 1


# ---- Sweeps ----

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


# ---- Splits and trades ----

cdef void estimate_task(void* growth, Py_ssize_t j, int thread) noexcept nogil:
    cdef Cluster* cluster = (<Growth> growth).clusters + j
    if cluster.turnover > STALE_PLAN * (cluster.end - cluster.begin) and not halted(<Growth> growth, thread):
        plan_split(<Growth> growth, j, thread)


cdef void plan_split(Growth self, Py_ssize_t j, int thread) noexcept nogil:
    # Find the best cut across the cluster's principal axis and its gain, and part its points there.
    cdef Cluster* cluster = self.clusters + j
    cdef int32_t* points = self.order + cluster.begin
    cdef float* heights = <float*> (self.spare + cluster.begin)
    cdef Py_ssize_t e, b, lead = 0, cut = 0, count = cluster.end - cluster.begin
    cdef double share, most = 0, low = INFINITY, high = -INFINITY
    cdef double masses[BINS]
    cdef double moments[BINS]
    cdef double mass = 0, moment = 0, left_mass = 0, left_moment = 0, apart
    mend_sums(self, j)
    cluster.gain, cluster.turnover, cluster.middle, cluster.planned = 0, 0, cluster.end, True
    if count < 2:
        return
    for e in range(count):  # the axis starts at a point with much of the error, and not always the same
        share = weight_of(self.table, points[e]) * self.members[points[e]].square
        share *= 256 + (scramble(self.salt + points[e]) & 255)
        if share > most:
            lead, most = e, share
    self.points.sums.project(
        self.table, self.packed.centres + j * self.d, points, count, lead, AXIS_ROUNDS, heights,
        self.rooms[thread].sample,
    )
    for e in range(count):
        low, high = min(low, heights[e]), max(high, heights[e])
    if not 0 < high - low < INFINITY:
        return
    for b in range(BINS):
        masses[b] = moments[b] = 0
    cdef double per_height = (BINS - 0.5) / (high - low)
    for e in range(count):
        b, share = bin_of(heights[e], low, per_height), weight_of(self.table, points[e])
        masses[b] += share
        moments[b] += share * heights[e]
        mass += share
        moment += share * heights[e]
    for b in range(BINS - 1):
        left_mass += masses[b]
        left_moment += moments[b]
        apart = (left_moment / left_mass - (moment - left_moment) / (mass - left_mass)) / self.table.scale
        if mass > left_mass and apart * apart * left_mass * (mass - left_mass) / mass > cluster.gain:
            cut, cluster.gain = b, apart * apart * left_mass * (mass - left_mass) / mass
    cluster.middle = cluster.begin
    for e in range(count):
        if bin_of(heights[e], low, per_height) <= cut:
            self.order[cluster.middle], points[e] = points[e], self.order[cluster.middle]
            cluster.middle += 1


cdef inline Py_ssize_t bin_of(double height, double low, double per_height) noexcept nogil:
    return <Py_ssize_t> ((height - low) * per_height) if height > low else 0


cdef void split_task(void* growth, Py_ssize_t place, int thread) noexcept nogil:
    cdef Ranked chosen = (<Growth> growth).by_gain[place]
    if chosen.point < 0:
        split(<Growth> growth, chosen.cluster, (<Growth> growth).children[place], thread)


cdef void split(Growth self, Py_ssize_t parent, Py_ssize_t child, int thread) noexcept nogil:
    cdef Cluster* cluster = self.clusters + parent
    cdef Cluster* part = self.clusters + child
    cdef double* record = self.tally.records + parent * self.stride
    cdef const double* leaving = self.tally.records + child * self.stride
    if interrupted(self.context, thread):
        return
    if not cluster.planned:
        plan_split(self, parent, thread)
    # The smaller part leaves, and is all that needs counting.
    if cluster.middle - cluster.begin < cluster.end - cluster.middle:
        part.begin, part.end, cluster.begin = cluster.begin, cluster.middle, cluster.middle
    else:
        part.begin, part.end, cluster.end = cluster.middle, cluster.end, cluster.middle
    cluster.planned = part.planned = False
    copy(self.d, self.tally.anchors + parent * self.d, self.tally.anchors + child * self.d)
    count_run(self, child)
    add_scaled(self.stride, -1, leaving, record)
    record[<int> LOST_MASS] += leaving[<int> MASS]
    record[<int> LOST_SCATTER] += leaving[<int> SCATTER]
    renew(self, parent)
    renew(self, child)
    mend_sums(self, parent)
    mend_sums(self, child)


cdef int compare(const void* a, const void* b) noexcept nogil:
    cdef const Ranked* one = <const Ranked*> a
    cdef const Ranked* other = <const Ranked*> b
    if one.key != other.key:
        return -1 if one.key < other.key else 1
    return -1 if one.cluster < other.cluster or (one.cluster == other.cluster and one.point < other.point) else 1


cdef Py_ssize_t rank_splits(Growth self) noexcept nogil:
    # Fill by_gain, whose keys are the opposites of the gains, and return its length.
    cdef Py_ssize_t j, count = self.packed.k
    self.salt = <Py_ssize_t> (random_bits(&self.context.random) >> 2)
    parallel_for(count, self.threads, estimate_task, <void*> self)
    for j in range(count):
        self.by_gain[j] = Ranked(-self.clusters[j].gain, j, -1)
    find_strays(self)
    count += offer_strays(self, self.by_gain + count)
    qsort(self.by_gain, count, sizeof(Ranked), compare)
    return count


cdef void find_strays(Growth self) noexcept nogil:
    # The worst first. Their keys end as their scaled squares.
    cdef Py_ssize_t i, s, count = 0, most = self.most_strays
    cdef double error, least = 0
    cdef Ranked* strays = self.strays
    for i in range(self.table.n):
        error = weight_of(self.table, i) * self.members[i].square
        if error > least and self.label[i] != LEFT_OUT:
            strays[count] = Ranked(-error, self.label[i], i)
            count += 1
            if count == 2 * most:
                qsort(strays, count, sizeof(Ranked), compare)
                count, least = most, -strays[most - 1].key
    qsort(strays, count, sizeof(Ranked), compare)
    self.stray_points.k = min(count, most)
    for s in range(self.stray_points.k):
        error = self.points.kernels.distance(self.table, &self.packed, strays[s].point, strays[s].cluster)
        strays[s].key, self.leaders[s] = error * self.table.scale * self.table.scale, -1
        self.members[strays[s].point].square = min(strays[s].key, 1e36)
        read_point(self.table, strays[s].point, self.stray_points.centres + s * self.d)
        self.points.kernels.place(self.table, &self.stray_points, s)


cdef Py_ssize_t offer_strays(Growth self, Ranked* offers) noexcept nogil:
    # Offer a stray as a new centre, with the strays that are nearer to it than to their own. A cut finds neither the
    # many remote points of a heavy tail, nor a group whose points are scattered over other clusters.
    cdef Py_ssize_t a, s, count = 0, size = self.stray_points.k
    cdef Ranked* strays = self.strays
    cdef float* squares
    cdef double own, gain, unit = 1 / self.table.scale / self.table.scale
    for a in range(size):
        if a % TILE == 0:
            estimate_among(self, &self.stray_points, a, min(a + TILE, size), 0)
        squares, gain = self.rooms[0].squares + a % TILE, 0
        squares[a * TILE], own = 0, unit * weight_of(self.table, strays[a].point) * strays[a].key
        for s in range(size):
            gain += unit * weight_of(self.table, strays[s].point) * max(strays[s].key - max(squares[s * TILE], 0), 0.0)
        if self.leaders[a] >= 0 or not gain > LEAST_OFFER * self.cost / self.k:
            continue
        for s in range(size):
            if squares[s * TILE] < strays[s].key:
                strays[s].key, self.leaders[s] = max(squares[s * TILE], 0), strays[a].point
        if gain > 2 * own or 2 * own < self.clusters[strays[a].cluster].gain:  # or it is what the cluster's cut takes
            offers[count] = Ranked(-gain, strays[a].cluster, strays[a].point)
            count += 1
    return count


cdef void make_splits(Growth self, Py_ssize_t count, bint regrouping) noexcept nogil:
    # The first `count` of by_gain, into the empty clusters `children`.
    cdef Py_ssize_t place, s, i, leader, child
    for place in range(count):
        leader, child = self.by_gain[place].point, self.children[place]
        if leader < 0:
            continue
        memset(self.tally.records + child * self.stride, 0, self.stride * sizeof(double))
        read_point(self.table, leader, self.tally.anchors + child * self.d)
        for s in range(self.stray_points.k):
            if self.leaders[s] == leader:
                i = self.strays[s].point
                self.clusters[self.label[i]].turnover = self.table.n
                self.points.sums.transfer(self.table, &self.tally, i, self.label[i], child)
                note_move(self, i, self.label[i], child)
                self.members[i].square = min(self.strays[s].key, 1e36)
        renew(self, child)
        regrouping = True
    if regrouping:
        follow_points(self)
        regroup(self)
    parallel_for(count, self.threads, split_task, <void*> self)
    self.lists_hold = False
    add_errors(self)


cdef bint split_some(Growth self, Py_ssize_t most) noexcept nogil:
    # Make the splits that gain most, an eighth of the clusters' number at least, and tell whether there were any.
    cdef Py_ssize_t j, count = 0, k = self.packed.k, offers = rank_splits(self)
    cdef double mean = 0
    for j in range(k):
        mean += self.clusters[j].gain / k
    while count < min(offers, most - k) and not stopped(self.context):
        if not -self.by_gain[count].key > (WORTH_SPLITTING * mean if 8 * count >= k else 0):
            break
        self.children[count] = k + count
        count += 1
    self.packed.k += count
    make_splits(self, count, False)
    return count > 0


cdef void trade(Growth self, double discount) noexcept nogil:
    # Give the centres of clusters that are cheap to lose to splits that gain more.
    cdef Py_ssize_t j, at, i, place, size, count = 0, best = 0
    cdef Cluster* cluster
    cdef Py_ssize_t offers = rank_splits(self)
    if stopped(self.context):
        return
    for j in range(self.packed.k):
        cluster = self.clusters + j
        cluster.price, cluster.removed, cluster.needed = 0, False, False
        for at in range(cluster.begin, cluster.end):
            cluster.price += weight_of(self.table, self.order[at]) * self.members[self.order[at]].surplus
        size = max(cluster.end - cluster.begin, 1)  # the price of a single point is exact
        cluster.price *= (discount + (1 - discount) / size) / self.table.scale / self.table.scale
        self.by_price[j] = Ranked(cluster.price, j, -1)
    qsort(self.by_price, self.packed.k, sizeof(Ranked), compare)

    for place in range(self.packed.k):
        j = self.by_price[place].cluster
        while best < offers and self.clusters[self.by_gain[best].cluster].removed:
            best += 1
        if best == offers or not -self.by_gain[best].key > max(self.by_price[place].key, 0.0):
            break
        if j != self.by_gain[best].cluster and reserve_removal(self, j):
            self.clusters[self.by_gain[best].cluster].needed = True
            self.by_gain[count], self.children[count] = self.by_gain[best], j
            best, count = best + 1, count + 1
    for place in range(count):
        j = self.children[place]
        for at in range(self.clusters[j].begin, self.clusters[j].end):
            i = self.order[at]
            self.points.sums.transfer(self.table, &self.tally, i, j, self.members[i].rival)
            note_move(self, i, j, self.members[i].rival)
    if count > 0:
        make_splits(self, count, True)


cdef bint reserve_removal(Growth self, Py_ssize_t j) noexcept nogil:
    # A price holds only while the rivals that are to take the points stay.
    cdef Py_ssize_t at, rival
    cdef Cluster* cluster = self.clusters + j
    if cluster.needed:
        return False
    for at in range(cluster.begin, cluster.end):
        rival = self.members[self.order[at]].rival
        if rival == j or self.clusters[rival].removed:
            return False
    for at in range(cluster.begin, cluster.end):
        self.clusters[self.members[self.order[at]].rival].needed = True
    cluster.removed = True
    return True


cdef void fill_blindly(Growth self, double* centres) noexcept nogil:
    # With no time or no split left, share the missing centres among the clusters by error. Each goes towards a
    # member, but in many dimensions only half way, as a centre on a point would win no other. Any that the members do
    # not suffice for stay as they are.
    cdef Py_ssize_t j, e, t, size, extra, count = self.packed.k, d = self.d
    cdef const Cluster* cluster
    cdef double due = 0.5, shrink = 0.5 * max(1 - FEW_DIMENSIONS / d, 0.0)
    copy(count * d, self.packed.centres, centres)
    for j in range(self.packed.k if self.cost > 0 and self.context.status != FAILED else 0):
        cluster = self.clusters + j
        due += (self.k - self.packed.k) * (cluster.error / self.cost)
        size = cluster.end - cluster.begin
        extra = min(<Py_ssize_t> due, size - 1, self.k - count)
        for e in range(extra):
            read_point(self.table, self.order[cluster.begin + e * size // extra], centres + count * d)
            for t in range(d):
                centres[count * d + t] += shrink * (centres[j * d + t] - centres[count * d + t])
            due, count = due - 1, count + 1
