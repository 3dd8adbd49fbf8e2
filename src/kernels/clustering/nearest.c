#include <math.h>

#include "kernels/clustering/tiles.h"

static void place(const dcx_points *p, dcx_centres *packed, ptrdiff_t j) {
    const ptrdiff_t d = p->d;
    const double *centre = packed->centres + j * d, *origin = p->origin, scale = p->scale;
    double norm = squared_distance(centre, 0, 0, d, origin);
    if (p->columns) {
        packed->norms[j] = norm;
        for (ptrdiff_t t = 0; t < d; t++) packed->coordinates[t * packed->capacity + j] = norm < INFINITY ? centre[t] : 0;
        return;
    }
    packed->norms[j] = norm = norm * scale * scale;
    float *scaled = packed->scaled + j * (d + 1);
    const double factor = d <= DCX_PLAIN_DIMENSIONS ? scale : -2 * scale;
    if (norm < HUGE_SQUARE) {
        for (ptrdiff_t t = 0; t < d; t++) scaled[t] = (centre[t] - origin[t]) * factor;
        scaled[d] = norm;
    } else { /* a stand-in that is nearer than the centre, and still far from every point that is screened */
        memset(scaled, 0, d * sizeof(float));
        scaled[0] = 0.5f * sqrtf(HUGE_SQUARE), scaled[d] = 0.25f * HUGE_SQUARE;
    }
    if (d <= DCX_PLAIN_DIMENSIONS)
        for (ptrdiff_t t = 0; t < d; t++) packed->coordinates[j * d + t] = -2 * scale * (centre[t] - origin[t]);
}

static void scale_points(const dcx_points *p, ptrdiff_t begin, ptrdiff_t end, float *scaled) {
    for (ptrdiff_t i = begin; i < end; i++)
        for (ptrdiff_t t = 0, at = dcx_row(p, i) * p->d; t < p->d; t += LANES, at += LANES) {
            floats *piece = (floats *)(scaled + i * dcx_padded(p->d) + t);
            if (at + LANES > p->stored) *piece = last_piece(p, at, t);
            else *piece = scaled_piece(p, p->single, p->values, at, t);
        }
}

static double distance(const dcx_points *p, const dcx_centres *packed, ptrdiff_t i, ptrdiff_t j) {
    const double *centre = packed->centres + j * p->d;
    const ptrdiff_t row = dcx_row(p, i);
    if (!p->columns) DCX_SPECIALISE(p, return squared_distance(p->values, single, row * d, d, centre));
    if (packed->norms[j] == INFINITY) return INFINITY;
    double total = 0;
    for (ptrdiff_t at = p->starts[row]; at < p->starts[row + 1]; at++) {
        double value = dcx_entry(p->values, p->single, at);
        total += value * (value - 2 * centre[p->columns[at]]);
    }
    total += packed->norms[j];
    return total > 0 ? total : 0;
}

/* Squared distances from a sparse point to every centre. */
static void sparse_distances(const dcx_points *p, const dcx_centres *packed, ptrdiff_t i, double *out) {
    const ptrdiff_t row = dcx_row(p, i), k = packed->k;
    double norm = 0;
    memset(out, 0, packed->capacity * sizeof(double));
    for (ptrdiff_t at = p->starts[row]; at < p->starts[row + 1]; at++) {
        const double value = dcx_entry(p->values, p->single, at);
        const double *coordinates = packed->coordinates + p->columns[at] * packed->capacity;
        norm += value * value;
        for (ptrdiff_t j = 0; j < k; j += WIDE_LANES) *(doubles *)(out + j) += value * widen(coordinates, 0, j);
    }
    for (ptrdiff_t j = 0; j < k; j++) {
        double square = norm - 2 * out[j] + packed->norms[j];
        out[j] = square > 0 ? square : 0;
    }
}

/* ---- The two nearest centres, in double precision ---- */

typedef struct {
    double near, far;
    int32_t first, second;
} pair;

DCX_INLINE void offer(pair *best, double square, ptrdiff_t j) {
    if (square >= best->far) return;
    if (square < best->near) *best = (pair){square, best->near, j, best->first};
    else best->far = square, best->second = j;
}

static void record(const dcx_points *p, pair best, dcx_batch *batch, ptrdiff_t e) {
    double near = sqrt(best.near) * p->scale, far = sqrt(best.far) * p->scale;
    batch->first[e] = best.first, batch->second[e] = best.second;
    batch->near[e] = near < 1e18 ? near * (1 + 0x1p-22) + 1e-30 : 1e18;
    batch->far[e] = far < 1e18 ? far * (1 - 0x1p-22) : 1e18;
}

/* With `two`, no centre but the batch's first and second can be the nearest, and `others` bounds the rest. */
static void decide(const dcx_points *p, const dcx_centres *packed, dcx_batch *batch, ptrdiff_t e, int two, float others) {
    pair best = {INFINITY, INFINITY, 0, 0};
    const ptrdiff_t i = batch->point[e], row = dcx_row(p, i), a = batch->first[e], b = batch->second[e];
    if (two) {
        offer(&best, distance(p, packed, i, a < b ? a : b), a < b ? a : b);
        offer(&best, distance(p, packed, i, a < b ? b : a), a < b ? b : a);
    } else {
        DCX_SPECIALISE(p, for (ptrdiff_t j = 0; j < packed->k; j++)
                              offer(&best, squared_distance(p->values, single, row * d, d, packed->centres + j * d), j));
    }
    record(p, best, batch, e);
    if (two && batch->far[e] > sqrtf(others)) batch->far[e] = sqrtf(others);
}

/* ---- The screen ---- */

/* The three least scores of each lane. The last eight bits of a score name its centre within a block of 256, so that
 * minima and maxima carry the labels along. */
typedef struct {
    floats least[3];
} podium;

#define EIGHT(j) j, j + 1, j + 2, j + 3, j + 4, j + 5, j + 6, j + 7
#define SIXTY_FOUR(j) \
    EIGHT(j), EIGHT(j + 8), EIGHT(j + 16), EIGHT(j + 24), EIGHT(j + 32), EIGHT(j + 40), EIGHT(j + 48), EIGHT(j + 56)
/* Broadcast from memory, which costs no arithmetic. */
static const int32_t TAGS[256] = {SIXTY_FOUR(0), SIXTY_FOUR(64), SIXTY_FOUR(128), SIXTY_FOUR(192)};

DCX_INLINE void rank_group(const floats *tile, const floats norms[2], ptrdiff_t d, const float *block, ptrdiff_t j,
                           int size, podium top[2]) {
    floats scores[GROUP][2];
    score(tile, norms, d, block + j * (d + 1), size, scores);
    UNROLLED for (int g = 0; g < size; g++) UNROLLED for (int half = 0; half < 2; half++) {
        floats *least = top[half].least, tagged = (floats)(((ints)scores[g][half] & ~255) | TAGS[j + g]);
        if (d > DCX_PLAIN_DIMENSIONS) least[2] = lesser(least[2], greater(least[1], tagged));
        least[1] = lesser(least[1], greater(least[0], tagged));
        least[0] = lesser(least[0], tagged);
    }
}

DCX_INLINE void merge(podium *all, ints labels[2], floats entry, ints label) {
    floats *least = all->least;
    ints wins = entry < least[0], places = entry < least[1];
    labels[1] = choose(wins, labels[0], choose(places, label, labels[1]));
    labels[0] = choose(wins, label, labels[0]);
    least[2] = lesser(least[2], greater(least[1], entry));
    least[1] = lesser(least[1], greater(least[0], entry));
    least[0] = lesser(least[0], entry);
}

DCX_INLINE void rank(const dcx_points *p, const floats *tile, const floats norms[2], ptrdiff_t d,
                     const dcx_centres *packed, lookahead next, podium all[2], ints labels[2][2]) {
    const floats none = splat(0x1p110f); /* above every score, and tagged 0 */
    for (ptrdiff_t base = 0; base == 0 || base < packed->k; base += 256) {
        const ptrdiff_t size = packed->k - base < 256 ? packed->k - base : 256;
        const float *block = packed->scaled + base * (d + 1);
        podium top[2] = {{{none, none, none}}, {{none, none, none}}};
        ptrdiff_t j = 0;
        if (d > DCX_PLAIN_DIMENSIONS) {
            for (; j + GROUP <= size; j += GROUP) {
                fetch_ahead(p, d, &next);
                rank_group(tile, norms, d, block, j, GROUP, top);
            }
            if (GROUP > 4 && j + 4 <= size) rank_group(tile, norms, d, block, j, 4, top), j += 4;
        }
        for (; j + 2 <= size; j += 2) rank_group(tile, norms, d, block, j, 2, top);
        if (j < size) rank_group(tile, norms, d, block, j, 1, top);
        UNROLLED for (int half = 0; half < 2; half++) UNROLLED for (int place = 0; place < 3; place++) {
            ints label = ((ints)top[half].least[place] & 255) + (int32_t)base;
            if (base > 0) merge(&all[half], labels[half], top[half].least[place], label);
            else if (place < 2) labels[half][place] = label;
            else all[half] = top[half];
        }
    }
}

DCX_INLINE void screen(const dcx_points *p, int single, ptrdiff_t d, const dcx_centres *packed, dcx_batch *batch,
                       floats *scratch, int exact) {
    const tile_error error = error_of_tiles(d);
    const int share = 1 + TILE / (packed->k < GROUP ? 1 : packed->k / GROUP);
    floats few[2 * DCX_PLAIN_DIMENSIONS], *tile = d <= DCX_PLAIN_DIMENSIONS ? few : scratch;
    for (ptrdiff_t e = 0; e < batch->count; e += TILE) {
        floats norms[2], others[2], near[2], far[2];
        podium all[2];
        ints labels[2][2], sure[2], two[2];
        pack(p, single, d, batch->point + e, batch->count - e, tile, norms);
        const ptrdiff_t after = e + TILE < batch->count ? e + TILE : batch->count;
        const ptrdiff_t end = after + TILE < batch->count ? after + TILE : batch->count;
        rank(p, tile, norms, d, packed, (lookahead){batch->point + after, batch->point + end, share}, all, labels);
        UNROLLED for (int half = 0; half < 2; half++) {
            const floats *least = all[half].least, slack = error.absolute * norms[half] + TINY_SQUARE, zero = {0};
            const floats upper = greater(least[0], zero) * (1 + error.relative) + slack;
            const floats lower = least[1] * (1 - error.relative) - slack;
            const ints in_range = (norms[half] < 1e-6f * HUGE_SQUARE) & (least[0] < 1e-2f * HUGE_SQUARE);
            others[half] = least[2] * (1 - error.relative) - slack;
            two[half] = in_range & (upper < others[half]) & -(d > DCX_PLAIN_DIMENSIONS);
            sure[half] = in_range & (exact ? upper < lower : 8 * slack < least[1]);
            near[half] = greater(exact ? upper : least[0], zero), far[half] = greater(exact ? lower : least[1], zero);
            *(ints *)(batch->first + e + half * LANES) = labels[half][0];
            *(ints *)(batch->second + e + half * LANES) = labels[half][1];
        }
        int32_t all_sure = -1;
#pragma omp simd reduction(& : all_sure)
        for (int i = 0; i < TILE; i++) {
            batch->near[e + i] = sqrtf(((const float *)near)[i]), batch->far[e + i] = sqrtf(((const float *)far)[i]);
            all_sure &= ((const int32_t *)sure)[i];
        }
        if (all_sure) continue;
        for (int i = 0; i < TILE && e + i < batch->count; i++)
            if (!((const int32_t *)sure)[i])
                decide(p, packed, batch, e + i, ((const int32_t *)two)[i], ((const float *)others)[i]);
    }
}

static void nearest(const dcx_points *p, const dcx_centres *packed, dcx_batch *batch, void *scratch, int exact) {
    if (!p->columns) {
        DCX_SPECIALISE(p, screen(p, single, d, packed, batch, scratch, exact));
        return;
    }
    for (ptrdiff_t e = 0; e < batch->count; e++) {
        pair best = {INFINITY, INFINITY, 0, 0};
        sparse_distances(p, packed, batch->point[e], scratch);
        for (ptrdiff_t j = 0; j < packed->k; j++) offer(&best, ((const double *)scratch)[j], j);
        record(p, best, batch, e);
    }
}

/* ---- The value alone ---- */

enum { STRIP = 4 * WIDE_LANES };

/* In few dimensions, finding labels costs more than the distances. This expands the square in double precision and
 * keeps only the minimum. It returns -1 if cancellation may have taken more than about three digits. */
DCX_INLINE double expanded_sum(const dcx_points *p, int single, ptrdiff_t d, const dcx_centres *packed, ptrdiff_t begin,
                               ptrdiff_t end) {
    doubles total = {0}, size = {0};
    for (ptrdiff_t i = begin; i < end; i += STRIP) {
        doubles x[DCX_PLAIN_DIMENSIONS][4], least[4];
        UNROLLED for (int v = 0; v < 4; v++) {
            for (ptrdiff_t t = 0; t < d; t++) {
                doubles column = {0};
                UNROLLED for (int lane = 0; lane < WIDE_LANES; lane++)
                    column[lane] = dcx_entry(p->values, single, (i + v * WIDE_LANES + lane) * d + t);
                x[t][v] = (column - p->origin[t]) * p->scale;
            }
            least[v] = INFINITY - (doubles){0};
        }
#pragma GCC unroll 2
        for (ptrdiff_t j = 0; j < packed->k; j++) UNROLLED for (int v = 0; v < 4; v++) {
            doubles sum = packed->norms[j] + x[0][v] * packed->coordinates[j * d];
            for (ptrdiff_t t = 1; t < d; t++) sum += x[t][v] * packed->coordinates[j * d + t];
            least[v] = wide_lesser(sum, least[v]);
        }
        UNROLLED for (int v = 0; v < 4; v++) {
            doubles norm = {0}, weight = weights_from(p, i + v * WIDE_LANES);
            for (ptrdiff_t t = 0; t < d; t++) norm += x[t][v] * x[t][v];
            total += weight * (norm + least[v]), size += weight * norm;
        }
    }
    const double sum = wide_sum(total);
    return wide_sum(size) < 4096 * sum && sum < INFINITY ? sum / p->scale / p->scale : -1;
}

static double sum_of_squares(const dcx_points *p, const dcx_centres *packed, ptrdiff_t begin, ptrdiff_t end,
                             dcx_batch *batch, void *scratch) {
    double total = 0;
    if (!p->columns && !p->rows && p->d <= DCX_PLAIN_DIMENSIONS) {
        const ptrdiff_t whole = end - (end - begin) % STRIP;
        DCX_SPECIALISE(p, total = expanded_sum(p, single, d, packed, begin, whole));
        if (total < 0) total = 0;
        else begin = whole;
    }
    for (; begin < end; begin += DCX_BATCH) {
        batch->count = end - begin < DCX_BATCH ? end - begin : DCX_BATCH;
        for (ptrdiff_t e = 0; e < batch->count; e++) batch->point[e] = begin + e;
        nearest(p, packed, batch, scratch, 1);
        double sum = 0;
        for (ptrdiff_t e = 0; e < batch->count; e++)
            sum += dcx_weight(p, begin + e) * distance(p, packed, begin + e, batch->first[e]);
        total += sum;
    }
    return total;
}

/* ---- Seeding ---- */

DCX_INLINE void lower_tile(const dcx_points *p, ptrdiff_t d, const dcx_centres *packed, ptrdiff_t i, ptrdiff_t count,
                           const floats *tile, const floats norms[2], ptrdiff_t j, int size, const float *current,
                           float *const *lowered) {
    floats scores[GROUP][2];
    ints sure = ~(ints){0};
    const float doubt = 8 * error_of_tiles(d).absolute;
    score(tile, norms, d, packed->scaled + j * (d + 1), size, scores);
    UNROLLED for (int g = 0; g < size; g++) UNROLLED for (int half = 0; half < 2; half++) {
        sure &= scores[g][half] > doubt * norms[half];
        *(floats *)(lowered[j + g] + i + half * LANES) =
            lesser(scores[g][half], *(const floats *)(current + i + half * LANES));
    }
    int32_t all_sure = -1;
    for (int lane = 0; lane < LANES; lane++) all_sure &= sure[lane];
    if (all_sure) return;
    /* A copy of a seed must get exactly zero, or it could be drawn again. */
    for (ptrdiff_t e = 0; e < TILE && e < count; e++)
        for (int g = 0; g < size && !sure[e % LANES]; g++) {
            double square = distance(p, packed, i + e, j + g) * p->scale * p->scale;
            lowered[j + g][i + e] = square < current[i + e] ? square : current[i + e];
        }
}

DCX_INLINE void lower_tiles(const dcx_points *p, int single, ptrdiff_t d, const dcx_centres *packed, ptrdiff_t begin,
                            ptrdiff_t end, const float *current, float *const *lowered, floats *tile) {
    for (ptrdiff_t i = begin; i < end; i += TILE) {
        ptrdiff_t points[TILE], j = 0;
        floats norms[2];
        for (int e = 0; e < TILE; e++) points[e] = i + e;
        pack(p, single, d, points, end - i, tile, norms);
        for (; j + 4 <= packed->k; j += 4) lower_tile(p, d, packed, i, end - i, tile, norms, j, 4, current, lowered);
        for (; j + 2 <= packed->k; j += 2) lower_tile(p, d, packed, i, end - i, tile, norms, j, 2, current, lowered);
        if (j < packed->k) lower_tile(p, d, packed, i, end - i, tile, norms, j, 1, current, lowered);
    }
}

static void try_seeds(const dcx_points *p, const dcx_centres *packed, ptrdiff_t begin, ptrdiff_t end, const float *current,
                      float *const *lowered, double *sums, void *scratch) {
    if (!p->columns) DCX_SPECIALISE(p, lower_tiles(p, single, d, packed, begin, end, current, lowered, scratch));
    for (ptrdiff_t i = begin; p->columns && i < end; i++) {
        sparse_distances(p, packed, i, scratch);
        for (ptrdiff_t j = 0; j < packed->k; j++) {
            double square = ((const double *)scratch)[j] * p->scale * p->scale;
            lowered[j][i] = square < current[i] ? square : current[i];
        }
    }
    for (ptrdiff_t j = 0; j < packed->k; j++) {
        doubles sum = {0};
        ptrdiff_t i = begin;
        for (; i + WIDE_LANES <= end; i += WIDE_LANES) sum += weights_from(p, i) * widen(lowered[j], 1, i);
        for (sums[j] = wide_sum(sum); i < end; i++) sums[j] += dcx_weight(p, i) * lowered[j][i];
    }
}

#define SPIN(vector, scalar)                                                                                 \
    {                                                                                                        \
        volatile scalar half = 0.5;                                                                          \
        vector factor = half - (vector){0}, chains[12];                                                      \
        UNROLLED for (int c = 0; c < 12; c++) chains[c] = factor * (scalar)c;                                \
        for (ptrdiff_t round = 0; round < rounds; round++)                                                   \
            UNROLLED for (int c = 0; c < 12; c++) chains[c] = chains[c] * factor + factor;                   \
        UNROLLED for (int c = 1; c < 12; c++) chains[0] += chains[c];                                        \
        volatile vector kept = chains[0];                                                                    \
        (void)kept;                                                                                          \
        return 12.0 * rounds * (sizeof(vector) / sizeof(scalar));                                            \
    }

static double spin(ptrdiff_t rounds, int single) {
    if (single) SPIN(floats, float) else SPIN(doubles, double)
}

const dcx_nearest_kernels DCX_AT_LEVEL(dcx_nearest) = {
    place, scale_points, nearest, distance, sum_of_squares, try_seeds, spin,
};
