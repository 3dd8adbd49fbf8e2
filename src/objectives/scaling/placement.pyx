"""Place objects on a map that stays fixed."""

import numpy as np

from libc.math cimport INFINITY

from dcx._core.objectives.scaling.locator cimport Locator, Query
from dcx._core.objectives.scaling.pairs cimport Kernels, padded, pick_kernels, to_axes
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.context cimport Context, Task, parallel_for, stopped
from dcx._core.runtime.memory cimport Workspace
from dcx._core.runtime.random cimport seed_stream
from dcx._core.runtime.vectors cimport copy, dot

cdef enum:
    PROBES = 16  # more than a sweep uses, since an object is searched for only once
    MAX_STEPS = 500  # a guard: polishing ends when rounding stops it, after a few dozen
    SCRATCH = 4  # vectors a thread
    MAX_STRETCH = 100  # of the majoriser's step; a failed step costs only one evaluation
    WAVE_WORK = 2_000_000  # anchors times axes per thread between looks at the clock
    THREAD_WORK = 50_000  # the same, below which one thread does all

cdef double ROUGH = 1e-5  # of an object's stress; against a sample, a step that promises less only fits its noise


cdef class Placer(Workspace):
    """Finds each new object's place of least stress against the fixed `embedding`, of typical distance `length`."""

    cdef Context context
    cdef const Kernels* kernels
    cdef Locator locator
    cdef Py_ssize_t n, dim, stride, first
    cdef double* axes
    cdef double* scratch
    cdef float* rough_rows
    cdef const double* targets
    cdef const double* weights
    cdef Py_ssize_t weight_step  # from one object's weights to the next's
    cdef double shared_weight  # their sum, if that is 0
    cdef double* places

    def __init__(self, Context context not None, embedding, double length, Py_ssize_t probes=PROBES):
        self.context = context
        self.kernels = pick_kernels()
        self.n, self.dim = embedding.shape
        self.stride = padded(self.n)
        self.axes = self.doubles(self.dim * self.stride)
        cdef const double* x = doubles_of(embedding, self.n * self.dim)
        to_axes(self.n, self.dim, x, self.axes)
        self.locator = Locator(self.n, self.dim, probes, context.n_threads)
        self.locator.set_anchors(x, length)
        self.scratch = self.doubles(context.n_threads * SCRATCH * padded(self.dim))
        self.rough_rows = <float*> self.allocate(context.n_threads * 2 * self.stride, sizeof(float))

    def place(self, targets, weights):
        """The places of objects whose dissimilarities are the rows of `targets`.

        `weights` has a row for each object, or is one row for all, or None.
        """
        return self.run(place_task, targets, weights, np.empty((len(targets), self.dim)))

    def place_roughly(self, targets, weights):
        """The same, less closely, for anchors that are only a sample."""
        return self.run(rough_task, targets, weights, np.empty((len(targets), self.dim)))

    def forces(self, targets, weights, places):
        """Minus half the gradient of each object's stress at its place."""
        return self.run(force_task, targets, weights, np.array(places))

    cdef run(self, Task task, targets, weights, places):
        cdef Py_ssize_t count = len(targets), size = self.n * self.dim
        cdef int n_threads = self.context.n_threads if count * size > THREAD_WORK else 1
        cdef Py_ssize_t wave = n_threads * (1 + WAVE_WORK // size)
        self.weight_step = 0 if weights is None or weights.ndim == 1 else self.n
        self.shared_weight = 0 if self.weight_step else self.n if weights is None else weights.sum()
        self.targets = doubles_of(targets, count * self.n)
        self.weights = NULL if weights is None else doubles_of(weights, count * self.n if self.weight_step else self.n)
        self.places = doubles_of(places, count * self.dim)
        self.first = 0
        with nogil:
            while self.first < count and not stopped(self.context):
                parallel_for(min(wave, count - self.first), n_threads, task, <void*> self)
                self.first += wave
        self.context.raise_error()
        return places


cdef void place_task(void* data, Py_ssize_t task, int thread) noexcept nogil:
    place_one(<Placer> data, (<Placer> data).first + task, thread)


cdef void rough_task(void* data, Py_ssize_t task, int thread) noexcept nogil:
    find_place(<Placer> data, (<Placer> data).first + task, thread, ROUGH)


cdef void force_task(void* data, Py_ssize_t task, int thread) noexcept nogil:
    find_force(<Placer> data, (<Placer> data).first + task, thread)


cdef inline const double* weights_of(Placer self, Py_ssize_t i) noexcept nogil:
    return self.weights + i * self.weight_step if self.weights != NULL else NULL


cdef void find_force(Placer self, Py_ssize_t i, int thread) noexcept nogil:
    cdef double* place = self.scratch + thread * SCRATCH * padded(self.dim)
    copy(self.dim, self.places + i * self.dim, place)
    self.kernels.row(
        self.dim, place, self.axes, self.stride, 0, self.n, self.targets + i * self.n, weights_of(self, i),
        self.places + i * self.dim, NULL,
    )


cdef double find_place(Placer self, Py_ssize_t i, int thread, double tolerance) noexcept nogil:
    # Returns the stress there.
    cdef const double* targets = self.targets + i * self.n
    cdef double* place = self.places + i * self.dim
    cdef Query query
    self.locator.ask(&query, targets, weights_of(self, i), self.rough_rows + thread * 2 * self.stride)
    # One stream for all, so that an object's place does not depend on the others in its batch.
    seed_stream(&query.random, 0, 0)
    self.locator.search(&query, thread, place)
    cdef double* scratch = self.scratch + thread * SCRATCH * padded(self.dim)
    return polish(self, targets, weights_of(self, i), place, scratch, tolerance)


cdef void place_one(Placer self, Py_ssize_t i, int thread) noexcept nogil:
    cdef const double* targets = self.targets + i * self.n
    cdef const double* weights = weights_of(self, i)
    cdef double* scratch = self.scratch + thread * SCRATCH * padded(self.dim)
    cdef double* place = self.places + i * self.dim
    cdef Py_ssize_t j, axis, nearest = -1
    cdef double found = find_place(self, i, thread, 0)

    # The place of the most similar object is the other natural start.
    for j in range(self.n):
        if (weights == NULL or weights[j] > 0) and (nearest < 0 or targets[j] < targets[nearest]):
            nearest = j
    if nearest >= 0:
        for axis in range(self.dim):
            scratch[axis] = self.axes[axis * self.stride + nearest]
        if polish(self, targets, weights, scratch, scratch + self.dim, 0) < found:
            copy(self.dim, scratch, place)


cdef double polish(
    Placer self, const double* targets, const double* weights, double* place, double* scratch, double tolerance
) noexcept nogil:
    # Barzilai-Borwein steps, with a majorisation step after each that fails, until that fails too or promises less
    # than this share of the stress.
    cdef Py_ssize_t j, axis, dim = self.dim
    cdef double* force = scratch
    cdef double* trial = scratch + dim
    cdef double* trial_force = scratch + 2 * dim
    cdef double trial_value, square, bent, stretch = 1, weight = 0
    if self.weight_step == 0:
        weight = self.shared_weight
    for j in range(self.weight_step):
        weight += weights[j]
    cdef double value = self.kernels.row(dim, place, self.axes, self.stride, 0, self.n, targets, weights, force, NULL)
    for _ in range(MAX_STEPS if weight > 0 else 0):
        square = dot(dim, force, force)
        if square < tolerance * value * weight:
            break
        for axis in range(dim):
            trial[axis] = place[axis] + stretch * force[axis] / weight
        trial_value = self.kernels.row(
            dim, trial, self.axes, self.stride, 0, self.n, targets, weights, trial_force, NULL
        )
        if not trial_value < value:
            if stretch == 1:
                break
            stretch = 1
            continue
        bent = square - dot(dim, force, trial_force)
        stretch = min(max(stretch * square / bent, 1), MAX_STRETCH) if bent > 0 else 2 * stretch
        value = trial_value
        copy(dim, trial, place)
        copy(dim, trial_force, force)
    return value if value == value else INFINITY
