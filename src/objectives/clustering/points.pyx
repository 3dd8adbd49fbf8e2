"""A table of points as the kernels read it: dense or sparse, in single or double precision, and never copied."""

import numpy as np

from libc.math cimport INFINITY, frexp, ldexp, sqrt
from libc.stdint cimport int32_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy

from dcx._core.objectives.clustering.kernels cimport (
    BATCH, PLAIN_DIMENSIONS, SCATTER, SUM, TILE, Tally, entry_of, padded, read_point, row_of, tiles_at_once,
    weight_of,
)
from dcx._core.runtime.arrays cimport data_of, doubles_of, floats_of, indices_of
from dcx._core.runtime.context cimport parallel_for
from dcx._core.runtime.random cimport Random, random_index, scramble, seed_stream
from dcx._core.runtime.vectors cimport copy, dot


cdef extern from "kernels/clustering/tally.h":
    """
    #define dcx_pick_nearest() DCX_PICK_LEVEL(dcx_nearest)
    #define dcx_pick_tallies() DCX_PICK_LEVEL(dcx_tallies)
    """
    const NearestKernels* dcx_pick_nearest()
    const TallyKernels* dcx_pick_tallies()

cdef enum:
    MAX_SLABS = 64
    SLAB_VALUES = 32768  # fewer are not worth a task
    THREAD_VALUES = 60000  # fewer are not worth waking a thread
    PROBES = 9  # points whose median distances tell where most of the points are
    LEAST_TO_MERGE = 64  # fewer points cost next to nothing anyway

cdef double REMOTE = 1e-3  # a spread below this share of the variance shows remote points
cdef double SINGLE_RANGE = 1e-18  # the least share of the variance that can be the unit in single precision
cdef double MERGED_SHARE = 0.75  # with more distinct points than this, merging does not pay for its indirection


cdef struct Survey:
    void* context
    const Table* table
    const TallyKernels* sums
    Py_ssize_t slabs
    Py_ssize_t stride
    double* records
    double* anchor
    int32_t* zeros


cdef void survey_slab(void* data, Py_ssize_t slab, int thread) noexcept nogil:
    cdef Survey* survey = <Survey*> data
    cdef Tally tally = Tally(survey.records + slab * survey.stride, survey.anchor)
    cdef Py_ssize_t begin = slab_start(survey.table.n, survey.slabs, slab)
    cdef Py_ssize_t end = slab_start(survey.table.n, survey.slabs, slab + 1)
    while begin < end and not interrupted(<Context> survey.context, thread):
        survey.sums.add(survey.table, &tally, begin, min(begin + BATCH, end), survey.zeros)
        begin += BATCH


cdef void scale_slab(void* points, Py_ssize_t slab, int thread) noexcept nogil:
    cdef const Table* table = &(<Points> points).table
    cdef Py_ssize_t begin = slab_start(table.n, MAX_SLABS, slab), end = slab_start(table.n, MAX_SLABS, slab + 1)
    (<Points> points).kernels.scale_points(table, begin, end, <float*> table.scaled)


cdef double unit_for(double square) noexcept nogil:
    # A power of two that brings a length with this square near one.
    cdef int exponent = 0
    if 0 < square < INFINITY:
        frexp(sqrt(square), &exponent)
    return ldexp(1, -exponent)


cdef struct Entries:
    # The run of a table's values that holds one point.
    Py_ssize_t begin, size


cdef inline Entries entries_of(const Table* table, Py_ssize_t i) noexcept nogil:
    cdef Py_ssize_t row = row_of(table, i)
    if table.columns == NULL:
        return Entries(row * table.d, table.d)
    return Entries(table.starts[row], table.starts[row + 1] - table.starts[row])


cdef inline uint64_t hash_point(const Table* table, Py_ssize_t i) noexcept nogil:
    cdef Entries entries = entries_of(table, i)
    cdef Py_ssize_t t
    cdef uint64_t bits, total = 0
    cdef double value
    for t in range(entries.size):
        value = entry_of(table.values, table.single, entries.begin + t)
        if value != 0:
            memcpy(&bits, &value, 8)
            total += scramble(bits + (t if table.columns == NULL else table.columns[entries.begin + t]))
    return total


cdef inline bint same_point(const Table* table, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    cdef Entries a = entries_of(table, i), b = entries_of(table, j)
    cdef Py_ssize_t t
    if a.size != b.size:
        return False
    for t in range(a.size):
        if entry_of(table.values, table.single, a.begin + t) != entry_of(table.values, table.single, b.begin + t):
            return False
    return table.columns == NULL or memcmp(table.columns + a.begin, table.columns + b.begin, 4 * a.size) == 0


cdef class Register(Workspace):
    # A hash table of distinct points, numbered as they first appear.
    cdef const Table* table
    cdef Py_ssize_t count, mask
    cdef int32_t* slots  # a point's number plus one, or 0
    cdef uint32_t* hashes
    cdef Py_ssize_t* first  # the first point with each number

    def __init__(self, Points points, Py_ssize_t room):
        self.table, self.mask = &points.table, 15
        while self.mask < room + room // 3:
            self.mask = 2 * self.mask + 1
        self.slots = <int32_t*> self.allocate(self.mask + 1, 4)
        self.hashes, self.first = <uint32_t*> self.allocate(room, 4), self.indices(room)

    cdef Py_ssize_t number(self, Py_ssize_t i) noexcept nogil:
        cdef uint64_t hashed = hash_point(self.table, i)
        cdef Py_ssize_t known, slot = <Py_ssize_t> (hashed >> 32) & self.mask
        while (known := self.slots[slot] - 1) >= 0:
            if self.hashes[known] == <uint32_t> hashed and same_point(self.table, i, self.first[known]):
                return known
            slot = (slot + 1) & self.mask
        self.hashes[self.count], self.first[self.count] = <uint32_t> hashed, i
        self.count += 1
        self.slots[slot] = <int32_t> self.count
        return self.count - 1


cdef bint has_repeats(Points points) except -1:
    # The sample holds about 18 pairs of equal points if each point comes twice. Half of that is worth a look.
    cdef Py_ssize_t i, _draw, pairs = 0, draws = <Py_ssize_t> (6 * sqrt(points.table.n))
    cdef Register register = Register(points, draws)
    cdef Random random
    seed_stream(&random, 0, 0)
    for _draw in range(draws):
        i = random_index(&random, points.table.n)
        pairs += register.first[register.number(i)] != i
    return pairs >= 9


cdef class Points(Workspace):
    """Borrow a C-contiguous array, or a canonical CSR matrix with valid indices, of float32 or float64.

    `rows` selects rows, and `weights` holds a positive weight for each selected row. One pass finds the mean and the
    variance, which is not finite if an entry is not. Given `near`, an array of typical points, there is no pass.
    """

    def __init__(self, Context context not None, matrix, rows=None, weights=None, near=None, bint mapped=False):
        cdef Table* table = &self.table
        values, columns, starts = matrix, None, None
        table.n, table.d = matrix.shape
        if not isinstance(matrix, np.ndarray):
            values = np.require(matrix.data, None, "CA") if matrix.nnz else np.zeros(1, matrix.dtype)
            columns = np.require(matrix.indices if matrix.nnz else [0], np.int32, "CA")
            starts = np.require(matrix.indptr, np.intp, "CA")
            table.starts = indices_of(starts, table.n + 1)
            table.columns = <int32_t*> data_of(columns, b"il", sizeof(int32_t), table.starts[table.n])
        table.stored = table.n * table.d if columns is None else table.starts[table.n]
        table.single = values.dtype == np.float32
        table.values = <void*> floats_of(values, table.stored) if table.single else doubles_of(values, table.stored)
        self.row_size = table.stored / max(<double> table.n, 1.0)
        if rows is not None:
            table.n = len(rows)
            table.rows = indices_of(rows, table.n)
        self.mapped = mapped
        self.arrays = values, columns, starts, rows, weights
        self.kernels, self.sums = dcx_pick_nearest(), dcx_pick_tallies()

        self.mean = self.doubles(table.d + 16)
        cdef double* origin = self.doubles(table.d + 16)
        table.origin, self.count = origin, table.n
        if near is None:
            self.survey(context)
        else:
            with np.errstate(all="ignore"):
                middle, self.variance = near.mean(axis=0), near.var(axis=0).sum()
            copy(table.d, doubles_of(middle, table.d), self.mean)
        self.spread = self.variance
        if columns is None:
            self.choose_frame(origin)
        else:
            table.scale = unit_for(self.variance + dot(table.d, self.mean, self.mean))
        cdef float* single_origin
        cdef Py_ssize_t t
        if table.single and columns is None and 1e-20 < table.scale < 1e20:
            table.single_origin = single_origin = <float*> self.allocate(table.d + 16, sizeof(float))
            for t in range(table.d):
                single_origin[t] = <float> min(max(origin[t], -1e30), 1e30)
                origin[t] = single_origin[t]

        self.total_weight, self.largest_weight = table.n, 1
        if weights is not None:
            table.weights = doubles_of(weights, table.n)
            self.total_weight, self.largest_weight = weights.sum(), weights.max()

    cdef void choose_frame(self, double* origin) noexcept nogil:
        # The origin and scale of single-precision work are the mean and the deviation. But a few remote points can
        # put those far from all the others, and then the most central of some probes stands in.
        cdef Py_ssize_t a, b, place, central = 0, n = self.table.n, d = self.table.d
        cdef double squares[PROBES]
        cdef double square, least = INFINITY
        cdef Centres probe
        probe.centres = origin
        for a in range(PROBES if n >= PROBES else 0):
            read_point(&self.table, (2 * a + 1) * n // (2 * PROBES), origin)
            for b in range(PROBES):
                square, place = self.kernels.distance(&self.table, &probe, (2 * b + 1) * n // (2 * PROBES), 0), b
                while place > 0 and squares[place - 1] > square:
                    squares[place], place = squares[place - 1], place - 1
                squares[place] = square
            place = PROBES // 2
            while place < PROBES - 1 and squares[place] == 0:
                place += 1
            if 0 < squares[place] < least:
                central, least = a, squares[place]
        if least < REMOTE * self.variance:
            read_point(&self.table, (2 * central + 1) * n // (2 * PROBES), origin)
            self.spread = least
        else:
            copy(d, self.mean, origin)
        self.table.scale = unit_for(max(self.spread, SINGLE_RANGE * self.variance))

    cdef Points view(self):
        # The same points, in an object that may be altered.
        cdef Points twin = Points.__new__(Points)
        twin.table, twin.kernels, twin.sums, twin.arrays = self.table, self.kernels, self.sums, self
        twin.mapped, twin.count, twin.merged_into = self.mapped, self.count, self.merged_into
        twin.mean, twin.variance, twin.spread, twin.row_size = self.mean, self.variance, self.spread, self.row_size
        twin.total_weight, twin.largest_weight = self.total_weight, self.largest_weight
        return twin

    cdef Points subset(self, const Py_ssize_t* chosen, Py_ssize_t count):
        # These points with their weights, in the frame of the whole.
        cdef Points part = self.view()
        cdef Py_ssize_t e
        cdef Py_ssize_t* rows = part.indices(count)
        cdef double* weights = part.doubles(count)
        part.table.n, part.table.rows, part.table.weights, part.table.scaled = count, rows, weights, NULL
        part.count, part.merged_into, part.total_weight = count, NULL, 0
        for e in range(count):
            rows[e], weights[e] = row_of(&self.table, chosen[e]), weight_of(&self.table, chosen[e])
            part.total_weight += weights[e]
        return part

    cpdef Points merged(self, Context context):
        """The same points with the equal ones as one, of their total weight, if enough of them are equal."""
        cdef Py_ssize_t i = 0, n = self.table.n, room = <Py_ssize_t> (MERGED_SHARE * n)
        if n < LEAST_TO_MERGE or n >= 2147483647 or not has_repeats(self):
            return self
        cdef Register register = Register(self, room)
        cdef Workspace owner = Workspace()
        cdef int32_t* numbers = <int32_t*> owner.allocate(n, 4)
        with nogil:
            while i < n and register.count < room and (i % BATCH or not interrupted(context, 0)):
                numbers[i] = <int32_t> register.number(i)
                i += 1
        context.raise_error()
        if i < n:
            return self
        cdef Points distinct = self.subset(register.first, register.count)
        cdef double* weights = <double*> distinct.table.weights
        for i in range(n):
            if register.first[numbers[i]] != i:
                weights[numbers[i]] += weight_of(&self.table, i)
                distinct.largest_weight = max(distinct.largest_weight, weights[numbers[i]])
        distinct.arrays, distinct.merged_into = (self, owner), numbers
        distinct.count, distinct.total_weight = n, self.total_weight
        return distinct

    cdef Points with_scaled_copy(self, Context context):
        # The same points with the same results, but quicker to read again and again where a copy is allowed and pays.
        if self.mapped or self.table.columns != NULL or self.table.single or self.table.d <= PLAIN_DIMENSIONS:
            return self
        cdef Points twin = self.view()
        twin.table.scaled = <float*> twin.allocate(self.table.n, padded(self.table.d) * sizeof(float))
        with nogil:
            parallel_for(MAX_SLABS, self.useful_threads(context, MAX_SLABS), scale_slab, <void*> twin)
        return twin

    cdef int survey(self, Context context) except -1:
        cdef Workspace temporary = Workspace()
        cdef Py_ssize_t slab, t, d = self.table.d
        cdef Survey survey
        survey.table, survey.sums, survey.slabs = &self.table, self.sums, self.count_slabs(1)
        survey.context = <void*> context
        survey.stride = SUM + d + 16  # threads do not share a cache line
        survey.records = temporary.doubles(survey.slabs * survey.stride)
        survey.anchor = temporary.doubles(d)
        survey.zeros = <int32_t*> temporary.allocate(BATCH, sizeof(int32_t))
        if self.table.columns == NULL:
            read_point(&self.table, 0, survey.anchor)
        with nogil:
            parallel_for(survey.slabs, self.useful_threads(context, survey.slabs), survey_slab, &survey)
        context.raise_error()
        for slab in range(1, survey.slabs):
            for t in range(SUM + d):
                survey.records[t] += survey.records[slab * survey.stride + t]
        self.variance = survey.records[<int> SCATTER] / self.table.n
        for t in range(d):
            self.mean[t] = survey.records[SUM + t] / self.table.n
            self.variance -= self.mean[t] * self.mean[t]
            self.mean[t] += survey.anchor[t]
        if self.variance < 0:
            self.variance = 0
        return 0

    cdef int make_centres(self, Workspace owner, Centres* packed, Py_ssize_t k) except -1:
        # Room for k centres, all at zero.
        cdef Py_ssize_t j, d = self.table.d
        packed.k, packed.capacity = k, (k + 7) & ~7
        packed.centres = <double*> owner.allocate(k, d * sizeof(double))
        packed.norms = owner.doubles(packed.capacity)
        if self.table.columns == NULL:
            packed.scaled = <float*> owner.allocate(k, (d + 1) * sizeof(float))
        else:
            packed.held = <unsigned char*> owner.allocate(k, (d + 7) // 8)
        if self.table.columns != NULL or d <= PLAIN_DIMENSIONS:
            packed.coordinates = <double*> owner.allocate(packed.capacity, d * sizeof(double))
        if self.table.columns == NULL:
            for j in range(k):
                self.kernels.place(&self.table, packed, j)
        return 0

    cdef Scratch* make_scratch(self, Workspace owner, int count, Py_ssize_t k) except NULL:
        cdef Scratch* per_thread = <Scratch*> owner.allocate(count, sizeof(Scratch))
        cdef int thread, tiles = tiles_at_once(k, self.table.d)
        for thread in range(count):
            per_thread[thread].batch = <Batch*> owner.allocate(1, sizeof(Batch))
            if self.table.columns == NULL:
                per_thread[thread].tile = owner.allocate(tiles * padded(self.table.d), TILE * sizeof(float))
            else:
                per_thread[thread].tile = owner.doubles(k + 16)
        return per_thread

    cdef Py_ssize_t count_slabs(self, Py_ssize_t k) noexcept nogil:
        # Each slab keeps sums for k clusters, which must stay a small part of the data.
        cdef double values = self.table.n * (self.row_size + 4)
        cdef double least = max(<double> SLAB_VALUES, 16.0 * k * (self.table.d + SUM), 64 * (self.row_size + 4))
        cdef Py_ssize_t slabs = 1
        while slabs < MAX_SLABS and 2 * slabs * least <= values:
            slabs *= 2
        return slabs

    cdef int useful_threads(self, Context context, Py_ssize_t tasks) noexcept nogil:
        if self.table.n * (self.row_size + 4) < THREAD_VALUES:
            return 1
        return <int> min(<Py_ssize_t> context.n_threads, tasks)

    cdef void load(self, Centres* packed, const double* centres) noexcept nogil:
        # Put these centres in `packed`, at little cost for those that are there already.
        cdef Py_ssize_t j, d = self.table.d
        for j in range(packed.k):
            if centres[j * d] != packed.centres[j * d] or memcmp(centres + j * d, packed.centres + j * d, 8 * d):
                copy(d, centres + j * d, packed.centres + j * d)
                self.kernels.place(&self.table, packed, j)


def multiply_adds(Py_ssize_t rounds, bint single):
    """Run a loop of nothing but vector multiply-adds, and return their number."""
    return dcx_pick_nearest().spin(rounds, single)
