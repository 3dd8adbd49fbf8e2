from libc.math cimport sqrt
from libc.stdint cimport int32_t

from dcx._core.runtime.context cimport CANCELLED, FAILED, Context, stopped
from dcx._core.runtime.memory cimport Workspace

cdef extern from "kernels/scaling/stress.h" nogil:
    const Py_ssize_t PADDING "DCX_STRESS_PADDING"
    enum:
        TILE_HEIGHT "DCX_STRESS_TILE_HEIGHT"
        TILE_WIDTH "DCX_STRESS_TILE_WIDTH"

    ctypedef struct Kernels "struct dcx_stress_kernels":
        double row(
            Py_ssize_t dim, const double* point, const double* others, Py_ssize_t stride, Py_ssize_t begin,
            Py_ssize_t end, const double* targets, const double* weights, double* force, double* reactions,
        ) noexcept nogil
        float rough_row(
            Py_ssize_t dim, const float* point, const float* others, Py_ssize_t stride, Py_ssize_t begin,
            Py_ssize_t end, const float* targets, const float* weights, float* force, float* reactions,
        ) noexcept nogil
        double listed_row(
            Py_ssize_t dim, const double* point, const double* others, Py_ssize_t stride, Py_ssize_t step,
            Py_ssize_t count, const int32_t* partners, const double* targets, const double* weights, double* force,
        ) noexcept nogil
        double squares_row(
            Py_ssize_t count, const double* targets, const double* vector, double factor, double* sums
        ) noexcept nogil
        void distance_row(
            Py_ssize_t dim, const double* point, const double* others, Py_ssize_t stride, Py_ssize_t count,
            const double* weights, double* distances,
        ) noexcept nogil
        void tile(
            Py_ssize_t d, Py_ssize_t n_a, const double* a, Py_ssize_t n_b, const double* b, double* distances
        ) noexcept nogil
        bint relax(Py_ssize_t count, float edge, float* a, float* b) noexcept nogil


cdef class Pairs(Workspace):
    # The stress of a table of pairs. Points come as rows of an (n, dim) array.
    cdef Context context
    cdef const Kernels* kernels
    cdef Py_ssize_t n, dim
    cdef const double* targets  # the dissimilarities, condensed: row i holds its pairs with j > i
    cdef const double* weights  # likewise, or NULL for all ones
    # A sparse table holds each pair twice instead: row i has the entries from starts[i] to starts[i + 1], one for each
    # of its partners. Both are NULL for a full table.
    cdef const Py_ssize_t* starts
    cdef const int32_t* partners
    cdef object graph  # the `Graph` of a sparse table, or None
    cdef object table
    cdef double* curvature  # per point: the stress lies below the separable quadratic with these second derivatives
    cdef double total  # the stress with all points in one place
    cdef double length  # the weighted root mean square of the dissimilarities, or 1 if that is zero
    cdef double small_stress  # a share of the total: the gains of a map that fits better are judged against this
    cdef bint varies  # the targets depend on the map
    cdef int n_threads

    cdef Py_ssize_t stride
    cdef double* axes  # the points of the pass under way, an axis at a time
    cdef Py_ssize_t n_bands, first_band
    cdef Py_ssize_t* band_rows
    cdef double* band_stress
    cdef double* band_forces
    cdef double* band_scratch
    cdef bint wants_gradient
    cdef const double* x  # of a pass over a sparse table, which needs no axes and no forces for each band
    cdef double* gradient
    cdef const double* vector

    # The stress at x, and its gradient unless that is NULL. NaN if the solve was stopped meanwhile; with `finish`,
    # only a stop that discards the result does that.
    cdef double stress(self, const double* x, double* gradient, bint finish) noexcept nogil

    # Where the targets vary, make them those of the map x, as stress() does. False if stress() would return NaN.
    cdef bint fit_targets(self, const double* x, bint finish) noexcept nogil

    # Multiply a vector by the squared dissimilarities of a full table. False if the solve was stopped meanwhile.
    cdef bint multiply_squares(self, const double* vector, double* product) noexcept nogil

    # Write the whole row i of a full table; its own entry gets zero. `weights` is left alone if there are none.
    cdef void gather(self, Py_ssize_t i, double* targets, double* weights) noexcept nogil

    # Set total, length and curvature from the table.
    cdef void measure(self) noexcept nogil
    cdef void adopt(self, double total, const double* row_weights) noexcept nogil


cdef const Kernels* pick_kernels() noexcept nogil


cdef inline bint abandoned(Pairs pairs, bint finish) noexcept nogil:
    # Whether to leave a pass. One that is to `finish` is left only if its result would be discarded.
    return stopped(pairs.context) and (not finish or pairs.context.status in (FAILED, CANCELLED))


cdef inline double yardstick(Pairs pairs, double stress) noexcept nogil:
    # What the gains of a map with this stress are measured against.
    return max(stress, pairs.small_stress * pairs.total)


cdef inline Py_ssize_t row_start(Py_ssize_t n, Py_ssize_t i) noexcept nogil:
    return i * (2 * n - i - 1) // 2


cdef inline Py_ssize_t first_entry(Pairs pairs, Py_ssize_t i) noexcept nogil:
    # Of row i, in either kind of table. That of row n is the number of entries.
    return row_start(pairs.n, i) if pairs.starts == NULL else pairs.starts[i]


cdef inline double listed_stress(
    Pairs pairs, Py_ssize_t i, const double* place, const double* x, Py_ssize_t stride, Py_ssize_t step, double* force
) noexcept nogil:
    # The stress of object i of a sparse table at `place`, against a map that is laid out as `listed_row` describes.
    cdef Py_ssize_t first = pairs.starts[i]
    return pairs.kernels.listed_row(
        pairs.dim, place, x, stride, step, pairs.starts[i + 1] - first, pairs.partners + first, pairs.targets + first,
        pairs.weights + first if pairs.weights != NULL else NULL, force,
    )


cdef inline Py_ssize_t pair_index(Py_ssize_t n, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    # i and j differ.
    return row_start(n, i) + j - i - 1 if i < j else row_start(n, j) + i - j - 1


cdef inline double distance(Py_ssize_t dim, const double* a, const double* b) noexcept nogil:
    cdef Py_ssize_t axis
    cdef double square = 0
    for axis in range(dim):
        square += (a[axis] - b[axis]) * (a[axis] - b[axis])
    return sqrt(square)


cdef inline Py_ssize_t padded(Py_ssize_t count) noexcept nogil:
    return (count // PADDING + 1) * PADDING


cdef inline void to_axes(Py_ssize_t n, Py_ssize_t dim, const double* x, double* axes) noexcept nogil:
    cdef Py_ssize_t i, axis, stride = padded(n)
    for axis in range(dim):
        for i in range(n):
            axes[axis * stride + i] = x[i * dim + axis]
        # Padding has no weight, but must lie among the points so that its distances cannot overflow.
        for i in range(n, stride):
            axes[axis * stride + i] = x[axis]
