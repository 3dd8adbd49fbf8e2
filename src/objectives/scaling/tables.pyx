"""Checks and conversions of tables of pairs, which need no memory beyond their result."""

import numpy as np

from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs

from dcx._core.objectives.scaling.pairs cimport pair_index, row_start
from dcx._core.runtime.arrays cimport doubles_of, indices_of
from dcx._core.runtime.context cimport parallel_for
from dcx._core.runtime.memory cimport Workspace

cdef enum:
    TILE = 64  # the mirror image of a tile stays in the cache
    FEW_ROWS = 600  # not worth waking a thread
    CHUNK = 1 << 22  # entries between looks for Ctrl-C


cdef struct Gap:
    double size
    Py_ssize_t i, j


cdef struct TablePass:
    Py_buffer square
    double* condensed
    const double* weights
    Py_ssize_t first
    Gap* worst  # per strip of rows


cdef inline double entry(const Py_buffer* view, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    cdef const char* address = <const char*> view.buf + i * view.strides[0] + j * view.strides[1]
    return (<const double*> address)[0] if view.itemsize == 8 else (<const float*> address)[0]


cdef void condense_strip(void* data, Py_ssize_t task, int thread) noexcept nogil:
    cdef const TablePass* job = <TablePass*> data
    cdef Py_ssize_t i, j, start, n = job.square.shape[0], top = (job.first + task) * TILE, left = top
    cdef double upper, lower, gap
    cdef Gap* worst = job.worst + job.first + task
    while left < n:
        for i in range(top, min(top + TILE, n)):
            start = row_start(n, i) - i - 1
            for j in range(max(left, i + 1), min(left + TILE, n)):
                upper, lower = entry(&job.square, i, j), entry(&job.square, j, i)
                job.condensed[start + j] = upper
                if upper == lower or (upper != upper and lower != lower):
                    continue
                job.condensed[start + j] = upper / 2 + lower / 2
                gap = fabs(upper - lower)
                if not gap <= worst.size and (job.weights == NULL or job.weights[start + j] != 0):
                    worst.size, worst.i, worst.j = gap if gap == gap else INFINITY, i, j
        left += TILE


def condense(square, condensed, weights, int n_threads):
    """Write the mean of the two triangles of an aligned float32 or float64 array, with any strides.

    Returns the largest difference between mirror entries, and where it is. NaN differs infinitely from a number.
    Pairs that have zero in the condensed `weights` are not compared.
    """
    cdef Py_ssize_t strip, worst = 0, n = len(square), n_strips = (n + TILE - 1) // TILE
    cdef Py_ssize_t wave = n_threads * (1 + CHUNK // (1 + TILE * n))
    cdef Workspace workspace = Workspace()
    cdef TablePass job
    if square.shape != (n, n) or square.dtype not in (np.float32, np.float64) or not square.flags.aligned:
        raise TypeError("expected an aligned square array of float32 or float64")
    job.condensed = doubles_of(condensed, row_start(n, n))
    job.weights = NULL if weights is None else doubles_of(weights, row_start(n, n))
    job.first, job.worst = 0, <Gap*> workspace.allocate(n_strips + 1, sizeof(Gap))
    PyObject_GetBuffer(square, &job.square, PyBUF_RECORDS_RO)
    try:
        while job.first < n_strips:
            PyErr_CheckSignals()
            with nogil:
                parallel_for(min(wave, n_strips - job.first), n_threads if n > FEW_ROWS else 1, condense_strip, &job)
            job.first += wave
    finally:
        PyBuffer_Release(&job.square)
    for strip in range(n_strips):
        if job.worst[strip].size > job.worst[worst].size:
            worst = strip
    return job.worst[worst].size, job.worst[worst].i, job.worst[worst].j


def survey(values, weights):
    """Of the flat `values` whose `weights` (or None) are not zero: the largest finite one, the index of the first that
    is negative or infinite, and that of the first NaN; -1 for none."""
    cdef Py_ssize_t first, i, bad = -1, missing = -1, count = values.size
    cdef const double* data = doubles_of(values, count)
    cdef const double* counted = NULL if weights is None else doubles_of(weights, count)
    cdef double largest = 0
    for first in range(0, count, CHUNK):
        PyErr_CheckSignals()
        for i in range(first, min(first + CHUNK, count)):
            if 0 <= data[i] <= largest or (counted != NULL and counted[i] == 0):
                continue
            if data[i] != data[i]:
                missing = i if missing < 0 else missing
            elif 0 <= data[i] < INFINITY:
                largest = data[i]
            elif bad < 0:
                bad = i
    return largest, bad, missing


def components(Py_ssize_t n, weights):
    """For each object, the first object that a chain of positive weights joins it to."""
    roots = np.arange(n, dtype=np.intp)
    cdef Py_ssize_t* parent = indices_of(roots, n)
    cdef const double* table = doubles_of(weights, row_start(n, n))
    cdef Py_ssize_t i, j, a, b, groups = n
    for i in range(n):
        PyErr_CheckSignals()
        for j in range(i + 1, n if groups > 1 else 0):
            if table[pair_index(n, i, j)] > 0:
                a, b = find(parent, i), find(parent, j)
                groups -= a != b
                parent[max(a, b)] = min(a, b)
    for i in range(n):
        parent[i] = find(parent, i)
    return roots


cdef inline Py_ssize_t find(Py_ssize_t* parent, Py_ssize_t i) noexcept:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i
