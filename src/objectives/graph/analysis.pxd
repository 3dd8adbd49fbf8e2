# What follows from a graph's structure and bounds, at every point: signs, roles and convexity.

from libc.math cimport INFINITY

from dcx._core.objectives.graph.atoms cimport Arguments, Node, Rows, is_perspective
from dcx._core.objectives.graph.kinds cimport (
    AFFINE,
    BOTH,
    CONVEX,
    DECREASING,
    FALLS,
    IDLE,
    INCREASING,
    INTERVAL,
    LIKE_ARGUMENT,
    LIMIT,
    LINEAR,
    LOG_SUM_EXP,
    NEITHER,
    NONNEGATIVE,
    NONPOSITIVE,
    OUTWARD,
    PRODUCT,
    RISES,
    TOP,
    traits_of,
)


cdef struct Structure:
    # These fields of a Graph.
    Node* nodes
    Py_ssize_t n_nodes
    Arguments at
    Rows on_x, on_nodes
    const double* offset
    const double* low
    const double* high


cdef inline int sign_of(double value) noexcept nogil:
    return (value > 0) - (value < 0)


cdef inline int sign_of_argument(const Structure* graph, Py_ssize_t a, const signed char* signs) noexcept nogil:
    # The sign that every term of an argument has within the bounds, or 0.
    cdef Rows links = graph.on_nodes, rows = graph.on_x
    cdef Py_ssize_t k, i
    cdef int term
    cdef bint all_above = graph.offset[a] >= 0, all_below = graph.offset[a] <= 0
    for k in range(links.starts[a], links.starts[a + 1]):
        term = sign_of(links.values[k]) * signs[links.columns[k]]
        all_above &= term > 0
        all_below &= term < 0
    for k in range(rows.starts[a], rows.starts[a + 1]):
        if not (all_above or all_below):
            break
        i = rows.columns[k]
        term = sign_of(rows.values[k]) * (1 if graph.low[i] >= 0 else -1 if graph.high[i] <= 0 else 0)
        all_above &= term > 0
        all_below &= term < 0
    return 1 if all_above else -1 if all_below else 0


cdef inline void find_sides(const Structure* graph, signed char* signs) noexcept nogil:
    # Also turns a kink of which only one piece is ever taken into that piece.
    cdef Py_ssize_t j, a, positive
    cdef Node* node
    cdef signed char* side
    cdef int sign = 0
    for j in range(graph.n_nodes):
        node, positive = graph.nodes + j, 0
        side = graph.at.side + node.first
        for a in range(node.first, node.first + node.count):
            sign = sign_of_argument(graph, a, signs)
            positive += sign > 0
            # An even atom of a function of x alone need not be kept monotone.
            if graph.on_nodes.starts[a] < graph.on_nodes.starts[a + 1] or node.kind == PRODUCT:
                graph.at.side[a] = sign
        if node.kind == TOP or node.kind == LOG_SUM_EXP:
            signs[j] = positive >= max(node.p, 1.0)
        elif node.kind == INTERVAL:
            signs[j] = node.p <= 0 <= node.q
            if side[0] != 0:
                node.kind, graph.at.anchor[node.first] = LINEAR, node.q if side[0] > 0 else node.p
                node.traits = traits_of(LINEAR, 0)
        elif node.kind == PRODUCT:
            signs[j] = side[0] * side[1]
        elif node.kind == LIMIT and side[0] > 0 and node.p <= 0:
            node.p = -INFINITY
        elif node.traits.sign == LIKE_ARGUMENT:
            signs[j] = sign
        else:
            signs[j] = (node.traits.sign == NONNEGATIVE) - (node.traits.sign == NONPOSITIVE)


cdef inline int trend_of(const Structure* graph, const Node* node, Py_ssize_t a) noexcept nogil:
    # 1 if the atom rises with this argument, -1 if it falls, and 0 if it may do either.
    if node.kind == LINEAR:
        return -1 if graph.at.anchor[a] < 0 else 1
    if node.kind == INTERVAL:
        return (node.p >= 0) - (node.q <= 0)
    if node.kind == PRODUCT:
        return graph.at.side[a + 1 if a == node.first else a - 1]
    if is_perspective(node) and a > node.first:
        return -1
    if node.traits.trend == OUTWARD:
        return graph.at.side[a]
    return (node.traits.trend == INCREASING) - (node.traits.trend == DECREASING)


cdef inline int turned(int role, int sign) noexcept nogil:
    return role if sign >= 0 else RISES * (role & FALLS != 0) + FALLS * (role & RISES != 0)


cdef inline void find_roles(const Structure* graph) noexcept nogil:
    cdef Py_ssize_t j, a, k
    cdef Node* node
    cdef int trend, role
    graph.nodes[graph.n_nodes - 1].role = RISES
    for j in range(graph.n_nodes - 1, -1, -1):
        node = graph.nodes + j
        for a in range(node.first, node.first + node.count):
            if node.kind == LIMIT:
                role = RISES * (node.q < INFINITY) + FALLS * (node.p > -INFINITY)
            else:
                trend = trend_of(graph, node, a)
                role = turned(node.role, trend) if trend or not node.role else BOTH
            for k in range(graph.on_nodes.starts[a], graph.on_nodes.starts[a + 1]):
                graph.nodes[graph.on_nodes.columns[k]].role |= turned(role, sign_of(graph.on_nodes.values[k]))


cdef inline bint bends_down(const Node* node) noexcept nogil:
    # After find_roles(): whether the node may enter the merit function as a term that is not convex.
    if node.traits.convexity == NEITHER:
        return node.role != IDLE
    return node.traits.convexity != AFFINE and node.role & (FALLS if node.traits.convexity == CONVEX else RISES)
