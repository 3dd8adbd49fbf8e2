"""The search for many centres among sparse points, such as documents, whose centres are far larger than they are.

No centre is formed until the end. Points move one at a time, by Hartigan's test. A move changes only its own columns
of two clusters' sums. Unlike Lloyd's test, it does not let a point's own part in its centre hold it in place. Between
descents, clusters that are cheap to lose are traded for splits of those with a large error.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from dcx._core.objectives.clustering.kernels cimport Table, entry_of, row_of, weight_of
from dcx._core.objectives.clustering.search cimport DEFAULT, FAST
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.memory cimport Workspace
from dcx._core.runtime.random cimport random_index, uniform
from dcx._core.runtime.vectors cimport dot

cdef extern from "kernels/clustering/products.h" nogil:
    """
    #define dcx_pick_products() DCX_PICK_LEVEL(dcx_products)
    """
    ctypedef struct Kernels "struct dcx_product_kernels":
        void multiply(Py_ssize_t, const int32_t*, const float*, const float*, Py_ssize_t, float*) noexcept nogil
    const Kernels* dcx_pick_products()

cdef enum:
    MANY_CENTRES = 64
    FAST_ROUNDS = 4  # each is a pass over all points, and then passes over those that came close to moving
    TRADE_ROUNDS = 2  # enough to tell whether a trade pays
    LAST_ROUNDS = 30  # a guard: each of these is far cheaper than one of the exact steps that follow
    CLOSE_PASSES = 2
    DEFAULT_TRADES = 3
    THOROUGH_TRADES = 40
    TRADED = 8  # the first trade takes one cluster in so many

cdef double COSTLY_PASS = 1e8  # multiply-adds; below this, relocation is quick enough
cdef double LEAST_VARIANCE = 0.1  # of the mean square; single precision loses the rest of uncentred points
cdef double MOST_UNEVEN = 1e3  # the same for a point's square, or its weight, beside the mean
cdef double CLOSE = 0.15  # of the mean gap between a point's cluster and the next best
cdef double LEAST_GAIN = 1e-6  # of a point's square, which single precision can tell from nothing


cdef bint suits_transfers(Points points, Py_ssize_t k) noexcept nogil:
    cdef const Table* table = &points.table
    cdef double stored = table.n * points.row_size, square, largest = 0
    if table.columns == NULL or k < MANY_CENTRES or k * stored < COSTLY_PASS or <double> k * table.d < stored:
        return False
    cdef Py_ssize_t i, at
    for i in range(table.n):
        square = 0
        for at in range(table.starts[row_of(table, i)], table.starts[row_of(table, i) + 1]):
            square += entry_of(table.values, table.single, at) ** 2
        largest = max(largest, square)
    square = points.variance + dot(table.d, points.mean, points.mean)
    cdef bint is_even = largest <= MOST_UNEVEN * square
    is_even &= points.largest_weight * table.n <= MOST_UNEVEN * points.total_weight
    return is_even and points.variance > LEAST_VARIANCE * square


cdef class Transfers(Workspace):
    cdef Context context
    cdef const Table* table
    cdef const Kernels* kernels
    cdef Py_ssize_t n, k, width
    cdef double unit_weight  # the mean; weights are in this unit, and values are scaled
    cdef float* sums  # a column at a time
    cdef double* masses
    cdef double* lightness  # 1 / mass, or 0
    cdef double* norms  # the squares of the sums
    cdef double* errors
    cdef double* utilities  # what the sum of squares would rise by without the cluster, roughly
    cdef int32_t* counts
    cdef int32_t* label  # -1 for a point that has yet to join a cluster
    cdef int32_t* kept
    cdef Py_ssize_t* order  # random, since rows often come sorted by subject
    cdef float* gaps

    # The point in hand.
    cdef Py_ssize_t size
    cdef const int32_t* columns
    cdef float* values
    cdef float* products
    cdef double square, weight

    def __init__(self, Context context not None, Points points not None, Py_ssize_t k):
        cdef Py_ssize_t i, j, n = points.table.n
        self.context, self.table, self.kernels = context, &points.table, dcx_pick_products()
        self.n, self.k, self.width, self.unit_weight = n, k, (k + 7) & ~7, points.total_weight / n
        self.sums = <float*> self.allocate(self.table.d, self.width * sizeof(float))
        self.masses, self.lightness, self.norms = self.doubles(k), self.doubles(k), self.doubles(k)
        self.errors, self.utilities, self.counts = self.doubles(k), self.doubles(k), <int32_t*> self.allocate(k, 4)
        self.label, self.kept = <int32_t*> self.allocate(n, 4), <int32_t*> self.allocate(n, 4)
        self.order, self.gaps = self.indices(n), <float*> self.allocate(n, 4)
        self.values, self.products = <float*> self.allocate(self.table.d, 4), <float*> self.allocate(self.width, 4)
        for i in range(n):
            j = random_index(&context.random, i + 1)
            self.order[i], self.label[i] = self.order[j], -1
            self.order[j] = i


cdef int transfer_from_seeds(Context context, Points points, Py_ssize_t k, Effort effort, double* centres) except -1:
    cdef Transfers self = Transfers(context, points, k)
    with nogil:
        load_seeds(self, centres)
        sweep(self, INFINITY)
        recount(self)  # which drops the seeds
        descend(self, FAST_ROUNDS)
        if effort != FAST:
            trade_while_it_pays(self, DEFAULT_TRADES if effort == DEFAULT else THOROUGH_TRADES)
            descend(self, LAST_ROUNDS)
        write_means(self, centres)
    return 0


cdef void load_seeds(Transfers self, const double* seeds) noexcept nogil:
    cdef Py_ssize_t j, t, d = self.table.d
    cdef double value
    for j in range(self.k):
        self.masses[j] = self.lightness[j] = self.counts[j] = 1
        for t in range(d):
            if (value := seeds[j * d + t] * self.table.scale) != 0:
                self.sums[t * self.width + j] = <float> value
                self.norms[j] += value * value


cdef void take(Transfers self, Py_ssize_t i) noexcept nogil:
    cdef Py_ssize_t e, row = row_of(self.table, i), first = self.table.starts[row]
    cdef double value, square = 0
    self.size, self.columns = self.table.starts[row + 1] - first, self.table.columns + first
    for e in range(self.size):
        value = entry_of(self.table.values, self.table.single, first + e) * self.table.scale
        self.values[e] = <float> value
        square += value * value
    self.square, self.weight = square, weight_of(self.table, i) / self.unit_weight


cdef void add(Transfers self, Py_ssize_t j, int sign) noexcept nogil:
    # Put the point in hand into cluster j, or take it out.
    cdef Py_ssize_t e
    cdef double weight = sign * self.weight, product = 0
    cdef float* total
    for e in range(self.size):
        total = self.sums + self.columns[e] * self.width + j
        product += <double> total[0] * self.values[e]
        total[0] += <float> weight * self.values[e]
    self.norms[j] += weight * (2 * product + weight * self.square)
    self.masses[j] += weight
    self.counts[j] += sign
    self.lightness[j] = 1 / self.masses[j] if self.masses[j] > 0 else 0


cdef double recount(Transfers self) noexcept nogil:
    # Form the sums anew from the labels. Returns the sum of squares.
    cdef Py_ssize_t i, j
    memset(self.sums, 0, self.table.d * self.width * sizeof(float))
    for j in range(self.k):
        self.masses[j] = self.lightness[j] = self.norms[j] = self.counts[j] = 0
    for i in range(self.n):
        if self.label[i] >= 0:
            take(self, i)
            add(self, self.label[i], 1)
    return measure(self)


cdef double measure(Transfers self) noexcept nogil:
    # Set the errors and utilities. Returns the sum of squares.
    cdef Py_ssize_t i, j
    cdef double total = 0
    for j in range(self.k):
        self.errors[j], self.utilities[j] = -self.norms[j] * self.lightness[j], 0
    for i in range(self.n):
        if (j := self.label[i]) >= 0:
            take(self, i)
            self.errors[j] += self.weight * self.square
            self.utilities[j] += self.weight * self.gaps[i]
    for j in range(self.k):
        total += self.errors[j]
    return total


cdef bint visit(Transfers self, Py_ssize_t i) noexcept nogil:
    # Move the point to the cluster where it adds least, and tell whether that is another.
    cdef Py_ssize_t j, best = 0, own = self.label[i]
    cdef double light, price, stay = INFINITY, least = INFINITY
    take(self, i)
    self.kernels.multiply(self.size, self.columns, self.values, self.sums, self.width, self.products)
    for j in range(self.k):
        light = self.lightness[j]
        price = self.square + light * (light * self.norms[j] - 2 * self.products[j])
        if j == own:
            stay = price / (1 - self.weight * light) if self.counts[j] > 1 and self.weight * light < 1 else 0
        elif (price := price / (1 + self.weight * light) if self.counts[j] else 0) < least:
            best, least = j, price
    if not least < stay - LEAST_GAIN * self.square:
        self.gaps[i] = <float> (least - stay)
        return False
    if own >= 0:
        add(self, own, -1)
    add(self, best, 1)
    self.label[i], self.gaps[i] = <int32_t> best, 0
    return True


cdef Py_ssize_t sweep(Transfers self, double widest_gap) noexcept nogil:
    # Returns the number of points that moved.
    cdef Py_ssize_t i, moved = 0
    for i in self.order[:self.n]:
        if self.gaps[i] <= widest_gap and not stopped(self.context):
            moved += visit(self, i)
    return moved


cdef void descend(Transfers self, int rounds) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total
    for _ in range(rounds):
        if sweep(self, INFINITY) == 0:
            return
        total = 0
        for i in range(self.n):
            total += self.gaps[i]
        for _pass in range(CLOSE_PASSES):
            if sweep(self, CLOSE * total / self.n) == 0:
                break


cdef void trade_while_it_pays(Transfers self, int trades) noexcept nogil:
    cdef Py_ssize_t count = self.k // TRADED
    cdef double cost, least = measure(self)
    for _ in range(trades):
        if stopped(self.context):
            return
        memcpy(self.kept, self.label, 4 * self.n)
        trade(self, count)
        descend(self, TRADE_ROUNDS)
        cost = measure(self)
        if cost < least and not stopped(self.context):
            least = cost
            continue
        memcpy(self.label, self.kept, 4 * self.n)
        recount(self)
        sweep(self, INFINITY)  # for the gaps
        least, count = measure(self), max(count // 2, 1)


cdef void trade(Transfers self, Py_ssize_t count) noexcept nogil:
    # Dissolve so many clusters. Each takes a random half of one with a large error, and the descent then parts the two.
    cdef Py_ssize_t i, j, cheap, large
    for _ in range(count):
        cheap = large = 0
        for j in range(self.k):
            if self.utilities[j] < self.utilities[cheap]:
                cheap = j
        self.utilities[cheap], self.errors[cheap] = INFINITY, -INFINITY
        for j in range(self.k):
            if self.errors[j] > self.errors[large]:
                large = j
        self.utilities[large], self.errors[large] = INFINITY, -INFINITY
        for i in range(self.n):
            if self.label[i] == cheap:
                self.label[i] = -1
            elif self.label[i] == large and uniform(&self.context.random) < 0.5:
                self.label[i] = <int32_t> cheap
    recount(self)


cdef void write_means(Transfers self, double* centres) noexcept nogil:
    # In double precision, from the labels. A cluster without points keeps its seed.
    cdef const Table* table = self.table
    cdef Py_ssize_t i, j, at
    cdef double share
    memset(self.masses, 0, self.k * sizeof(double))
    for i in range(self.n):
        if self.label[i] >= 0:
            self.masses[self.label[i]] += weight_of(table, i)
    for j in range(self.k):
        if self.masses[j] > 0:
            memset(centres + j * table.d, 0, table.d * sizeof(double))
    for i in range(self.n):
        if (j := self.label[i]) >= 0:
            share = weight_of(table, i) / self.masses[j]
            for at in range(table.starts[row_of(table, i)], table.starts[row_of(table, i) + 1]):
                centres[j * table.d + table.columns[at]] += share * entry_of(table.values, table.single, at)
