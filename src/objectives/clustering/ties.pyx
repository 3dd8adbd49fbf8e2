"""Points that are nearly as close to another centre as to their own: the kinks of the objective."""

from libc.math cimport INFINITY, sqrt
from libc.string cimport memset

from dcx._core.geometry.direction cimport coordinate
from dcx._core.objectives.clustering.kernels cimport MASS, SUM, SUM_NORM, Batch, Table, read_point, weight_of
from dcx._core.objectives.clustering.partition cimport mean_of
from dcx._core.runtime.context cimport RUNNING, stopped
from dcx._core.runtime.vectors cimport copy, dot


cdef class Ties(Workspace):
    def __init__(self, Partition partition not None):
        self.partition, self.points = partition, partition.points
        self.clear_radius = -1
        self.rivals, self.rates = self.indices(partition.k), self.doubles(partition.k)
        self.point = self.doubles(partition.d)
        self.tally = Tally(self.doubles(partition.k * partition.stride), partition.tally.anchors)

    cdef double slope(self, const Direction* v, double radius) noexcept nogil:
        # The directional derivative of the sum of squares. A tied point follows whichever centre approaches fastest.
        cdef Py_ssize_t entry, at, i, r, count, d = self.partition.d
        cdef const double* centres = self.partition.centres
        cdef double mass, least, total = 0
        cdef bint clear = True
        for entry in range(v.size):
            at = coordinate(v, entry)
            mass = self.partition.tally.records[at // d * self.partition.stride + MASS]
            if mass > 0:
                total += mass * v.values[entry] * (centres[at] - mean_of(&self.partition.tally, d, at // d, at % d))
        if radius <= self.clear_radius:
            return 2 * total

        self.begin(radius)
        while (i := self.next_point()) >= 0:
            count = self.find_rivals(i, radius)
            if count == 0:
                continue
            clear = False
            read_point(&self.points.table, i, self.point)
            memset(self.rates, 0, self.partition.k * sizeof(double))
            for entry in range(v.size):
                at = coordinate(v, entry)
                self.rates[at // d] += v.values[entry] * (centres[at] - self.point[at % d])
            least = self.rates[self.partition.label[i]]
            for r in range(count):
                least = min(least, self.rates[self.rivals[r]])
            total += weight_of(&self.points.table, i) * (least - self.rates[self.partition.label[i]])
        if clear and self.partition.context.status == RUNNING:
            self.clear_radius = radius
        return 2 * total

    cdef double possible_gain(self, double radius) noexcept nogil:
        # What can be had from moving the centres to their means, and from handing tied points over.
        cdef Py_ssize_t i, j, t, r, gainers = 0, d = self.partition.d
        cdef double mass, step, best, smooth = 0, kinks = 0
        for j in range(self.partition.k):
            mass = self.partition.tally.records[j * self.partition.stride + MASS]
            for t in range(d if mass > 0 else 0):
                step = self.partition.centres[j * d + t] - mean_of(&self.partition.tally, d, j, t)
                smooth += mass * step * step
        self.copy_tally()
        self.begin(radius)
        while (i := self.next_point()) >= 0:
            best = 0
            for r in range(self.find_rivals(i, radius)):
                j = self.rivals[r]
                best = max(best, self.points.sums.gain(&self.points.table, &self.tally, i, self.partition.label[i], j))
            kinks += best
            gainers += best > 0
        if self.partition.context.status != RUNNING:
            return INFINITY
        return smooth + gainers * kinks  # points that move together gain up to the square of their number

    cdef bint transfer_points(self, double radius, double* centres) noexcept nogil:
        # Hartigan's test, on the points within `radius` of a tie. If any moves, write the new means.
        cdef const Table* table = &self.points.table
        cdef Py_ssize_t i, j, t, a, best, k = self.partition.k, d = self.partition.d, stride = self.partition.stride
        cdef double mass, gain, most, ratio, heaviest, lightest = INFINITY, weight = self.points.largest_weight
        cdef bint moved = False
        self.copy_tally()
        self.begin(radius)
        for j in range(k):
            lightest = min(lightest, self.tally.records[j * stride + MASS])
        for j in range(k):
            # A move can gain only if the two distances are within this ratio; the nearer is at most half the reach.
            mass = self.tally.records[j * stride + MASS]
            if lightest > 0 and mass > weight:
                gain = sqrt(mass / (mass - weight) * (lightest + weight) / lightest)
                self.partition.wear[j] = min(<double> self.partition.wear[j], (gain - 1) * self.partition.reach[j] / 2)

        while (i := self.next_point()) >= 0:
            a, best, most = self.partition.label[i], -1, 0
            weight, mass = weight_of(table, i), self.tally.records[a * stride + MASS]
            # Only a cluster lighter than this can make up for being farther away.
            ratio = self.far * self.far * (mass - weight) / (self.near * self.near * mass)
            heaviest = weight / (ratio - 1) if ratio > 1 else INFINITY
            for j in range(k):
                if j == a or self.tally.records[j * stride + MASS] > heaviest:
                    continue
                gain = self.points.sums.gain(table, &self.tally, i, a, j)
                if gain > most:
                    best, most = j, gain
            if best >= 0:
                moved |= self.points.sums.improve(table, &self.tally, i, a, best)
        copy(k * d, self.partition.centres, centres)
        for j in range(k):
            for t in range(d if self.tally.records[j * stride + MASS] > 0 else 0):
                centres[j * d + t] = mean_of(&self.tally, d, j, t)
        return moved

    cdef void begin(self, double radius) noexcept nogil:
        # Start a walk over the points whose margin a move of every centre by `radius` could use up.
        cdef Py_ssize_t j
        self.points.load(&self.partition.packed, self.partition.centres)
        for j in range(self.partition.k):
            self.partition.wear[j] = min(2.001 * radius * self.points.table.scale, 1e30)
        self.scanned = self.cursor = self.partition.per_thread[0].batch.count = 0

    cdef Py_ssize_t next_point(self) noexcept nogil:
        # The walk's next point, or -1. Margins that were merely worn are renewed on the way.
        cdef Batch* batch = self.partition.per_thread[0].batch
        cdef Py_ssize_t i, e, a
        while True:
            while self.cursor < batch.count:
                e = self.cursor
                i, a = batch.point[e], batch.first[e]
                self.cursor += 1
                self.near, self.far = batch.near[e], batch.far[e]
                self.partition.margins.margin[i] = self.far - self.near
                self.partition.reach[a] = max(self.partition.reach[a], self.far + self.near)
                if self.far - self.near <= self.partition.wear[a]:
                    return i
            if self.scanned == self.points.table.n or stopped(self.partition.context):
                return -1
            self.cursor = 0
            self.scanned = self.points.sums.scan(
                &self.partition.margins, self.scanned, self.points.table.n, False, batch
            )
            self.points.kernels.nearest(
                &self.points.table, &self.partition.packed, batch, self.partition.per_thread[0].tile, True
            )

    cdef Py_ssize_t find_rivals(self, Py_ssize_t i, double radius) noexcept nogil:
        cdef Py_ssize_t j, count = 0, a = self.partition.label[i]
        cdef double own = self.points.kernels.distance(&self.points.table, &self.partition.packed, i, a)
        cdef double limit = own + 4 * radius * (sqrt(own) + radius)
        for j in range(self.partition.k):
            if j != a and self.points.kernels.distance(&self.points.table, &self.partition.packed, i, j) <= limit:
                self.rivals[count] = j
                count += 1
        return count

    cdef void copy_tally(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double* record
        copy(self.partition.k * self.partition.stride, self.partition.tally.records, self.tally.records)
        for j in range(self.partition.k):
            record = self.tally.records + j * self.partition.stride
            record[<int> SUM_NORM] = dot(self.partition.d, record + SUM, record + SUM)
