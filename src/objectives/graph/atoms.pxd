# The functions that a graph is made of. Each reads its arguments y and writes its value and derivatives.
#
# An atom with a kink is a support function, the largest v'y over a convex set of duals v. It is smoothed as in the
# method of multipliers: softness / 2 |v - anchor|^2 is subtracted inside the maximum. The best v is then the gradient,
# and also a subgradient of the atom itself at a point softness (v - anchor) away from y.

from libc.math cimport INFINITY, exp, fabs, log, pow, sqrt

from dcx._core.objectives.blocks.ranking cimport Entry, select_entries
from dcx._core.objectives.graph.kinds cimport (
    CONCAVE,
    CONVEX,
    FALLS,
    POWER,
    QUAD_OVER_LIN,
    REL_ENTR,
    RISES,
    Jet,
    Kind,
    Traits,
)
from dcx._core.runtime.random cimport scramble


cdef enum Treatment:
    SMOOTHED
    EXACT
    FROZEN  # the piece whose gradient is the anchor


cdef struct Node:
    Kind kind
    const Traits* traits
    Treatment treatment  # of a kink
    Py_ssize_t first  # its arguments run from here
    Py_ssize_t count
    double p, q
    double softness  # of a kink or a limit; for a singular atom, the floor below which a parabola stands in for it
    double barrier  # of a limit or an interval whose corners are rounded off; mostly 0
    double value
    double rate  # of the value along the line
    double adjoint  # the derivative of the merit function in the value
    double twist  # the Hessian is diag(bend) + twist t t', with t from tilt_of()
    double level  # TOP: the p-th largest argument
    double speed  # about the norm of the value's gradient
    double pace  # the speed by which distances are judged: less, where x has entries far larger than the node reads
    double size  # of what was summed in the value
    double force  # the adjoint, had no terms cancelled
    int role
    bint is_clear  # NORM: it is clear of its kink, so its anchor is 0 and its smoothing changes nothing nearby


cdef struct Rows:
    # Compressed rows, with sorted columns.
    const Py_ssize_t* starts
    const Py_ssize_t* columns
    const double* values


cdef struct Arguments:
    # Those of one node, or of all.
    double* y
    double* partial
    double* bend
    double* tilt  # of the kinds that write it
    double* anchor
    double* speed  # about the norm of the gradient, as last measured
    signed char* side  # 1 or -1 where y is known to have that sign. An even atom is kept monotone there.


cdef inline bint has_kink(const Node* node) noexcept nogil:
    return node.kind <= REL_ENTR


cdef inline bint is_perspective(const Node* node) noexcept nogil:
    return QUAD_OVER_LIN <= node.kind <= REL_ENTR


cdef inline bint has_domain(const Node* node) noexcept nogil:
    # It is smooth within limits on its argument, and infinitely steep at them.
    return node.traits.low > -INFINITY


cdef inline double room(const Node* node, double y) noexcept nogil:
    # How far y lies inside the domain.
    return min(y - node.traits.low, node.traits.high - y)


cdef inline bint is_singular(const Node* node) noexcept nogil:
    # The curvature is unbounded near the edge of the domain, or near y = 0.
    return has_domain(node) or (node.kind == POWER and node.p < 2)


cdef inline double on_side(double y, signed char side) noexcept nogil:
    return 0 if side * y < 0 else y


cdef inline void linear(Node* node, Arguments at) noexcept nogil:
    cdef Py_ssize_t i
    node.value = node.twist = 0
    for i in range(node.count):
        at.partial[i], at.bend[i] = at.anchor[i], 0
        node.value += at.anchor[i] * at.y[i]


cdef inline void limit(Node* node, Arguments at) noexcept nogil:
    cdef double shift = node.softness * at.anchor[0]
    cdef double above = (at.y[0] - node.q) + shift, below = (at.y[0] - node.p) + shift
    if above < 0 and below > 0:
        node.value = at.partial[0] = at.bend[0] = 0
        return
    cdef double excess = above if above >= 0 else below
    at.bend[0] = 1 / node.softness
    at.partial[0] = excess * at.bend[0]
    node.value = 0.5 * excess * at.partial[0]


cdef inline void interval(Node* node, Arguments at, bint exact) noexcept nogil:
    cdef double y = at.y[0], v = node.p if y < 0 else node.q
    at.bend[0] = 0
    if exact:
        at.partial[0], node.value = v, v * y
        return
    v = at.anchor[0] + y / node.softness
    if node.p <= v <= node.q:
        at.bend[0] = 1 / node.softness
    at.partial[0] = v = min(max(v, node.p), node.q)
    node.value = v * y - 0.5 * node.softness * (v - at.anchor[0]) * (v - at.anchor[0])


cdef inline void rounded_limit(Node* node, Arguments at) noexcept nogil:
    # Each side has a slack t with the cost -barrier log(t), and the penalty falls on y + t. This is the best t.
    cdef double s = node.softness, excess, root, slack, dual
    cdef int side
    node.value = at.partial[0] = at.bend[0] = 0
    for side in range(-1, 2, 2):
        excess = at.y[0] - node.q if side > 0 else node.p - at.y[0]
        if excess == -INFINITY:
            continue
        excess += s * max(side * at.anchor[0], 0.0)
        root = sqrt(excess * excess + 4 * s * node.barrier)
        slack = 0.5 * (root - excess) if excess < 0 else 2 * s * node.barrier / (root + excess)
        dual = node.barrier / slack
        node.value += 0.5 * s * dual * dual - node.barrier * log(slack)
        at.partial[0] += side * dual
        at.bend[0] += dual / root


cdef inline void rounded_interval(Node* node, Arguments at) noexcept nogil:
    # The dual is kept from the ends of the interval by a logarithmic barrier.
    cdef double middle = 0.5 * (node.p + node.q), half = 0.5 * (node.q - node.p)
    cdef double w = half * at.y[0] / node.barrier, root = sqrt(1 + w * w)
    node.value = middle * at.y[0] + node.barrier * (root - log(1 + root))
    at.partial[0], at.bend[0] = middle + half * w / (1 + root), half * half / (node.barrier * root * (1 + root))


cdef inline void norm(Node* node, Arguments at, bint exact) noexcept nogil:
    cdef double softness = 0 if exact else node.softness, radius = 0, z
    cdef Py_ssize_t i
    for i in range(node.count):
        at.partial[i] = z = on_side(at.y[i] + softness * at.anchor[i], at.side[i])
        radius += z * z
    radius = sqrt(radius)
    node.value = node.twist = 0
    if radius == 0 and exact:
        # Any unit vector is an extreme subgradient. A scattered one parts points that coincide.
        for i in range(node.count):
            z = (scramble(node.first + i + 1) >> 11) / 4503599627370496.0 - 1
            at.partial[i], at.bend[i] = z if at.side[i] == 0 else at.side[i] * fabs(z), 0
            radius += z * z
        for i in range(node.count):
            at.partial[i] /= sqrt(radius)
        return
    cdef double bend = 1 / max(radius, softness)
    for i in range(node.count):
        at.bend[i] = bend if at.side[i] == 0 or at.partial[i] != 0 else 0
        at.partial[i] *= bend
        z = at.partial[i] - at.anchor[i]
        node.value += at.partial[i] * at.y[i] - 0.5 * softness * z * z
    if node.is_clear:
        node.value += 0.5 * softness
    if radius > softness:
        node.twist = -bend


cdef inline void find_level(Node* node, const double* y, Entry* entries) noexcept nogil:
    # Set the level, and leave the largest arguments at the front of `entries`.
    cdef Py_ssize_t i, best = 0, k = <Py_ssize_t> node.p
    if k == 1:
        for i in range(1, node.count):
            if y[i] > y[best] or y[i] != y[i]:
                best = i
        entries[0].index, node.level = best, y[best]
        return
    for i in range(node.count):
        entries[i] = Entry(y[i], 0, i)
    select_entries(entries, node.count, k)
    node.level = INFINITY
    for i in range(k):
        node.level = min(node.level, entries[i].key)


cdef inline void top(Node* node, Arguments at, bint exact, Entry* entries) noexcept nogil:
    cdef Py_ssize_t i, count = 0, free = 0
    find_level(node, at.y, entries)
    node.value = node.twist = 0
    for i in range(node.count):
        at.partial[i] = at.bend[i] = 0
    if exact:
        for i in range(<Py_ssize_t> node.p):
            at.partial[entries[i].index] = 1
            node.value += at.y[entries[i].index]
        return

    # The duals are clip(z - shift, 0, 1) and sum to p. Measured from the level, z needs a shift within [-1, 1].
    cdef double stiffness = 1 / node.softness, wanted = node.p, z, v
    for i in range(node.count):
        z = at.anchor[i] + (at.y[i] - node.level) * stiffness
        if z >= 2:
            at.partial[i] = 1
            wanted -= 1
        elif z > -1:
            entries[count] = Entry(z, 0, i)
            count += 1
    cdef double shift = balancing_shift(entries, count, wanted)
    for i in range(count):
        v = entries[i].key - shift
        at.partial[entries[i].index] = min(max(v, 0.0), 1.0)
        if 0 < v < 1:
            at.bend[entries[i].index] = stiffness
            free += 1
    if free:
        node.twist = -node.softness / free
    node.value = node.p * node.level
    for i in range(node.count):
        v = at.partial[i] - at.anchor[i]
        node.value += at.partial[i] * (at.y[i] - node.level) - 0.5 * node.softness * v * v


cdef inline double balancing_shift(const Entry* entries, Py_ssize_t count, double wanted) noexcept nogil:
    # Newton's method on a piecewise linear sum, kept within a bracket.
    cdef double low = -1, high = 1, shift = 0, excess, v
    cdef Py_ssize_t i, free
    for _ in range(100):
        excess, free = -wanted, 0
        for i in range(count):
            v = entries[i].key - shift
            excess += min(max(v, 0.0), 1.0)
            free += 0 < v < 1
        if fabs(excess) <= 1e-15 * (free + wanted):
            break
        if excess > 0:
            low = shift
        else:
            high = shift
        shift = shift + excess / free if free and low < shift + excess / free < high else 0.5 * (low + high)
    return shift


cdef inline void squares(Node* node, Arguments at) noexcept nogil:
    cdef double total = 0, y
    cdef Py_ssize_t i
    for i in range(node.count):
        y = on_side(at.y[i], at.side[i])
        at.partial[i], at.bend[i] = 2 * y, 2 if y == at.y[i] else 0
        total += y * y
    node.value = total


cdef inline void log_sum_exp(Node* node, Arguments at) noexcept nogil:
    cdef double peak = at.y[0], total = 0
    cdef Py_ssize_t i
    for i in range(node.count):
        peak = max(peak, at.y[i])
    for i in range(node.count):
        at.partial[i] = exp(at.y[i] - peak)
        total += at.partial[i]
    for i in range(node.count):
        at.bend[i] = at.partial[i] = at.partial[i] / total
    node.value, node.twist = peak + log(total), -1


cdef inline void smooth(Node* node, Arguments at) noexcept nogil:
    cdef Jet jet = node.traits.function(at.y[0], node.p)
    node.value, at.partial[0], at.bend[0] = jet.value, jet.slope, jet.bend


cdef inline void product(Node* node, Arguments at) noexcept nogil:
    # The diagonal cancels that of t t'. With both factors brought to one speed, no more than rounding is left of it.
    cdef double balance = at.speed[1] / at.speed[0]
    if not 1e-100 < balance < 1e100:
        balance = 1
    node.value, node.twist = at.y[0] * at.y[1], 1 / balance
    at.partial[0], at.partial[1] = at.y[1], at.y[0]
    at.tilt[0], at.tilt[1] = balance, 1
    at.bend[0], at.bend[1] = -balance, -node.twist


cdef inline void huber(Node* node, Arguments at) noexcept nogil:
    cdef double y = on_side(at.y[0], at.side[0]), slope = min(max(y, -node.p), node.p)
    node.value = slope * (y - 0.5 * slope)
    at.partial[0], at.bend[0] = slope, slope == at.y[0]


cdef inline void even_power(Node* node, Arguments at, bint exact) noexcept nogil:
    cdef double y = on_side(at.y[0], at.side[0]), p = node.p, size = fabs(y), floor = node.softness
    cdef double ratio = pow(max(size, floor), p - 2)
    at.partial[0], at.bend[0], node.value = p * ratio * y, p * (p - 1) * ratio, ratio * y * y
    if size < floor:
        at.bend[0] = p * ratio
        node.value = pow(size, p) if exact else ratio * (0.5 * p * y * y + (1 - 0.5 * p) * floor * floor)


cdef inline bint is_concave_use(const Node* node, double y) noexcept nogil:
    # Of an atom with a domain: it enters the merit function as a concave term, which draws y to the nearer edge.
    # Those that are neither convex nor concave are convex above 0.
    cdef bint is_convex = node.traits.convexity == CONVEX or (node.traits.convexity != CONCAVE and y > 0)
    return node.role == (FALLS if is_convex else RISES)


cdef inline void on_domain(Node* node, Arguments at, bint exact, bint strict) noexcept nogil:
    # Nearer the edge than the floor, the derivatives are those of its Taylor polynomial. So is the value, unless it is
    # asked for exactly and exists, or strictly.
    cdef const Traits* traits = node.traits
    cdef double y = at.y[0], inside = room(node, y)
    if node.softness == 0:  # no floor was chosen yet
        node.softness = 0.1 * inside if inside > 1e-100 else max(-inside, 1.0)
    cdef double floor = node.softness
    if traits.high < INFINITY:
        floor = min(max(floor, 1e-15 * traits.high), 0.5 * traits.high)
    cdef double base = min(max(y, traits.low + floor), traits.high - floor), beyond = y - base
    cdef Jet jet = traits.function(base, node.p)
    node.value, at.partial[0], at.bend[0] = jet.value, jet.slope, jet.bend
    if beyond == 0:
        return
    if exact or is_concave_use(node, y):
        at.bend[0] = 0
    if strict or (exact and inside > 0):
        node.value = traits.function(min(max(y, traits.low), traits.high), node.p).value
    else:
        node.value += beyond * (at.partial[0] + 0.5 * beyond * at.bend[0])
        at.partial[0] += beyond * at.bend[0]
