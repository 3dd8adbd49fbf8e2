"""Replicas of a quadratic on [-1, 1]^n that are annealed side by side, and then crossed with one another."""

from libc.stdint cimport int32_t, uint32_t
from libc.string cimport memcpy

import numpy as np

from dcx._core.runtime.arrays cimport data_of, doubles_of, floats_of, indices_of
from dcx._core.runtime.context cimport Context, parallel_for
from dcx._core.runtime.memory cimport Workspace
from dcx._core.runtime.random cimport random_bits

cdef extern from "kernels/moves/sweep.h" nogil:
    enum: REPLICAS "DCX_REPLICAS"

    ctypedef struct Energy "dcx_energy":
        Py_ssize_t n
        const Py_ssize_t* starts
        const int32_t* columns
        const float* values
        const float* linear
        const float* curvatures

    ctypedef struct Heat "dcx_heat":
        double change
        double rise

    ctypedef struct Kernels "dcx_sweep_kernels":
        void (*sweep)(const Energy*, float, float*, uint32_t*, Heat*) noexcept nogil
        void (*energies)(const Energy*, const float*, double*) noexcept nogil

    const Kernels* dcx_pick_sweep_kernels()

cdef const Kernels* kernels = dcx_pick_sweep_kernels()


cdef struct Batch:
    # The replicas of one task, and its scratch.
    const Energy* energy
    const double* temperatures
    Py_ssize_t sweeps
    bint crosses
    float* y
    uint32_t* noise
    float* best
    double value  # of the best replica, before any crossing
    float* other
    float* step
    int32_t* group


cdef void cool_batch(void* batches, Py_ssize_t task, int thread) noexcept nogil:
    cdef Batch* batch = <Batch*> batches + task
    cdef Py_ssize_t sweep
    for sweep in range(batch.sweeps):
        kernels.sweep(batch.energy, batch.temperatures[sweep], batch.y, batch.noise, NULL)


cdef void cross(Batch* batch, const float* other, float sign) noexcept nogil:
    # The variables on which `best` and sign * other differ fall into groups with no coupling between them. So each
    # group can be taken from whichever parent is better there. Ties are taken too, to drift across plateaus.
    cdef const Energy* e = batch.energy
    cdef float* y = batch.best
    cdef float* step = batch.step  # 0 once a variable is in a group
    cdef Py_ssize_t seed, size, done, at, i, j
    cdef double change, field
    for i in range(e.n):
        step[i] = sign * other[i] - y[i]
    for seed in range(e.n):
        if step[seed] == 0:
            continue
        batch.group[0], step[seed], size, done, change = seed, 0, 1, 0, 0
        while done < size:
            # The field at the midpoint of the parents makes the change of a quadratic exact.
            i, field, done = batch.group[done], 0, done + 1
            for at in range(e.starts[i], e.starts[i + 1]):
                j = e.columns[at]
                field += e.values[at] * (y[j] + sign * other[j])
                batch.group[size] = j
                size += step[j] != 0
                step[j] = 0
            field += e.curvatures[i] * (y[i] + sign * other[i])
            change += (sign * other[i] - y[i]) * (0.5 * field + e.linear[i])
        if change <= 0:
            for at in range(size):
                y[batch.group[at]] = sign * other[batch.group[at]]


cdef void cross_both_ways(Batch* batch, const float* other) noexcept nogil:
    # Without a linear term the mirror image of a point is as good, and parents agree with either in places.
    cross(batch, other, 1)
    cross(batch, other, -1)


cdef void extract(const Batch* batch, int replica, float* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(batch.energy.n):
        out[i] = batch.y[i * REPLICAS + replica]


cdef void harvest_batch(void* batches, Py_ssize_t task, int thread) noexcept nogil:
    cdef Batch* batch = <Batch*> batches + task
    cdef double[REPLICAS] values
    cdef int replica, best = 0
    kernels.energies(batch.energy, batch.y, values)
    for replica in range(REPLICAS):
        if values[replica] < values[best]:
            best = replica
    batch.value = values[best]
    extract(batch, best, batch.best)
    for replica in range(REPLICAS if batch.crosses else 0):
        if replica != best:
            extract(batch, replica, batch.other)
            cross_both_ways(batch, batch.other)


cdef class Annealer(Workspace):
    """The arrays are those of `dcx_energy`, in float32. `starts` and `columns` are None for dense couplings."""

    cdef Context context
    cdef Energy energy
    cdef object held
    cdef Batch* batches
    cdef Py_ssize_t n_batches
    cdef int n_threads

    def __init__(self, Context context not None, starts, columns, values, linear, curvatures, n_batches, n_threads):
        cdef Py_ssize_t n = len(linear), task
        self.context, self.n_batches, self.n_threads = context, n_batches, n_threads
        self.held = starts, columns, values, linear, curvatures
        self.energy = Energy(n, NULL, NULL, NULL, floats_of(linear, n), floats_of(curvatures, n))
        if starts is not None:
            self.energy.starts = indices_of(starts, n + 1)
            self.energy.columns = <int32_t*> data_of(columns, "il", sizeof(int32_t), self.energy.starts[n])
        self.energy.values = floats_of(values, n * n if starts is None else self.energy.starts[n])
        self.batches = <Batch*> self.allocate(n_batches, sizeof(Batch))
        for task in range(self.n_batches):
            self.batches[task].energy = &self.energy
            self.batches[task].y = <float*> self.allocate((n + 1) * REPLICAS, sizeof(float))
            self.batches[task].noise = <uint32_t*> (self.batches[task].y + n * REPLICAS)
            self.batches[task].best = <float*> self.allocate(n, sizeof(float))
            self.batches[task].other = <float*> self.allocate(n, sizeof(float))
            self.batches[task].step = <float*> self.allocate(n, sizeof(float))
            self.batches[task].group = <int32_t*> self.allocate(n + 1, sizeof(int32_t))

    def scatter(self):
        """Put every replica at a random corner."""
        cdef Py_ssize_t task, i, replica
        cdef uint32_t bits
        for task in range(self.n_batches):
            for replica in range(REPLICAS):
                self.batches[task].noise[replica] = <uint32_t> random_bits(&self.context.random) | 1
            for i in range(self.energy.n):
                bits = <uint32_t> random_bits(&self.context.random)
                for replica in range(REPLICAS):
                    self.batches[task].y[i * REPLICAS + replica] = 2.0 * (bits >> replica & 1) - 1

    def gather(self, point):
        """Put every replica at this point."""
        cdef const float* y = floats_of(point, self.energy.n)
        cdef Py_ssize_t task, i
        for task in range(self.n_batches):
            for i in range(self.energy.n * REPLICAS):
                self.batches[task].y[i] = y[i // REPLICAS]

    def measure(self, double temperature):
        """Sweep the first batch once. Returns the mean change of its energy, and the uphill part of that."""
        cdef Heat heat
        with nogil:
            kernels.sweep(&self.energy, temperature, self.batches.y, self.batches.noise, &heat)
        return heat.change, heat.rise

    def cool(self, temperatures):
        """Sweep every batch once at each temperature."""
        cdef Py_ssize_t task
        for task in range(self.n_batches):
            self.batches[task].sweeps = len(temperatures)
            self.batches[task].temperatures = doubles_of(temperatures, len(temperatures))
        with nogil:
            parallel_for(self.n_batches, self.n_threads, cool_batch, self.batches)

    def harvest(self, bint crosses):
        """The best replica. With `crosses` and sparse couplings, it is crossed with all the others."""
        cdef Py_ssize_t task
        cdef Batch* best = self.batches
        with nogil:
            for task in range(self.n_batches):
                self.batches[task].crosses = crosses and self.energy.starts != NULL
            parallel_for(self.n_batches, self.n_threads, harvest_batch, self.batches)
            for task in range(self.n_batches):
                if self.batches[task].value < best.value:
                    best = self.batches + task
            for task in range(self.n_batches if best.crosses else 0):
                if self.batches + task != best:
                    cross_both_ways(best, self.batches[task].best)
        return self.copy_of(best.best)

    def crossed(self, point, mate):
        """A point that is as low as either. With dense couplings, the first as it is."""
        if self.energy.starts == NULL:
            return point
        cdef const float* other = floats_of(mate, self.energy.n)
        memcpy(self.batches.best, floats_of(point, self.energy.n), self.energy.n * sizeof(float))
        with nogil:
            cross_both_ways(self.batches, other)
        return self.copy_of(self.batches.best)

    cdef object copy_of(self, const float* y):
        point = np.empty(self.energy.n, np.float32)
        memcpy(floats_of(point, self.energy.n), y, self.energy.n * sizeof(float))
        return point
