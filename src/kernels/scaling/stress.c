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

static void tile(ptrdiff_t length, const double *const *a, const double *const *b, double *squares) {
    /* As many rows at a time as have their sums in registers. */
    enum { ROWS = GROUP, LANES = sizeof(doubles) / sizeof(double) };
    const int count = DCX_STRESS_TILE;
    for (int top = 0; top < count; top += ROWS) {
        doubles sums[ROWS][DCX_STRESS_TILE] = {0}, right[DCX_STRESS_TILE];
        ptrdiff_t t = 0;
        for (; t + LANES <= length; t += LANES) {
            EACH(j) right[j] = exact_load(b[j] + t);
            for (int i = 0; i < ROWS; i++) EACH(j) {
                doubles difference = exact_load(a[top + i] + t) - right[j];
                sums[i][j] += difference * difference;
            }
        }
        if (t < length) {
            EACH(j) right[j] = exact_load_lanes(b[j] + t, 0, length - t);
            for (int i = 0; i < ROWS; i++) {
                doubles left = exact_load_lanes(a[top + i] + t, 0, length - t);
                EACH(j) sums[i][j] += (left - right[j]) * (left - right[j]);
            }
        }
        for (int i = 0; i < ROWS; i++) EACH(j) squares[(top + i) * count + j] = exact_sum(sums[i][j]);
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
    exact_row, rough_row, squares_row, distance_row, tile, relax,
};
