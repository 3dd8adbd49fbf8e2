#include "kernels/cones/incidence.h"

#include "kernels/cones/vectors.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

#define GROUP 16

INLINE int any(flags mask) {
#if defined(__AVX512F__)
    return _mm512_test_epi64_mask((__m512i)mask, (__m512i)mask) != 0;
#elif defined(__AVX2__)
    return !_mm256_testz_si256((__m256i)mask, (__m256i)mask);
#else
    return (mask[0] | mask[1]) != 0;
#endif
}

/* Every ray has a binary counter of misses, one bit in each of `planes` vectors, which starts so that it overflows at
 * the first miss too many. */
INLINE ptrdiff_t near_with(int planes, const uint64_t *blocks, ptrdiff_t n_blocks, ptrdiff_t stride,
                           const uint64_t *among, const ptrdiff_t *rows, ptrdiff_t count, ptrdiff_t misses,
                           ptrdiff_t *rays) {
    ptrdiff_t found = 0;
    for (ptrdiff_t word = 0; word < n_blocks * BLOCK_WORDS; word += LANES) {
        const uint64_t *block = blocks + word / BLOCK_WORDS * stride * BLOCK_WORDS + word % BLOCK_WORDS;
        flags alive = *(const flags *)(among + word), counter[32];
        for (int plane = 0; plane < planes; plane++) counter[plane] = (flags){0} - (int64_t)(~misses >> plane & 1);
        /* The latest rows tell rays apart best, so they go first. */
        for (ptrdiff_t i = count, check = misses + 4; i > 0 && any(alive); check = 4)
            for (ptrdiff_t stop = i > check ? i - check : 0; i > stop; i--) {
                flags carry = ~*(const flags *)(block + rows[i - 1] * BLOCK_WORDS);
                for (int plane = 0; plane < planes; plane++) {
                    flags next = carry & counter[plane];
                    counter[plane] ^= carry;
                    carry = next;
                }
                alive &= ~carry;
            }
        if (any(alive))
            for (int k = 0; k < LANES; k++)
                for (uint64_t bits = alive[k]; bits; bits &= bits - 1)
                    rays[found++] = 64 * (word + k) + __builtin_ctzll(bits);
    }
    return found;
}

static ptrdiff_t near(const uint64_t *blocks, ptrdiff_t n_blocks, ptrdiff_t stride, const uint64_t *among,
                      const ptrdiff_t *rows, ptrdiff_t count, ptrdiff_t misses, ptrdiff_t *rays) {
#define WITH(planes) near_with(planes, blocks, n_blocks, stride, among, rows, count, misses, rays)
    if (misses < 2) return WITH(1);
    if (misses < 4) return WITH(2);
    if (misses < 8) return WITH(3);
    if (misses < 16) return WITH(4);
    if (misses < 64) return WITH(6);
    return WITH(64 - __builtin_clzll(misses));
#undef WITH
}

/* In order of falling size, an overlap needs comparing only with the maximal ones before it. */
INLINE ptrdiff_t maximal_with(const uint64_t *sets, ptrdiff_t stride, ptrdiff_t words, const uint64_t *own,
                              ptrdiff_t *rays, ptrdiff_t count, uint64_t *scratch, double *work) {
    uint64_t *deficits = scratch, *sorted = deficits + count, *starts = sorted + count, *outside = starts + 64 * words + 2;
    ptrdiff_t size = 0, n_kept = 0, tests = 0;
    for (ptrdiff_t w = 0; w < words; w++) size += __builtin_popcountll(own[w]);
    memset(starts, 0, (size + 2) * sizeof *starts);
    for (ptrdiff_t i = 0; i < count; i++) {
        uint64_t deficit = 0;
        for (ptrdiff_t w = 0; w < words; w++) deficit += __builtin_popcountll(own[w] & ~sets[rays[i] * stride + w]);
        deficits[i] = deficit;
        starts[deficit + 1]++;
    }
    for (ptrdiff_t k = 0; k < size; k++) starts[k + 1] += starts[k];
    for (ptrdiff_t i = 0; i < count; i++) sorted[starts[deficits[i]]++] = rays[i];

    /* `outside` holds the complements of the kept sets, GROUP of them at a time and word by word. A place not yet
     * taken is all ones, and so contains only the empty overlap, as does any kept set. */
    for (ptrdiff_t i = 0; i < count; i++) {
        const uint64_t *set = sets + sorted[i] * stride;
        ptrdiff_t k = 0;
        for (; k < n_kept; k += GROUP) {
            flags contained = {0};
            for (int lane = 0; lane < GROUP; lane += LANES) {
                flags excess = {0};
                for (ptrdiff_t w = 0; w < words; w++)
                    excess |= (int64_t)(own[w] & set[w]) & *(flags *)(outside + k * words + w * GROUP + lane);
                contained |= excess == 0;
            }
            if (any(contained)) break;
        }
        tests += k;
        if (k < n_kept) continue;
        uint64_t *group = outside + n_kept / GROUP * GROUP * words;
        if (n_kept % GROUP == 0) memset(group, 0xff, GROUP * words * sizeof *group);
        for (ptrdiff_t w = 0; w < words; w++) group[w * GROUP + n_kept % GROUP] = ~set[w];
        rays[n_kept++] = sorted[i];
    }
    *work += (0.1 * tests + 5.0 * count) * (words + 1);
    return n_kept;
}

static ptrdiff_t maximal(const uint64_t *sets, ptrdiff_t stride, ptrdiff_t words, const uint64_t *own, ptrdiff_t *rays,
                         ptrdiff_t count, uint64_t *scratch, double *work) {
    if (words == 1) return maximal_with(sets, stride, 1, own, rays, count, scratch, work);
    if (words == 2) return maximal_with(sets, stride, 2, own, rays, count, scratch, work);
    return maximal_with(sets, stride, words, own, rays, count, scratch, work);
}

const struct incidence_kernels DCX_AT_LEVEL(incidence_kernels) = {near, maximal};
