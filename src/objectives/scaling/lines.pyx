"""Values and slopes along lines that move few objects."""

from libc.math cimport NAN, fabs, sqrt

from dcx._core.geometry.direction cimport coordinate
from dcx._core.objectives.scaling.pairs cimport distance, listed_stress, pair_index, to_axes
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport dot


cdef class Lines(Workspace):
    def __init__(self, Pairs pairs not None):
        self.pairs = pairs
        self.axes = self.doubles(pairs.dim * pairs.stride)
        self.movers = self.indices(pairs.n)
        self.turn = self.indices(pairs.n)
        self.velocity = self.doubles(pairs.n * pairs.dim)
        self.gathered = -1
        self.targets = self.doubles(pairs.n)
        self.weights = NULL if pairs.weights == NULL else self.doubles(pairs.n)
        self.force = self.doubles(pairs.dim)

    cdef void follow(self, const double* x) noexcept nogil:
        self.x = x
        self.axes_valid = False
        if self.pairs.varies:
            self.gathered = -1
        self.at_rest = NAN

    cdef double put(self, Py_ssize_t i, const double* place) noexcept nogil:
        need_axes(self)
        if self.pairs.starts != NULL:
            store(self, i, place)
            return listed_stress(self.pairs, i, place, self.axes, self.pairs.stride, 1, self.force)
        if self.gathered != i:
            self.pairs.gather(i, self.targets, self.weights)
            self.gathered = i
        # With the object's own entry moved too, its pair with itself vanishes.
        store(self, i, place)
        return self.pairs.kernels.row(
            self.pairs.dim, place, self.axes, self.pairs.stride, 0, self.pairs.n, self.targets, self.weights,
            self.force, NULL,
        )

    cdef void aim(self, const Direction* v) noexcept nogil:
        cdef Py_ssize_t k, i, axis, entry, dim = self.pairs.dim
        for k in range(self.n_movers):
            self.turn[self.movers[k]] = 0
            for axis in range(dim):
                self.velocity[self.movers[k] * dim + axis] = 0
        self.n_movers = 0
        for entry in range(v.size):
            if v.values[entry] != 0:
                self.velocity[coordinate(v, entry)] = v.values[entry]
                i = coordinate(v, entry) // dim
                if self.turn[i] == 0:
                    self.movers[self.n_movers] = i
                    self.n_movers += 1
                    self.turn[i] = self.n_movers
        self.at_rest = NAN

    cdef double change(self, const double* z) noexcept nogil:
        # Move one object after the other, each against the map that the earlier ones left.
        cdef Py_ssize_t k, i, dim = self.pairs.dim
        cdef double change = 0
        for k in range(self.n_movers):
            i = self.movers[k]
            if self.n_movers > 1 or self.at_rest != self.at_rest:
                self.at_rest = self.put(i, self.x + i * dim)
            change += self.put(i, z + i * dim) - self.at_rest
        for k in range(self.n_movers):
            store(self, self.movers[k], self.x + self.movers[k] * dim)
        return change

    cdef void moved(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.n_movers):
            store(self, self.movers[k], self.x + self.movers[k] * self.pairs.dim)
        self.at_rest = NAN

    cdef double slope(self, double radius) noexcept nogil:
        cdef Py_ssize_t k, i, j, turn, dim = self.pairs.dim
        cdef double slope = 0
        for k in range(self.n_movers):
            if k > 0 and stopped(self.pairs.context):
                return 0
            i = self.movers[k]
            self.at_rest = self.put(i, self.x + i * dim)
            slope -= 2 * dot(dim, self.force, self.velocity + i * dim)
            for turn in range(count_partners(self.pairs, i)):
                j = partner(self.pairs, i, turn)
                # A pair of movers is counted with the earlier one.
                if fabs(self.axes[j] - self.axes[i]) <= radius and not 0 < self.turn[j] <= k + 1:
                    slope += kink_slope(self, i, j, entry_of(self.pairs, i, turn), radius)
        return slope

    cdef bint has_kink(self, double radius, double threshold) noexcept nogil:
        cdef Py_ssize_t i, j, turn, index, n = self.pairs.n, dim = self.pairs.dim
        cdef double weight
        need_axes(self)
        for i in range(n):
            if stopped(self.pairs.context):
                return True
            for turn in range(i + 1 if self.pairs.starts == NULL else 0, count_partners(self.pairs, i)):
                j = partner(self.pairs, i, turn)
                if fabs(self.axes[j] - self.axes[i]) > radius:
                    continue
                if distance(dim, self.x + i * dim, self.x + j * dim) <= radius:
                    index = entry_of(self.pairs, i, turn)
                    weight = self.pairs.weights[index] if self.weights != NULL else 1
                    if weight * self.pairs.targets[index] * self.pairs.targets[index] > threshold:
                        return True
        return False


cdef inline void need_axes(Lines self) noexcept nogil:
    if not self.axes_valid:
        to_axes(self.pairs.n, self.pairs.dim, self.x, self.axes)
        self.axes_valid = True


cdef inline void store(Lines self, Py_ssize_t i, const double* place) noexcept nogil:
    cdef Py_ssize_t axis
    for axis in range(self.pairs.dim):
        self.axes[axis * self.pairs.stride + i] = place[axis]


cdef inline Py_ssize_t count_partners(Pairs pairs, Py_ssize_t i) noexcept nogil:
    # In a full table they are all the objects, with i itself.
    return pairs.n if pairs.starts == NULL else pairs.starts[i + 1] - pairs.starts[i]


cdef inline Py_ssize_t partner(Pairs pairs, Py_ssize_t i, Py_ssize_t turn) noexcept nogil:
    return turn if pairs.starts == NULL else pairs.partners[pairs.starts[i] + turn]


cdef inline Py_ssize_t entry_of(Pairs pairs, Py_ssize_t i, Py_ssize_t turn) noexcept nogil:
    return pair_index(pairs.n, i, turn) if pairs.starts == NULL else pairs.starts[i] + turn


cdef double kink_slope(Lines self, Py_ssize_t i, Py_ssize_t j, Py_ssize_t entry, double radius) noexcept nogil:
    # What the gradient misses: a pair that coincides parts at its full relative speed, whatever the direction.
    cdef Py_ssize_t axis, dim = self.pairs.dim
    cdef double relative, speed = 0, parting = 0, gap = distance(dim, self.x + i * dim, self.x + j * dim)
    if gap > radius:
        return 0
    for axis in range(dim):
        relative = self.velocity[i * dim + axis] - self.velocity[j * dim + axis]
        speed += relative * relative
        if gap > 0:
            parting += relative * (self.x[i * dim + axis] - self.x[j * dim + axis]) / gap
    cdef double weight = self.pairs.weights[entry] if self.weights != NULL else 1
    return -2 * weight * self.pairs.targets[entry] * (sqrt(speed) - parting)
