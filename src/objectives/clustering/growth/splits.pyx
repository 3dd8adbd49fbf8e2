"""Splits of clusters, and trades of a cluster that is cheap to lose for a split that gains more."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from libc.stdlib cimport qsort
from libc.string cimport memset

from dcx._core.objectives.clustering.growth.clusters cimport (
    LEFT_OUT, Cluster, Growth, Ranked, add_errors, count_run, follow_points, halted, mend_sums, note_move, regroup,
    renew,
)
from dcx._core.objectives.clustering.growth.sweeps cimport estimate_among
from dcx._core.objectives.clustering.kernels cimport LOST_MASS, LOST_SCATTER, MASS, SCATTER, TILE, read_point, weight_of
from dcx._core.objectives.clustering.points cimport interrupted
from dcx._core.runtime.context cimport parallel_for, stopped
from dcx._core.runtime.random cimport random_bits, scramble
from dcx._core.runtime.vectors cimport add_scaled, copy

cdef enum:
    BINS = 32  # places at which a split may cut its axis
    AXIS_ROUNDS = 3  # of the power method; with one, the sum of squares ends about 1% higher

cdef double WORTH_SPLITTING = 0.7  # of the mean gain; the clusters below it wait for a later round
cdef double LEAST_OFFER = 0.05  # of a mean cluster's error; about what a cut through mere noise gains
cdef double STALE_PLAN = 0.25  # of a cluster's points, whose coming or going calls for a new estimate of its gain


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
