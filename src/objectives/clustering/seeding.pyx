"""Greedy k-means++: each seed is the best of a few points drawn in proportion to their share of the error."""

from libc.math cimport log

from dcx._core.objectives.clustering.kernels cimport BATCH, GROUP, read_point, weight_of
from dcx._core.runtime.context cimport parallel_for, stopped
from dcx._core.runtime.random cimport random_index, uniform
from dcx._core.runtime.vectors cimport copy


cdef void run_task(void* seeder, Py_ssize_t task, int thread) noexcept nogil:
    (<Seeder> seeder).run_task(task, thread)


cdef class Seeder(Workspace):
    def __init__(self, Context context not None, Points points not None, Py_ssize_t k):
        cdef Py_ssize_t c
        self.context, self.points, self.k = context, points, k
        # The usual 2 + log k, made even for the kernel, which scores one group of them at a time.
        self.candidates = min(2 * <Py_ssize_t> (1.5 + log(k) / 2), <Py_ssize_t> GROUP)
        self.chunks = (points.table.n + BATCH - 1) // BATCH
        self.tasks = min(self.chunks, 4 * points.count_slabs(1))
        self.threads = min(context.n_threads, self.tasks) if points.count_slabs(1) > 1 else 1
        self.per_thread = points.make_scratch(self, self.threads, self.candidates)
        points.make_centres(self, &self.packed, self.candidates)
        self.current = <float*> self.allocate(self.chunks * BATCH, sizeof(float))
        self.lowered = <float**> self.allocate(self.candidates, sizeof(float*))
        for c in range(self.candidates):
            self.lowered[c] = <float*> self.allocate(self.chunks * BATCH, sizeof(float))
        self.chunk_sums = self.doubles(self.chunks)
        self.lowered_sums = self.doubles(self.chunks * self.candidates)

    cdef void seed(self, double* centres) noexcept nogil:
        cdef Py_ssize_t i, j, c, chunk, best, n = self.points.table.n, d = self.points.table.d
        cdef double total = 0, least = 0
        cdef float far = 1e30
        for i in range(n):
            self.current[i] = far
            total += weight_of(&self.points.table, i) * far
            self.chunk_sums[i // BATCH] = total

        for j in range(self.k):
            if stopped(self.context):  # the rest are drawn blind, so that there is still an answer
                read_point(&self.points.table, self.draw(), centres + j * d)
                continue
            self.packed.k = self.candidates if j > 0 else 1
            for c in range(self.packed.k):
                read_point(&self.points.table, self.draw(), self.packed.centres + c * d)
                self.points.kernels.place(&self.points.table, &self.packed, c)
            parallel_for(self.tasks, self.threads, run_task, <void*> self)
            best = 0
            for c in range(self.packed.k):
                total = 0
                for chunk in range(self.chunks):
                    total += self.lowered_sums[chunk * self.candidates + c]
                    self.lowered_sums[chunk * self.candidates + c] = total
                if c == 0 or total < least:
                    best, least = c, total
            copy(d, self.packed.centres + best * d, centres + j * d)
            self.current, self.lowered[best] = self.lowered[best], self.current
            for chunk in range(self.chunks):
                self.chunk_sums[chunk] = self.lowered_sums[chunk * self.candidates + best]

    cdef Py_ssize_t draw(self) noexcept nogil:
        # By inverting the cumulative sum, so that a weight of two draws as two copies of the point would.
        cdef Py_ssize_t i, middle, last, low = 0, high = self.chunks - 1
        if not self.chunk_sums[high] > 0:
            return random_index(&self.context.random, self.points.table.n)
        cdef double target = uniform(&self.context.random) * self.chunk_sums[high]
        while low < high:
            middle = (low + high) // 2
            if self.chunk_sums[middle] > target:
                high = middle
            else:
                low = middle + 1
        target -= self.chunk_sums[low - 1] if low > 0 else 0
        last = low * BATCH
        for i in range(low * BATCH, min((low + 1) * BATCH, self.points.table.n)):
            if self.current[i] > 0:
                last = i
                target -= weight_of(&self.points.table, i) * self.current[i]
                if target < 0:
                    break
        return last

    cdef void run_task(self, Py_ssize_t task, int thread) noexcept nogil:
        cdef Py_ssize_t chunk
        for chunk in range(self.chunks * task // self.tasks, self.chunks * (task + 1) // self.tasks):
            self.points.kernels.try_seeds(
                &self.points.table, &self.packed, chunk * BATCH, min((chunk + 1) * BATCH, self.points.table.n),
                self.current, self.lowered, self.lowered_sums + chunk * self.candidates, self.per_thread[thread].tile,
            )
