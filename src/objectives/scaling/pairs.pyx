"""The pass over all pairs, in bands of rows that threads share."""

import numpy as np

from libc.math cimport NAN, sqrt
from libc.string cimport memset

from dcx._core.runtime.arrays cimport data_of, doubles_of, indices_of
from dcx._core.runtime.context cimport Task, parallel_for, stopped
from dcx._core.runtime.vectors cimport copy

cdef extern from "kernels/scaling/stress.h" nogil:
    """
    #define dcx_pick_stress() DCX_PICK_LEVEL(dcx_stress)
    """
    const Kernels* dcx_pick_stress()
    const Py_ssize_t DCX_STRESS_MAX_DIM

MAX_DIM = DCX_STRESS_MAX_DIM

cdef enum:
    BAND_OBJECTS = 100  # with this many objects for each band, a band's own forces cost little beside its pairs
    BAND_ENTRIES = 16384  # of a sparse table; fewer are not worth a task
    MAX_BANDS = 64  # each has forces of its own, which cost memory and must be added up
    FEW_BANDS = 4  # adding up the forces of so few is not worth waking a thread
    WAVE_WORK = 200_000_000  # pairs times axes per thread between looks at the clock

# The kernel's guard against division by zero leaves a trace of this order where the stress is zero.
cdef double NEGLIGIBLE = 1e-220


cdef const Kernels* pick_kernels() noexcept nogil:
    return dcx_pick_stress()


cdef void stress_task(void* data, Py_ssize_t task, int thread) noexcept nogil:
    sum_band(<Pairs> data, (<Pairs> data).first_band + task)


cdef void sum_band(Pairs self, Py_ssize_t band) noexcept nogil:
    cdef Py_ssize_t i, axis, start, n = self.n, dim = self.dim, stride = self.stride
    cdef double* forces = self.band_forces + band * dim * stride if self.wants_gradient else NULL
    cdef double* point = self.band_scratch + band * 2 * padded(dim)
    cdef double* force = point + padded(dim)
    cdef double term, raised, stress = 0, lost = 0
    if forces != NULL:
        memset(forces, 0, dim * stride * sizeof(double))
    for i in range(self.band_rows[band], self.band_rows[band + 1]):
        start = row_start(n, i)
        for axis in range(dim):
            point[axis] = self.axes[axis * stride + i]
        term = self.kernels.row(
            dim, point, self.axes, stride, i + 1, n, self.targets + start,
            self.weights + start if self.weights != NULL else NULL, force, forces,
        ) - lost
        # Kahan's sum keeps the noise of the value independent of n.
        raised = stress + term
        lost = (raised - stress) - term
        stress = raised
        if forces != NULL:
            for axis in range(dim):
                forces[axis * stride + i] += force[axis]
    self.band_stress[band] = stress


cdef void listed_task(void* data, Py_ssize_t task, int thread) noexcept nogil:
    sum_listed_band(<Pairs> data, (<Pairs> data).first_band + task)


cdef void sum_listed_band(Pairs self, Py_ssize_t band) noexcept nogil:
    cdef Py_ssize_t i, axis, dim = self.dim
    cdef double* force = self.band_scratch + band * 2 * padded(dim)
    cdef double term, raised, stress = 0, lost = 0
    for i in range(self.band_rows[band], self.band_rows[band + 1]):
        term = listed_stress(self, i, self.x + i * dim, self.x, 1, dim, force) - lost
        raised = stress + term
        lost = (raised - stress) - term
        stress = raised
        for axis in range(dim if self.gradient != NULL else 0):
            self.gradient[i * dim + axis] = -2 * force[axis]
    self.band_stress[band] = stress / 2  # each pair is in two rows


cdef void squares_task(void* data, Py_ssize_t task, int thread) noexcept nogil:
    multiply_band(<Pairs> data, (<Pairs> data).first_band + task)


cdef void multiply_band(Pairs self, Py_ssize_t band) noexcept nogil:
    cdef Py_ssize_t i, n = self.n
    cdef double* sums = self.band_forces + band * self.dim * self.stride
    memset(sums, 0, n * sizeof(double))
    for i in range(self.band_rows[band], self.band_rows[band + 1]):
        sums[i] += self.kernels.squares_row(
            n - i - 1, self.targets + row_start(n, i), self.vector + i + 1, self.vector[i], sums + i + 1
        )


cdef bint run_bands(Pairs self, Task task, bint finish) noexcept nogil:
    cdef Py_ssize_t band_work = 1 + self.dim * first_entry(self, self.n) // self.n_bands
    cdef Py_ssize_t wave = self.n_threads * (1 + WAVE_WORK // band_work)
    self.first_band = 0
    while self.first_band < self.n_bands:
        if self.first_band > 0 and abandoned(self, finish):
            return False
        parallel_for(min(wave, self.n_bands - self.first_band), self.n_threads, task, <void*> self)
        self.first_band += wave
    return True


cdef const double* add_bands(Pairs self, Py_ssize_t axis) noexcept nogil:
    # Sum one axis of every band's forces into the first band's.
    cdef Py_ssize_t band, i
    cdef double* sums = self.band_forces + axis * self.stride
    cdef const double* part
    for band in range(1, self.n_bands):
        part = sums + band * self.dim * self.stride
        for i in range(self.band_rows[band], self.n):
            sums[i] += part[i]
    return sums


cdef void add_task(void* data, Py_ssize_t axis, int thread) noexcept nogil:
    add_bands(<Pairs> data, axis)


cdef class Pairs(Workspace):
    def __init__(self, Context context not None, Py_ssize_t n, Py_ssize_t dim, targets, weights, graph=None):
        cdef Py_ssize_t band, count, most_bands = n // BAND_OBJECTS, i = 0
        if n < 1 or not 1 <= dim <= DCX_STRESS_MAX_DIM:
            raise ValueError(f"cannot scale {n} objects in {dim} dimensions")
        self.context = context
        self.kernels = pick_kernels()
        self.n = n
        self.dim = dim
        self.table, self.graph = (targets, weights), graph
        if graph is not None:
            self.starts = indices_of(graph.starts, n + 1)
            self.partners = <int32_t*> data_of(graph.partners, b"il", sizeof(int32_t), self.starts[n])
            most_bands = self.starts[n] // BAND_ENTRIES
        count = first_entry(self, n)
        self.targets = doubles_of(targets, count)
        self.weights = NULL if weights is None else doubles_of(weights, count)
        self.curvature = self.doubles(n)
        self.stride = padded(n)
        self.axes = self.doubles(dim * self.stride)

        # The bands depend on the table alone, so the threads cannot change a sum. A power of two shares out evenly.
        self.n_bands = 1
        while 2 * self.n_bands <= min(most_bands, <Py_ssize_t> MAX_BANDS):
            self.n_bands *= 2
        self.n_threads = min(context.n_threads, self.n_bands)
        self.band_rows = self.indices(self.n_bands + 1)
        for band in range(1, self.n_bands):
            while first_entry(self, i) < count // self.n_bands * band:
                i += 1
            self.band_rows[band] = i
        self.band_rows[self.n_bands] = n - 1 if graph is None else n
        self.band_stress = self.doubles(self.n_bands)
        self.band_forces = self.doubles((self.n_bands if graph is None else 1) * dim * self.stride)
        self.band_scratch = self.doubles(self.n_bands * 2 * padded(dim))

    def summary(self):
        """The weighted sum of squared dissimilarities, and each object's sum of weights. It adopts them."""
        row_weights = np.empty(self.n)
        cdef double* sums = doubles_of(row_weights, self.n)
        cdef double total
        with nogil:
            total = sum_table(self, sums)
            self.adopt(total, sums)
        self.context.raise_error()
        return total, row_weights

    def set_sums(self, double total, row_weights):
        """Adopt what `summary` has returned for this table."""
        self.adopt(total, doubles_of(row_weights, self.n))

    cdef bint fit_targets(self, const double* x, bint finish) noexcept nogil:
        return True

    cdef double stress(self, const double* x, double* gradient, bint finish) noexcept nogil:
        cdef Py_ssize_t band, i, axis, dim = self.dim
        cdef double stress = 0
        cdef const double* forces
        cdef bint is_full = self.starts == NULL
        if is_full:
            to_axes(self.n, dim, x, self.axes)
        self.x, self.gradient, self.wants_gradient = x, gradient, is_full and gradient != NULL
        if not run_bands(self, stress_task if is_full else listed_task, finish):
            return NAN
        for band in range(self.n_bands):
            stress += self.band_stress[band]
        if self.wants_gradient:
            parallel_for(dim, self.n_threads if self.n_bands > FEW_BANDS else 1, add_task, <void*> self)
        for axis in range(dim if self.wants_gradient else 0):
            forces = self.band_forces + axis * self.stride
            for i in range(self.n):
                gradient[i * dim + axis] = -2 * forces[i]
        return 0 if stress < NEGLIGIBLE else stress

    cdef bint multiply_squares(self, const double* vector, double* product) noexcept nogil:
        self.vector = vector
        if not run_bands(self, squares_task, False):
            return False
        copy(self.n, add_bands(self, 0), product)
        return True

    cdef void gather(self, Py_ssize_t i, double* targets, double* weights) noexcept nogil:
        gather_row(self.n, i, self.targets, targets)
        if self.weights != NULL:
            gather_row(self.n, i, self.weights, weights)

    cdef void measure(self) noexcept nogil:
        self.adopt(sum_table(self, self.curvature), self.curvature)

    cdef void adopt(self, double total, const double* row_weights) noexcept nogil:
        # The quadratic part of the stress has Hessian 2 L, for the weights' Laplacian L. Without weights L <= n I,
        # which makes the step SMACOF's; with them, L is at most twice its diagonal.
        cdef Py_ssize_t i
        cdef double weight = 0
        for i in range(self.n):
            weight += row_weights[i] / 2
        for i in range(self.n):
            if self.weights == NULL and self.starts == NULL:
                self.curvature[i] = 2 * self.n
            else:
                # An object without pairs has no gradient, and any positive number serves.
                self.curvature[i] = 4 * row_weights[i] if row_weights[i] > 0 else 1
        self.total = total
        self.length = sqrt(total / weight) if total > 0 else 1


cdef void gather_row(Py_ssize_t n, Py_ssize_t i, const double* table, double* row) noexcept nogil:
    cdef Py_ssize_t j, index = i - 1
    for j in range(i):
        row[j] = table[index]
        index += n - j - 2
    row[i] = 0
    copy(n - i - 1, table + row_start(n, i), row + i + 1)


cdef double sum_table(Pairs self, double* row_weights) noexcept nogil:
    cdef Py_ssize_t i, j, n = self.n
    cdef const double* weights
    cdef double own
    for i in range(n):
        row_weights[i] = n - 1 if self.weights == NULL else 0
    if self.starts != NULL:
        for i in range(n):
            row_weights[i] = 0
            for j in range(self.starts[i], self.starts[i + 1]):
                row_weights[i] += self.weights[j] if self.weights != NULL else 1
    elif self.weights != NULL:
        for i in range(n - 1):
            if stopped(self.context):
                break
            weights = self.weights + row_start(n, i)
            own = 0
            for j in range(n - i - 1):
                own += weights[j]
                row_weights[i + 1 + j] += weights[j]
            row_weights[i] += own
    # With every point at the origin, the stress is the sum wanted.
    memset(self.band_forces, 0, n * self.dim * sizeof(double))
    return self.stress(self.band_forces, NULL, True)
