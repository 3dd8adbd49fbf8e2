"""The stress of non-metric scaling, in which only the order of the dissimilarities counts.

The targets are disparities: of all tables that never fall as the dissimilarity rises, and whose weighted mean square is
1, the one nearest to the map's distances. That is their isotonic regression, rescaled. As the disparities minimise the
stress, its gradient is that of metric scaling with them held fixed, and a move that lowers the metric stress lowers it.
"""

import numpy as np

from libc.math cimport NAN, sqrt
from libc.stdint cimport int32_t
from libc.string cimport memcmp, memset

from dcx._core.objectives.scaling.pairs cimport PADDING, Pairs, abandoned, distance, first_entry, to_axes
from dcx._core.runtime.arrays cimport data_of, doubles_of, indices_of
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.vectors cimport copy

cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* address)

cdef enum:
    CLOCK_ROWS = 64  # rows between looks at the clock
    AHEAD = 16  # sorted pairs lie all over the table, so each is asked for this many turns before it is needed

# Many orders can be met exactly, or in a limit that is approached ever more slowly. So gains are judged against at
# least this share of the total: the stress of a map that Kruskal calls fair, with a Stress-1 of 0.1.
cdef double SMALL_STRESS = 1e-2


cdef struct Pool:
    # Neighbouring levels that share a disparity.
    double total  # of weight times distance
    double weight
    Py_ssize_t end  # one past its last level


def find_levels(values, weights, order, double tolerance):
    """Number the distinct `values` from 0 up, given the `order` that sorts them. Closer than `tolerance` is equal.

    Returns each value's level (0 if its weight is zero), and each level's least value and total weight.
    """
    cdef Py_ssize_t k, pair, last = -1, count = values.size
    cdef const double* value = doubles_of(values, count)
    cdef const double* weight = NULL if weights is None else doubles_of(weights, count)
    cdef const Py_ssize_t* rising = indices_of(order, count)
    levels, least, totals = np.zeros(count, np.int32), np.zeros(count + 1), np.zeros(count + 1)
    cdef int32_t* level = levels_of(levels, count)
    cdef double* level_value = doubles_of(least, count)
    cdef double* level_weight = doubles_of(totals, count)
    with nogil:
        for k in range(count):
            pair = rising[min(k + AHEAD, count - 1)]
            prefetch(value + pair)
            prefetch(level + pair)
            pair = rising[k]
            if weight != NULL and weight[pair] == 0:
                continue
            if last < 0 or value[pair] - level_value[last] > tolerance:
                last += 1
                level_value[last] = value[pair]
            level[pair] = <int32_t> last
            level_weight[last] += weight[pair] if weight != NULL else 1
    return levels, least[:last + 1], totals[:last + 1]


cdef int32_t* levels_of(levels, Py_ssize_t count) except? NULL:
    return <int32_t*> data_of(levels, b"il", sizeof(int32_t), count)


cdef class OrdinalPairs(Pairs):
    """`levels` and `level_weights` come from `find_levels`. Each run of 2**`shift` levels is taken as one."""

    cdef object levels
    cdef const int32_t* level
    cdef int shift
    cdef Py_ssize_t n_levels, n_pools
    cdef double* level_weights
    cdef double* disparities  # per level; before the regression, its sum of weight times distance
    cdef Pool* pools
    cdef double* distances  # of one row
    cdef double* fitted_at  # the map whose disparities are the targets
    cdef bint fitted
    cdef double cross  # the weighted sum of distance times disparity there

    def __init__(self, Context context not None, Py_ssize_t n, Py_ssize_t dim, levels, level_weights, weights,
                 int shift, graph=None):
        cdef Py_ssize_t k, count = len(level_weights)
        cdef const double* given = doubles_of(level_weights, count)
        Pairs.__init__(self, context, n, dim, np.zeros(len(levels)), weights, graph)
        self.varies, self.small_stress = True, SMALL_STRESS
        self.levels, self.level, self.shift = levels, levels_of(levels, first_entry(self, n)), shift
        self.n_levels = ((count - 1) >> shift) + 1
        self.level_weights = self.doubles(self.n_levels)
        for k in range(count):
            self.level_weights[k >> shift] += given[k]
        self.disparities = self.doubles(self.n_levels + 1)  # missing pairs use level 0, even if there is no other
        self.pools = <Pool*> self.allocate(self.n_levels, sizeof(Pool))
        self.distances = self.doubles(n + PADDING)
        self.fitted_at = self.doubles(n * dim)

    def regress(self, x):
        """At the map x: the stress, and the weighted sum of distance times disparity.

        Then, for each run of levels that share a disparity: one past its last level, and that disparity.
        """
        cdef const double* point = doubles_of(x, self.n * self.dim)
        cdef double stress
        with nogil:
            stress = self.stress(point, NULL, True)
        self.context.raise_error()
        ends, disparities = np.empty(self.n_pools, np.intp), np.empty(self.n_pools)
        cdef Py_ssize_t* end = indices_of(ends, self.n_pools)
        cdef double* disparity = doubles_of(disparities, self.n_pools)
        cdef Py_ssize_t k
        for k in range(self.n_pools):
            end[k] = self.pools[k].end
            disparity[k] = self.disparities[end[k] - 1]
        return stress, self.cross, ends, disparities

    cdef double stress(self, const double* x, double* gradient, bint finish) noexcept nogil:
        return Pairs.stress(self, x, gradient, finish) if self.fit_targets(x, finish) else NAN

    cdef bint fit_targets(self, const double* x, bint finish) noexcept nogil:
        if self.fitted and memcmp(x, self.fitted_at, self.n * self.dim * sizeof(double)) == 0:
            return True
        self.fitted = False
        if not sum_levels(self, x, finish):
            return False
        pool_violators(self)
        normalise(self)
        if not spread_levels(self, finish):
            return False
        copy(self.n * self.dim, x, self.fitted_at)
        self.fitted = True
        return True


cdef bint sum_levels(OrdinalPairs self, const double* x, bint finish) noexcept nogil:
    cdef Py_ssize_t i, j, start, count, n = self.n
    cdef int shift = self.shift
    cdef double* sums = self.disparities
    cdef double* distances = self.distances
    cdef const int32_t* level
    to_axes(n, self.dim, x, self.axes)
    memset(sums, 0, self.n_levels * sizeof(double))
    for i in range(n):
        if i % CLOCK_ROWS == 0 and abandoned(self, finish):
            return False
        start = first_entry(self, i)
        count = first_entry(self, i + 1) - start
        if self.starts == NULL:
            self.kernels.distance_row(
                self.dim, x + i * self.dim, self.axes + i + 1, self.stride, count,
                self.weights + start if self.weights != NULL else NULL, distances,
            )
        else:
            for j in range(count):
                distances[j] = distance(self.dim, x + i * self.dim, x + self.partners[start + j] * self.dim)
                distances[j] *= self.weights[start + j] if self.weights != NULL else 1
        level = self.level + start
        for j in range(count):
            sums[level[j] >> shift] += distances[j]
    return True


cdef inline int count_copies(OrdinalPairs self) noexcept nogil:
    # Of each pair in the levels' weights and sums.
    return 1 if self.starts == NULL else 2


cdef void pool_violators(OrdinalPairs self) noexcept nogil:
    # The isotonic regression: a level joins the pool before it for as long as that has the higher mean.
    cdef Py_ssize_t k, count = 0
    cdef Pool* pools = self.pools
    cdef double total, weight
    for k in range(self.n_levels):
        total, weight = self.disparities[k], self.level_weights[k]
        while count > 0 and pools[count - 1].total * weight >= total * pools[count - 1].weight:
            count -= 1
            total += pools[count].total
            weight += pools[count].weight
        pools[count].total, pools[count].weight, pools[count].end = total, weight, k + 1
        count += 1
    self.n_pools = count


cdef void normalise(OrdinalPairs self) noexcept nogil:
    # Write the pools' means, scaled to the fixed sum of squares, as the disparities of their levels.
    cdef Py_ssize_t k, first = 0
    cdef const Pool* pool
    cdef double disparity, factor, squares = 0
    for pool in self.pools[:self.n_pools]:
        squares += pool.total * (pool.total / pool.weight) / count_copies(self)
    self.cross = sqrt(squares) * sqrt(self.total)
    if squares == 0:
        spread_evenly(self)
        return
    factor = sqrt(self.total) / sqrt(squares)
    for pool in self.pools[:self.n_pools]:
        disparity = factor * (pool.total / pool.weight)
        for k in range(first, pool.end):
            self.disparities[k] = disparity
        first = pool.end


cdef void spread_evenly(OrdinalPairs self) noexcept nogil:
    # With all objects in one place, all disparities are equally near. The ranks tell a new start most.
    cdef Py_ssize_t k
    cdef double squares = 0
    for k in range(self.n_levels):
        squares += self.level_weights[k] * (k + 1) * (k + 1) / count_copies(self)
    for k in range(self.n_levels):
        self.disparities[k] = (k + 1) * sqrt(self.total / squares)


cdef bint spread_levels(OrdinalPairs self, bint finish) noexcept nogil:
    cdef Py_ssize_t i, pair, n = self.n
    cdef int shift = self.shift
    cdef double* targets = <double*> self.targets
    cdef const double* disparities = self.disparities
    cdef const int32_t* level = self.level
    for i in range(n):
        if i % CLOCK_ROWS == 0 and abandoned(self, finish):
            return False
        for pair in range(first_entry(self, i), first_entry(self, i + 1)):
            targets[pair] = disparities[level[pair] >> shift]
    return True
