#include "kernels/scaling/stress.h"

#include <math.h>
#include <stdint.h>

#ifdef __SSE2__
#include <immintrin.h>
#endif

#define INLINE static inline __attribute__((always_inline))
#define EACH(v) _Pragma("GCC unroll 4") for (int v = 0; v < count; v++)

enum { GROUP = DCX_VECTOR_BYTES == 64 ? 4 : 2, FIXED_DIM = 3, PREFETCH_BYTES = 2048 };

/* Added to a squared distance, this keeps its inverse root finite, and changes no distance that matters. */
#define TINY_SQUARE 1e-280

typedef double doubles __attribute__((vector_size(DCX_VECTOR_BYTES)));
typedef float floats __attribute__((vector_size(DCX_VECTOR_BYTES)));

/* The address may lie past the table, so it is formed as an integer. */
INLINE void prefetch(const void *here) { __builtin_prefetch((const void *)((uintptr_t)here + PREFETCH_BYTES)); }

INLINE void exact_inverse_root(int count, const doubles *x, doubles *root) {
#ifdef __AVX512F__
    /* The estimate r has 14 bits. With e = 1 - x r^2, three terms of the series of (1 - e)^(-1/2) give all 53. */
    doubles error[GROUP], series[GROUP];
    EACH(v) root[v] = _mm512_rsqrt14_pd(x[v]);
    EACH(v) error[v] = 1.0 - x[v] * root[v] * root[v];
    EACH(v) series[v] = 0.5 + error[v] * (0.375 + error[v] * 0.3125);
    EACH(v) root[v] += root[v] * error[v] * series[v];
#elif defined(__AVX2__)
    EACH(v) root[v] = 1.0 / _mm256_sqrt_pd(x[v]);
#elif defined(__SSE2__)
    EACH(v) root[v] = 1.0 / _mm_sqrt_pd(x[v]);
#else
    EACH(v) root[v] = 1.0 / (doubles){sqrt(x[v][0]), sqrt(x[v][1])};
#endif
}

INLINE doubles root(doubles x) {
#ifdef __AVX512F__
    return _mm512_sqrt_pd(x);
#elif defined(__AVX2__)
    return _mm256_sqrt_pd(x);
#elif defined(__SSE2__)
    return _mm_sqrt_pd(x);
#else
    return (doubles){sqrt(x[0]), sqrt(x[1])};
#endif
}

INLINE void rough_inverse_root(int count, const floats *x, floats *root) {
#ifdef __AVX512F__
    EACH(v) root[v] = _mm512_rsqrt14_ps(x[v]);
#elif defined(__AVX2__)
    EACH(v) root[v] = _mm256_rsqrt_ps(x[v]);
#elif defined(__SSE2__)
    EACH(v) root[v] = _mm_rsqrt_ps(x[v]);
#else
    EACH(v) root[v] = 1.0f / (floats){sqrtf(x[v][0]), sqrtf(x[v][1]), sqrtf(x[v][2]), sqrtf(x[v][3])};
#endif
}

/* A vector whose lanes from <= lane < to hold source[0], source[1], ..., and whose others are zero. */
INLINE doubles exact_load_lanes(const double *source, ptrdiff_t from, ptrdiff_t to) {
#ifdef __AVX512F__
    return _mm512_maskz_expandloadu_pd((1u << to) - (1u << from), source);
#else
    doubles v = {0};
    for (ptrdiff_t lane = from; lane < to; lane++) v[lane] = source[lane - from];
    return v;
#endif
}

INLINE floats rough_load_lanes(const float *source, ptrdiff_t from, ptrdiff_t to) {
#ifdef __AVX512F__
    return _mm512_maskz_expandloadu_ps((1u << to) - (1u << from), source);
#else
    floats v = {0};
    for (ptrdiff_t lane = from; lane < to; lane++) v[lane] = source[lane - from];
    return v;
#endif
}

#define REAL double
#define VECTOR doubles
#define NAME(x) exact_##x
#define TINY TINY_SQUARE
#include "kernels/scaling/stress_row.h"
#undef REAL
#undef VECTOR
#undef NAME
#undef TINY

#define REAL float
#define VECTOR floats
#define NAME(x) rough_##x
#define TINY 1e-24f
#include "kernels/scaling/stress_row.h"

INLINE double listed_run(ptrdiff_t dim, const double *point, const double *others, ptrdiff_t stride, ptrdiff_t step,
                         ptrdiff_t count, const int32_t *partners, const double *targets, const double *weights,
                         double *force, doubles *restrict sums, doubles *restrict differences) {
    enum { LANES = sizeof(doubles) / sizeof(double) };
    doubles stress = {0};
    for (ptrdiff_t axis = 0; axis < dim; axis++) sums[axis] = stress;
    for (ptrdiff_t first = 0; first < count; first += LANES) {
        doubles target, weight, inverse, square = (doubles){0} + TINY_SQUARE;
        ptrdiff_t at[LANES];
        /* Lanes past the end repeat the last pair, with weight zero. */
        _Pragma("GCC unroll 8") for (int lane = 0; lane < LANES; lane++) {
            const ptrdiff_t entry = first + lane < count ? first + lane : count - 1;
            at[lane] = partners[entry] * step;
            target[lane] = targets[entry];
            weight[lane] = (first + lane < count) * (weights ? weights[entry] : 1.0);
        }
        for (ptrdiff_t axis = 0; axis < dim; axis++) {
            doubles other;
            _Pragma("GCC unroll 8") for (int lane = 0; lane < LANES; lane++) other[lane] = others[axis * stride + at[lane]];
            differences[axis] = point[axis] - other;
            square += differences[axis] * differences[axis];
        }
        exact_inverse_root(1, &square, &inverse);
        const doubles residual = target - square * inverse, weighted = weight * residual;
        stress += weighted * residual;
        for (ptrdiff_t axis = 0; axis < dim; axis++) sums[axis] += weighted * inverse * differences[axis];
    }
    for (ptrdiff_t axis = 0; axis < dim; axis++) force[axis] = exact_sum(sums[axis]);
    return exact_sum(stress);
}

static double listed_row(ptrdiff_t dim, const double *point, const double *others, ptrdiff_t stride, ptrdiff_t step,
                         ptrdiff_t count, const int32_t *partners, const double *targets, const double *weights,
                         double *force) {
#define RUN(dim, weights) \
    listed_run(dim, point, others, stride, step, count, partners, targets, weights, force, sums, differences)
    if (dim == 2) {
        doubles sums[2], differences[2];
        return weights ? RUN(2, weights) : RUN(2, NULL);
    }
    doubles sums[dim], differences[dim];
    return RUN(dim, weights);
#undef RUN
}

static double squares_row(ptrdiff_t count, const double *restrict targets, const double *restrict vector,
                          double factor, double *restrict sums) {
    const ptrdiff_t lanes = sizeof(doubles) / sizeof(double);
    doubles totals = {0};
    ptrdiff_t j = 0;
    for (; j + lanes <= count; j += lanes) {
        doubles square = exact_load(targets + j) * exact_load(targets + j);
        prefetch(targets + j);
        totals += square * exact_load(vector + j);
        exact_subtract_from(sums + j, -factor * square);
    }
    double total = exact_sum(totals);
    for (; j < count; j++) {
        total += targets[j] * targets[j] * vector[j];
        sums[j] += targets[j] * targets[j] * factor;
    }
    return total;
}

static void distance_row(ptrdiff_t dim, const double *point, const double *others, ptrdiff_t stride, ptrdiff_t count,
                         const double *weights, double *distances) {
    const ptrdiff_t lanes = sizeof(doubles) / sizeof(double);
    for (ptrdiff_t j = 0; j < count; j += lanes) {
        const ptrdiff_t left = count - j;
        doubles square = {0}, guarded, inverse;
        for (ptrdiff_t axis = 0; axis < dim; axis++) {
            const double *source = others + axis * stride + j;
            doubles difference = point[axis] - (left >= lanes ? exact_load(source) : exact_load_lanes(source, 0, left));
            square += difference * difference;
        }
        guarded = square + TINY_SQUARE;
        exact_inverse_root(1, &guarded, &inverse);
        doubles distance = square * inverse;
        if (weights) distance *= left >= lanes ? exact_load(weights + j) : exact_load_lanes(weights + j, 0, left);
        memcpy(distances + j, &distance, sizeof distance);
    }
}

static void tile(ptrdiff_t d, ptrdiff_t n_a, const double *a, ptrdiff_t n_b, const double *b, double *distances) {
    /* As many rows at a time as have their sums in registers. A chunk of b, an axis at a time, stays in the cache. */
    enum { WIDTH = DCX_STRESS_TILE_WIDTH, LANES = sizeof(doubles) / sizeof(double), CHUNK = 128 };
    enum { VECTORS = WIDTH / LANES, ROWS = 8 / VECTORS };
    double axes[CHUNK][WIDTH] __attribute__((aligned(64)));
    for (ptrdiff_t first = 0; first < d; first += CHUNK) {
        const ptrdiff_t length = d - first < CHUNK ? d - first : CHUNK;
        /* A tile that overhangs repeats the last point. */
        for (ptrdiff_t j = 0; j < WIDTH; j++)
            for (ptrdiff_t t = 0; t < length; t++) axes[t][j] = b[(j < n_b ? j : n_b - 1) * d + first + t];
        for (ptrdiff_t top = 0; top < n_a; top += ROWS) {
            doubles sums[ROWS][VECTORS];
            const double *rows[ROWS];
#define EACH_SUM _Pragma("GCC unroll 8") for (int i = 0; i < ROWS; i++) _Pragma("GCC unroll 8") for (int v = 0; v < VECTORS; v++)
            for (int i = 0; i < ROWS; i++) rows[i] = a + (top + i < n_a ? top + i : n_a - 1) * d + first;
            EACH_SUM sums[i][v] = first ? exact_load(distances + (top + i) * WIDTH + v * LANES) : (doubles){0};
            for (ptrdiff_t t = 0; t < length; t++) EACH_SUM {
                const doubles difference = rows[i][t] - exact_load(axes[t] + v * LANES);
                sums[i][v] += difference * difference;
            }
            EACH_SUM {
                const doubles result = first + length < d ? sums[i][v] : root(sums[i][v]);
                memcpy(distances + (top + i) * WIDTH + v * LANES, &result, sizeof result);
            }
#undef EACH_SUM
        }
    }
}

static int relax(ptrdiff_t count, float edge, float *restrict a, float *restrict b) {
    int fell = 0;
#pragma omp simd reduction(| : fell)
    for (ptrdiff_t i = 0; i < count; i++) {
        float through_a = a[i] + edge, through_b = b[i] + edge;
        fell |= (through_b < a[i]) | (through_a < b[i]);
        a[i] = through_b < a[i] ? through_b : a[i];
        b[i] = through_a < b[i] ? through_a : b[i];
    }
    return fell;
}

const struct dcx_stress_kernels DCX_AT_LEVEL(dcx_stress) = {
    exact_row, rough_row, listed_row, squares_row, distance_row, tile, relax,
};
