"""The mean squared distance to the nearest of k centres, as a difference of convex functions."""

import numpy as np

from libc.math cimport INFINITY, NAN, sqrt
from libc.stdint cimport int32_t
from libc.string cimport memset

from dcx._core.geometry.direction cimport Direction
from dcx._core.objectives.clustering.growth.clusters cimport Growth
from dcx._core.objectives.clustering.growth.schedule cimport grow_centres, improve_centres
from dcx._core.objectives.clustering.kernels cimport COUNT, MASS, SUM, Tally, read_point
from dcx._core.objectives.clustering.line cimport cluster_line
from dcx._core.objectives.clustering.partition cimport Partition, mean_of
from dcx._core.objectives.clustering.points cimport Points
from dcx._core.objectives.clustering.search cimport DEFAULT, FAST, Effort, Search
from dcx._core.objectives.clustering.seeding cimport Seeder
from dcx._core.objectives.clustering.summary cimport cells_needed, draw_sample, passes_to_summarise, summarise
from dcx._core.objectives.clustering.ties cimport Ties
from dcx._core.objectives.clustering.transfers cimport suits_transfers, transfer_from_seeds
from dcx._core.objectives.objective cimport Feature, Objective, move_to, noise, step_along
from dcx._core.runtime.arrays cimport data_of
from dcx._core.runtime.context cimport FAILED, RUNNING, Context, now, stopped
from dcx._core.runtime.vectors cimport add_scaled, clip, copy

cdef double BOOST = 0.9  # a step of less than twice Lloyd's still lowers the convex model
cdef Py_ssize_t SLOW_STEPS = 50  # a descent this long does not wait for its critical point to be explored
cdef double NEAR_TIE = 1e-6  # times the length
cdef double HOPE = 30  # steps, at their present pace, within which centres from a search must get below x
cdef Py_ssize_t FAST_LINE = 2000  # with more points on a line than this, the exact method is not fast
cdef Py_ssize_t FAST_THINNING = 4  # in more than three dimensions, a full summary costs more than a fast search
cdef double LEAST_SEARCH = 0.2  # of a time limit; a small overrun is better than centres drawn blind
cdef double TIMED_PASS = 2e7  # multiply-adds; a smaller pass takes about a millisecond
cdef Py_ssize_t MANY_CENTRES = 128  # from here on, growing the centres is quicker and better than k-means++
# In multiply-adds. Beyond both, the relocation search and its hundreds of passes are left out, and so is the summary.
cdef double COSTLY_POINT = 8192
cdef double COSTLY_PASS = 1e9


cdef enum Stage:
    SEEDING
    GROWING
    SEARCHING


cdef class ClusteringObjective(Objective):
    """phi for `points` and k centres.

    `published` takes the paper's g, whose DC step is a Lloyd step damped about k times. Otherwise each centre has the
    curvature of its own cluster, and the DC step is Lloyd's. Steps end once the squared shifts of all the centres
    sum to at most `least_shift`. With `keeps_time`, the context's time limit is brought forward by the last pass over
    the points, which cannot be left out.
    """

    cdef Points points
    cdef Partition partition
    cdef Ties ties
    cdef Py_ssize_t k, d
    cdef Py_ssize_t summary_size  # 0 if seeding and search work on the points themselves
    cdef bint published
    cdef double curvature  # of g
    cdef Effort effort
    cdef double least_shift
    cdef bint costly  # a pass costs so much that Growth on all the points is the whole search
    cdef bint keeps_time
    cdef double pass_seconds  # if measured
    cdef double early_deadline  # the context's, once it has been brought forward
    cdef bint settled, searched
    cdef bint swept  # x comes from the sweeps of Growth, or of single transfers, over all the points
    cdef readonly Py_ssize_t lloyd_steps
    cdef double* last_step
    cdef double* saved
    cdef Py_ssize_t* taken
    cdef double* taken_squares
    cdef Tally tally

    # Made when first needed.
    cdef Points summary
    cdef bint hurried  # there was time only for a sample, which must not stand for the summary in a later solve
    cdef Seeder seeder
    cdef Search search
    cdef Growth growth

    def __init__(
        self, Context context not None, Points points not None, Py_ssize_t k, bint published=False,
        Effort effort=DEFAULT, double least_shift=0, bint keeps_time=False,
    ):
        cdef unsigned features = Feature.DC_STEP | Feature.DC_STEP_IN_BOX | Feature.SPLIT | Feature.SLOPE
        features |= Feature.START | Feature.BOUNDED
        if not published:
            features |= Feature.EXPLORE
        Objective.__init__(self, context, k * points.table.d, features)
        self.points, self.k, self.d = points, k, points.table.d
        self.published, self.effort, self.least_shift = published, effort, least_shift
        self.keeps_time = keeps_time and points.table.n * points.row_size * k >= TIMED_PASS
        self.curvature = 2 + (1.0 / points.count / k if published else 0)
        self.length = sqrt(points.spread)
        self.summary_size = cells_needed(k, self.d) // (FAST_THINNING if effort == FAST and self.d > 3 else 1)
        if points.table.columns != NULL or points.table.n < 3 * self.summary_size:
            self.summary_size = 0
        self.costly = points.table.columns == NULL and MANY_CENTRES <= k and points.table.n < 2147483647
        self.costly &= self.d > 1 and self.n >= COSTLY_POINT and <double> self.n * points.table.n >= COSTLY_PASS
        self.partition = Partition(context, points, k)
        self.ties = Ties(self.partition)
        self.last_step, self.saved = self.doubles(self.n), self.doubles(self.n)
        self.taken, self.taken_squares = self.indices(k), self.doubles(k)
        self.tally = self.ties.tally

    def labels(self):
        """The nearest centre of each point, at x."""
        labels = np.empty(self.points.count, np.int32)
        cdef int32_t* label = <int32_t*> data_of(labels, b"il", sizeof(int32_t), 0)
        cdef const int32_t* merged_into = self.points.merged_into
        cdef Py_ssize_t i
        for i in range(self.points.count):
            label[i] = self.partition.label[i if merged_into == NULL else merged_into[i]]
        return labels

    def empty_clusters(self):
        """The number of centres of x that no point has."""
        return self.count_empty()

    def fits_exactly(self):
        """Whether every point lies on a centre of x, but for rounding."""
        return self.f <= noise(self)

    def round_to_single(self):
        """Move x to the nearest centres that single precision can hold."""
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.n):
                self.x[i] = <float> self.x[i]
            self.refresh()
        self.context.raise_error()

    cdef double value(self, const double* z) noexcept nogil:
        return self.partition.evaluate(z) / self.points.total_weight

    cdef void refresh(self) noexcept nogil:
        self.partition.move(self.x)
        self.ties.clear_radius = -1
        self.f = self.partition.cost / self.points.total_weight
        self.magnitude = self.partition.magnitude / self.points.total_weight

    cdef void reset(self) noexcept nogil:
        self.partition.valid = self.settled = self.searched = self.swept = False
        self.lloyd_steps = 0
        if self.will_explore:  # lloyd_step() then boosts each centre by itself, which needs no line search
            self.features |= Feature.NO_BOOST
        memset(self.last_step, 0, self.n * sizeof(double))
        if self.hurried and self.context.deadline != self.early_deadline:
            with gil:
                self.summary = self.seeder = self.search = self.growth = None
            self.hurried = False
        if self.keeps_time and self.context.deadline < INFINITY and self.context.deadline != self.early_deadline:
            self.keep_time_for_last_pass()

    cdef void keep_time_for_last_pass(self) noexcept nogil:
        self.pass_seconds = self.partition.time_a_pass()
        cdef double left = max(self.context.deadline - now(), 0.0)
        self.context.deadline -= min(self.pass_seconds, (1 - LEAST_SEARCH) * left)
        self.early_deadline = self.context.deadline

    cdef bint only_grows(self) noexcept nogil:
        return self.costly and self.will_explore and self.low == NULL

    cdef bint prepare(self, Stage stage) noexcept with gil:
        # Make what this stage needs, and tell whether it is there.
        try:
            if self.summary is None:
                self.summary = self.make_summary()
            if stage == GROWING and self.growth is None:
                self.growth = Growth(self.context, self.summary, self.k)
            if stage != GROWING and self.seeder is None:
                self.seeder = Seeder(self.context, self.summary, self.k)
            if stage == SEARCHING and self.search is None and self.context.status == RUNNING:
                self.search = Search(self.context, self.summary, self.seeder, self.k, self.effort)
        except BaseException as error:
            self.context.fail(error)
        return self.context.status != FAILED and (stage != SEARCHING or self.search is not None)

    cdef Points make_summary(self):
        cdef Points summary = self.points
        if self.summary_size and not self.only_grows():
            if now() + 2 * self.pass_seconds * passes_to_summarise(self.summary_size, self.k) < self.context.deadline:
                summary = summarise(self.context, self.points, self.summary_size)
            if summary is self.points:
                summary, self.hurried = draw_sample(self.points, self.summary_size), True
        return summary.with_scaled_copy(self.context) if self.context.status == RUNNING else summary

    cdef bint solve_line(self, double* centres) noexcept nogil:
        # Write the best centres, if this is the case that has an exact method.
        if self.d > 1 or self.k == 1 or self.low != NULL or (self.effort == FAST and self.points.table.n > FAST_LINE):
            return False
        with gil:
            try:
                return cluster_line(self.context, self.points, self.k, centres)
            except BaseException as error:
                self.context.fail(error)
                return False

    cdef bint run_search(self, double* centres) noexcept nogil:
        return self.k > 1 and self.prepare(SEARCHING) and self.search.improve(centres, self.low, self.high)

    cdef void start(self, double* z, bint scatter) noexcept nogil:
        # Searching first saves converging on all the points in a basin that is then left.
        cdef bint grows = self.will_explore and self.k >= MANY_CENTRES and self.points.table.columns == NULL
        self.searched = self.will_explore
        if (self.will_explore and self.solve_line(z)) or not self.prepare(GROWING if grows else SEEDING):
            return
        self.swept = self.only_grows()
        if grows:
            grow_centres(self.growth, z, self.effort if self.swept else FAST)
        else:
            self.seeder.seed(z)
            if self.will_explore and self.low == NULL and suits_transfers(self.points, self.k):
                self.swept = self.run_transfers(z)
        if self.will_explore and not self.swept:
            self.run_search(z)

    cdef bint run_transfers(self, double* centres) noexcept with gil:
        try:
            transfer_from_seeds(self.context, self.points, self.k, self.effort, centres)
        except BaseException as error:
            self.context.fail(error)
        return True

    cdef void dc_step(self, double* y) noexcept nogil:
        cdef Py_ssize_t i
        if self.published:
            self.gradient(y)
            for i in range(self.n):
                y[i] = self.x[i] - y[i] / self.curvature
            clip(self.n, self.low, self.high, y)
        elif self.settled or self.swept_enough():
            self.settled = True
            copy(self.n, self.x, y)
        else:
            if self.will_explore and not self.searched and self.lloyd_steps >= (1 if self.only_grows() else SLOW_STEPS):
                self.search_from_here()
            self.lloyd_step(y)

    cdef bint swept_enough(self) noexcept nogil:
        # Growth's sweeps have done what steps up to a tolerance would, and each of those would cost a whole pass.
        return self.least_shift > 0 and self.swept and self.count_empty() == 0

    cdef Py_ssize_t count_empty(self) noexcept nogil:
        cdef Py_ssize_t j, count = 0
        for j in range(self.k):
            count += self.partition.tally.records[j * (SUM + self.d) + COUNT] == 0
        return count

    cdef void lloyd_step(self, double* y) noexcept nogil:
        cdef const Tally* tally = self.fill_empty_clusters()
        cdef Py_ssize_t j, t, d = self.d
        cdef double agreement
        copy(self.n, self.x, y)
        for j in range(self.k):
            for t in range(d if tally.records[j * (SUM + d) + MASS] > 0 else 0):
                y[j * d + t] = mean_of(tally, d, j, t)
        self.lloyd_steps += 1
        self.settled = self.least_shift > 0 and self.points.sums.separation(self.n, y, self.x) <= self.least_shift

        # The boost of BDCA, given to each centre that keeps its course. It needs no line search.
        for j in range(self.k if self.will_explore and not self.settled else 0):
            agreement = 0
            for t in range(j * d, (j + 1) * d):
                agreement += (y[t] - self.x[t]) * self.last_step[t]
                self.last_step[t] = y[t] - self.x[t]
            if agreement > 0 and self.partition.relabelled and tally == &self.partition.tally:
                add_scaled(d, BOOST, self.last_step + j * d, y + j * d)
        clip(self.n, self.low, self.high, y)

    cdef const Tally* fill_empty_clusters(self) noexcept nogil:
        # The sums, after each empty cluster has taken one of the points that are farthest from their centres.
        cdef Py_ssize_t i, j, place, count = 0, empty = self.count_empty(), stride = SUM + self.d
        cdef double square
        if empty == 0 or self.low != NULL or self.f <= noise(self):
            return &self.partition.tally
        self.points.load(&self.partition.packed, self.x)
        for i in range(self.points.table.n):
            square = self.points.kernels.distance(
                &self.points.table, &self.partition.packed, i, self.partition.label[i]
            )
            if square > (self.taken_squares[count - 1] if count == empty else 0):
                count = min(count + 1, empty)
                place = count - 1
                while place > 0 and self.taken_squares[place - 1] < square:
                    self.taken[place], self.taken_squares[place] = self.taken[place - 1], self.taken_squares[place - 1]
                    place -= 1
                self.taken[place], self.taken_squares[place] = i, square

        copy(self.k * stride, self.partition.tally.records, self.tally.records)
        place = 0
        for j in range(self.k):
            if place < count and self.partition.tally.records[j * stride + COUNT] == 0:
                i = self.taken[place]
                place += 1
                if self.points.table.columns == NULL:  # an empty cluster's anchor is free, and may be far away
                    read_point(&self.points.table, i, self.tally.anchors + j * self.d)
                self.points.sums.transfer(&self.points.table, &self.tally, i, self.partition.label[i], j)
        return &self.tally

    cdef void gradient(self, double* target) noexcept nogil:
        # Of phi with the labels fixed.
        cdef Py_ssize_t j, t, at
        cdef const double* record
        cdef double offset, factor = 2 / self.points.total_weight
        for j in range(self.k):
            record = self.partition.tally.records + j * (SUM + self.d)
            for t in range(self.d):
                at = j * self.d + t
                offset = self.x[at] - self.partition.tally.anchors[at]
                target[at] = factor * (record[<int> MASS] * offset - record[SUM + t])

    cdef double smooth(self, const double* z, double* gradient) noexcept nogil:
        # The paper's g but for an affine term, which changes no DC step, and which would cost digits.
        cdef Py_ssize_t i
        cdef double offset, total = 0
        for i in range(self.n):
            offset = z[i] - self.points.mean[i % self.d]
            total += offset * offset
            if gradient != NULL:
                gradient[i] = self.curvature * offset
        return self.curvature * total / 2

    cdef void subgradient(self, double* u) noexcept nogil:
        cdef Py_ssize_t i
        self.gradient(u)
        for i in range(self.n):
            u[i] = self.curvature * (self.x[i] - self.points.mean[i % self.d]) - u[i]

    cdef void aim(self, const Direction* v) noexcept nogil:
        self.line = v[0]

    cdef double change(self, double t) noexcept nogil:
        self.context.nfev += 1
        copy(self.n, self.x, self.trial)
        step_along(self, t, self.trial)
        return self.partition.change(self.trial) / self.points.total_weight if self.partition.valid else NAN

    cdef void advance(self, double t) noexcept nogil:
        step_along(self, t, self.x)
        self.refresh()

    cdef double slope(self, double radius) noexcept nogil:
        return self.ties.slope(&self.line, radius) / self.points.total_weight

    cdef bint is_stationary(self, double radius, double threshold) noexcept nogil:
        return self.ties.possible_gain(radius) <= threshold * self.points.total_weight

    cdef bint explore(self) noexcept nogil:
        if self.f <= noise(self) or self.k == 1:
            return False
        if not self.searched and self.search_from_here():
            return True
        if self.settled:
            return False
        # Among very many points single transfers gain next to nothing, and matter only where they break a tie.
        cdef double radius = NEAR_TIE * self.length if self.summary_size or self.costly or self.swept else INFINITY
        return self.low == NULL and self.ties.transfer_points(radius, self.trial) and self.jump(self.trial)

    cdef bint search_from_here(self) noexcept nogil:
        copy(self.n, self.x, self.trial)
        self.searched = True
        if self.only_grows() and self.prepare(GROWING):
            improve_centres(self.growth, self.trial, self.partition.label, self.effort)
            self.swept = True
        elif not (self.solve_line(self.trial) or self.run_search(self.trial)):
            return False
        if not self.jump(self.trial):
            return False
        self.settled = False
        return True

    cdef bint jump(self, double* z) noexcept nogil:
        # Move to z if it is lower, or soon will be: centres from a summary have yet to settle. z is overwritten.
        cdef double before, first = self.f, target = self.f - noise(self)
        copy(self.n, self.x, self.saved)
        clip(self.n, self.low, self.high, z)
        move_to(self, z)
        while self.f >= target and not stopped(self.context):
            before = self.f
            self.lloyd_step(z)
            move_to(self, z)
            if not self.f - target < HOPE * (before - self.f):
                break
        if self.f < target:
            return True
        move_to(self, self.saved)
        self.f = first  # the same but for rounding, which must not look like a rise
        return False
