# A quadratic between bounds, minimised over a few variables by an active-set method that pivots one at a time.
# Inline, since the search over supports is its only user.

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from dcx._core.moves.scan cimport Kernels


cdef struct Model:
    # x'Hx / 2 + linear'x on low <= x <= high, which are finite.
    const Kernels* kernels
    Py_ssize_t n
    Py_ssize_t capacity  # the most variables that may be nonzero
    const double* rows  # those of H that are known, which a nonzero variable's must be
    const Py_ssize_t* row_of
    const double* diagonal
    const double* linear
    const double* low
    const double* high
    const double* least_curvatures  # any smaller may be rounding error
    double* coupling  # scratch, of n numbers
    double* column  # scratch, of `capacity` numbers
    double work  # numbers read so far


cdef struct Tableau:
    # The free variables F are at their minimum for the values of the rest, and follow when one of those moves.
    double* x
    double* slopes  # the gradient
    double* curvatures  # along each variable that is not free, with F following
    double* inverse  # of H[F, F], with rows `capacity` apart
    double* responses  # that inverse times H[F, :]
    Py_ssize_t* free
    Py_ssize_t n_free
    Py_ssize_t* members  # the variables that may be nonzero; the free ones are among them
    Py_ssize_t n_members
    double value


cdef inline const double* row(const Model* m, Py_ssize_t i) noexcept nogil:
    return m.rows + m.row_of[i] * m.n


cdef inline void add_row(Model* m, double factor, const double* a, double* out) noexcept nogil:
    m.kernels.add(m.n, factor, a, out)
    m.work += m.n


cdef inline Py_ssize_t find(const Py_ssize_t* items, Py_ssize_t count, Py_ssize_t wanted) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(count):
        if items[at] == wanted:
            return at
    return -1


cdef inline void copy_tableau(Model* m, const Tableau* source, Tableau* out) noexcept nogil:
    memcpy(out.x, source.x, m.n * sizeof(double))
    memcpy(out.slopes, source.slopes, m.n * sizeof(double))
    memcpy(out.curvatures, source.curvatures, m.n * sizeof(double))
    memcpy(out.inverse, source.inverse, source.n_free * m.capacity * sizeof(double))
    memcpy(out.responses, source.responses, source.n_free * m.n * sizeof(double))
    memcpy(out.free, source.free, source.n_free * sizeof(Py_ssize_t))
    memcpy(out.members, source.members, source.n_members * sizeof(Py_ssize_t))
    out.n_free, out.n_members, out.value = source.n_free, source.n_members, source.value
    m.work += source.n_free * m.n


cdef inline void couple(Model* m, const Tableau* t, Py_ssize_t j) noexcept nogil:
    # Write into m.coupling how each slope changes with x[j], with F following: a row of the Schur complement.
    cdef Py_ssize_t p
    memcpy(m.coupling, row(m, j), m.n * sizeof(double))
    for p in range(t.n_free):
        m.column[p] = row(m, j)[t.free[p]]
    m.kernels.subtract_rows(m.n, t.n_free, m.column, t.responses, m.coupling)
    m.work += t.n_free * m.n


cdef inline void make_free(Model* m, Tableau* t, Py_ssize_t j) noexcept nogil:
    # m.coupling is that of j.
    cdef Py_ssize_t p, last = t.n_free
    cdef double reciprocal = 1 / m.coupling[j]
    cdef double* own = t.responses + last * m.n
    memset(own, 0, m.n * sizeof(double))
    m.kernels.add(m.n, reciprocal, m.coupling, own)
    m.kernels.add_product(m.n, -1, m.coupling, own, t.curvatures)
    for p in range(last):
        m.column[p] = t.responses[p * m.n + j]
    m.kernels.subtract_outer(m.n, last, m.column, own, t.responses)
    m.work += last * (m.n + last)
    for p in range(last):
        m.kernels.add(last, m.column[p] * reciprocal, m.column, t.inverse + p * m.capacity)
        t.inverse[p * m.capacity + last] = t.inverse[last * m.capacity + p] = -m.column[p] * reciprocal
    t.inverse[last * m.capacity + last] = reciprocal
    t.free[last], t.n_free = j, last + 1


cdef inline void hold(Model* m, Tableau* t, Py_ssize_t place) noexcept nogil:
    # The free variable in this place stops following. m.coupling becomes its own.
    cdef Py_ssize_t p, last = t.n_free - 1
    cdef double* own = t.responses + place * m.n
    cdef double* own_inverse = t.inverse + place * m.capacity
    cdef double reciprocal = 1 / own_inverse[place]
    memset(m.coupling, 0, m.n * sizeof(double))
    m.kernels.add(m.n, reciprocal, own, m.coupling)
    m.kernels.add_product(m.n, 1, m.coupling, own, t.curvatures)
    m.kernels.subtract_outer(m.n, t.n_free, own_inverse, m.coupling, t.responses)
    for p in range(t.n_free):
        if p != place:
            m.kernels.add(t.n_free, -own_inverse[p] * reciprocal, own_inverse, t.inverse + p * m.capacity)
    m.work += last * (m.n + last)
    if place != last:
        memcpy(own, t.responses + last * m.n, m.n * sizeof(double))
        memcpy(own_inverse, t.inverse + last * m.capacity, t.n_free * sizeof(double))
        for p in range(last):
            t.inverse[p * m.capacity + place] = t.inverse[p * m.capacity + last]
    t.free[place], t.n_free = t.free[last], last


cdef inline bint advance(Model* m, Tableau* t, Py_ssize_t j, double target) noexcept nogil:
    # Move x[j] to the target with F following. False if a free variable met a bound on the way, and is now held.
    cdef Py_ssize_t p, i, blocker = -1
    cdef double step = target - t.x[j], share = 1, motion, room
    for p in range(t.n_free):
        i, motion = t.free[p], -step * t.responses[p * m.n + j]
        room = (m.high[i] if motion > 0 else m.low[i]) - t.x[i]
        if fabs(room) < share * fabs(motion):
            blocker, share = p, fabs(room / motion)
    for p in range(t.n_free):
        i, motion = t.free[p], -step * t.responses[p * m.n + j]
        t.x[i] = min(max(t.x[i] + share * motion, m.low[i]), m.high[i])
        if p == blocker:
            t.x[i] = m.high[i] if motion > 0 else m.low[i]
    t.x[j] = target if blocker < 0 else t.x[j] + share * step
    add_row(m, share * step, m.coupling, t.slopes)
    if blocker >= 0:
        hold(m, t, blocker)
    return blocker < 0


cdef inline void minimise_along(Model* m, Tableau* t, Py_ssize_t j) noexcept nogil:
    # Member j, which is not free, ends free or at a bound, unless the quadratic is flat along it.
    cdef double target, curvature, floor = m.least_curvatures[j]
    cdef bint is_inside
    while True:
        couple(m, t, j)
        curvature = m.coupling[j]
        if curvature < -floor:
            target = m.high[j] if t.slopes[j] + curvature * (0.5 * (m.low[j] + m.high[j]) - t.x[j]) < 0 else m.low[j]
        else:
            target = min(max(t.x[j] - t.slopes[j] / max(curvature, floor), m.low[j]), m.high[j])
        is_inside = m.low[j] < target < m.high[j]
        if target != target or (is_inside and not curvature > floor):
            return
        if advance(m, t, j, target):
            if is_inside:
                make_free(m, t, j)
            return


cdef inline void zero(Model* m, Tableau* t, Py_ssize_t j) noexcept nogil:
    # Member j leaves the support.
    cdef Py_ssize_t place = find(t.free, t.n_free, j)
    if place >= 0:
        hold(m, t, place)
    else:
        couple(m, t, j)
    while not advance(m, t, j, 0):
        couple(m, t, j)
    place = find(t.members, t.n_members, j)
    t.n_members -= 1
    t.members[place] = t.members[t.n_members]


cdef inline void settle(Model* m, Tableau* t) noexcept nogil:
    # Minimise over the members, and compute the value afresh, so that errors in the tableau cannot pass for gains.
    cdef Py_ssize_t at, other, i, _
    cdef bint moved
    cdef double before, total
    for _ in range(4 + t.n_members):
        moved = False
        for at in range(t.n_members if t.n_free < t.n_members else 0):
            i = t.members[at]
            if (t.x[i] == m.low[i] and t.slopes[i] >= 0) or (t.x[i] == m.high[i] and t.slopes[i] <= 0):
                continue
            if find(t.free, t.n_free, i) < 0:
                before = t.x[i]
                minimise_along(m, t, i)
                moved |= t.x[i] != before
        if not moved:
            break
    t.value = 0
    for at in range(t.n_members):
        i, total = t.members[at], 0
        for other in range(at):
            total += row(m, i)[t.members[other]] * t.x[t.members[other]]
        t.value += t.x[i] * (total + 0.5 * m.diagonal[i] * t.x[i] + m.linear[i])
    m.work += 2 * t.n_members * t.n_members
    if t.value != t.value:
        t.value = INFINITY
