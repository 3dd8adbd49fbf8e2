# Each routine turns the duals that were proposed for a node, which stand as its partial derivatives, into the nearest
# ones that the node really has within the resolution. A dual that is NaN becomes the derivative at x.

from libc.math cimport INFINITY, fabs

from dcx._core.judge.survey cimport ACTIVE, Survey
from dcx._core.objectives.graph.atoms cimport (
    Arguments,
    Node,
    balancing_shift,
    find_level,
    has_domain,
    is_perspective,
    norm,
    room,
)
from dcx._core.objectives.graph.curved_kinks cimport smoothed_p_norm, smoothed_perspective
from dcx._core.objectives.graph.graph cimport arguments_of, tilt_of
from dcx._core.objectives.graph.kinds cimport INTERVAL, NEGATIVE_MEAN, NORM, REL_ENTR, TOP


cdef inline double within(double dual, double low, double high, double otherwise) noexcept nogil:
    return min(max(dual if dual == dual else otherwise, low), high)


cdef inline bint is_centred(Survey survey, const Node* node) noexcept nogil:
    cdef Py_ssize_t a
    for a in range(node.first, node.first + node.count):
        if not fabs(survey.graph.at.y[a]) <= ACTIVE * survey.near[a]:
            return False
    return True


cdef inline bint is_at_edge(Survey survey, const Node* node) noexcept nogil:
    return has_domain(node) and room(node, survey.graph.at.y[node.first]) <= ACTIVE * survey.near[node.first]


cdef inline bint is_held_at_edge(Survey survey, const Node* node) noexcept nogil:
    # Of an atom at an edge: its term falls towards that edge.
    cdef double y = survey.graph.at.y[node.first], slope = node.adjoint * survey.exact[node.first]
    return slope >= 0 if y - node.traits.low < node.traits.high - y else slope <= 0


cdef inline bint has_boundless_slope(Survey survey, const Node* node) noexcept nogil:
    # A perspective at an edge of its domain. Any of its duals will do there, as long as the gap is small.
    cdef const double* y = survey.graph.at.y + node.first
    cdef const double* near = survey.near + node.first
    cdef bint is_steep = node.kind == REL_ENTR or node.kind == NEGATIVE_MEAN
    return is_steep and (y[0] <= ACTIVE * near[0] or y[1] <= ACTIVE * near[1])


cdef inline void admit_multiplier(Survey survey, const Node* node) noexcept nogil:
    cdef Py_ssize_t a = node.first
    cdef double y = survey.graph.at.y[a], reach = ACTIVE * survey.near[a]
    cdef double low = -INFINITY if y - node.p <= reach else 0, high = INFINITY if node.q - y <= reach else 0
    survey.graph.at.partial[a] = within(survey.graph.at.partial[a], low, high, 0)


cdef inline void admit_derivatives(Survey survey, const Node* node, double* play) noexcept nogil:
    # Also writes the play of each: how far the node's Hessian moves it when the arguments move by their resolutions.
    cdef double* v = survey.graph.at.partial
    cdef const double* tilt = tilt_of(survey.graph, node)
    cdef double along = 0, exact
    cdef Py_ssize_t a
    for a in range(node.first, node.first + (node.count if node.twist else 0)):
        along += fabs(tilt[a]) * survey.near[a]
    for a in range(node.first, node.first + node.count):
        exact = survey.exact[a]
        if node.twist:
            play[a] = fabs(survey.graph.at.bend[a] + node.twist * tilt[a] * tilt[a]) * survey.near[a]
            play[a] = ACTIVE * (play[a] + fabs(node.twist * tilt[a]) * max(along - fabs(tilt[a]) * survey.near[a], 0.0))
        else:
            play[a] = ACTIVE * fabs(survey.graph.at.bend[a]) * survey.near[a]
        if not is_at_edge(survey, node):
            v[a] = within(v[a], exact - play[a], exact + play[a], exact)
            continue
        # The slope grows without bound towards the edge. If that holds x there, any smaller one does too.
        play[a] = 0
        if is_held_at_edge(survey, node):
            v[a] = within(v[a], min(exact, 0.0), max(exact, 0.0), exact)
        else:
            v[a] = within(v[a], exact if exact > 0 else -INFINITY, INFINITY if exact > 0 else exact, exact)


cdef inline bint admit_subgradient(Survey survey, Node* node, double* play) noexcept nogil:
    # Returns whether the kink is active.
    cdef double* v = survey.graph.at.partial
    cdef Py_ssize_t a = node.first
    if node.kind == TOP:
        return admit_shares(survey, node)
    cdef bint is_active = is_centred(survey, node)
    if node.kind == INTERVAL:
        v[a] = within(v[a], node.p, node.q, survey.exact[a]) if is_active else survey.exact[a]
        return is_active
    if is_active or (node.adjoint > 0 and has_boundless_slope(survey, node)):
        for a in range(node.first, node.first + node.count):
            v[a] = within(v[a], -INFINITY, INFINITY, survey.exact[a])
    else:
        admit_derivatives(survey, node, play)
    if is_active or node.adjoint > 0:
        onto_dual_set(survey, node)
    return is_active


cdef inline void onto_dual_set(Survey survey, const Node* node) noexcept nogil:
    # At its kink, the smoothed atom's gradient is the dual nearest to the anchor.
    cdef Node twin = node[0]
    cdef Arguments at = arguments_of(survey.graph, node)
    cdef Py_ssize_t i
    at.y, at.bend, at.tilt = survey.scratch, survey.scratch + node.count, survey.scratch + 2 * node.count
    at.anchor, twin.softness = survey.scratch + 3 * node.count, 1
    for i in range(node.count):
        at.y[i], at.anchor[i] = 0, at.partial[i]
    if node.kind == NORM:
        norm(&twin, at, False)
    elif is_perspective(node):
        smoothed_perspective(&twin, at)
    else:
        smoothed_p_norm(&twin, at)


cdef inline bint admit_shares(Survey survey, Node* node) noexcept nogil:
    # The arguments that tie with the last of the largest share the places that are left.
    cdef double* v = survey.graph.at.partial
    cdef const double* y = survey.graph.at.y
    cdef double places = node.p, reach = 0, shift
    cdef Py_ssize_t a, i, tied = 0
    find_level(node, y + node.first, survey.graph.entries)
    for a in range(node.first, node.first + node.count):
        if y[a] == node.level:
            reach = max(reach, survey.near[a])
    for a in range(node.first, node.first + node.count):
        if fabs(y[a] - node.level) <= ACTIVE * max(survey.near[a], reach):
            survey.graph.entries[tied].key, survey.graph.entries[tied].index = within(v[a], 0, 1, survey.exact[a]), a
            tied += 1
        else:
            v[a] = y[a] > node.level
            places -= v[a]
    shift = balancing_shift(survey.graph.entries, tied, places)
    for i in range(tied):
        v[survey.graph.entries[i].index] = within(survey.graph.entries[i].key - shift, 0, 1, 0)
    return tied > places
