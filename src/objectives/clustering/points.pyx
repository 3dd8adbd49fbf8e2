"""A table of points as the kernels read it: dense or sparse, in single or double precision, and never copied."""

import numpy as np

from libc.math cimport INFINITY, frexp, ldexp, sqrt
from libc.stdint cimport int32_t
from libc.string cimport memcmp

from dcx._core.objectives.clustering.kernels cimport (
    BATCH, PLAIN_DIMENSIONS, SCATTER, SUM, TILE, Tally, padded, read_point,
)
from dcx._core.runtime.arrays cimport data_of, doubles_of, floats_of, indices_of
from dcx._core.runtime.context cimport parallel_for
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
        table.origin = self.mean if columns is None else self.doubles(table.d + 16)
        if near is None:
            self.survey(context)
        else:
            with np.errstate(all="ignore"):
                middle, self.variance = near.mean(axis=0), near.var(axis=0).sum()
            copy(table.d, doubles_of(middle, table.d), self.mean)
        table.scale = unit_for(self.variance + (0 if columns is None else dot(table.d, self.mean, self.mean)))
        cdef float* single_origin
        cdef Py_ssize_t t
        if table.single and columns is None and 1e-20 < table.scale < 1e20:
            table.single_origin = single_origin = <float*> self.allocate(table.d + 16, sizeof(float))
            for t in range(table.d):
                single_origin[t] = <float> min(max(self.mean[t], -1e30), 1e30)
                self.mean[t] = single_origin[t]

        self.total_weight, self.largest_weight = table.n, 1
        if weights is not None:
            table.weights = doubles_of(weights, table.n)
            self.total_weight, self.largest_weight = weights.sum(), weights.max()

    cdef Points with_scaled_copy(self, Context context):
        # The same points with the same results, but quicker to read again and again where a copy is allowed and pays.
        if self.mapped or self.table.columns != NULL or self.table.single or self.table.d <= PLAIN_DIMENSIONS:
            return self
        cdef Points twin = Points.__new__(Points)
        twin.table, twin.kernels, twin.sums = self.table, self.kernels, self.sums
        twin.arrays, twin.mean = self, self.mean
        twin.variance, twin.row_size = self.variance, self.row_size
        twin.total_weight, twin.largest_weight = self.total_weight, self.largest_weight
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
        packed.norms = owner.doubles(k)
        if self.table.columns == NULL:
            packed.scaled = <float*> owner.allocate(k, (d + 1) * sizeof(float))
        if self.table.columns != NULL or d <= PLAIN_DIMENSIONS:
            packed.coordinates = <double*> owner.allocate(packed.capacity, d * sizeof(double))
        if self.table.columns == NULL:
            for j in range(k):
                self.kernels.place(&self.table, packed, j)
        return 0

    cdef Scratch* make_scratch(self, Workspace owner, int count, Py_ssize_t k) except NULL:
        cdef Scratch* per_thread = <Scratch*> owner.allocate(count, sizeof(Scratch))
        cdef int thread
        for thread in range(count):
            per_thread[thread].batch = <Batch*> owner.allocate(1, sizeof(Batch))
            if self.table.columns == NULL:
                per_thread[thread].tile = owner.allocate(self.table.d + 16, TILE * sizeof(float))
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
