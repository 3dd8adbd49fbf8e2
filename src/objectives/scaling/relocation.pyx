"""The long-range poll: each object looks for a better place anywhere on the map, with the rest fixed.

Threads search against one frozen map. The moves they find are then confirmed one by one in double precision.
"""

from libc.math cimport INFINITY

from dcx._core.objectives.scaling.locator cimport PROBE_COST, Query
from dcx._core.objectives.scaling.pairs cimport first_entry, padded, row_start, yardstick
from dcx._core.runtime.context cimport parallel_for, stopped
from dcx._core.runtime.random cimport random_bits, seed_stream
from dcx._core.runtime.vectors cimport copy

cdef enum:
    BLOCK = 16  # rows gathered together, so that reading down a column of the table uses whole cache lines
    WAVE_WORK = 100_000_000  # pairs times axes per thread between looks at the clock
    SHORT_ROW = 64  # pairs; however short a row is, its search costs about this many more
    MAX_STEPS = 200  # of a descent between sweeps; one that crawls for longer gains more from a sweep
    DENSE_SEARCH = 4  # if more rows of a block search, gathering it whole is cheaper than gathering each

# An object came close to moving if its best other place would raise its own stress by less than this share.
cdef double CLOSE = 0.15


cdef class Relocation(Workspace):
    def __init__(self, BoostedSmacof smacof not None, Py_ssize_t n_probes):
        cdef Pairs pairs = smacof.pairs
        self.smacof = smacof
        self.pairs = pairs
        self.locator = Locator(pairs.n if pairs.starts == NULL else 1, pairs.dim, n_probes, pairs.n_threads)
        if pairs.starts == NULL:
            self.blocks = <float*> self.allocate(pairs.n_threads * block_size(pairs), sizeof(float))
        else:
            make_neighbourhoods(self, n_probes)
        self.places = self.doubles(smacof.size)
        self.gains = self.doubles(pairs.n)
        self.moved = self.doubles(smacof.size)
        self.lines = Lines(pairs)

    cdef bint sweep(self, double least_gain, bint everyone) noexcept nogil:
        cdef Py_ssize_t i, n = self.pairs.n, n_blocks = (n + BLOCK - 1) // BLOCK
        cdef Py_ssize_t row_size = n if self.pairs.starts == NULL else SHORT_ROW + first_entry(self.pairs, n) // n
        cdef Py_ssize_t block_work = BLOCK * row_size * self.pairs.dim * PROBE_COST * self.locator.n_probes
        cdef Py_ssize_t wave = self.pairs.n_threads * (1 + WAVE_WORK // block_work)
        cdef double gain = 0
        if self.smacof.f <= least_gain or not self.pairs.fit_targets(self.smacof.x, False):
            return False
        self.everyone = everyone
        self.seed = random_bits(&self.pairs.context.random)
        if self.pairs.starts == NULL:
            self.locator.set_anchors(self.smacof.x, self.pairs.length)
        self.first_block = 0
        while self.first_block < n_blocks:
            if stopped(self.pairs.context):
                return False
            parallel_for(min(wave, n_blocks - self.first_block), self.pairs.n_threads, run_block, <void*> self)
            self.first_block += wave

        copy(self.smacof.size, self.smacof.x, self.moved)
        self.lines.follow(self.moved)
        for i in range(n):
            if self.gains[i] > 0 and not stopped(self.pairs.context):
                gain += confirm(self, i)
        return gain > least_gain and self.smacof.jump(self.moved, False)

    cdef void settle(self, double tolerance, Py_ssize_t max_sweeps, bint everyone=True) noexcept nogil:
        cdef Py_ssize_t _
        cdef double scale
        self.smacof.run(tolerance, MAX_STEPS)
        for _ in range(max_sweeps):
            scale = max(yardstick(self.pairs, self.smacof.f), tolerance * self.pairs.total)
            if not self.sweep(tolerance * scale, everyone):
                return
            everyone = False
            self.smacof.run(tolerance, MAX_STEPS)


cdef inline Py_ssize_t block_size(Pairs pairs) noexcept nogil:
    return BLOCK * pairs.stride * (1 if pairs.weights == NULL else 2)


cdef void run_block(void* data, Py_ssize_t task, int thread) noexcept nogil:
    search_block(<Relocation> data, ((<Relocation> data).first_block + task) * BLOCK, thread)


cdef inline bint searches(Relocation self, Py_ssize_t i) noexcept nogil:
    return self.everyone or self.gains[i] > -CLOSE


cdef void search_block(Relocation self, Py_ssize_t first, int thread) noexcept nogil:
    cdef Py_ssize_t i, searching = 0, count = min(BLOCK, self.pairs.n - first)
    for i in range(first, first + count):
        searching += searches(self, i)
    if searching > DENSE_SEARCH and self.pairs.starts == NULL:
        search_rows(self, first, count, thread)
        return
    for i in range(first, first + count):
        if not searches(self, i):
            continue
        if self.pairs.starts == NULL:
            search_rows(self, i, 1, thread)
        else:
            self.gains[i] = search_among_partners(self, i, thread)


cdef int make_neighbourhoods(Relocation self, Py_ssize_t n_probes) except -1:
    cdef Pairs pairs = self.pairs
    cdef Py_ssize_t i
    for i in range(pairs.n):
        self.longest_row = max(self.longest_row, pairs.starts[i + 1] - pairs.starts[i] + 1)
    self.neighbourhoods = [Locator(self.longest_row, pairs.dim, n_probes, 1) for _ in range(pairs.n_threads)]
    self.locators = <void**> self.allocate(pairs.n_threads, sizeof(void*))
    for i in range(pairs.n_threads):
        self.locators[i] = <void*> self.neighbourhoods[i]
    self.blocks = <float*> self.allocate(pairs.n_threads * 2 * padded(self.longest_row), sizeof(float))
    self.anchors = self.doubles(pairs.n_threads * padded(self.longest_row) * pairs.dim)
    return 0


cdef double search_among_partners(Relocation self, Py_ssize_t i, int thread) noexcept nogil:
    # The anchors are the object's partners, and then the object itself.
    cdef Py_ssize_t turn, dim = self.pairs.dim, room = padded(self.longest_row)
    cdef Py_ssize_t first = self.pairs.starts[i], count = self.pairs.starts[i + 1] - first
    cdef double* anchors = self.anchors + thread * room * dim
    cdef float* targets = self.blocks + thread * 2 * room
    cdef float* weights = targets + room
    cdef double length = 0
    cdef Query query
    for turn in range(count):
        length = max(length, self.pairs.targets[first + turn])
    if length == 0:  # the object's stress is convex
        return -INFINITY
    for turn in range(count):
        copy(dim, self.smacof.x + self.pairs.partners[first + turn] * dim, anchors + turn * dim)
        targets[turn] = <float> (self.pairs.targets[first + turn] / length)
        if self.pairs.weights != NULL:
            weights[turn] = <float> (self.pairs.weights[first + turn] / self.pairs.curvature[i])
    copy(dim, self.smacof.x + i * dim, anchors + count * dim)
    targets[count] = weights[count] = 0
    query.own, query.targets, query.weights = count, targets, weights if self.pairs.weights != NULL else NULL
    begin_query(self, &query, i)
    (<Locator> self.locators[thread]).shorten(count + 1)
    (<Locator> self.locators[thread]).set_anchors(anchors, length)
    return (<Locator> self.locators[thread]).search(&query, 0, self.places + i * dim)


cdef inline void begin_query(Relocation self, Query* query, Py_ssize_t i) noexcept nogil:
    query.low = self.smacof.low + i * self.pairs.dim if self.smacof.low != NULL else NULL
    query.high = self.smacof.high + i * self.pairs.dim if self.smacof.low != NULL else NULL
    seed_stream(&query.random, self.seed, i)


cdef void search_rows(Relocation self, Py_ssize_t first, Py_ssize_t count, int thread) noexcept nogil:
    cdef Py_ssize_t row, i, dim = self.pairs.dim, stride = self.pairs.stride
    cdef float* targets = self.blocks + thread * block_size(self.pairs)
    cdef float* weights = NULL
    cdef double[BLOCK] factors
    cdef Query query
    for row in range(BLOCK):
        factors[row] = 1 / self.pairs.length
    gather_block(self.pairs, self.pairs.targets, first, count, factors, targets)
    if self.pairs.weights != NULL:
        weights = targets + BLOCK * stride
        for row in range(count):
            factors[row] = 1 / self.pairs.curvature[first + row]
        gather_block(self.pairs, self.pairs.weights, first, count, factors, weights)
    for row in range(count):
        i = query.own = first + row
        if not searches(self, i):
            continue
        query.targets = targets + row * stride
        query.weights = weights + row * stride if weights != NULL else NULL
        begin_query(self, &query, i)
        self.gains[i] = self.locator.search(&query, thread, self.places + i * dim)


cdef void gather_block(
    Pairs pairs, const double* table, Py_ssize_t first, Py_ssize_t count, const double* factors, float* block
) noexcept nogil:
    # Whole rows first, first + 1, ... of the square table, each times its factor.
    cdef Py_ssize_t row, i, j, start, n = pairs.n, stride = pairs.stride
    for j in range(first + count - 1):
        start = row_start(n, j) + first - j - 1
        for row in range(max(0, j + 1 - first), count):
            block[row * stride + j] = <float> (table[start + row] * factors[row])
    for row in range(count):
        i = first + row
        start = row_start(n, i) - i - 1
        block[row * stride + i] = 0
        for j in range(i + 1, n):
            block[row * stride + j] = <float> (table[start + j] * factors[row])


cdef double confirm(Relocation self, Py_ssize_t i) noexcept nogil:
    # Move object i to the place found for it if that lowers the stress of the map as it now is. Returns the gain.
    cdef Py_ssize_t dim = self.pairs.dim
    cdef double* home = self.moved + i * dim
    cdef double* place = self.places + i * dim
    cdef double before = self.lines.put(i, home), after = self.lines.put(i, place)
    if after < before:
        copy(dim, place, home)
        return before - after
    self.lines.put(i, home)
    return 0
