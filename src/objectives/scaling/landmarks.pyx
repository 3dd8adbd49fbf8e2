"""A sample of the objects that stands for them all while a restart looks for a new arrangement."""

import numpy as np

from libc.math cimport INFINITY

from dcx._core.objectives.scaling.pairs cimport pair_index, row_start
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.random cimport uniform

cdef enum:
    MAX_ROUNDS = 24  # of Bellman and Ford; a round carries a path over several pairs

# A shortest path stands in for a missing pair with this share of the mean weight. Where few pairs are missing the
# paths hardly count; where most are, they unfold the map.
cdef double GUESS_SHARE = 0.02


cdef class Landmarks(Workspace):
    def __init__(self, Pairs whole not None, Py_ssize_t count, double mean_weight, bint has_missing):
        cdef Py_ssize_t i, size = row_start(count, count)
        self.whole = whole
        weights = None if whole.weights == NULL and not has_missing else np.empty(size)
        self.sample = Pairs(whole.context, count, whole.dim, np.empty(size), weights)
        self.sample.n_threads = whole.n_threads  # a pass over the sample is short, but a sweep is not
        self.members = self.indices(count)
        self.rank = self.indices(whole.n)
        self.n_pieces, self.end, self.order = 1, whole.n, self.indices(whole.n)
        for i in range(whole.n):
            self.order[i] = i
        self.guess_weight = GUESS_SHARE * mean_weight
        if has_missing:
            self.paths = <float*> self.allocate(whole.n * count, sizeof(float))

    cdef void draw(self, Py_ssize_t piece) noexcept nogil:
        cdef Py_ssize_t i, a, b, entry = 0, chosen = 0, n = self.whole.n, count = self.sample.n
        cdef double* targets = <double*> self.sample.targets
        cdef double* weights = <double*> self.sample.weights
        for i in range(n):
            self.rank[i] = -1
            if uniform(&self.whole.context.random) * (n - i) < count - chosen:
                self.rank[i] = chosen
                self.members[chosen] = i
                chosen += 1
        if self.paths != NULL:
            find_paths(self)
        for a in range(count):
            for b in range(a + 1, count):
                read_pair(self, self.members[a], b, targets + entry, weights + entry if weights != NULL else NULL)
                entry += 1
        self.sample.measure()

    cdef void row(self, Py_ssize_t i, double* targets, double* weights) noexcept nogil:
        cdef Py_ssize_t b
        for b in range(self.sample.n):
            read_pair(self, i, b, targets + b, weights + b if self.whole.weights != NULL else NULL)


cdef inline void read_pair(Landmarks self, Py_ssize_t i, Py_ssize_t b, double* target, double* weight) noexcept nogil:
    cdef Py_ssize_t index = pair_index(self.whole.n, i, self.members[b])
    target[0] = self.whole.targets[index]
    if weight != NULL:
        weight[0] = self.whole.weights[index]
        if weight[0] == 0 and self.paths != NULL:
            target[0] = self.whole.length * self.paths[i * self.sample.n + b]
            weight[0] = self.guess_weight


cdef void find_paths(Landmarks self) noexcept nogil:
    cdef Py_ssize_t i, j, row, start, turn, n = self.whole.n, count = self.sample.n
    cdef float longest = 1
    cdef bint fell = True
    for i in range(n):
        for j in range(count):
            self.paths[i * count + j] = 0 if self.rank[i] == j else INFINITY
    for turn in range(MAX_ROUNDS):
        if not fell:
            break
        fell = False
        for row in range(n):
            if stopped(self.whole.context):
                break
            i = n - 1 - row if turn % 2 else row
            start = row_start(n, i) - i - 1
            for j in range(i + 1, n):
                if self.whole.weights[start + j] > 0:
                    fell |= self.whole.kernels.relax(
                        count, <float> (self.whole.targets[start + j] / self.whole.length),
                        self.paths + i * count, self.paths + j * count,
                    )
    # Objects that no path joins are kept apart.
    for i in range(n * count):
        if self.paths[i] < INFINITY:
            longest = max(longest, self.paths[i])
    for i in range(n * count):
        self.paths[i] = min(self.paths[i], longest)
