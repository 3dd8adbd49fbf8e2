"""The directions at a degenerate point: a closed form for one dependent row, else enumeration or sampling.

Enumeration and the making of a sampler take the GIL. Enumerations are cached by active set.
"""

from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.string cimport memcmp

from dcx._core.geometry.cones.sampler cimport Sampler
from dcx._core.geometry.feasible_set cimport TOO_MANY
from dcx._core.runtime.arrays cimport doubles_of, indices_of
from dcx._core.runtime.context cimport RUNNING
from dcx._core.runtime.random cimport random_index

import numpy as np

cdef enum:
    CACHE_BYTES = 1 << 25
    # Pairs take no memory, so only the time of a sweep limits them.
    PAIRS_PER_RAY = 50


cdef class DegenerateCone(Workspace):
    def __init__(self, Tableau tableau not None, list_rays, Py_ssize_t max_rays):
        self.tableau, self.list_rays, self.max_rays = tableau, list_rays, max_rays
        self.cache = <Listing*> self.allocate(CACHE_SLOTS, sizeof(Listing))
        self.cached_arrays = []
        self.drawn = self.doubles(tableau.rows.n)
        self.reset()

    cdef void reset(self) noexcept nogil:
        # The cache may stay: it saves time, but never changes an answer.
        self.hopeless = PY_SSIZE_T_MAX

    cdef Py_ssize_t prepare(self) noexcept nogil:
        cdef Py_ssize_t i, length = self.tableau.rows.n + self.tableau.rows.m
        cdef Py_ssize_t size = self.tableau.degenerate_height * self.tableau.degenerate_width
        cdef size_t digest = 0
        self.has_sampler = False
        if size == 0:
            return 0
        if self.tableau.degenerate_height == 1:
            return self.count_pairs()
        if size >= self.hopeless:
            return TOO_MANY
        for i in range(length):
            digest = 31 * digest + self.tableau.side[i]
        self.current = NULL
        for i in range(self.n_cached):
            if self.cache[i].digest == digest and memcmp(self.cache[i].key, self.tableau.side, length) == 0:
                self.current = &self.cache[i]
                break
        else:
            self.enumerate(digest)
        if self.current == NULL:
            return TOO_MANY
        if self.current.count == TOO_MANY:
            self.hopeless = size
        return self.current.count

    cdef Py_ssize_t count_pairs(self) noexcept nogil:
        # The rays of {w >= 0, row . w >= 0} are the positive columns, alone and paired with each negative one.
        cdef const double* row = self.tableau.entries + self.tableau.degenerate_rows[0] * self.tableau.rows.n
        cdef Py_ssize_t* columns = self.tableau.degenerate_columns
        cdef Py_ssize_t i, positive = 0, width = self.tableau.degenerate_width
        for i in range(width):
            if row[columns[i]] > 0:
                columns[i], columns[positive] = columns[positive], columns[i]
                positive += 1
        self.n_positive = positive
        if <double> positive * (1 + width - positive) > <double> PAIRS_PER_RAY * self.max_rays:
            return TOO_MANY
        return positive * (1 + width - positive)

    cdef void ray(self, Py_ssize_t i, Direction* v) noexcept nogil:
        cdef Py_ssize_t first, partner
        cdef Py_ssize_t[2] pair
        cdef double[2] weights
        cdef const double* row
        if self.tableau.degenerate_height > 1:
            first = self.current.starts[i]
            self.tableau.combine(
                self.current.starts[i + 1] - first, self.current.columns + first, self.current.weights + first, v
            )
            return
        row = self.tableau.entries + self.tableau.degenerate_rows[0] * self.tableau.rows.n
        pair[0], weights[0] = self.tableau.degenerate_columns[i % self.n_positive], 1
        partner = i // self.n_positive
        if partner > 0:
            pair[1] = self.tableau.degenerate_columns[self.n_positive + partner - 1]
            weights[0], weights[1] = -row[pair[1]], row[pair[0]]
        self.tableau.combine(1 + (partner > 0), pair, weights, v)

    cdef bint sample(self, Direction* v) noexcept nogil:
        cdef Py_ssize_t j, width = self.tableau.degenerate_width
        if self.tableau.degenerate_height == 1:
            j = random_index(&self.tableau.context.random, self.n_positive * (1 + width - self.n_positive))
            self.ray(j, v)
            return True
        if not self.has_sampler:
            self.make_sampler()
        if not self.has_sampler or (<Sampler> self.sampler).draw(self.drawn) != 1:
            return False
        for j in range(width):
            if self.drawn[j] <= self.tableau.rows.noise:
                self.drawn[j] = 0
        self.tableau.combine(width, self.tableau.degenerate_columns, self.drawn, v)
        return v.size > 0

    cdef object matrix(self):
        cdef Py_ssize_t i, j, height = self.tableau.degenerate_height, width = self.tableau.degenerate_width
        cdef const double* row
        result = np.empty((height, width))
        cdef double* target = doubles_of(result, height * width)
        for i in range(height):
            row = self.tableau.entries + self.tableau.degenerate_rows[i] * self.tableau.rows.n
            for j in range(width):
                target[i * width + j] = row[self.tableau.degenerate_columns[j]]
        return result

    cdef void enumerate(self, size_t digest) noexcept with gil:
        # Set `current` to a new entry of the cache, unless the solve is stopped.
        cdef Listing listing = Listing(digest, NULL, TOO_MANY, NULL, NULL, NULL)
        cdef Py_ssize_t i, size = 0
        cdef Py_ssize_t* columns
        try:
            rays = self.list_rays(self.matrix(), self.max_rays, self.tableau.context)
            if self.tableau.context.status != RUNNING:
                return
            key = (<char*> self.tableau.side)[:self.tableau.rows.n + self.tableau.rows.m]
            listing.key = key
            if rays is not None:
                listing.count, size = len(rays[0]) - 1, len(rays[1])
                listing.starts = indices_of(rays[0], listing.count + 1)
                listing.columns = columns = indices_of(rays[1], size)
                listing.weights = doubles_of(rays[2], size)
                for i in range(size):
                    columns[i] = self.tableau.degenerate_columns[columns[i]]
            size = len(key) + 24 * size
            if self.n_cached == CACHE_SLOTS or self.cached_bytes + size > CACHE_BYTES:
                self.n_cached = self.cached_bytes = 0
                self.cached_arrays.clear()
            self.cached_arrays.append((key, rays))
            self.cached_bytes += size
            self.current = &self.cache[self.n_cached]
            self.current[0] = listing
            self.n_cached += 1
        except BaseException as error:
            self.tableau.context.fail(error)

    cdef void make_sampler(self) noexcept with gil:
        cdef Py_ssize_t width = self.tableau.degenerate_width
        try:
            limits = -np.vstack([np.eye(width), self.matrix()])
            self.sampler = Sampler(self.tableau.context, limits, np.empty((0, width)))
            self.has_sampler = True
        except BaseException as error:
            self.tableau.context.fail(error)
