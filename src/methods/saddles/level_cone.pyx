"""The feasible directions along which phi has no slope at a stationary point. Only they can show a saddle.

No member of a spanning set has a negative slope there, so a sum of members is level only if each of them is.
"""

from libc.math cimport INFINITY, NAN, fabs
from libc.string cimport memcpy, memset

from dcx._core.geometry.direction cimport SIGNS, along, coordinate, dense
from dcx._core.geometry.feasible_set cimport TOO_MANY
from dcx._core.judge.scales cimport Scales
from dcx._core.objectives.objective cimport SLOPE, SPLIT
from dcx._core.runtime.context cimport stopped

# A degenerate cone can have any number of members, and each may be dense. Those beyond these limits are left out.
cdef Py_ssize_t MEMBERS_A_VARIABLE = 2, SPARE_MEMBERS = 64, ENTRIES_A_VARIABLE = 16, SPARE_ENTRIES = 1 << 18
cdef Py_ssize_t LEAST_ENTRIES = 30, FEW_MEMBERS = 32
cdef Py_ssize_t DENSE_SHARE = 3  # a direction with more than one entry in so many is quicker as a dense one
cdef double SHORTER = 1e-3  # than a difference for the curvature: over this, the curvature adds little to a slope
cdef double CANCELLED = 1e-7  # of the terms of a slope


cdef class LevelCone(Part):
    def __init__(self, Scales scales):
        self.capacity = self.n + 1 if self.feasible.is_box else MEMBERS_A_VARIABLE * self.n + SPARE_MEMBERS
        self.starts = self.indices(self.capacity + 1)
        self.total, self.total_values = self.doubles(self.n), self.doubles(self.n)
        self.total_index = self.indices(self.n)
        if self.objective.features & SPLIT:
            self.gradient = Gradient(scales)

    cdef bint make_room(self, Py_ssize_t entries) noexcept with gil:
        cdef Py_ssize_t room = 2 * entries + LEAST_ENTRIES, used = self.starts[self.count]
        cdef Py_ssize_t* index
        cdef double* values
        try:
            index, values = self.indices(room), self.doubles(room)
        except MemoryError:
            return False
        if used:
            memcpy(index, self.index, used * sizeof(Py_ssize_t))
            memcpy(values, self.values, used * sizeof(double))
        self.index, self.values, self.room = index, values, room
        return True

    cdef void gather(self, double eps) noexcept nogil:
        cdef const double* x = self.objective.x
        cdef Direction v
        cdef bint is_waiting = False  # the member stored after the others may yet prove to be half of a line
        cdef Py_ssize_t i, listed
        self.count, self.gradient_is_current = 0, False
        self.feasible.locate(x)
        if self.feasible.is_box and self.gradient is not None:
            self.gather_axes(eps)
            return
        listed = self.feasible.list_edges(x, eps) if self.feasible.is_sparse else self.feasible.span(x, eps)
        for i in range(self.capacity if listed == TOO_MANY else listed):
            if listed != TOO_MANY:
                self.feasible.direction(i, &v)
            elif not self.feasible.sample(&v):
                break
            if is_waiting and completes_line(self, &v):
                keep(self, False)
                is_waiting = False
                continue
            if is_waiting and is_level(self):
                keep(self, True)
            is_waiting = store(self, &v)
            if not is_waiting or (not self.feasible.is_box and stopped(self.context)):
                return
        if is_waiting and is_level(self):
            keep(self, True)

    cdef void gather_axes(self, double eps) noexcept nogil:
        # The same for a box, where most axes are ruled out by one entry of the gradient.
        cdef const double* x = self.objective.x
        cdef const double* l1 = self.objective.l1
        cdef bint has_bounds = self.feasible.low != NULL, up, down, is_line
        cdef Py_ssize_t i = 0
        cdef Direction v = Direction(1, &i, NULL)
        for i in range(self.n):
            up = not has_bounds or self.feasible.high[i] - x[i] > eps
            down = not has_bounds or x[i] - self.feasible.low[i] > eps
            is_line = up and down and not (l1 != NULL and x[i] == 0 and l1[i] > 0)
            if not is_line:
                v.values = &SIGNS[0]
                up = up and slope_by_gradient(self, &v) <= self.level
                v.values = &SIGNS[1]
                down = down and slope_by_gradient(self, &v) <= self.level
            v.values = &SIGNS[not up]
            if (up or down) and store(self, &v):
                keep(self, not (up and down))

    cdef Direction combine(self, const double* weights) noexcept nogil:
        cdef Py_ssize_t i, entry, size = 0
        for i in range(self.count):
            for entry in range(self.starts[i], self.starts[i + 1]):
                self.total[self.index[entry]] += weights[i] * self.values[entry]
        if DENSE_SHARE * self.starts[self.count] > self.n:
            memcpy(self.total_values, self.total, self.n * sizeof(double))
            memset(self.total, 0, self.n * sizeof(double))
            return dense(self.n, self.total_values)
        for entry in range(self.starts[self.count]):
            i = self.index[entry]
            if self.total[i] != 0:
                self.total_index[size], self.total_values[size], self.total[i] = i, self.total[i], 0
                size += 1
        return Direction(size, self.total_index, self.total_values)

    cdef void read_slopes(self, Py_ssize_t first, double* slopes) noexcept nogil:
        cdef Direction v
        cdef Py_ssize_t i
        # A slope reads only the part of a matrix that its member touches, which pays unless they touch most of it.
        cdef bint are_many = self.gradient is not None and self.count > max(self.n // DENSE_SHARE, FEW_MEMBERS)
        for i in range(first, self.count):
            v = member(self, i)
            if self.objective.features & SLOPE and not are_many:
                self.objective.aim(&v)
                slopes[i] = self.objective.slope(self.scales.radius)
            elif self.gradient is not None:
                slopes[i] = slope_by_gradient(self, &v)
            else:
                slopes[i] = self.slope_by_values(&v, self.step)

    cdef double slope_by_values(self, const Direction* v, double step) noexcept nogil:
        if stopped(self.context) or self.feasible.max_step(self.objective.x, v) < step:
            return NAN
        self.objective.aim(v)
        return self.objective.change(step) / step


cdef inline double slope_by_gradient(LevelCone self, const Direction* v) noexcept nogil:
    cdef const double* l1 = self.objective.l1
    cdef Py_ssize_t entry, i
    if not self.gradient_is_current:
        self.gradient.read()
        self.gradient_is_current = True
    cdef double slope = along(v, self.gradient.entries)
    for entry in range(0 if l1 == NULL else v.size):
        i = v.index[entry]
        slope += (-l1[i] if self.objective.x[i] * v.values[entry] < 0 else l1[i]) * fabs(v.values[entry])
    return slope


cdef inline bint store(LevelCone self, const Direction* v) noexcept nogil:
    # Put v after the members, without counting it. False if there is no room.
    cdef Py_ssize_t entry, end = self.starts[self.count]
    if self.count == self.capacity or end > ENTRIES_A_VARIABLE * self.n + SPARE_ENTRIES:
        return False
    if end + v.size > self.room and not self.make_room(end + v.size):
        return False
    for entry in range(v.size):
        if v.values[entry] != 0:
            self.index[end], self.values[end] = coordinate(v, entry), v.values[entry]
            end += 1
    self.starts[self.count + 1] = end
    return True


cdef inline bint completes_line(LevelCone self, const Direction* v) noexcept nogil:
    # Whether v is the opposite of what was stored, with no kink of the l1 term between them.
    cdef Py_ssize_t entry, i, at = self.starts[self.count], end = self.starts[self.count + 1]
    for entry in range(v.size):
        if v.values[entry] != 0:
            i = coordinate(v, entry)
            if at == end or self.index[at] != i or self.values[at] != -v.values[entry]:
                return False
            if self.objective.l1 != NULL and self.objective.x[i] == 0 and self.objective.l1[i] > 0:
                return False
            at += 1
    return at == end


cdef inline bint is_level(LevelCone self) noexcept nogil:
    # Of what was stored. At a degenerate vertex of a sparse set, it may be an edge that is blocked.
    cdef Direction v = member(self, self.count)
    cdef double slope
    if self.gradient is None:
        slope = self.slope_by_values(&v, SHORTER * self.step)
        return slope <= self.level or slope <= 2 * SHORTER * self.slope_by_values(&v, self.step)
    slope = slope_by_gradient(self, &v)
    if not (slope <= self.level or slope <= CANCELLED * gradient_size(self, &v) < INFINITY):
        return False
    return self.feasible.max_step(self.objective.x, &v) > self.scales.radius


cdef inline double gradient_size(LevelCone self, const Direction* v) noexcept nogil:
    cdef double size = 0
    cdef Py_ssize_t entry
    for entry in range(v.size):
        size += fabs(self.gradient.entries[v.index[entry]] * v.values[entry])
    return size


cdef inline void keep(LevelCone self, bint one_sided) noexcept nogil:
    self.one_sided[self.count] = one_sided
    self.count += 1
