#include "kernels/clustering/tally.h"

#include "kernels/clustering/lanes.h"

/* Add point i to cluster j, or with a sign of -1 take it out. */
DCX_INLINE void enter(const dcx_points *p, int single, ptrdiff_t d, const dcx_tally *tally, ptrdiff_t i, ptrdiff_t j,
                      int sign) {
    double *record = tally->records + j * (DCX_SUM + d), *sum = record + DCX_SUM, square = 0;
    const double weight = sign * dcx_weight(p, i), *anchor = tally->anchors + j * d;
    const ptrdiff_t row = dcx_row(p, i);
    const void *values = p->values;
    if (p->columns) {
        for (ptrdiff_t at = p->starts[row]; at < p->starts[row + 1]; at++) {
            double v = dcx_entry(values, single, at);
            sum[p->columns[at]] += weight * v, square += v * v;
        }
    } else if (d <= DCX_PLAIN_DIMENSIONS) {
        UNROLLED for (int t = 0; t < DCX_PLAIN_DIMENSIONS; t++) {
            if (t >= d) break;
            double v = dcx_entry(values, single, row * d + t) - anchor[t];
            sum[t] += weight * v, square += v * v;
        }
    } else {
        doubles squares = {0}, v;
        ptrdiff_t t = 0;
        for (; t + WIDE_LANES <= d; t += WIDE_LANES) {
            v = widen(values, single, row * d + t) - widen(anchor, 0, t);
            *(doubles *)(sum + t) += weight * v, squares += v * v;
        }
        if (t < d) {
            v = widen_few(values, single, row * d + t, d - t) - widen_few(anchor, 0, t, d - t);
            store_few(sum + t, widen_few(sum, 0, t, d - t) + weight * v, d - t), squares += v * v;
        }
        square = wide_sum(squares);
    }
    record[DCX_COUNT] += sign, record[DCX_MASS] += weight, record[DCX_SCATTER] += weight * square;
    if (sign > 0) return;
    record[DCX_LOST_MASS] -= weight, record[DCX_LOST_SCATTER] -= weight * square;
    if (record[DCX_COUNT] == 0) memset(record, 0, (DCX_SUM + d) * sizeof(double));
}

static void add(const dcx_points *p, const dcx_tally *tally, ptrdiff_t begin, ptrdiff_t end, const int32_t *labels) {
    DCX_SPECIALISE(p, for (ptrdiff_t i = begin; i < end; i++) enter(p, single, d, tally, i, labels[i - begin], 1));
}

DCX_OUTLINE void transfer(const dcx_points *p, const dcx_tally *tally, ptrdiff_t i, ptrdiff_t a, ptrdiff_t b) {
    DCX_SPECIALISE(p, enter(p, single, d, tally, i, a, -1); enter(p, single, d, tally, i, b, 1));
}

/* What it costs to have point i in cluster j, which it joins (sign 1) or leaves (-1). */
typedef struct {
    double cost, size, sum_norm;
} membership;

DCX_INLINE membership weigh(const dcx_points *p, int single, ptrdiff_t d, const dcx_tally *tally, ptrdiff_t i,
                            ptrdiff_t j, int sign) {
    const double *record = tally->records + j * (DCX_SUM + d), *sum = record + DCX_SUM;
    const double *anchor = tally->anchors + j * d;
    const ptrdiff_t row = dcx_row(p, i);
    double square = 0, product = 0;
    if (p->columns) {
        for (ptrdiff_t at = p->starts[row]; at < p->starts[row + 1]; at++) {
            double v = dcx_entry(p->values, single, at);
            square += v * v, product += v * sum[p->columns[at]];
        }
    } else if (d <= DCX_PLAIN_DIMENSIONS) {
        UNROLLED for (int t = 0; t < DCX_PLAIN_DIMENSIONS; t++) {
            if (t >= d) break;
            double v = dcx_entry(p->values, single, row * d + t) - anchor[t];
            square += v * v, product += v * sum[t];
        }
    } else {
        doubles squares = {0}, products = {0}, v;
        ptrdiff_t t = 0;
        for (; t + WIDE_LANES <= d; t += WIDE_LANES) {
            v = widen(p->values, single, row * d + t) - widen(anchor, 0, t);
            squares += v * v, products += v * widen(sum, 0, t);
        }
        if (t < d) {
            v = widen_few(p->values, single, row * d + t, d - t) - widen_few(anchor, 0, t, d - t);
            squares += v * v, products += v * widen_few(sum, 0, t, d - t);
        }
        square = wide_sum(squares), product = wide_sum(products);
    }
    const double weight = dcx_weight(p, i), mass = record[DCX_MASS], after = mass + sign * weight;
    const double norm = record[DCX_SUM_NORM];
    membership result = {0, 0, norm + weight * (2 * sign * product + weight * square)};
    /* A point that is all but the whole of its cluster costs nothing there. */
    if (mass > 0 && after > 1e-9 * mass) {
        const double factor = weight / (mass * after);
        result.size = factor * (mass * mass * square + norm);
        result.cost = result.size - factor * 2 * mass * product;
    }
    return result;
}

/* The gain of a move beyond rounding error, and the two clusters' DCX_SUM_NORM after it. */
DCX_OUTLINE double weigh_move(const dcx_points *p, const dcx_tally *tally, ptrdiff_t i, ptrdiff_t a, ptrdiff_t b,
                              double sum_norms[2]) {
    membership from, to;
    DCX_SPECIALISE(p, from = weigh(p, single, d, tally, i, a, -1); to = weigh(p, single, d, tally, i, b, 1));
    sum_norms[0] = from.sum_norm, sum_norms[1] = to.sum_norm;
    return from.cost - to.cost - 1e-12 * (from.size + to.size);
}

static double gain(const dcx_points *p, const dcx_tally *tally, ptrdiff_t i, ptrdiff_t a, ptrdiff_t b) {
    double sum_norms[2];
    return weigh_move(p, tally, i, a, b, sum_norms);
}

static int improve(const dcx_points *p, const dcx_tally *tally, ptrdiff_t i, ptrdiff_t a, ptrdiff_t b) {
    double sum_norms[2];
    if (!(weigh_move(p, tally, i, a, b, sum_norms) > 0)) return 0;
    transfer(p, tally, i, a, b);
    tally->records[a * (DCX_SUM + p->d) + DCX_SUM_NORM] = sum_norms[0];
    tally->records[b * (DCX_SUM + p->d) + DCX_SUM_NORM] = sum_norms[1];
    return 1;
}

/* Shrinking a margin by this before each subtraction outweighs the subtraction's rounding. */
#define SHRINK (1 - 0x1p-22f)

enum { STEP = DCX_VECTOR_BYTES == 64 ? 16 : 32 }; /* the points that a scan takes at once */

#if DCX_VECTOR_BYTES == 64
/* Permutations read a table of up to 128 entries several times faster than a gather. */
DCX_INLINE __m512 look_up(const float *table, const __m512 held[8], int size, __m512i index) {
    if (size > 128) return _mm512_i32gather_ps(index, table, 4);
    __m512 low = _mm512_permutex2var_ps(held[0], index, held[1]);
    if (size <= 32) return low;
    __mmask16 odd = _mm512_test_epi32_mask(index, _mm512_set1_epi32(32));
    low = _mm512_mask_blend_ps(odd, low, _mm512_permutex2var_ps(held[2], index, held[3]));
    if (size <= 64) return low;
    __m512 high = _mm512_mask_blend_ps(odd, _mm512_permutex2var_ps(held[4], index, held[5]),
                                       _mm512_permutex2var_ps(held[6], index, held[7]));
    return _mm512_mask_blend_ps(_mm512_test_epi32_mask(index, _mm512_set1_epi32(64)), low, high);
}

DCX_INLINE ptrdiff_t scan_vectors(dcx_margins m, int size, ptrdiff_t i, ptrdiff_t end, int keep, dcx_batch *batch) {
    int32_t found[DCX_BATCH + 16];
    const ptrdiff_t begin = i;
    ptrdiff_t count = 0;
    __m512 held[8];
    UNROLLED for (int v = 0; v < 8; v++) held[v] = _mm512_loadu_ps(m.wear + 16 * v);
    ints offsets = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    if (end - i > 1 << 30) end = i + (1 << 30);
    for (; i + STEP <= end && count <= DCX_BATCH - STEP; i += STEP, offsets += STEP) {
        __m512 wear = look_up(m.wear, held, size, _mm512_loadu_si512(m.label + i));
        if (m.rival) wear += look_up(m.wear, held, size, _mm512_loadu_si512(m.rival + i));
        __m512 margin = _mm512_loadu_ps(m.margin + i) * SHRINK - wear;
        if (keep) _mm512_storeu_ps(m.margin + i, margin);
        __mmask16 due = _mm512_cmp_ps_mask(margin, _mm512_setzero_ps(), _CMP_NGT_UQ);
        _mm512_storeu_si512(found + count, _mm512_maskz_compress_epi32(due, (__m512i)offsets));
        count += __builtin_popcount(due);
    }
    for (ptrdiff_t e = 0; e < count; e++) batch->point[e] = begin + found[e];
    batch->count = count;
    return i;
}
#elif DCX_VECTOR_BYTES == 32
/* The numbers of a byte's set bits, a byte each. */
#define PLACE(m, b) ((uint64_t)((m) >> b & 1 ? b : 0) << 8 * __builtin_popcount((m) & ((1 << b) - 1)))
#define PLACES(m) PLACE(m, 1) | PLACE(m, 2) | PLACE(m, 3) | PLACE(m, 4) | PLACE(m, 5) | PLACE(m, 6) | PLACE(m, 7)
#define PLACES_4(m) PLACES(m), PLACES(m + 1), PLACES(m + 2), PLACES(m + 3)
#define PLACES_16(m) PLACES_4(m), PLACES_4(m + 4), PLACES_4(m + 8), PLACES_4(m + 12)
#define PLACES_64(m) PLACES_16(m), PLACES_16(m + 16), PLACES_16(m + 32), PLACES_16(m + 48)
static const uint64_t SET_BITS[256] = {PLACES_64(0), PLACES_64(64), PLACES_64(128), PLACES_64(192)};

/* A gather is slow here, but a byte shuffle reads a table of 16 for 32 points at once. So each wear is rounded up to
 * the two leading bytes of its float. Pieces of the table in which nothing has worn are left out. */
typedef struct {
    int count;
    __m256i first[8], low[8], high[8];
} byte_table;

DCX_INLINE void split_table(const float *wear, ptrdiff_t k, byte_table *table) {
    const __m256i up = _mm256_set1_epi32(0xffff), planes = _mm256_set1_epi64x(0x0f0b07030e0a0602);
    table->count = 0;
    for (int j = 0; j < k; j += 16) {
        const __m256i a = _mm256_loadu_si256((const void *)(wear + j));
        const __m256i b = _mm256_loadu_si256((const void *)(wear + j + 8));
        const __m256i both = _mm256_unpacklo_epi32(_mm256_shuffle_epi8(_mm256_add_epi32(a, up), planes),
                                                   _mm256_shuffle_epi8(_mm256_add_epi32(b, up), planes));
        table->first[table->count] = _mm256_set1_epi8(j);
        table->low[table->count] = _mm256_permutevar8x32_epi32(both, _mm256_setr_epi32(0, 4, 1, 5, 0, 4, 1, 5));
        table->high[table->count] = _mm256_permutevar8x32_epi32(both, _mm256_setr_epi32(2, 6, 3, 7, 2, 6, 3, 7));
        table->count += !_mm256_testz_si256(both, both);
    }
}

/* Add the wear of 32 points' clusters. The unpacking undoes the order in which the packing leaves them. */
DCX_INLINE void add_wear(const byte_table *table, const int32_t *labels, __m256 wear[4]) {
    const __m256i_u *from = (const void *)labels;
    const __m256i bytes = _mm256_packs_epi16(_mm256_packs_epi32(from[0], from[1]), _mm256_packs_epi32(from[2], from[3]));
    const __m256i zero = _mm256_setzero_si256();
    __m256i low = zero, high = zero;
    for (int piece = 0; piece < table->count; piece++) {
        /* A label from another piece gets its top bit set, which reads as zero. */
        const __m256i index = _mm256_adds_epu8(_mm256_xor_si256(bytes, table->first[piece]), _mm256_set1_epi8(0x70));
        low |= _mm256_shuffle_epi8(table->low[piece], index), high |= _mm256_shuffle_epi8(table->high[piece], index);
    }
    const __m256i halves[2] = {_mm256_unpacklo_epi8(low, high), _mm256_unpackhi_epi8(low, high)};
    UNROLLED for (int h = 0; h < 2; h++) {
        wear[2 * h] += _mm256_castsi256_ps(_mm256_unpacklo_epi16(zero, halves[h]));
        wear[2 * h + 1] += _mm256_castsi256_ps(_mm256_unpackhi_epi16(zero, halves[h]));
    }
}

/* A bit for each of the 32 points from i that is due. */
DCX_INLINE uint32_t due_bits(dcx_margins m, int size, const byte_table *table, ptrdiff_t i, int keep) {
    __m256 wear[4] = {{0}};
    uint32_t due = 0;
    UNROLLED for (int side = 0; side < 2; side++) {
        const int32_t *labels = side ? m.rival : m.label;
        if (side && !labels) break;
        if (size <= 128) add_wear(table, labels + i, wear);
        else UNROLLED for (int v = 0; v < 4; v++) {
            floats more;
            UNROLLED for (int lane = 0; lane < 8; lane++) more[lane] = m.wear[labels[i + 8 * v + lane]];
            wear[v] += more;
        }
    }
    UNROLLED for (int v = 0; v < 4; v++) {
        const __m256 margin = _mm256_loadu_ps(m.margin + i + 8 * v) * SHRINK - wear[v];
        if (keep) _mm256_storeu_ps(m.margin + i + 8 * v, margin);
        due |= (uint32_t)_mm256_movemask_ps(_mm256_cmp_ps(margin, _mm256_setzero_ps(), _CMP_NGT_UQ)) << 8 * v;
    }
    return due;
}

DCX_INLINE ptrdiff_t scan_vectors(dcx_margins m, int size, ptrdiff_t i, ptrdiff_t end, int keep, dcx_batch *batch) {
    int32_t found[DCX_BATCH + 16];
    const ptrdiff_t begin = i;
    ptrdiff_t count = 0;
    byte_table table;
    if (size <= 128) split_table(m.wear, m.k, &table);
    if (end - i > 1 << 30) end = i + (1 << 30);
    for (ints offset = {0}; i + STEP <= end && count <= DCX_BATCH - STEP; i += STEP, offset += STEP) {
        const uint32_t due = due_bits(m, size, &table, i, keep);
        UNROLLED for (int first = 0; first < STEP; first += 8) {
            const unsigned bits = due >> first & 255;
            *(ints *)(found + count) = offset + first + (ints)_mm256_cvtepu8_epi32(_mm_cvtsi64_si128(SET_BITS[bits]));
            count += __builtin_popcount(bits);
        }
    }
    for (ptrdiff_t e = 0; e < count; e++) batch->point[e] = begin + found[e];
    batch->count = count;
    return i;
}
#endif

static ptrdiff_t scan(const dcx_margins *margins, ptrdiff_t i, ptrdiff_t end, int keep, dcx_batch *batch) {
    const dcx_margins m = *margins;
    batch->count = 0;
#if DCX_VECTOR_BYTES > 16
    i = m.k <= 32    ? scan_vectors(m, 32, i, end, keep, batch)
        : m.k <= 64  ? scan_vectors(m, 64, i, end, keep, batch)
        : m.k <= 128 ? scan_vectors(m, 128, i, end, keep, batch)
                     : scan_vectors(m, 129, i, end, keep, batch);
    if (i + STEP <= end) return i;
#endif
    ptrdiff_t count = batch->count;
    for (; i < end && count < DCX_BATCH; i++) {
        float margin = m.margin[i] * SHRINK - (m.wear[m.label[i]] + (m.rival ? m.wear[m.rival[i]] : 0));
        if (keep) m.margin[i] = margin;
        batch->point[count] = i;
        count += !(margin > 0);
    }
    batch->count = count;
    return i;
}

static void rename_label(int32_t *labels, ptrdiff_t n, int32_t old, int32_t replacement) {
    for (ptrdiff_t i = 0; i < n; i++) labels[i] = labels[i] == old ? replacement : labels[i];
}

static double separation(ptrdiff_t d, const double *a, const double *b) { return squared_distance(a, 0, 0, d, b); }

static double move_to_mean(ptrdiff_t d, double *record, const double *anchor, double boost, double *centre) {
    const double inverse = 1 / record[DCX_MASS], *sum = record + DCX_SUM;
    double drift = 0, norm = 0;
    if (d <= DCX_PLAIN_DIMENSIONS) {
        ROLLED for (ptrdiff_t t = 0; t < d; t++) {
            const double mean = anchor[t] + sum[t] * inverse, target = mean + boost * (mean - centre[t]);
            drift += (target - centre[t]) * (target - centre[t]), norm += sum[t] * sum[t], centre[t] = target;
        }
    } else {
#pragma omp simd reduction(+ : drift, norm)
        for (ptrdiff_t t = 0; t < d; t++) {
            const double mean = anchor[t] + sum[t] * inverse, target = mean + boost * (mean - centre[t]);
            drift += (target - centre[t]) * (target - centre[t]), norm += sum[t] * sum[t], centre[t] = target;
        }
    }
    record[DCX_SUM_NORM] = norm;
    return drift;
}

/* ---- A cluster's principal axis ---- */

/* (Point i - centre) times the scale, in single precision and followed by zeros up to a multiple of 16. */
DCX_OUTLINE void offset_of(const dcx_points *p, ptrdiff_t i, const double *centre, float *offset) {
    const ptrdiff_t d = p->d, at = dcx_row(p, i) * d;
    const double scale = p->scale;
    const void *values = p->values;
    const int single = p->single;
    ptrdiff_t t = 0;
    memset(offset + dcx_padded(d) - 16, 0, 16 * sizeof(float));
    for (; t + WIDE_LANES <= d; t += WIDE_LANES) {
        const doubles v = (widen(values, single, at + t) - widen(centre, 0, t)) * scale;
        *(half_floats *)(offset + t) = __builtin_convertvector(v, half_floats);
    }
    if (t == d) return;
    const doubles v = (widen_few(values, single, at + t, d - t) - widen_few(centre, 0, t, d - t)) * scale;
    *(half_floats *)(offset + t) = __builtin_convertvector(v, half_floats);
}

DCX_OUTLINE float inner(ptrdiff_t size, const float *a, const float *b) {
    floats sums[4] = {{0}};
    ptrdiff_t t = 0;
    for (; t + 4 * LANES <= size; t += 4 * LANES)
        UNROLLED for (int v = 0; v < 4; v++) sums[v] += ((const floats *)(a + t))[v] * ((const floats *)(b + t))[v];
    for (; t < size; t += LANES) sums[0] += *(const floats *)(a + t) * *(const floats *)(b + t);
    return lane_sum((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

static void project(const dcx_points *p, const double *centre, const int32_t *members, ptrdiff_t count, ptrdiff_t lead,
                    int rounds, float *heights, float *scratch) {
    const ptrdiff_t size = dcx_padded(p->d), sampled = count < DCX_AXIS_SAMPLE ? count : DCX_AXIS_SAMPLE;
    float *axis = scratch, *next = axis + size, *sample = next + size;
    ptrdiff_t chosen[DCX_AXIS_SAMPLE];
    for (ptrdiff_t s = 0; s < sampled; s++) chosen[s] = s * count / sampled;
    if (sampled < count) chosen[0] = lead;
    for (ptrdiff_t s = 0; s < sampled; s++) {
        dcx_fetch(p, members[chosen[s + 3 < sampled ? s + 3 : s]]);
        offset_of(p, members[chosen[s]], centre, sample + s * size);
    }
    offset_of(p, members[lead], centre, next);
    for (int round = 0;; round++) {
        const float norm = __builtin_sqrtf(inner(size, next, next)), unit = norm > 0 ? 1 / norm : 0;
        for (ptrdiff_t t = 0; t < size; t += LANES)
            *(floats *)(axis + t) = *(floats *)(next + t) * unit, *(floats *)(next + t) = (floats){0};
        if (round == rounds) break;
        double total = 0;
        for (ptrdiff_t s = 0; s < sampled; s++) {
            heights[s] = dcx_weight(p, members[chosen[s]]) * inner(size, sample + s * size, axis);
            total += __builtin_fabsf(heights[s]);
        }
        for (ptrdiff_t s = 0; s < sampled && total > 0; s++) {
            const float share = heights[s] / total, *offset = sample + s * size; /* so that nothing overflows */
            for (ptrdiff_t t = 0; t < size; t += LANES) *(floats *)(next + t) += share * *(const floats *)(offset + t);
        }
    }
    for (ptrdiff_t e = 0; e < count; e++) {
        if (sampled < count) {
            dcx_fetch(p, members[e + 3 < count ? e + 3 : e]);
            offset_of(p, members[e], centre, next);
        }
        heights[e] = inner(size, sampled < count ? next : sample + e * size, axis);
    }
}

const dcx_tally_kernels DCX_AT_LEVEL(dcx_tallies) = {
    add, transfer, gain, improve, scan, rename_label, separation, move_to_mean, project,
};
