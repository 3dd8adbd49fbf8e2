"""One long-range move: add centres where the error is large, remove as many that are cheap to lose, and settle."""

from libc.math cimport INFINITY, log, pow

from dcx._core.objectives.clustering.draft cimport add_centre, condemn, halted, recentre, remove_condemned, sweep
from dcx._core.objectives.clustering.kernels cimport read_point, weight_of
from dcx._core.runtime.random cimport random_index, uniform

cdef enum:
    MAX_ROUNDS = 300
    GROWTH_ROUNDS = 5  # with the added centres in place, so that the removal sees what they have made redundant
    FEW_MOVES = 20  # in a round; below this, single transfers get further than Lloyd's

cdef double BOOST = 0.8
cdef double HOPE = 20  # a trial is dropped if it would need more rounds than this, at its present pace
cdef double TRIAL_TOLERANCE = 1e-4


cdef bint descend(Draft* draft, double target, double tolerance) noexcept nogil:
    # Boosted Lloyd rounds while many points move, then Hartigan's. End when a round gains less than `tolerance` times
    # the error of an average cluster, or as soon as the pace shows that the cost will not get below `target`.
    cdef Py_ssize_t rounds
    cdef double before, gain, last_gain = 0
    cdef bint few, slow, careful = False
    cdef bint last_stage = draft.low != NULL  # Hartigan's test assumes that a centre can follow its mean
    for rounds in range(MAX_ROUNDS):
        before = draft.cost
        few = sweep(draft, careful) <= FEW_MOVES
        recentre(draft, 0 if careful or few else BOOST)
        gain = before - draft.cost
        slow = gain <= tolerance * draft.cost / draft.k
        if halted(draft) or (slow and last_stage):
            break
        if rounds > 0 and (last_stage or not few) and draft.cost - target > HOPE * max(gain, last_gain / 2):
            break
        last_gain = gain
        if not last_stage and (few or slow):
            careful = last_stage = True
            recentre(draft, 0)
    recentre(draft, 0)
    return draft.cost < target and not halted(draft)


cdef void settle(Draft* draft, double tolerance) noexcept nogil:
    recentre(draft, 0)
    descend(draft, INFINITY, tolerance)


cdef Py_ssize_t pick_member(Draft* draft, Py_ssize_t j, Random* random) noexcept nogil:
    # A point of cluster j, or any point if it has none.
    cdef Py_ssize_t _attempt, i = 0, n = draft.table.n
    for _attempt in range(min(4 * draft.k, 256)):
        i = random_index(random, n)
        if draft.label[i] == j:
            return i
    for _attempt in range(n):
        i = i + 1 if i + 1 < n else 0
        if draft.label[i] == j:
            break
    return i


cdef void split_a_cluster(Draft* draft, Py_ssize_t least_draws, Random* random, double* point) noexcept nogil:
    # The worst of a random number of clusters gets a second centre, at or towards one of its outer points.
    cdef Py_ssize_t _draw, t, i, j, chosen = 0, member = 0, d = draft.table.d
    cdef double error, worst = -1
    for _draw in range(<Py_ssize_t> pow(4.0 * draft.k, 0.6 * uniform(random)) + least_draws):
        j = random_index(random, draft.k)
        error = draft.error[j] if draft.wear[j] < INFINITY else 0
        if error > worst:
            chosen, worst = j, error
    worst = -1
    for _draw in range(3):
        i = pick_member(draft, chosen, random)
        error = weight_of(draft.table, i) * draft.search.distance(draft.table, &draft.panel, i, chosen)
        if error > worst:
            member, worst = i, error
    read_point(draft.table, member, point)
    if uniform(random) < 0.7:  # in many dimensions, a centre on a point would win no other
        for t in range(d):
            point[t] += 0.9 * (draft.panel.centres[chosen * d + t] - point[t])
    add_centre(draft, point)
    draft.wear[chosen] = INFINITY


cdef void shield_neighbours(Draft* draft, Py_ssize_t j, double* prices) noexcept nogil:
    # The centres next to j are cheap to lose only while j is there to take their points.
    cdef Py_ssize_t other, d = draft.table.d
    cdef const double* centres = draft.panel.centres
    cdef double square, least = INFINITY
    for other in range(draft.panel.k):
        if other != j:
            least = min(least, draft.sums.separation(d, centres + j * d, centres + other * d))
    for other in range(draft.k):
        square = draft.sums.separation(d, centres + j * d, centres + other * d)
        if square <= 2 * least:
            prices[other] = INFINITY
    draft.work += draft.k * (20 + d / 2)


cdef void remove_some(Draft* draft, Py_ssize_t count, double noise, Random* random, double* prices) noexcept nogil:
    # At least one centre and at most `count`, from the first k, which spares the centres just added.
    cdef Py_ssize_t j, taken, chosen
    for j in range(draft.k):
        prices[j] = draft.utility[j] * (1 + noise * uniform(random))
    for taken in range(count):
        chosen = 0
        for j in range(draft.k):
            if prices[j] < prices[chosen]:
                chosen = j
        if taken > 0 and (not prices[chosen] < INFINITY or halted(draft)):
            break
        if taken < count - 1:
            shield_neighbours(draft, chosen, prices)
        prices[chosen] = INFINITY
        condemn(draft, chosen)
    remove_condemned(draft)
    recentre(draft, 0)


cdef bint try_relocation(Draft* draft, Py_ssize_t moves, Random* random, double* scratch) noexcept nogil:
    # Relocate `moves` centres, and tell whether that lowered the cost. The scratch holds d numbers, and k.
    # Many moves win together only if each is greedy; single ones can afford to vary.
    cdef double noise = -log(1 - uniform(random)) * 1.5 / (1 + moves)
    # Among many points a draft never quite settles, and a trial that comes back to it would win by a hair.
    cdef double target = draft.cost * (1 - (1e-3 if draft.table.n > 2000 else 1e-9) / draft.k)
    cdef Py_ssize_t _move, step
    for _move in range(moves):
        if halted(draft):
            return False
        split_a_cluster(draft, draft.k // moves if moves > 2 else 1, random, scratch)
    for step in range(GROWTH_ROUNDS):
        sweep(draft, False)
        recentre(draft, BOOST if 0 < step < GROWTH_ROUNDS - 1 else 0)
    while draft.panel.k > draft.k:
        if halted(draft):
            return False
        remove_some(draft, (draft.panel.k - draft.k + 1) // 2, noise, random, scratch)
    return descend(draft, target, TRIAL_TOLERANCE)
