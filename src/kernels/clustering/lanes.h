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
#define EVENS 0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30
#define ODDS 1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31
#elif DCX_VECTOR_BYTES == 32
#define DCX_X86(name) _mm256_##name
#define EVENS 0, 2, 4, 6, 8, 10, 12, 14
#define ODDS 1, 3, 5, 7, 9, 11, 13, 15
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
#define ROLLED _Pragma("GCC unroll 1")
#ifdef __clang__
#define DCX_OUTLINE static __attribute__((noinline, unused))
#else
#define DCX_OUTLINE static __attribute__((noinline, noclone, unused))
#endif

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

DCX_INLINE float lane_sum(floats v) {
#if DCX_VECTOR_BYTES == 64
    return _mm512_reduce_add_ps(v);
#elif DCX_VECTOR_BYTES == 32
    return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]));
#else
    return (v[0] + v[2]) + (v[1] + v[3]);
#endif
}

DCX_INLINE floats roots(floats v) {
#if defined(__SSE2__)
    return DCX_X86(sqrt_ps)(v);
#else
    UNROLLED for (int lane = 0; lane < LANES; lane++) v[lane] = __builtin_sqrtf(v[lane]);
    return v;
#endif
}

/* A bit for each lane in which a comparison holds. */
DCX_INLINE unsigned lane_bits(ints mask) {
#if DCX_VECTOR_BYTES == 64
    return _mm512_movepi32_mask((__m512i)mask);
#elif defined(__SSE2__)
    return DCX_X86(movemask_ps)((floats)mask);
#else
    return (mask[0] & 1) | (mask[1] & 2) | (mask[2] & 4) | (mask[3] & 8);
#endif
}

#if DCX_VECTOR_BYTES > 16
/* As many rows of two doubles as fill a vector. */
DCX_INLINE doubles load_pairs(const double *values, const ptrdiff_t *rows) {
    const __m256d low = _mm256_loadu2_m128d(values + 2 * rows[1], values + 2 * rows[0]);
#if DCX_VECTOR_BYTES == 64
    const __m256d high = _mm256_loadu2_m128d(values + 2 * rows[3], values + 2 * rows[2]);
    return _mm512_insertf64x4(_mm512_castpd256_pd512(low), high, 1);
#else
    return low;
#endif
}
#endif

/* WIDE_LANES values from position `at`, as doubles. */
DCX_INLINE doubles widen(const void *values, int single, ptrdiff_t at) {
    if (!single) return *(const doubles *)((const double *)values + at);
#if DCX_VECTOR_BYTES > 16
    return DCX_X86(cvtps_pd)(*(const half_floats *)((const float *)values + at));
#else
    return __builtin_convertvector(*(const half_floats *)((const float *)values + at), doubles);
#endif
}

/* The first `count` of those, fewer than WIDE_LANES and at least one, and then zeros. The rest are not read. */
DCX_INLINE doubles widen_few(const void *values, int single, ptrdiff_t at, ptrdiff_t count) {
#if DCX_VECTOR_BYTES == 64
    const __mmask8 mask = (1u << count) - 1;
    if (single) return _mm512_cvtps_pd(_mm256_maskz_loadu_ps(mask, (const float *)values + at));
    return _mm512_maskz_loadu_pd(mask, (const double *)values + at);
#elif DCX_VECTOR_BYTES == 32
    const __m128i mask = _mm_cmpgt_epi32(_mm_set1_epi32(count), _mm_setr_epi32(0, 1, 2, 3));
    if (single) return _mm256_cvtps_pd(_mm_maskload_ps((const float *)values + at, mask));
    return _mm256_maskload_pd((const double *)values + at, _mm256_cvtepi32_epi64(mask));
#else
    (void)count;
    return (doubles){dcx_entry(values, single, at), 0};
#endif
}

DCX_INLINE void store_few(double *target, doubles v, ptrdiff_t count) {
#if DCX_VECTOR_BYTES == 64
    _mm512_mask_storeu_pd(target, (1u << count) - 1, v);
#else
    UNROLLED for (int lane = 0; lane < WIDE_LANES - 1; lane++)
        if (lane < count) target[lane] = v[lane];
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
#if DCX_VECTOR_BYTES == 32 /* which has no shuffle of two vectors across their halves, so the halves go last */
    floats pairs[8], quads[8];
    UNROLLED for (int i = 0; i < 8; i += 2) {
        pairs[i] = _mm256_unpacklo_ps(block[i], block[i + 1]);
        pairs[i + 1] = _mm256_unpackhi_ps(block[i], block[i + 1]);
    }
    UNROLLED for (int i = 0; i < 8; i += 4) UNROLLED for (int j = 0; j < 2; j++) {
        quads[i + 2 * j] = _mm256_shuffle_ps(pairs[i + j], pairs[i + j + 2], 0x44);
        quads[i + 2 * j + 1] = _mm256_shuffle_ps(pairs[i + j], pairs[i + j + 2], 0xEE);
    }
    UNROLLED for (int i = 0; i < 4; i++) {
        block[i] = _mm256_permute2f128_ps(quads[i], quads[i + 4], 0x20);
        block[i + 4] = _mm256_permute2f128_ps(quads[i], quads[i + 4], 0x31);
    }
#else
    UNROLLED for (int round = 0; round < __builtin_ctz(LANES); round++) {
        floats next[LANES];
        UNROLLED for (int i = 0; i < LANES / 2; i++) {
            next[2 * i] = SHUFFLE(block[i], block[i + LANES / 2], ZIP_LOW);
            next[2 * i + 1] = SHUFFLE(block[i], block[i + LANES / 2], ZIP_HIGH);
        }
        UNROLLED for (int i = 0; i < LANES; i++) block[i] = next[i];
    }
#endif
}

/* The squared distance from the d values at position `at` to a centre. */
DCX_INLINE double squared_distance(const void *values, int single, ptrdiff_t at, ptrdiff_t d, const double *centre) {
    if (d <= DCX_PLAIN_DIMENSIONS) {
        double total = 0;
        UNROLLED for (int t = 0; t < DCX_PLAIN_DIMENSIONS; t++) {
            if (t >= d) break;
            const double a = dcx_entry(values, single, at + t) - centre[t];
            total += a * a;
        }
        return total;
    }
    doubles even = {0}, odd = {0};
    ptrdiff_t t = 0;
    for (; t + 2 * WIDE_LANES <= d; t += 2 * WIDE_LANES) {
        doubles a = widen(values, single, at + t) - widen(centre, 0, t);
        doubles b = widen(values, single, at + t + WIDE_LANES) - widen(centre, 0, t + WIDE_LANES);
        even += a * a, odd += b * b;
    }
    if (t + WIDE_LANES <= d) {
        doubles a = widen(values, single, at + t) - widen(centre, 0, t);
        even += a * a, t += WIDE_LANES;
    }
    if (t < d) {
        doubles b = widen_few(values, single, at + t, d - t) - widen_few(centre, 0, t, d - t);
        odd += b * b;
    }
    return wide_sum(even + odd);
}

#endif
