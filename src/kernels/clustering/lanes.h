/* Vectors as wide as the level allows, in the notation that GCC and Clang share. */
#ifndef DCX_LANES_H
#define DCX_LANES_H

#include "kernels/levels.h"
#include "kernels/clustering/points.h"

#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

enum { LANES = DCX_VECTOR_BYTES / 4, WIDE_LANES = DCX_VECTOR_BYTES / 8 };

/* These may be read and written at any address. */
typedef float floats __attribute__((vector_size(DCX_VECTOR_BYTES), aligned(4), may_alias));
typedef int32_t ints __attribute__((vector_size(DCX_VECTOR_BYTES), aligned(4), may_alias));
typedef double doubles __attribute__((vector_size(DCX_VECTOR_BYTES), aligned(8), may_alias));
typedef float half_floats __attribute__((vector_size(DCX_VECTOR_BYTES / 2), aligned(4), may_alias));

#if DCX_VECTOR_BYTES == 64
#define DCX_X86(name) _mm512_##name
#define ZIP_LOW 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23
#define ZIP_HIGH 8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31
#elif DCX_VECTOR_BYTES == 32
#define DCX_X86(name) _mm256_##name
#define ZIP_LOW 0, 8, 1, 9, 2, 10, 3, 11
#define ZIP_HIGH 4, 12, 5, 13, 6, 14, 7, 15
#else
#define DCX_X86(name) _mm_##name
#define ZIP_LOW 0, 4, 1, 5
#define ZIP_HIGH 2, 6, 3, 7
#endif

#ifdef __clang__
#define SHUFFLE(a, b, order) __builtin_shufflevector(a, b, order)
#else
#define SHUFFLE(a, b, order) __builtin_shuffle(a, b, (ints){order})
#endif

#define UNROLLED _Pragma("GCC unroll 16")

DCX_INLINE floats splat(float value) { return value - (floats){0}; }

DCX_INLINE ints choose(ints mask, ints yes, ints no) { return (mask & yes) | (~mask & no); }

#if defined(__SSE2__)
DCX_INLINE floats lesser(floats a, floats b) { return DCX_X86(min_ps)(a, b); }
DCX_INLINE floats greater(floats a, floats b) { return DCX_X86(max_ps)(a, b); }
DCX_INLINE doubles wide_lesser(doubles a, doubles b) { return DCX_X86(min_pd)(a, b); }
#elif defined(__aarch64__)
DCX_INLINE floats lesser(floats a, floats b) { return (floats)vminq_f32((float32x4_t)a, (float32x4_t)b); }
DCX_INLINE floats greater(floats a, floats b) { return (floats)vmaxq_f32((float32x4_t)a, (float32x4_t)b); }
DCX_INLINE doubles wide_lesser(doubles a, doubles b) { return (doubles)vminq_f64((float64x2_t)a, (float64x2_t)b); }
#else
DCX_INLINE floats lesser(floats a, floats b) { return (floats)choose(a < b, (ints)a, (ints)b); }
DCX_INLINE floats greater(floats a, floats b) { return (floats)choose(a > b, (ints)a, (ints)b); }
DCX_INLINE doubles wide_lesser(doubles a, doubles b) { return (doubles)choose((ints)(a < b), (ints)a, (ints)b); }
#endif

DCX_INLINE double wide_sum(doubles v) {
#if DCX_VECTOR_BYTES == 64
    return _mm512_reduce_add_pd(v);
#elif DCX_VECTOR_BYTES == 32
    return (v[0] + v[2]) + (v[1] + v[3]);
#else
    return v[0] + v[1];
#endif
}

/* WIDE_LANES values from position `at`, as doubles. */
DCX_INLINE doubles widen(const void *values, int single, ptrdiff_t at) {
    if (!single) return *(const doubles *)((const double *)values + at);
#if DCX_VECTOR_BYTES > 16
    return DCX_X86(cvtps_pd)(*(const half_floats *)((const float *)values + at));
#else
    return __builtin_convertvector(*(const half_floats *)((const float *)values + at), doubles);
#endif
}

DCX_INLINE doubles weights_from(const dcx_points *p, ptrdiff_t i) {
    if (p->weights) return widen(p->weights, 0, i);
    return 1 - (doubles){0};
}

DCX_INLINE floats narrow(doubles low, doubles high) {
#if DCX_VECTOR_BYTES == 64
    return _mm512_insertf32x8(_mm512_castps256_ps512(_mm512_cvtpd_ps(low)), _mm512_cvtpd_ps(high), 1);
#elif DCX_VECTOR_BYTES == 32
    return _mm256_set_m128(_mm256_cvtpd_ps(high), _mm256_cvtpd_ps(low));
#else
    return (floats){low[0], low[1], high[0], high[1]};
#endif
}

/* Each round of perfect shuffles rotates the bits of an entry's position by one. */
DCX_INLINE void transpose(floats block[LANES]) {
    UNROLLED for (int round = 0; round < __builtin_ctz(LANES); round++) {
        floats next[LANES];
        UNROLLED for (int i = 0; i < LANES / 2; i++) {
            next[2 * i] = SHUFFLE(block[i], block[i + LANES / 2], ZIP_LOW);
            next[2 * i + 1] = SHUFFLE(block[i], block[i + LANES / 2], ZIP_HIGH);
        }
        UNROLLED for (int i = 0; i < LANES; i++) block[i] = next[i];
    }
}

/* The squared distance from the d values at position `at` to a centre. */
DCX_INLINE double squared_distance(const void *values, int single, ptrdiff_t at, ptrdiff_t d, const double *centre) {
    double total = 0;
    ptrdiff_t t = 0;
    if (d >= WIDE_LANES) {
        doubles even = {0}, odd = {0};
        for (; t + 2 * WIDE_LANES <= d; t += 2 * WIDE_LANES) {
            doubles a = widen(values, single, at + t) - widen(centre, 0, t);
            doubles b = widen(values, single, at + t + WIDE_LANES) - widen(centre, 0, t + WIDE_LANES);
            even += a * a, odd += b * b;
        }
        if (t + WIDE_LANES <= d) {
            doubles a = widen(values, single, at + t) - widen(centre, 0, t);
            even += a * a, t += WIDE_LANES;
        }
        total = wide_sum(even + odd);
    }
    for (; t < d; t++) {
        double a = dcx_entry(values, single, at + t) - centre[t];
        total += a * a;
    }
    return total;
}

#endif
