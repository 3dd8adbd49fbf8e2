"""One long-range move: add centres where the error is large, remove as many that are cheap to lose, and settle."""

from libc.math cimport INFINITY, log, pow

from dcx._core.objectives.clustering.candidate cimport add_centre, condemn, halted, recentre, remove_condemned, sweep
from dcx._core.objectives.clustering.kernels cimport COUNT, SUM, read_point, weight_of
from dcx._core.runtime.random cimport random_index, uniform

cdef enum:
    MAX_ROUNDS = 300  # a guard: the tolerance ends a descent long before
    MEMBER_DRAWS = 3  # a cluster is split at the outermost of so many of its points
    GROWTH_ROUNDS = 7  # with the added centres in place, so that the removal sees what they have made redundant
    FEW_MOVES = 20  # in a round; below this, single transfers get further than Lloyd's

cdef double BOOST = 0.9  # a step of less than twice Lloyd's still lowers the convex model
cdef double HOPE = 6  # a trial is dropped if it would need more rounds than this, at its present pace
cdef double LEAST_RETURN = 0.3  # of the cheapest removal; added centres that have gained less hardly ever win
cdef double TRIAL_TOLERANCE = 4e-4  # a winner goes on settling in the trials after it, so it need not here
cdef double GREED = 0.5  # the cluster to split is the worst of up to (4 k)^GREED, so that any may have its turn
cdef double NEAR_CENTRE = 0.6  # the share of added centres that start near the old one. The others, on a point,
cdef double TOWARDS_POINT = 0.1  # suit outliers; but in many dimensions a centre on a point would win no other
cdef double HIDDEN = 0.1  # of the mean error; if no drawn point, or cluster, has so much, a few others hold it
cdef double SHIELD = 2  # times the square of the distance to a removed centre's nearest neighbour
cdef double PRICE_NOISE = 2.5  # without it, every trial would remove the same centres
# Among many points a candidate never quite settles, and a trial that comes back to it would win by a hair.
cdef double LEAST_WIN = 1e-3  # in errors of an average cluster
cdef double LEAST_WIN_AMONG_FEW = 1e-9
cdef Py_ssize_t FEW_POINTS = 2000


cdef bint descend(Candidate* candidate, double target, double tolerance) noexcept nogil:
    # Boosted Lloyd rounds while many points move, then Hartigan's. End when a round gains less than `tolerance` times
    # the error of an average cluster, or as soon as the pace shows that the cost will not get below `target`.
    cdef Py_ssize_t rounds
    cdef double before, gain, last_gain = 0
    cdef bint few, slow, careful = False
    cdef bint last_stage = candidate.low != NULL  # Hartigan's test assumes that a centre can follow its mean
    for rounds in range(MAX_ROUNDS):
        before = candidate.cost
        few = sweep(candidate, careful) <= FEW_MOVES
        recentre(candidate, 0 if careful or few else BOOST)
        gain = before - candidate.cost
        slow = gain <= tolerance * candidate.cost / candidate.k
        if halted(candidate) or (slow and last_stage):
            break
        if rounds > 0 and (last_stage or not few) and candidate.cost - target > HOPE * max(gain, last_gain / 2):
            break
        last_gain = gain
        if not last_stage and (few or slow):
            careful = last_stage = True
            recentre(candidate, 0)
    recentre(candidate, 0)
    return candidate.cost < target and not halted(candidate)


cdef void settle(Candidate* candidate, double tolerance) noexcept nogil:
    recentre(candidate, 0)
    descend(candidate, INFINITY, tolerance)


cdef Py_ssize_t pick_member(Candidate* candidate, Py_ssize_t j, Random* random) noexcept nogil:
    # A point of cluster j, or any point if it has none.
    cdef Py_ssize_t _attempt, i = 0, n = candidate.table.n
    for _attempt in range(min(4 * candidate.k, 256)):  # beyond that, reading the labels in order is quicker
        i = random_index(random, n)
        if candidate.label[i] == j:
            return i
    for _attempt in range(n):
        i = i + 1 if i + 1 < n else 0
        if candidate.label[i] == j:
            break
    return i


cdef Py_ssize_t pick_by_error(Candidate* candidate, Py_ssize_t j, Random* random) noexcept nogil:
    # A point of cluster j, in proportion to its error.
    cdef Py_ssize_t i, member = 0
    cdef double due = uniform(random) * candidate.error[j]
    for i in range(candidate.table.n):
        if candidate.label[i] == j:
            member = i
            due -= weight_of(candidate.table, i) * candidate.kernels.distance(candidate.table, &candidate.packed, i, j)
            candidate.work += 8 + candidate.row_size / 4
            if due < 0:
                break
    return member


cdef void split_a_cluster(Candidate* candidate, Py_ssize_t least_draws, Random* random, double* point) noexcept nogil:
    # The worst of a random number of clusters gets a second centre, at or towards one of its outer points.
    cdef Py_ssize_t _draw, t, i, j, chosen = 0, member = 0, d = candidate.table.d
    cdef double error, worst = -1
    for _draw in range(<Py_ssize_t> pow(4.0 * candidate.k, GREED * uniform(random)) + least_draws):
        j = random_index(random, candidate.k)
        error = candidate.error[j] if candidate.wear[j] < INFINITY else 0
        if error > worst:
            chosen, worst = j, error
    if worst * candidate.k < HIDDEN * candidate.cost:
        for j in range(candidate.k):
            if candidate.error[j] > worst and candidate.wear[j] < INFINITY:
                chosen, worst = j, candidate.error[j]
    worst = -1
    for _draw in range(MEMBER_DRAWS):
        i = pick_member(candidate, chosen, random)
        error = candidate.kernels.distance(candidate.table, &candidate.packed, i, chosen)
        error *= weight_of(candidate.table, i)
        if error > worst:
            member, worst = i, error
    cdef bint is_hidden = worst * candidate.tally.records[chosen * (SUM + d) + COUNT] < HIDDEN * candidate.error[chosen]
    read_point(candidate.table, pick_by_error(candidate, chosen, random) if is_hidden else member, point)
    if not is_hidden and uniform(random) < NEAR_CENTRE:
        for t in range(d):
            point[t] += (1 - TOWARDS_POINT) * (candidate.packed.centres[chosen * d + t] - point[t])
    add_centre(candidate, point)
    candidate.wear[chosen] = INFINITY


cdef void shield_neighbours(Candidate* candidate, Py_ssize_t j, double* prices) noexcept nogil:
    # The centres next to j are cheap to lose only while j is there to take their points.
    cdef Py_ssize_t other, d = candidate.table.d
    cdef const double* centres = candidate.packed.centres
    cdef double square, least = INFINITY
    for other in range(candidate.packed.k):
        if other != j:
            least = min(least, candidate.sums.separation(d, centres + j * d, centres + other * d))
    for other in range(candidate.k):
        square = candidate.sums.separation(d, centres + j * d, centres + other * d)
        if square <= SHIELD * least:
            prices[other] = INFINITY
    candidate.work += candidate.k * (20 + d / 2)


cdef void remove_some(
    Candidate* candidate, Py_ssize_t count, double noise, Random* random, double* prices
) noexcept nogil:
    # At least one centre and at most `count`, from the first k, which spares the centres just added.
    cdef Py_ssize_t j, taken, chosen
    for j in range(candidate.k):
        prices[j] = candidate.utility[j] * (1 + noise * uniform(random))
    for taken in range(count):
        chosen = 0
        for j in range(candidate.k):
            if prices[j] < prices[chosen]:
                chosen = j
        if taken > 0 and (not prices[chosen] < INFINITY or halted(candidate)):
            break
        if taken < count - 1:
            shield_neighbours(candidate, chosen, prices)
        prices[chosen] = INFINITY
        condemn(candidate, chosen)
    remove_condemned(candidate)
    recentre(candidate, 0)


cdef double cheapest_removal(const Candidate* candidate) noexcept nogil:
    cdef Py_ssize_t j
    cdef double least = INFINITY
    for j in range(candidate.k):
        least = min(least, candidate.utility[j])
    return least / candidate.table.scale / candidate.table.scale


cdef bint try_relocation(Candidate* candidate, Py_ssize_t moves, Random* random, double* scratch) noexcept nogil:
    # Relocate `moves` centres, and tell whether that lowered the cost. The scratch holds d numbers, and k.
    # Many moves win together only if each is greedy; single ones can afford to vary.
    cdef double noise = -log(1 - uniform(random)) * PRICE_NOISE / (1 + moves)
    cdef double least_win = LEAST_WIN if candidate.table.n > FEW_POINTS else LEAST_WIN_AMONG_FEW
    cdef double before = candidate.cost, target = candidate.cost * (1 - least_win / candidate.k)
    cdef Py_ssize_t _move, step
    for _move in range(moves):
        if halted(candidate):
            return False
        split_a_cluster(candidate, candidate.k // moves if moves > 2 else 1, random, scratch)
    for step in range(GROWTH_ROUNDS):
        sweep(candidate, False)
        recentre(candidate, BOOST if 0 < step < GROWTH_ROUNDS - 1 else 0)
        if step == 1 and before - candidate.cost < LEAST_RETURN * cheapest_removal(candidate):
            return False
    while candidate.packed.k > candidate.k:
        if halted(candidate):
            return False
        remove_some(candidate, (candidate.packed.k - candidate.k + 1) // 2, noise, random, scratch)
    return descend(candidate, target, TRIAL_TOLERANCE)
