"""One long-range move: add centres where the error is large, remove as many that are cheap to lose, and settle."""

from libc.math cimport INFINITY, exp, log

from dcx._core.objectives.clustering.draft cimport add_centre, recentre, remove_centre, sweep
from dcx._core.objectives.clustering.kernels cimport read_point, weight_of
from dcx._core.runtime.random cimport random_index, uniform

import os
cdef double BOOST, HOPE, BETWEEN, NOISE, PROTECT, CAREFUL, GREED, FAR, ACCEPT
def knobs():
    global BOOST, HOPE, BETWEEN, NOISE, PROTECT, CAREFUL, GREED, FAR, ACCEPT
    K = lambda name, default: float(os.environ.get("K_" + name, default))
    BOOST, HOPE, BETWEEN, NOISE = K("boost", 0.7), K("hope", 10), K("between", 3), K("noise", 0.5)
    PROTECT, CAREFUL, GREED, FAR, ACCEPT = K("protect", 1), K("careful", 20), K("greed", 0.7), K("far", 0.3), K("accept", 1e-4)
knobs()

cdef enum:
    MAX_ROUNDS = 300


cdef bint descend(Draft* draft, double target, double tolerance) noexcept nogil:
    # Boosted Lloyd rounds while many points move, then Hartigan's. End when a round gains less than `tolerance` times
    # the error of an average cluster, or as soon as the pace shows that the cost will not get below `target`.
    cdef Py_ssize_t _round, moved
    cdef double before, gain, last_gain = 0
    cdef bint careful = False, may_be_careful = draft.low == NULL
    for _round in range(MAX_ROUNDS):
        before = draft.cost
        moved = sweep(draft, careful)
        recentre(draft, 0 if careful or moved <= CAREFUL else BOOST)
        gain = before - draft.cost
        if draft.halt[0] or (_round > 0 and draft.cost - target > HOPE * max(gain, 0.5 * last_gain) and (careful or moved > CAREFUL or not may_be_careful)):
            break
        last_gain = gain
        if gain <= tolerance * draft.cost / draft.k and (careful or not may_be_careful):
            break
        if may_be_careful and not careful and (moved <= CAREFUL or gain <= tolerance * draft.cost / draft.k):
            careful = True
            recentre(draft, 0)
    recentre(draft, 0)
    return draft.cost < target and not draft.halt[0]


cdef void settle(Draft* draft, double tolerance) noexcept nogil:
    recentre(draft, 0)
    descend(draft, INFINITY, tolerance)


cdef Py_ssize_t pick_member(Draft* draft, Py_ssize_t j, Random* random) noexcept nogil:
    # A point of cluster j, or any point if it has none.
    cdef Py_ssize_t _attempt, i = 0, n = draft.table.n
    for _attempt in range(4 * draft.k):
        i = random_index(random, n)
        if draft.label[i] == j:
            return i
    for _attempt in range(n):
        i = i + 1 if i + 1 < n else 0
        if draft.label[i] == j:
            break
    return i


cdef void split_a_cluster(Draft* draft, Random* random, double* point) noexcept nogil:
    # The worst of a random number of clusters gets a second centre, at or towards one of its outer points.
    cdef Py_ssize_t _draw, t, i, j, chosen = 0, member = 0, d = draft.table.d
    cdef double error, worst = -1
    for _draw in range(<Py_ssize_t> exp(uniform(random) * GREED * log(4.0 * draft.k)) + 1):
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
    if uniform(random) >= FAR:
        for t in range(d):
            point[t] += 0.9 * (draft.panel.centres[chosen * d + t] - point[t])
    add_centre(draft, point)
    draft.wear[chosen] = INFINITY


cdef Py_ssize_t least_useful(Draft* draft, Py_ssize_t count, double noise, Random* random) noexcept nogil:
    cdef Py_ssize_t j, chosen = 0
    cdef double utility, least = INFINITY
    for j in range(count):
        if draft.utility[j] < least:
            utility = draft.utility[j] * exp(noise * uniform(random))
            if utility < least:
                chosen, least = j, utility
    return chosen


cdef bint try_relocation(Draft* draft, Py_ssize_t moves, Random* random, double* point) noexcept nogil:
    # Relocate up to `moves` centres, and tell whether that lowered the cost. `point` is scratch.
    cdef double target = draft.cost * (1 - 1e-10), noise = NOISE * -log(1 - uniform(random))
    cdef Py_ssize_t move
    cdef bint protect = uniform(random) < PROTECT
    for move in range(moves):
        split_a_cluster(draft, random, point)
    for move in range(<Py_ssize_t> BETWEEN):
        sweep(draft, False)
        recentre(draft, BOOST if 0 < move < BETWEEN - 1 else 0)
    for move in range(moves):
        remove_centre(draft, least_useful(draft, draft.k if protect else draft.panel.k, noise, random))
        recentre(draft, 0)
    return descend(draft, target, ACCEPT)
