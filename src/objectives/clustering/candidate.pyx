"""A clustering that is cheap to copy and to change, for the search.

Its cost is the exact sum of squares of its labels, but the labels are lazy: a point is looked at again only when its
two nearest centres have drifted by enough to make a change likely. So the cost is an upper bound on the objective at
the candidate's centres, and a candidate that wins has truly won.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcmp, memcpy, memset

from dcx._core.objectives.clustering.kernels cimport (
    LOST_SCATTER, MASS, SCATTER, SUM, SUM_NORM, Batch, Margins, fetch_point, fill_batch, weight_of,
)
from dcx._core.runtime.vectors cimport copy, dot

# The triangle inequality assumes that a centre heads straight for the point, which in many dimensions is rare. The
# share of a drift that counts falls as the fourth root of the dimensions, up to as many as real data seems to fill.
cdef double TRUST = 1.3
cdef double TRUSTED_DIMENSIONS = 256
cdef double OVERSHOT = 1e-5  # a boost that costs more than this share of a cluster's error is taken back
cdef Py_ssize_t CACHED_VALUES = 1 << 19  # a smaller table stays in the cache, and asking ahead only costs time

# Work is counted in about the time of one scalar operation. The bare numbers in its sums are measured ratios to that.


cdef int make_candidate(
    Candidate* candidate, Workspace owner, Points points, Py_ssize_t k, Py_ssize_t capacity
) except -1:
    cdef Py_ssize_t n = points.table.n, d = points.table.d
    candidate.table, candidate.kernels, candidate.sums = &points.table, points.kernels, points.sums
    candidate.k, candidate.row_size = k, points.row_size
    candidate.trust = min(TRUST / sqrt(sqrt(min(d, TRUSTED_DIMENSIONS))), 1.0)
    candidate.scratch = points.make_scratch(owner, 1, capacity)
    points.make_centres(owner, &candidate.packed, capacity)
    candidate.tally = Tally(owner.doubles(capacity * (SUM + d)), owner.doubles(capacity * d))
    candidate.error, candidate.utility = owner.doubles(capacity), owner.doubles(capacity)
    candidate.wear = <float*> owner.allocate(capacity + 128, sizeof(float))
    candidate.lightness = <float*> owner.allocate(capacity, sizeof(float))
    candidate.stale = <char*> owner.allocate(capacity + 128, 1)
    candidate.label, candidate.rival = <int32_t*> owner.allocate(n, 4), <int32_t*> owner.allocate(n, 4)
    candidate.margin, candidate.gap = <float*> owner.allocate(n, 4), <float*> owner.allocate(n, 4)
    return 0


cdef void copy_cluster(const Candidate* source, Py_ssize_t a, Candidate* target, Py_ssize_t b) noexcept nogil:
    cdef Py_ssize_t d = source.table.d
    cdef const double* centre = source.packed.centres + a * d
    if centre[0] != target.packed.centres[b * d] or memcmp(centre, target.packed.centres + b * d, d * sizeof(double)):
        put_centre(target, b, centre)
    if source.table.columns == NULL:
        copy(d, source.tally.anchors + a * d, target.tally.anchors + b * d)
    copy(SUM + d, source.tally.records + a * (SUM + d), target.tally.records + b * (SUM + d))
    target.error[b], target.utility[b], target.wear[b] = source.error[a], source.utility[a], source.wear[a]
    target.lightness[b], target.stale[b] = source.lightness[a], source.stale[a]


cdef void copy_candidate(const Candidate* source, Candidate* target) noexcept nogil:
    cdef Py_ssize_t j, n = source.table.n
    target.packed.k, target.cost = source.packed.k, source.cost
    for j in range(source.packed.k):
        copy_cluster(source, j, target, j)
    memcpy(target.label, source.label, 4 * n)
    memcpy(target.rival, source.rival, 4 * n)
    memcpy(target.margin, source.margin, 4 * n)
    memcpy(target.gap, source.gap, 4 * n)
    target.work += n + 2.0 * source.packed.k * (source.table.d + 16)


cdef double pass_work(const Candidate* candidate) noexcept nogil:
    # The work of looking at every point once.
    cdef double products = candidate.k * (candidate.row_size + 6)
    return candidate.table.n * (20 + candidate.row_size + products / (24 if candidate.table.columns == NULL else 3))


cdef void put_centre(Candidate* candidate, Py_ssize_t j, const double* centre) noexcept nogil:
    copy(candidate.table.d, centre, candidate.packed.centres + j * candidate.table.d)
    candidate.kernels.place(candidate.table, &candidate.packed, j)


cdef inline float margin_of(float near, float far, float own_share, float rival_share) noexcept nogil:
    # Hartigan's test scales the distances by (1 - own_share)^-1/2 and (1 + rival_share)^-1/2. These overdo both.
    return far * (1 - <float> 0.5 * rival_share) - near * (1 + own_share * (<float> 0.5 + own_share))


cdef bint assign_all(Candidate* candidate) noexcept nogil:
    # Start afresh from `packed`'s centres, and tell whether there was time to.
    cdef Py_ssize_t e, j, i = 0, d = candidate.table.d, k = candidate.packed.k
    cdef Batch* batch = candidate.scratch.batch
    if candidate.table.columns == NULL:
        copy(k * d, candidate.packed.centres, candidate.tally.anchors)
    memset(candidate.tally.records, 0, k * (SUM + d) * sizeof(double))
    for j in range(k):
        candidate.utility[j], candidate.wear[j], candidate.stale[j] = 0, 0, True
    while i < candidate.table.n and not halted(candidate):
        fill_batch(batch, i, candidate.table.n)
        candidate.kernels.nearest(candidate.table, &candidate.packed, batch, candidate.scratch.tile, False)
        candidate.sums.add(candidate.table, &candidate.tally, i, i + batch.count, batch.first)
        for e in range(batch.count):
            candidate.label[i + e], candidate.rival[i + e] = batch.first[e], batch.second[e]
            candidate.margin[i + e] = batch.far[e] - batch.near[e]
            candidate.gap[i + e] = (
                weight_of(candidate.table, i + e) * candidate.margin[i + e] * (batch.far[e] + batch.near[e])
            )
            candidate.utility[batch.first[e]] += candidate.gap[i + e]
        i += batch.count
    candidate.work += 1.5 * pass_work(candidate)
    return i == candidate.table.n


cdef Py_ssize_t sweep(Candidate* candidate, bint careful) noexcept nogil:
    # Look at the points that are due, and count those that move: to the nearest centre (Lloyd), or with `careful`
    # only where that lowers the cost once the means have followed (Hartigan).
    cdef const Table* table = candidate.table
    cdef Batch* batch = candidate.scratch.batch
    cdef Margins margins = Margins(
        candidate.margin, candidate.label, candidate.rival, candidate.wear, candidate.packed.k
    )
    cdef Py_ssize_t e, i, scanned = 0, looked = 0, moved = 0
    cdef int32_t a, b, other
    cdef float near, far, weight, margin, gap
    cdef int32_t* label = candidate.label
    cdef int32_t* rival = candidate.rival
    cdef float* gaps = candidate.gap
    cdef double* utility = candidate.utility
    cdef const float* lightness = candidate.lightness
    while scanned < table.n and not halted(candidate):
        scanned = candidate.sums.scan(&margins, scanned, table.n, True, batch)
        candidate.kernels.nearest(table, &candidate.packed, batch, candidate.scratch.tile, False)
        looked += batch.count
        # A move reads the point in double precision, which the screen has not brought to the cache.
        for e in range(batch.count if table.scaled != NULL and table.stored > CACHED_VALUES else 0):
            if batch.first[e] != label[batch.point[e]]:
                fetch_point(table, batch.point[e])
        for e in range(batch.count):
            i, b, other, near, far = batch.point[e], batch.first[e], batch.second[e], batch.near[e], batch.far[e]
            a, weight = label[i], weight_of(table, i)
            gap = weight * (far - near) * (far + near)
            margin = far - near
            if careful:
                margin = margin_of(near, far, weight * lightness[b], weight * lightness[other])
                if a == b and margin <= 0:
                    b, other = other, b
                if a != b and not candidate.sums.improve(table, &candidate.tally, i, a, b):
                    b, other, margin = a, b, 0
            elif a != b:
                candidate.sums.transfer(table, &candidate.tally, i, a, b)
            if a != b:
                candidate.stale[a] = candidate.stale[b] = True
                label[i] = b
                moved += 1
                utility[a] -= gaps[i]
                utility[b] += gap
            else:
                utility[a] += gap - gaps[i]
            rival[i], margins.margin[i], gaps[i] = other, margin, gap
    memset(candidate.wear, 0, candidate.packed.k * sizeof(float))
    candidate.work += 200 + table.n * (0.5 if candidate.k <= 128 else 3) + looked * pass_work(candidate) / table.n
    candidate.work += moved * (2 if careful else 1) * (50 + candidate.row_size)
    return moved


cdef double move_within_bounds(Candidate* candidate, Py_ssize_t j, double* excess) noexcept nogil:
    # As move_to_mean without a boost. `excess` gets the square of the distance by which the mean is missed.
    cdef Py_ssize_t t, at, d = candidate.table.d
    cdef double* record = candidate.tally.records + j * (SUM + d)
    cdef double mean, target, drift = 0
    for t in range(d):
        at = j * d + t
        mean = candidate.tally.anchors[at] + record[SUM + t] / record[<int> MASS]
        target = min(max(mean, candidate.low[at]), candidate.high[at])
        excess[0] += (target - mean) * (target - mean)
        drift += (target - candidate.packed.centres[at]) * (target - candidate.packed.centres[at])
        candidate.packed.centres[at] = target
    record[<int> SUM_NORM] = dot(d, record + SUM, record + SUM)
    return drift


cdef void recentre(Candidate* candidate, double boost) noexcept nogil:
    # Move the stale centres to their means, and on by `boost` times that step; wear the margins; find the cost.
    cdef Py_ssize_t j, d = candidate.table.d
    cdef double* record
    cdef double* centre
    cdef double inverse, drift, excess, total = 0
    for j in range(candidate.packed.k):
        record, centre = candidate.tally.records + j * (SUM + d), candidate.packed.centres + j * d
        if candidate.stale[j] and not record[<int> MASS] > 0:
            candidate.error[j] = candidate.utility[j] = candidate.lightness[j] = candidate.stale[j] = 0
        elif candidate.stale[j]:
            inverse, excess = 1 / record[<int> MASS], 0
            if candidate.low != NULL and j < candidate.k:
                drift = move_within_bounds(candidate, j, &excess)
            else:
                drift = candidate.sums.move_to_mean(d, record, candidate.tally.anchors + j * d, boost, centre)
            candidate.kernels.place(candidate.table, &candidate.packed, j)
            # What a remote point has cancelled on its way through must not look like a gain.
            candidate.error[j] = max(record[<int> SCATTER] - record[<int> SUM_NORM] * inverse, 0.0) + excess / inverse
            candidate.error[j] += DBL_EPSILON * record[<int> LOST_SCATTER]
            candidate.wear[j] += candidate.trust * sqrt(drift) * candidate.table.scale
            candidate.lightness[j] = min(inverse, 1e30)
            # A centre that overshot comes back in the next round, unless points move again.
            candidate.stale[j] = boost > 0 and drift * record[<int> MASS] > OVERSHOT * candidate.error[j]
            candidate.work += 60 + (4 if candidate.table.columns == NULL else 12) * d
        total += candidate.error[j]
    candidate.cost = total


cdef void add_centre(Candidate* candidate, const double* centre) noexcept nogil:
    # It has no points until the caller wears out the margins around it.
    cdef Py_ssize_t j = candidate.packed.k, d = candidate.table.d
    candidate.packed.k += 1
    put_centre(candidate, j, centre)
    if candidate.table.columns == NULL:
        copy(d, centre, candidate.tally.anchors + j * d)
    memset(candidate.tally.records + j * (SUM + d), 0, (SUM + d) * sizeof(double))
    candidate.error[j] = candidate.utility[j] = candidate.wear[j] = candidate.lightness[j] = candidate.stale[j] = 0


cdef void condemn(Candidate* candidate, Py_ssize_t j) noexcept nogil:
    candidate.packed.centres[j * candidate.table.d] = candidate.wear[j] = INFINITY
    candidate.kernels.place(candidate.table, &candidate.packed, j)


cdef void remove_condemned(Candidate* candidate) noexcept nogil:
    # Their points go to the nearest other centres, and the last clusters take their numbers.
    cdef Py_ssize_t hole, last
    sweep(candidate, False)
    for hole in range(candidate.packed.k - 1, -1, -1):
        if candidate.packed.centres[hole * candidate.table.d] != INFINITY:
            continue
        candidate.packed.k = last = candidate.packed.k - 1
        if hole != last:
            copy_cluster(candidate, last, candidate, hole)
            candidate.sums.rename(candidate.label, candidate.table.n, <int32_t> last, <int32_t> hole)
            candidate.sums.rename(candidate.rival, candidate.table.n, <int32_t> last, <int32_t> hole)
            candidate.stale[hole] |= candidate.low != NULL
            candidate.work += candidate.table.n / 2
