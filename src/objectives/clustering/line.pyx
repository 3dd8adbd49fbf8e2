"""The best clustering of points on a line, whose clusters are intervals.

With a price on each cluster in place of a limit on their number, one pass of dynamic programming finds the best
intervals. The least sum of squares is convex in k, so some price gives k clusters, or makes a clustering with fewer
and one with more equally good, and then those two can be spliced. Time and memory do not grow with k.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memcpy

from dcx._core.objectives.clustering.kernels cimport read_point, weight_of
from dcx._core.runtime.arrays cimport doubles_of, indices_of
from dcx._core.runtime.context cimport RUNNING, stopped
from dcx._core.runtime.memory cimport Workspace

cdef enum:
    THINNING = 16  # a line of every so-manyth point gives the first price, and saves most passes over the full one
    THIN_MEMBERS = 16  # a cluster, at least, on that line

cdef double LEAST_SHARE = 1e-10  # of the total weight; a lighter point is lost in the running sums


cdef struct Cuts:
    Py_ssize_t count  # of intervals
    Py_ssize_t* at  # interval c is the points at[c]..at[c + 1]
    double cost, price


cdef class Line(Workspace):
    cdef Context context
    cdef Py_ssize_t n
    cdef double* x  # rising strictly
    cdef double* weight
    cdef double* mass  # running sums of the weight, and of weight times x about the run's mean
    cdef double* moment
    cdef double* least  # the best priced cost of the points before each, but for their squares
    cdef Py_ssize_t* last_cut  # in that best clustering
    cdef Py_ssize_t* queue  # cuts that are the best last one for some later end, from queue_end on
    cdef Py_ssize_t* queue_end
    cdef Cuts fewer, more, found

    def __init__(self, Context context, Py_ssize_t room):
        self.context = context
        self.x, self.weight = self.doubles(room), self.doubles(room)
        self.mass, self.moment, self.least = self.doubles(room + 1), self.doubles(room + 1), self.doubles(room + 1)
        self.last_cut, self.queue_end = self.indices(room + 1), self.indices(room + 1)
        self.queue = self.indices(room + 1)
        self.fewer.at, self.more.at = self.indices(room + 1), self.indices(room + 1)
        self.found.at = self.indices(room + 1)

    cdef void append(self, double x, double weight) noexcept nogil:
        if self.n == 0 or x > self.x[self.n - 1]:
            self.x[self.n] = x
            self.n += 1
        self.weight[self.n - 1] += weight

    cdef double mean(self, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
        cdef Py_ssize_t i
        cdef double mass = 0, moment = 0
        for i in range(begin, end):
            mass += self.weight[i]
            moment += self.weight[i] * (self.x[i] - self.x[begin])
        return self.x[begin] + moment / mass

    cdef void add_up(self, Cuts* cuts) noexcept nogil:
        cdef Py_ssize_t c, i
        cdef double mean, cost = 0
        for c in range(cuts.count):
            mean = self.mean(cuts.at[c], cuts.at[c + 1])
            for i in range(cuts.at[c], cuts.at[c + 1]):
                cost += self.weight[i] * (self.x[i] - mean) * (self.x[i] - mean)
        cuts.cost = cost

    cdef void cut_run(self, Py_ssize_t begin, Py_ssize_t end, double price) noexcept nogil:
        # Fill in last_cut for these points. The best last cut never moves back as the end moves on.
        cdef Py_ssize_t j, low, high, middle, rival, step, front = 0, back = 0
        cdef double origin = self.mean(begin, end)
        cdef long double mass = 0, moment = 0
        self.mass[begin] = self.moment[begin] = self.least[begin] = 0
        for j in range(begin, end):
            mass += self.weight[j]
            moment += self.weight[j] * (self.x[j] - origin)
            self.mass[j + 1], self.moment[j + 1] = <double> mass, <double> moment
        self.queue[0], self.queue_end[0] = begin, begin + 1
        for j in range(begin + 1, end + 1):
            if j % 4096 == 0 and stopped(self.context):
                return
            while front < back and self.queue_end[front + 1] <= j:
                front += 1
            self.last_cut[j], self.least[j] = self.queue[front], through(self, self.queue[front], j) + price
            if j == end or not beats(self, j, self.queue[back], end):
                continue
            high = end  # an end for which j is known to beat the last in the queue
            while back > front and beats(self, j, self.queue[back], self.queue_end[back]):
                back -= 1
            rival, low, step = self.queue[back], max(self.queue_end[back] - (back == front), j), 1
            while low + step < high and not beats(self, j, rival, low + step):
                low, step = low + step, 2 * step
            high = min(high, low + step)
            while high - low > 1:
                middle = (low + high) // 2
                if beats(self, j, rival, middle):
                    high = middle
                else:
                    low = middle
            back += 1
            self.queue[back], self.queue_end[back] = j, high

    cdef bint cut_at_price(self, double price) noexcept nogil:
        # Into `found`. A gap that alone costs more than the price is a cut. Taking the runs between such gaps one by
        # one keeps remote points from costing the others their digits.
        cdef Py_ssize_t i, c, begin = 0, count = 0
        cdef double gap = 0, left = 0, right = 0
        for i in range(1, self.n + 1):
            if i < self.n:
                gap, left, right = self.x[i] - self.x[i - 1], self.weight[i - 1], self.weight[i]
            if i == self.n or gap * gap * left * right > price * (left + right):
                self.cut_run(begin, i, price)
                begin = i
        if stopped(self.context):
            return False
        i = self.n
        while i > 0:
            i, count = self.last_cut[i], count + 1
        i, self.found.count, self.found.price = self.n, count, price
        for c in range(count, -1, -1):
            self.found.at[c], i = i, self.last_cut[i]
        self.add_up(&self.found)
        return True

    cdef bint cut_into(self, Py_ssize_t k, double guess) noexcept nogil:
        # Into `found`, for 1 < k < n, trying first the price `guess` if it is positive. Tell whether there was time.
        cdef Py_ssize_t i
        cdef double ratio
        cdef bint by_chord, between
        self.fewer.count, self.fewer.at[0], self.fewer.at[1], self.fewer.price = 1, 0, self.n, INFINITY
        self.add_up(&self.fewer)
        self.more.count, self.more.cost, self.more.price = self.n, 0, 0
        for i in range(self.n + 1):
            self.more.at[i] = i
        guess = guess if guess > 0 else 2 * self.fewer.cost / k / k / k
        while True:
            by_chord = not self.more.price < guess < self.fewer.price
            if by_chord:  # the price at which the two are equally good
                guess = (self.fewer.cost - self.more.cost) / (self.more.count - self.fewer.count)
            if not self.cut_at_price(guess):
                return False
            if self.found.count == k:
                return True
            between = self.fewer.count < self.found.count < self.more.count
            if by_chord and not between:
                self.splice(k)
                return True
            # For a smooth density the cost falls as 1 / k^2, and the price as 1 / k^3.
            ratio = self.found.count / <double> k
            guess = guess if 0.7 < ratio < 1.5 else 2 * self.found.cost / self.found.count
            guess = guess * ratio * ratio * ratio if between else 0
            if between and self.found.count < k:
                self.fewer, self.found = self.found, self.fewer
            elif between:
                self.more, self.found = self.found, self.more

    cdef void splice(self, Py_ssize_t k) noexcept nogil:
        # Where an interval of `more` lies within one of `fewer`, cross over. One such place gives k intervals.
        cdef Py_ssize_t i = 0, j = k - self.fewer.count
        while self.more.at[j + 1] > self.fewer.at[i + 1]:
            i, j = i + 1, j + 1
        memcpy(self.found.at, self.more.at, (j + 1) * sizeof(Py_ssize_t))
        memcpy(self.found.at + j + 1, self.fewer.at + i + 1, (k - j) * sizeof(Py_ssize_t))
        self.found.count = k

    cdef int solve(self, Py_ssize_t k, double* centres) except -1:
        # Write the best centres, or if time runs out those of a thinner line. Tell whether any were written.
        cdef Py_ssize_t i, c, end
        cdef double guess = 0
        cdef bint written = False, solved
        cdef Line thin
        if self.n <= k:
            for c in range(k):
                centres[c] = self.x[min(c, self.n - 1)]
            return True
        if self.n >= THINNING * THIN_MEMBERS * k:
            thin = Line(self.context, self.n // THINNING + 1)
            for c in range(self.n // THINNING + (self.n % THINNING > 0)):
                end = min((c + 1) * THINNING, self.n)
                guess = self.mean(c * THINNING, end)
                for i in range(c * THINNING, end):
                    thin.append(guess, self.weight[i])
            written = thin.solve(k, centres)
            guess = thin.found.price
        with nogil:
            solved = self.context.status == RUNNING and self.cut_into(k, guess)
            for c in range(k if solved else 0):
                centres[c] = self.mean(self.found.at[c], self.found.at[c + 1])
        return solved or written


cdef inline double through(Line line, Py_ssize_t cut, Py_ssize_t end) noexcept nogil:
    # The cost of the points before `end` with this last cut, on the scale of `least`.
    cdef double moment = line.moment[end] - line.moment[cut]
    return line.least[cut] - moment * (moment / (line.mass[end] - line.mass[cut]))


cdef inline bint beats(Line line, Py_ssize_t cut, Py_ssize_t rival, Py_ssize_t end) noexcept nogil:
    return through(line, cut, end) <= through(line, rival, end)


cdef bint cluster_line(Context context, Points points, Py_ssize_t k, double* centres) except -1:
    # Write the k > 1 best centres of points with one coordinate, and tell whether time and their weights allowed it.
    cdef Py_ssize_t i, n = points.table.n
    cdef const Py_ssize_t* order = NULL
    values = np.empty(n)
    cdef double* x = doubles_of(values, n)
    for i in range(n):
        if weight_of(&points.table, i) < LEAST_SHARE * points.total_weight:
            return False
        read_point(&points.table, i, x + i)
    if points.table.weights == NULL:
        values.sort()
    else:
        ranks = values.argsort()
        order = indices_of(ranks, n)
    cdef Line line = Line(context, n)
    for i in range(n):
        line.append(x[i if order == NULL else order[i]], 1 if order == NULL else points.table.weights[order[i]])
    return line.solve(k, centres)
