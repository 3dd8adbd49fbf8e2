"""Place new objects on a finished map."""

import numpy as np

from libc.math cimport INFINITY

from dcx._core.objectives.scaling.locator cimport Locator, Query
from dcx._core.objectives.scaling.pairs cimport Kernels, padded, pick_kernels, to_axes
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.context cimport Context, parallel_for, stopped
from dcx._core.runtime.memory cimport Workspace
from dcx._core.runtime.random cimport seed_stream
from dcx._core.runtime.vectors cimport copy, dot

cdef enum:
    PROBES = 16  # more than a sweep uses, since an object is searched for only once
    MAX_STEPS = 500  # a guard: polishing ends when rounding stops it, after a few dozen
    MAX_STRETCH = 100  # of the majoriser's step; a failed step costs only one evaluation
    WAVE_WORK = 2_000_000  # anchors times axes per thread between looks at the clock
    THREAD_WORK = 50_000  # the same, below which one thread does all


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
    cdef double* places

    def __init__(self, Context context not None, embedding, double length):
        self.context = context
        self.kernels = pick_kernels()
        self.n, self.dim = embedding.shape
        self.stride = padded(self.n)
        self.axes = self.doubles(self.dim * self.stride)
        cdef const double* x = doubles_of(embedding, self.n * self.dim)
        to_axes(self.n, self.dim, x, self.axes)
        self.locator = Locator(self.n, self.dim, PROBES, context.n_threads)
        self.locator.set_anchors(x, length)
        self.scratch = self.doubles(context.n_threads * 4 * padded(self.dim))
        self.rough_rows = <float*> self.allocate(context.n_threads * 2 * self.stride, sizeof(float))

    def place(self, targets, weights):
        """The places of objects whose dissimilarities and weights (or None) are the rows of these arrays."""
        cdef Py_ssize_t count = len(targets), size = self.n * self.dim
        cdef int n_threads = self.context.n_threads if count * size > THREAD_WORK else 1
        cdef Py_ssize_t wave = n_threads * (1 + WAVE_WORK // size)
        places = np.empty((count, self.dim))
        self.targets = doubles_of(targets, count * self.n)
        self.weights = NULL if weights is None else doubles_of(weights, count * self.n)
        self.places = doubles_of(places, count * self.dim)
        self.first = 0
        with nogil:
            while self.first < count and not stopped(self.context):
                parallel_for(min(wave, count - self.first), n_threads, run_task, <void*> self)
                self.first += wave
        self.context.raise_error()
        return places


cdef void run_task(void* data, Py_ssize_t task, int thread) noexcept nogil:
    place_one(<Placer> data, (<Placer> data).first + task, thread)


cdef void place_one(Placer self, Py_ssize_t i, int thread) noexcept nogil:
    cdef const double* targets = self.targets + i * self.n
    cdef const double* weights = self.weights + i * self.n if self.weights != NULL else NULL
    cdef double* scratch = self.scratch + thread * 4 * padded(self.dim)
    cdef double* place = self.places + i * self.dim
    cdef Py_ssize_t j, axis, nearest = -1
    cdef Query query
    self.locator.ask(&query, targets, weights, self.rough_rows + thread * 2 * self.stride)
    # One stream for all, so that an object's place does not depend on the others in its batch.
    seed_stream(&query.random, 0, 0)
    self.locator.search(&query, thread, place)
    cdef double found = polish(self, targets, weights, place, scratch + self.dim)

    # The place of the most similar object is the other natural start.
    for j in range(self.n):
        if (weights == NULL or weights[j] > 0) and (nearest < 0 or targets[j] < targets[nearest]):
            nearest = j
    if nearest >= 0:
        for axis in range(self.dim):
            scratch[axis] = self.axes[axis * self.stride + nearest]
        if polish(self, targets, weights, scratch, scratch + self.dim) < found:
            copy(self.dim, scratch, place)


cdef double polish(
    Placer self, const double* targets, const double* weights, double* place, double* scratch
) noexcept nogil:
    # Barzilai-Borwein steps, with a majorisation step after each that fails, until that fails too.
    cdef Py_ssize_t j, axis, dim = self.dim
    cdef double* force = scratch
    cdef double* trial = scratch + dim
    cdef double* trial_force = scratch + 2 * dim
    cdef double trial_value, square, bent, stretch = 1, weight = 0
    for j in range(self.n):
        weight += weights[j] if weights != NULL else 1
    cdef double value = self.kernels.row(dim, place, self.axes, self.stride, 0, self.n, targets, weights, force, NULL)
    for _ in range(MAX_STEPS if weight > 0 else 0):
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
        square = dot(dim, force, force)
        bent = square - dot(dim, force, trial_force)
        stretch = min(max(stretch * square / bent, 1), MAX_STRETCH) if bent > 0 else 2 * stretch
        value = trial_value
        copy(dim, trial, place)
        copy(dim, trial_force, force)
    return value if value == value else INFINITY
