# The kinks whose set of duals has a curved boundary and no closed form for the nearest point. They are smoothed as in
# atoms.pxd: the gradient is the dual nearest to z = anchor + y / softness.

from libc.math cimport INFINITY, cbrt, copysign, exp, fabs, log, pow, sqrt

from dcx._core.objectives.graph.atoms cimport Arguments, Node, on_side
from dcx._core.objectives.graph.kinds cimport NEGATIVE_MEAN, QUAD_OVER_LIN
from dcx._core.runtime.random cimport scramble


cdef enum:
    MAX_ROOT_STEPS = 100  # of Newton's method in one unknown, which takes about five
    WIDEST_RATIO = 200  # as a logarithm, so that its third power does not overflow


# A perspective is y[1] f(r) with r = y[0] / y[1]. Its kink is the origin, and the duals on the boundary of its set are
# the gradients (f'(r), f(r) - r f'(r)). The set is unbounded, so the smoothed atom is also a penalty on its domain.

cdef inline double perspective_value(const Node* node, Arguments at, double radius) noexcept nogil:
    # Within `radius` of the kink the ratio of the arguments is noise, and the value is the kink's.
    cdef double top = at.y[0], bottom = at.y[1]
    if node.kind == NEGATIVE_MEAN:
        return -pow(max(top, 0.0), node.p) * pow(max(bottom, 0.0), 1 - node.p)
    if fabs(top) <= radius * at.speed[0] and bottom <= radius * at.speed[1]:
        return 0
    if node.kind == QUAD_OVER_LIN:
        return top * (top / max(bottom, 0.0))
    return 0 if top <= 0 else top * log(top / max(bottom, 0.0))


cdef inline void exact_perspective(Node* node, Arguments at, double radius, bint strict) noexcept nogil:
    # Outside the domain the divisor is mirrored, unless the value is asked for strictly.
    cdef double top = at.y[0], bottom = fabs(at.y[1]) or fabs(top), r = top / bottom, value = 0
    cdef bint is_square = node.kind == QUAD_OVER_LIN
    at.bend[0] = at.bend[1] = node.twist = 0
    node.value = perspective_value(node, at, radius)
    if node.kind == NEGATIVE_MEAN:
        exact_mean(node, at, radius, strict)
        return
    if bottom == 0 or (node.value == 0 and bottom <= radius * at.speed[1]):
        r = not is_square
    elif is_square:
        node.twist, value = 2 / bottom, top * r
    elif top > 0:
        node.twist, value = 1 / top, top * log(r)
    else:  # it is infinitely steep, and the slope is taken just inside
        r = max(radius * at.speed[0] / bottom, 1e-30)
    if node.value == INFINITY and not strict:
        node.value = value
    at.partial[0], at.partial[1] = (2 * r, -r * r) if is_square else (1 + log(r), -r)
    at.tilt[0], at.tilt[1] = 1, -r


cdef inline void exact_mean(Node* node, Arguments at, double radius, bint strict) noexcept nogil:
    # It is infinitely steep at either edge. The slopes are taken just inside, and outside it goes on with them.
    cdef double top = at.y[0] if at.y[0] > 0 else max(radius * at.speed[0], 1e-30), p = node.p
    cdef double bottom = at.y[1] if at.y[1] > 0 else max(radius * at.speed[1], 1e-30), r = top / bottom
    at.partial[0], at.partial[1] = -p * pow(r, p - 1), (p - 1) * pow(r, p)
    at.tilt[0], at.tilt[1] = 1, -r
    if at.y[0] > 0 and at.y[1] > 0:
        node.twist = (p - 1) * at.partial[0] / top
        return
    if not strict:
        node.value = at.partial[0] * min(at.y[0], 0.0) + at.partial[1] * min(at.y[1], 0.0)
    if at.y[0] > 0 or at.y[1] > 0:  # along an edge it is level
        at.partial[at.y[1] > 0] = 0


cdef inline void smoothed_perspective(Node* node, Arguments at) noexcept nogil:
    # If z = (u, w) is no dual, it lies beyond the nearest by a multiple of (r, 1). The depth is that over f''(r).
    cdef double u = at.anchor[0] + at.y[0] / node.softness, w = at.anchor[1] + at.y[1] / node.softness
    cdef double p = node.p, r = -INFINITY, depth = 0, level
    if node.kind == QUAD_OVER_LIN:
        u = on_side(u, at.side[0])
        if not w <= -0.25 * u * u:
            r = copysign(nearest_on_parabola(fabs(u), w), u)
            depth, u, w = 0.5 * (w + r * r), 2 * r, -r * r
    elif node.kind == NEGATIVE_MEAN:
        if not (u < 0 and w < 0 and p * log(-u / p) + (1 - p) * log(w / (p - 1)) >= 0):
            r = nearest_on_hyperbola(u, w, p)
            level = pow(r, p)
            depth = r * r * (w + (1 - p) * level) if r < 1 or w >= 0 else r * u + p * level
            depth, u, w = depth / (p * (1 - p) * level), -p * level / r, (p - 1) * level
    elif not w <= -exp(u - 1):
        level = nearest_on_exponential(u - 1, w)
        r = exp(level)
        depth, u, w = r * (w + r), 1 + level, -r
    at.partial[0], at.partial[1] = u, w
    node.value = smoothed_value(node, at)
    if r == -INFINITY:
        at.bend[0] = at.bend[1] = 1 / node.softness
        node.twist = 0
    else:
        at.bend[0] = at.bend[1] = 0
        at.tilt[0], at.tilt[1] = 1, -r
        node.twist = 1 / (node.softness * (max(depth, 0.0) + 1 + r * r))


cdef inline double nearest_on_parabola(double u, double w) noexcept nogil:
    # The largest root of r^3 + (w + 2) r = u. The left side is convex, so Newton's steps fall to it from above.
    cdef double linear = w + 2, r = max(cbrt(2 * u), sqrt(max(-2 * linear, 0.0))), step
    if linear > 0:
        r = min(r, u / linear)
    for _ in range(MAX_ROOT_STEPS):
        step = (r * (r * r + linear) - u) / (3 * r * r + linear)
        if not step > 1e-16 * r:
            break
        r -= step
    return r


cdef inline double nearest_on_exponential(double u, double w) noexcept nogil:
    # The root s of s + r (w + r) = u with r = exp(s), found likewise. The start bounds r unless r underflows.
    cdef double most = max(u, 0.0) + 750, root = sqrt(w * w + 4 * most), r, step
    cdef double s = min(u, log(2 * most / (root + w) if w > 0 else 0.5 * (root - w)))
    for _ in range(MAX_ROOT_STEPS):
        r = exp(s)
        step = (s - u + r * (w + r)) / (1 + r * (w + 2 * r))
        if not step > 1e-16 * max(fabs(s), 1.0):
            break
        s -= step
    return s


cdef inline double nearest_on_hyperbola(double u, double w, double p) noexcept nogil:
    # The root r of r (w + (1 - p) r^p) = u + p r^(p - 1) at which both sides are positive. With each term on the side
    # where it is positive, the sides' logarithms are nearly linear in s = log(r).
    cdef double low = log(w / (p - 1)) / p if w < 0 else -INFINITY, high = log(-u / p) / (p - 1) if u < 0 else INFINITY
    low, high = min(max(low, -WIDEST_RATIO), WIDEST_RATIO), min(max(high, -WIDEST_RATIO), WIDEST_RATIO)
    cdef double s = min(max(log(u / w) if u > 0 and w > 0 else 0, low), high), r, rising, falling, left, right, step
    for _ in range(MAX_ROOT_STEPS):
        r = exp(s)
        rising, falling = (1 - p) * r * pow(r, p), p * pow(r, p - 1)
        left, right = rising + r * max(w, 0.0) + max(-u, 0.0), falling + r * max(-w, 0.0) + max(u, 0.0)
        low, high = (low, s) if left > right else (s, high)
        step = ((1 + p) * rising + r * max(w, 0.0)) / left - ((p - 1) * falling + r * max(-w, 0.0)) / right
        step = log(left / right) / step
        if not min(fabs(step), high - low) > 4e-16 * max(fabs(s), 1.0):
            break
        s = s - step if low < s - step < high else 0.5 * (low + high)
    return r


cdef inline double smoothed_value(const Node* node, Arguments at) noexcept nogil:
    cdef double total = 0, moved
    cdef Py_ssize_t i
    for i in range(node.count):
        moved = at.partial[i] - at.anchor[i]
        total += at.partial[i] * at.y[i] - 0.5 * node.softness * moved * moved
    return total


cdef inline double p_length(Py_ssize_t count, const double* y, double p) noexcept nogil:
    cdef double peak = 0, total = 0
    cdef Py_ssize_t i
    for i in range(count):
        peak = max(fabs(y[i]), peak) if y[i] == y[i] else y[i]
    for i in range(count if peak else 0):
        total += pow(fabs(y[i]) / peak, p)
    return peak * pow(total, 1 / p)


cdef inline void exact_p_norm(Node* node, Arguments at) noexcept nogil:
    cdef double p = node.p, share
    cdef Py_ssize_t i
    for i in range(node.count):
        at.tilt[i] = on_side(at.y[i], at.side[i])
    cdef double length = p_length(node.count, at.tilt, p)
    node.value = length
    if length == 0:  # as for the Euclidean norm, a scattered subgradient parts points that coincide
        for i in range(node.count):
            share = (scramble(node.first + i + 1) >> 11) / 4503599627370496.0 - 1
            at.tilt[i] = share if at.side[i] == 0 else at.side[i] * fabs(share)
        length = p_length(node.count, at.tilt, p)
    node.twist = -(p - 1) / length if node.value else 0
    for i in range(node.count):
        share = fabs(at.tilt[i]) / length
        at.tilt[i] = at.partial[i] = copysign(pow(share, p - 1), at.tilt[i])
        at.bend[i] = -node.twist * pow(max(share, 1e-8), p - 2)  # below p = 2 it is unbounded at an entry of 0


cdef inline void smoothed_p_norm(Node* node, Arguments at) noexcept nogil:
    cdef Py_ssize_t i
    cdef double p = node.p
    for i in range(node.count):
        at.partial[i] = on_side(at.anchor[i] + at.y[i] / node.softness, at.side[i])
        at.bend[i] = 1 / node.softness if at.side[i] == 0 or at.partial[i] != 0 else 0
    node.twist = 0
    if not p_length(node.count, at.partial, p / (p - 1)) <= 1:
        onto_dual_sphere(node, at)
    node.value = smoothed_value(node, at)


cdef inline void onto_dual_sphere(Node* node, Arguments at) noexcept nogil:
    # z = depth s + s^(p - 1) entry by entry, where s has a p-norm of 1, and its power is the dual. The depth comes from
    # Newton's method on the reciprocal of that norm, which is nearly linear in it, kept within a bracket.
    cdef double p = node.p, low = 0, high = p_length(node.count, at.partial, p), depth = high
    cdef double z, s, v, give, total, resistance, step
    cdef Py_ssize_t i
    for _ in range(MAX_ROOT_STEPS):
        total = resistance = 0
        for i in range(node.count):
            z = on_side(at.anchor[i] + at.y[i] / node.softness, at.side[i])
            if p > 2:
                s = mixed_root(depth, 1, p - 1, fabs(z))
                v = pow(s, p - 1)
            else:
                v = mixed_root(1, depth, 1 / (p - 1), fabs(z))
                s = pow(v, 1 / (p - 1))
            give = (p - 1) * v / ((p - 1) * v + depth * s) if s > 0 else p < 2 and at.side[i] == 0  # dv / dz
            at.partial[i], at.tilt[i], at.bend[i] = copysign(v, z), copysign(give * s, z), give / node.softness
            total += s * v
            resistance += give * s * s
        step = (p - 1) * total * (pow(total, 1 / p) - 1) / resistance
        if not fabs(total - 1) > 2e-15 * p or high - low <= 1e-15 * high:
            break
        low, high = (depth, high) if total > 1 else (low, depth)
        depth = depth + step if low < depth + step < high else 0.5 * (low + high)
    node.twist = -1 / (node.softness * resistance)


cdef inline double mixed_root(double a, double b, double power, double z) noexcept nogil:
    # The root of a w + b w^power = z, for a power above 1, by Newton's steps from above.
    cdef double w = min(z / a, pow(z / b, 1 / power)), curved, step
    for _ in range(MAX_ROOT_STEPS):
        curved = b * pow(w, power - 1)
        step = (w * (a + curved) - z) / (a + power * curved)
        if not step > 1e-16 * w:
            break
        w -= step
    return w
