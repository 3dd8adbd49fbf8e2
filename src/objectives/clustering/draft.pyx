"""A clustering that is cheap to copy and to change, for the search.

Its cost is the exact sum of squares of its labels, but the labels are lazy: a point is looked at again only when its
two nearest centres have drifted by enough to make a change likely. So the cost is an upper bound on the objective at
the draft's centres, and a draft that wins has truly won.
"""

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from dcx._core.objectives.clustering.kernels cimport (
    MASS, SCATTER, SUM, SUM_NORM, Batch, Margins, fill_batch, weight_of,
)
from dcx._core.runtime.vectors cimport copy, dot


cdef int make_draft(Draft* draft, Workspace owner, Points points, Py_ssize_t k, Py_ssize_t capacity) except -1:
    cdef Py_ssize_t n = points.table.n, d = points.table.d
    draft.table, draft.search, draft.sums = &points.table, points.search, points.sums
    draft.k, draft.row_size = k, points.row_size
    # The triangle inequality assumes that a centre heads straight for the point, which in many dimensions is rare.
    draft.trust = 1 / sqrt(sqrt(min(d, 256)))
    draft.desk = points.make_desks(owner, 1, capacity)
    points.make_panel(owner, &draft.panel, capacity)
    draft.tally = Tally(owner.doubles(capacity * (SUM + d)), owner.doubles(capacity * d))
    draft.error, draft.utility = owner.doubles(capacity), owner.doubles(capacity)
    draft.wear = <float*> owner.allocate(capacity + 128, sizeof(float))
    draft.lightness = <float*> owner.allocate(capacity, sizeof(float))
    draft.stale = <char*> owner.allocate(capacity + 128, 1)
    draft.label, draft.rival = <int32_t*> owner.allocate(n, 4), <int32_t*> owner.allocate(n, 4)
    draft.margin, draft.gap = <float*> owner.allocate(n, 4), <float*> owner.allocate(n, 4)
    return 0


cdef void copy_cluster(const Draft* source, Py_ssize_t a, Draft* target, Py_ssize_t b) noexcept nogil:
    cdef Py_ssize_t t, d = source.table.d
    for t in range(d):
        if source.panel.centres[a * d + t] != target.panel.centres[b * d + t]:
            put_centre(target, b, source.panel.centres + a * d)
            break
    copy(d, source.tally.anchors + a * d, target.tally.anchors + b * d)
    copy(SUM + d, source.tally.records + a * (SUM + d), target.tally.records + b * (SUM + d))
    target.error[b], target.utility[b], target.wear[b] = source.error[a], source.utility[a], source.wear[a]
    target.lightness[b], target.stale[b] = source.lightness[a], source.stale[a]


cdef void copy_draft(const Draft* source, Draft* target) noexcept nogil:
    cdef Py_ssize_t j, n = source.table.n
    target.panel.k, target.cost = source.panel.k, source.cost
    for j in range(source.panel.k):
        copy_cluster(source, j, target, j)
    memcpy(target.label, source.label, 4 * n)
    memcpy(target.rival, source.rival, 4 * n)
    memcpy(target.margin, source.margin, 4 * n)
    memcpy(target.gap, source.gap, 4 * n)
    target.work += n + 2.0 * source.panel.k * (source.table.d + 16)


cdef double pass_work(const Draft* draft) noexcept nogil:
    # The work of looking at every point once.
    cdef double products = draft.k * (draft.row_size + 6)
    return draft.table.n * (20 + draft.row_size + products / (24 if draft.table.columns == NULL else 3))


cdef void put_centre(Draft* draft, Py_ssize_t j, const double* centre) noexcept nogil:
    copy(draft.table.d, centre, draft.panel.centres + j * draft.table.d)
    draft.search.place(draft.table, &draft.panel, j)


cdef inline float margin_of(float near, float far, float own_share, float rival_share) noexcept nogil:
    # Hartigan's test scales the distances by (1 - own_share)^-1/2 and (1 + rival_share)^-1/2. These overdo both.
    return far * (1 - <float> 0.5 * rival_share) - near * (1 + own_share * (<float> 0.5 + own_share))


cdef bint assign_all(Draft* draft) noexcept nogil:
    # Start afresh from the panel's centres, and tell whether there was time to.
    cdef Py_ssize_t e, j, i = 0, d = draft.table.d, k = draft.panel.k
    cdef Batch* batch = draft.desk.batch
    if draft.table.columns == NULL:
        copy(k * d, draft.panel.centres, draft.tally.anchors)
    memset(draft.tally.records, 0, k * (SUM + d) * sizeof(double))
    for j in range(k):
        draft.utility[j], draft.wear[j], draft.stale[j] = 0, 0, True
    while i < draft.table.n and not halted(draft):
        fill_batch(batch, i, draft.table.n)
        draft.search.nearest(draft.table, &draft.panel, batch, draft.desk.scratch, False)
        draft.sums.add(draft.table, &draft.tally, i, i + batch.count, batch.first)
        for e in range(batch.count):
            draft.label[i + e], draft.rival[i + e] = batch.first[e], batch.second[e]
            draft.margin[i + e] = batch.far[e] - batch.near[e]
            draft.gap[i + e] = weight_of(draft.table, i + e) * draft.margin[i + e] * (batch.far[e] + batch.near[e])
            draft.utility[batch.first[e]] += draft.gap[i + e]
        i += batch.count
    draft.work += 1.5 * pass_work(draft)
    return i == draft.table.n


cdef Py_ssize_t sweep(Draft* draft, bint careful) noexcept nogil:
    # Look at the points that are due, and count those that move: to the nearest centre (Lloyd), or with `careful`
    # only where that lowers the cost once the means have followed (Hartigan).
    cdef const Table* table = draft.table
    cdef Batch* batch = draft.desk.batch
    cdef Margins margins = Margins(draft.margin, draft.label, draft.rival, draft.wear, draft.panel.k)
    cdef Py_ssize_t e, i, scanned = 0, looked = 0, moved = 0
    cdef int32_t a, b, other
    cdef float near, far, weight, margin, gap
    cdef int32_t* label = draft.label
    cdef int32_t* rival = draft.rival
    cdef float* gaps = draft.gap
    cdef double* utility = draft.utility
    cdef const float* lightness = draft.lightness
    while scanned < table.n and not halted(draft):
        scanned = draft.sums.scan(&margins, scanned, table.n, True, batch)
        draft.search.nearest(table, &draft.panel, batch, draft.desk.scratch, False)
        looked += batch.count
        for e in range(batch.count):
            i, b, other, near, far = batch.point[e], batch.first[e], batch.second[e], batch.near[e], batch.far[e]
            a, weight = label[i], weight_of(table, i)
            gap = weight * (far - near) * (far + near)
            margin = far - near
            if careful:
                margin = margin_of(near, far, weight * lightness[b], weight * lightness[other])
                if a == b and margin <= 0:
                    b, other = other, b
                if a != b and not draft.sums.improve(table, &draft.tally, i, a, b):
                    b, other, margin = a, b, 0
            elif a != b:
                draft.sums.transfer(table, &draft.tally, i, a, b)
            if a != b:
                draft.stale[a] = draft.stale[b] = True
                label[i] = b
                moved += 1
                utility[a] -= gaps[i]
                utility[b] += gap
            else:
                utility[a] += gap - gaps[i]
            rival[i], margins.margin[i], gaps[i] = other, margin, gap
    memset(draft.wear, 0, draft.panel.k * sizeof(float))
    draft.work += 200 + table.n * (0.5 if draft.k <= 128 else 3) + looked * pass_work(draft) / table.n
    draft.work += moved * (2 if careful else 1) * (50 + draft.row_size)
    return moved


cdef void recentre(Draft* draft, double boost) noexcept nogil:
    # Move the stale centres to their means, and on by `boost` times that step; wear the margins; find the cost.
    cdef Py_ssize_t j, t, d = draft.table.d
    cdef double* record
    cdef double* centre
    cdef const double* anchor
    cdef double inverse, mean, target, step, drift, excess, total = 0
    cdef bint bounded
    for j in range(draft.panel.k):
        record, centre = draft.tally.records + j * (SUM + d), draft.panel.centres + j * d
        if draft.stale[j] and not record[<int> MASS] > 0:
            draft.error[j] = draft.utility[j] = draft.lightness[j] = draft.stale[j] = 0
        elif draft.stale[j]:
            anchor, inverse = draft.tally.anchors + j * d, 1 / record[<int> MASS]
            bounded, drift, excess = draft.low != NULL and j < draft.k, 0, 0
            for t in range(d):
                target = mean = anchor[t] + record[SUM + t] * inverse
                target += boost * (mean - centre[t])
                if bounded:
                    target = min(max(mean, draft.low[j * d + t]), draft.high[j * d + t])
                    excess += (target - mean) * (target - mean)
                step, centre[t] = target - centre[t], target
                drift += step * step
            draft.search.place(draft.table, &draft.panel, j)
            record[<int> SUM_NORM] = dot(d, record + SUM, record + SUM)
            draft.error[j] = max(record[<int> SCATTER] - record[<int> SUM_NORM] * inverse, 0.0) + excess / inverse
            draft.wear[j] += draft.trust * sqrt(drift) * draft.table.scale
            draft.lightness[j] = min(inverse, 1e30)
            # A centre that overshot comes back in the next round, unless points move again.
            draft.stale[j] = boost > 0 and drift * record[<int> MASS] > 1e-5 * draft.error[j]
            draft.work += 60 + (4 if draft.table.columns == NULL else 12) * d
        total += draft.error[j]
    draft.cost = total


cdef void add_centre(Draft* draft, const double* centre) noexcept nogil:
    # It has no points until the caller wears out the margins around it.
    cdef Py_ssize_t j = draft.panel.k, d = draft.table.d
    draft.panel.k += 1
    put_centre(draft, j, centre)
    if draft.table.columns == NULL:
        copy(d, centre, draft.tally.anchors + j * d)
    memset(draft.tally.records + j * (SUM + d), 0, (SUM + d) * sizeof(double))
    draft.error[j] = draft.utility[j] = draft.wear[j] = draft.lightness[j] = draft.stale[j] = 0


cdef void condemn(Draft* draft, Py_ssize_t j) noexcept nogil:
    draft.panel.centres[j * draft.table.d] = draft.wear[j] = INFINITY
    draft.search.place(draft.table, &draft.panel, j)


cdef void remove_condemned(Draft* draft) noexcept nogil:
    # Their points go to the nearest other centres, and the last clusters take their numbers.
    cdef Py_ssize_t hole, last
    sweep(draft, False)
    for hole in range(draft.panel.k - 1, -1, -1):
        if draft.panel.centres[hole * draft.table.d] != INFINITY:
            continue
        draft.panel.k = last = draft.panel.k - 1
        if hole != last:
            copy_cluster(draft, last, draft, hole)
            draft.sums.rename(draft.label, draft.table.n, <int32_t> last, <int32_t> hole)
            draft.sums.rename(draft.rival, draft.table.n, <int32_t> last, <int32_t> hole)
            draft.stale[hole] |= draft.low != NULL
            draft.work += draft.table.n / 2
