"""The landmarks of a sparse table: objects far from each other, with shortest paths for dissimilarities."""

from libc.math cimport INFINITY

from dcx._core.objectives.scaling.pairs cimport Pairs
from dcx._core.runtime.arrays cimport indices_of
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.random cimport random_index

cdef float LEAST_SPACING = 1e-3  # of a typical pair, for a piece whose objects are all pivots


cdef class Pivots(Landmarks):
    def __init__(self, Pairs whole not None, Py_ssize_t count):
        Landmarks.__init__(self, whole, count, 1, True)
        self.n_pieces = len(whole.graph.piece_starts) - 1
        self.piece_starts = indices_of(whole.graph.piece_starts, self.n_pieces + 1)
        self.order = indices_of(whole.graph.order, whole.n)
        self.distances = <float*> self.allocate(whole.n, sizeof(float))
        self.nearest = <float*> self.allocate(whole.n, sizeof(float))
        self.heap = <Visit*> self.allocate(whole.starts[whole.n] + 2, sizeof(Visit))

    cdef void draw(self, Py_ssize_t piece) noexcept nogil:
        cdef Py_ssize_t i, a, b, entry = 0, count = self.sample.n
        self.begin, self.end = self.piece_starts[piece], self.piece_starts[piece + 1]
        cdef Py_ssize_t pivot = self.order[self.begin + random_index(&self.whole.context.random, self.end - self.begin)]
        for i in self.order[self.begin:self.end]:
            self.nearest[i], self.rank[i] = INFINITY, -1  # a pivot too is placed as its neighbours are
        for a in range(count):
            if stopped(self.whole.context):
                return
            self.members[a] = pivot
            find_paths(self, pivot)
            for i in self.order[self.begin:self.end]:
                self.paths[i * count + a] = self.distances[i]
                self.nearest[i] = min(self.nearest[i], self.distances[i])
                if self.nearest[i] > self.nearest[pivot] or pivot == self.members[a]:
                    pivot = i
        self.spacing = max(self.nearest[pivot], LEAST_SPACING)
        for a in range(count):
            for b in range(a + 1, count):
                read_path(
                    self, self.members[a], b, <double*> self.sample.targets + entry,
                    <double*> self.sample.weights + entry,
                )
                entry += 1
        self.sample.measure()

    cdef void row(self, Py_ssize_t i, double* targets, double* weights) noexcept nogil:
        cdef Py_ssize_t b
        for b in range(self.sample.n):
            read_path(self, i, b, targets + b, weights + b)


cdef inline void read_path(Pivots self, Py_ssize_t i, Py_ssize_t b, double* target, double* weight) noexcept nogil:
    cdef double path = self.paths[i * self.sample.n + b]
    # A long path bends with the shape of the set, so it says less of the distance.
    target[0], weight[0] = self.whole.length * path, 1 / (path * path + self.spacing * self.spacing)


cdef void find_paths(Pivots self, Py_ssize_t source) noexcept nogil:
    # Dijkstra's method. An object enters the heap each time that its distance falls, and only its last entry counts.
    cdef Py_ssize_t i, entry, size = 1
    cdef float* distances = self.distances
    cdef float through
    cdef double unit = 1 / self.whole.length
    cdef Visit visit
    for i in self.order[self.begin:self.end]:
        distances[i] = INFINITY
    distances[source], self.heap[1] = 0, Visit(0, <int> source)
    while size > 0:
        visit = self.heap[1]
        size -= 1
        replace_top(self.heap, size, self.heap[size + 1])
        if visit.distance > distances[visit.node]:
            continue
        for entry in range(self.whole.starts[visit.node], self.whole.starts[visit.node + 1]):
            i, through = self.whole.partners[entry], visit.distance + <float> (self.whole.targets[entry] * unit)
            if through < distances[i]:
                distances[i] = through
                size += 1
                lift(self.heap, size, Visit(through, <int> i))


cdef inline void lift(Visit* heap, Py_ssize_t hole, Visit visit) noexcept nogil:
    # The heap begins at 1.
    while hole > 1 and heap[hole >> 1].distance > visit.distance:
        heap[hole] = heap[hole >> 1]
        hole >>= 1
    heap[hole] = visit


cdef inline void replace_top(Visit* heap, Py_ssize_t size, Visit visit) noexcept nogil:
    # Sinking the hole to the bottom first needs no branch that is hard to predict.
    cdef Py_ssize_t child = 2
    while child <= size:
        child += (child < size) & (heap[child + 1].distance < heap[child].distance)
        heap[child >> 1] = heap[child]
        child *= 2
    lift(heap, child >> 1, visit)
