# The C kernels; their headers describe them.

from libc.stdint cimport int32_t


cdef extern from "kernels/clustering/tally.h" nogil:
    enum:
        BATCH "DCX_BATCH"
        TILE "DCX_TILE"
        GROUP "DCX_GROUP"
        AXIS_SAMPLE "DCX_AXIS_SAMPLE"
        PLAIN_DIMENSIONS "DCX_PLAIN_DIMENSIONS"
        COUNT "DCX_COUNT"
        MASS "DCX_MASS"
        SCATTER "DCX_SCATTER"
        LOST_MASS "DCX_LOST_MASS"
        LOST_SCATTER "DCX_LOST_SCATTER"
        SUM_NORM "DCX_SUM_NORM"
        SUM "DCX_SUM"

    ctypedef struct Table "dcx_points":
        Py_ssize_t n, d
        bint single
        const void* values
        Py_ssize_t stored
        const int32_t* columns
        const Py_ssize_t* starts
        const Py_ssize_t* rows
        const double* weights
        const double* origin
        double scale
        const float* single_origin
        const float* scaled

    ctypedef struct Centres "dcx_centres":
        Py_ssize_t k, capacity
        double* centres
        double* norms
        float* scaled
        double* coordinates
        unsigned char* held

    ctypedef struct Batch "dcx_batch":
        Py_ssize_t count
        Py_ssize_t* point
        int32_t* first
        int32_t* second
        float* near
        float* far

    ctypedef struct Tally "dcx_tally":
        double* records
        double* anchors

    ctypedef struct Margins "dcx_margins":
        float* margin
        const int32_t* label
        const int32_t* rival
        const float* wear
        Py_ssize_t k

    ctypedef struct NearestKernels "dcx_nearest_kernels":
        void (*place)(const Table*, Centres*, Py_ssize_t) noexcept nogil
        void (*scale_points)(const Table*, Py_ssize_t, Py_ssize_t, float*) noexcept nogil
        void (*nearest)(const Table*, const Centres*, Batch*, void*, bint) noexcept nogil
        double (*distance)(const Table*, const Centres*, Py_ssize_t, Py_ssize_t) noexcept nogil
        double (*sum_of_squares)(const Table*, const Centres*, Py_ssize_t, Py_ssize_t, Batch*, void*) noexcept nogil
        void (*try_seeds)(
            const Table*, const Centres*, Py_ssize_t, Py_ssize_t, const float*, float**, double*, void*
        ) noexcept nogil
        void (*cheapest_rivals)(
            const Table*, const Centres*, const int32_t*, const float*, int, Batch*, void*
        ) noexcept nogil
        void (*estimate)(const Table*, const Centres*, Py_ssize_t, Py_ssize_t, float*, void*) noexcept nogil
        double (*spin)(Py_ssize_t, bint) noexcept nogil

    ctypedef struct TallyKernels "dcx_tally_kernels":
        void (*add)(const Table*, const Tally*, Py_ssize_t, Py_ssize_t, const int32_t*) noexcept nogil
        void (*transfer)(const Table*, const Tally*, Py_ssize_t, Py_ssize_t, Py_ssize_t) noexcept nogil
        double (*gain)(const Table*, const Tally*, Py_ssize_t, Py_ssize_t, Py_ssize_t) noexcept nogil
        bint (*improve)(const Table*, const Tally*, Py_ssize_t, Py_ssize_t, Py_ssize_t) noexcept nogil
        Py_ssize_t (*scan)(const Margins*, Py_ssize_t, Py_ssize_t, bint, Batch*) noexcept nogil
        void (*rename)(int32_t*, Py_ssize_t, int32_t, int32_t) noexcept nogil
        double (*separation)(Py_ssize_t, const double*, const double*) noexcept nogil
        double (*move_to_mean)(Py_ssize_t, double*, const double*, double, double*) noexcept nogil
        void (*project)(
            const Table*, const double*, const int32_t*, Py_ssize_t, Py_ssize_t, int, float*, float*
        ) noexcept nogil

    Py_ssize_t row_of "dcx_row"(const Table*, Py_ssize_t i)
    Py_ssize_t padded "dcx_padded"(Py_ssize_t d)
    int tiles_at_once "dcx_tiles_at_once"(Py_ssize_t k, Py_ssize_t d)
    void fetch_point "dcx_fetch"(const Table*, Py_ssize_t i)
    double weight_of "dcx_weight"(const Table*, Py_ssize_t i)
    double entry_of "dcx_entry"(const void* values, bint single, Py_ssize_t at)


cdef inline void fill_batch(Batch* batch, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
    # As many of the points begin..end as fit.
    cdef Py_ssize_t e, count = min(end - begin, <Py_ssize_t> BATCH)
    batch.count = count
    for e in range(count):
        batch.point[e] = begin + e


cdef inline void read_point(const Table* table, Py_ssize_t i, double* target) noexcept nogil:
    cdef Py_ssize_t t, row = row_of(table, i)
    if table.columns == NULL:
        for t in range(table.d):
            target[t] = entry_of(table.values, table.single, row * table.d + t)
        return
    for t in range(table.d):
        target[t] = 0
    for t in range(table.starts[row], table.starts[row + 1]):
        target[table.columns[t]] = entry_of(table.values, table.single, t)
