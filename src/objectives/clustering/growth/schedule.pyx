"""The search among many centres, where one pass of every point over every centre is the main cost of a fit.

It grows the clustering from a few centres by splitting clusters, and then trades clusters that are cheap to lose for
splits that gain more. In between, sweeps move single points (Hartigan's test) among the centres nearest to their own.
No step costs much more than reading the data. Single precision only proposes: the sums decide, in double precision.
"""

from libc.math cimport INFINITY, log2, sqrt
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from dcx._core.objectives.clustering.growth.clusters cimport NEAR, WIDE, Cluster, Growth, Member, adopt, assign
from dcx._core.objectives.clustering.growth.splits cimport split_some, trade
from dcx._core.objectives.clustering.growth.sweeps cimport sweep
from dcx._core.objectives.clustering.kernels cimport BATCH, Batch, read_point, weight_of
from dcx._core.runtime.context cimport FAILED, now, stopped
from dcx._core.runtime.random cimport random_index
from dcx._core.runtime.vectors cimport copy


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
    LAZY_SWEEPS = 4  # or rounds, after which every point is looked at, since a third centre may have come near
    POINTS_A_PROBE = 128  # so that judging whether a whole pass would pay costs under 1% of one

cdef Schedule SCHEDULES[3]  # by effort
SCHEDULES[0] = Schedule(NEAR, 12, 1, 1e-2, 1, 1.5e-2, 0.8, 0)
SCHEDULES[1] = Schedule(64, 24, 3, 3e-4, 2, 2e-3, 0.6, 48)
SCHEDULES[2] = Schedule(WIDE, 400, 6, 2e-5, 12, 5e-4, 0.5, 48)

cdef double FEWEST_MEMBERS = 16  # of an early cluster, in the sample
cdef double MOST_MEMBERS = 128
cdef double LATE_GROWTH = 1.3  # times the early growth's seconds a point, which the rest of it takes
cdef double FEW_DIMENSIONS = 8  # up to which a point is as good a centre as any near it
cdef double REMOTE_SPREAD = 1  # deviations below the mean square of the points that miss a better centre


cdef void grow_centres(Growth self, double* centres, int effort) noexcept nogil:
    # Write k centres, which are as good as the time allowed. The first few are grown on a sample.
    cdef Py_ssize_t j, _trade, n = self.table.n, early = self.k // EARLY_PART
    cdef double sample = min(max(n / <double> EARLY_PART, FEWEST_MEMBERS * early), MOST_MEMBERS * early)
    for j in range(self.k):
        read_point(self.table, random_index(&self.context.random, n), centres + j * self.d)
    self.packed.k, self.cost = min(<Py_ssize_t> FIRST_CENTRES, early // 2), 0
    self.points.load(&self.packed, centres)
    cdef double began = now(), whole, share
    if assign(self, min(sample / n, 1.0), 0):
        grow_to(self, early, WIDE)
        # All k centres from a part of the points are better than a part of the centres from all.
        whole = LATE_GROWTH * (now() - began) / self.share
        for _trade in range(EARLY_TRADES if now() + 2 * whole < self.context.deadline else 0):
            sweep(self, WIDE, True)
            trade(self, SCHEDULES[0].discount)
        share = max((self.context.deadline - now()) / whole, FEWEST_MEMBERS / 4 * self.k / n)
        if assign(self, min(share, 1.0), 0):
            grow_to(self, self.k, NEAR)
    if self.packed.k < self.k:
        fill_blindly(self, centres)
    else:
        refine(self, effort, centres)


cdef void improve_centres(Growth self, double* centres, const int32_t* labels, int effort) noexcept nogil:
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
