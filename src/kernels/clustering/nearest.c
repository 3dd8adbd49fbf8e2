#include <math.h>

#include "kernels/clustering/tiles.h"

/* A bit for each of the first eight values, or `count` if fewer, that is not zero. */
DCX_INLINE unsigned nonzero_bits(const double *values, ptrdiff_t count) {
    unsigned bits = 0;
#if DCX_VECTOR_BYTES == 64
    if (count >= 8) return _mm512_cmp_pd_mask(_mm512_loadu_pd(values), _mm512_setzero_pd(), _CMP_NEQ_UQ);
#elif defined(__SSE2__)
    if (count >= 8) {
        UNROLLED for (int t = 0; t < 8; t += WIDE_LANES)
            bits |= DCX_X86(movemask_pd)((doubles)(widen(values, 0, t) != 0)) << t;
        return bits;
    }
#endif
    for (int t = 0; t < 8 && t < count; t++) bits |= (values[t] != 0) << t;
    return bits;
}

static void place(const dcx_points *p, dcx_centres *packed, ptrdiff_t j) {
    const ptrdiff_t d = p->d;
    const double *centre = packed->centres + j * d, *origin = p->origin, scale = p->scale;
    double norm = squared_distance(centre, 0, 0, d, origin);
    if (p->columns) {
        packed->norms[j] = norm;
        double *coordinates = packed->coordinates + j;
        const ptrdiff_t capacity = packed->capacity;
        if (!(norm < INFINITY)) return; /* its distances are infinite whatever its coordinates */
        /* Each write touches a cache line of its own, and most coordinates of a sparse centre were and stay zero. */
        uint8_t *held = packed->held + j * ((d + 7) / 8);
        for (ptrdiff_t t = 0; t < d; t += 8, held++) {
            const unsigned nonzero = nonzero_bits(centre + t, d - t);
            for (unsigned due = nonzero | *held; due; due &= due - 1)
                coordinates[(t + __builtin_ctz(due)) * capacity] = centre[t + __builtin_ctz(due)];
            *held = nonzero;
        }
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
    if (d > DCX_PLAIN_DIMENSIONS) return;
    ROLLED for (ptrdiff_t t = 0; t < d; t++) packed->coordinates[j * d + t] = -2 * scale * (centre[t] - origin[t]);
}

static void scale_points(const dcx_points *p, ptrdiff_t begin, ptrdiff_t end, float *scaled) {
    for (ptrdiff_t i = begin; i < end; i++)
        for (ptrdiff_t t = 0, at = dcx_row(p, i) * p->d; t < p->d; t += LANES)
            *(floats *)(scaled + i * dcx_padded(p->d) + t) = any_piece(p, at + t, t);
}

DCX_OUTLINE double distance(const dcx_points *p, const dcx_centres *packed, ptrdiff_t i, ptrdiff_t j) {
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
DCX_OUTLINE void sparse_distances(const dcx_points *p, const dcx_centres *packed, ptrdiff_t i, double *out) {
    const ptrdiff_t row = dcx_row(p, i), k = packed->k;
    const ptrdiff_t begin = p->starts[row], end = p->starts[row + 1], capacity = packed->capacity;
    const doubles zero = {0};
    double norm = 0;
    for (ptrdiff_t at = begin; at < end; at++) {
        const double value = dcx_entry(p->values, p->single, at);
        norm += value * value;
    }
    /* Four vectors of sums stay in registers. Those beyond the capacity read the last one again, and are dropped. */
    for (ptrdiff_t j = 0; j < k; j += 4 * WIDE_LANES) {
        doubles sums[4] = {{0}};
        ptrdiff_t from[4];
        UNROLLED for (int v = 0; v < 4; v++)
            from[v] = j + v * WIDE_LANES < capacity ? j + v * WIDE_LANES : capacity - WIDE_LANES;
        for (ptrdiff_t at = begin; at < end; at++) {
            const double value = dcx_entry(p->values, p->single, at);
            const double *coordinates = packed->coordinates + p->columns[at] * capacity;
            UNROLLED for (int v = 0; v < 4; v++) sums[v] += value * widen(coordinates, 0, from[v]);
        }
        UNROLLED for (int v = 0; v < 4; v++)
            *(doubles *)(out + from[v]) = -wide_lesser(2 * sums[v] - norm - widen(packed->norms, 0, from[v]), -zero);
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
DCX_OUTLINE void decide(const dcx_points *p, const dcx_centres *packed, dcx_batch *batch, ptrdiff_t e, int two,
                        float others) {
    pair best = {INFINITY, INFINITY, 0, 0};
    const ptrdiff_t i = batch->point[e], row = dcx_row(p, i), a = batch->first[e], b = batch->second[e];
    if (two) {
        offer(&best, distance(p, packed, i, a < b ? a : b), a < b ? a : b);
        offer(&best, distance(p, packed, i, a < b ? b : a), a < b ? b : a);
    } else {
        const double *centres = packed->centres;
        DCX_SPECIALISE(p, for (ptrdiff_t j = 0; j < packed->k; j++)
                              offer(&best, squared_distance(p->values, single, row * d, d, centres + j * d), j));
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

/* What is known of one tile's points. */
typedef struct {
    floats norms[2];
    podium block[2], all[2]; /* among the block of centres in hand, and among those before it */
    ints labels[2][2];
} ranking;

DCX_INLINE void enter_score(podium *top, int places, floats score, ptrdiff_t j) {
    floats *least = top->least, tagged = (floats)(((ints)score & ~255) | TAGS[j]);
    if (places > 2) least[2] = lesser(least[2], greater(least[1], tagged));
    least[1] = lesser(least[1], greater(least[0], tagged));
    least[0] = lesser(least[0], tagged);
}

DCX_INLINE void rank_plain_as(const floats *tile, ptrdiff_t d, const float *block, ptrdiff_t size, podium out[2]) {
    podium top[2] = {out[0], out[1]};
#pragma GCC unroll 2
    for (ptrdiff_t j = 0; j < size; j++)
        UNROLLED for (int half = 0; half < 2; half++)
            enter_score(&top[half], 2, score_plain(tile + half, d, block + j * (d + 1)), j);
    out[0] = top[0], out[1] = top[1];
}

DCX_OUTLINE void rank_plain(const floats *tile, ptrdiff_t d, const float *block, ptrdiff_t size, podium top[2]) {
    if (d == 2) rank_plain_as(tile, 2, block, size, top);
    else if (d == 3) rank_plain_as(tile, 3, block, size, top);
    else if (d == 4) rank_plain_as(tile, 4, block, size, top);
    else rank_plain_as(tile, 1, block, size, top);
}

DCX_INLINE void rank_group(const floats *tile, const floats norms[2], ptrdiff_t d, const float *block, ptrdiff_t j,
                           int size, podium top[2]) {
    floats scores[GROUP][2];
    const float *centres[GROUP];
    UNROLLED for (int g = 0; g < size; g++) centres[g] = block + (j + g) * (d + 1);
    score_wide(tile, norms, 2, d, centres, size, scores);
    UNROLLED for (int g = 0; g < size; g++)
        UNROLLED for (int half = 0; half < 2; half++) enter_score(&top[half], 3, scores[g][half], j + g);
}

/* Rank the centres j..end of a block, and meanwhile ask for the `waiting` points that come next. */
DCX_OUTLINE void rank_wide(const dcx_points *p, const floats *tile, const float *block, ptrdiff_t j, ptrdiff_t end,
                           const ptrdiff_t *next, ptrdiff_t waiting, ranking *r) {
    const ptrdiff_t d = p->d;
    const int share = waiting > 0 ? 1 + (unsigned)(TILE * GROUP) / (unsigned)(end - j) : 0;
    podium top[2] = {r->block[0], r->block[1]};
    for (; j + GROUP <= end; j += GROUP, next += share, waiting -= share) {
        fetch_ahead(p, next, waiting < share ? waiting : share);
        rank_group(tile, r->norms, d, block, j, GROUP, top);
    }
    if (GROUP > 4 && j + 4 <= end) rank_group(tile, r->norms, d, block, j, 4, top), j += 4;
    if (j + 2 <= end) rank_group(tile, r->norms, d, block, j, 2, top), j += 2;
    if (j < end) rank_group(tile, r->norms, d, block, j, 1, top);
    r->block[0] = top[0], r->block[1] = top[1];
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

DCX_INLINE void close_block(ranking *r, ptrdiff_t base) {
    ROLLED for (int half = 0; half < 2; half++) UNROLLED for (int place = 0; place < 3; place++) {
        const floats entry = r->block[half].least[place];
        const ints label = ((ints)entry & 255) + (int32_t)base;
        if (base > 0) merge(&r->all[half], r->labels[half], entry, label);
        else r->all[half].least[place] = entry;
        if (base == 0 && place < 2) r->labels[half][place] = label;
    }
}

/* Write the answers for the tile at position e of the batch, and decide those that the error leaves in doubt. */
DCX_INLINE void conclude(const dcx_points *p, const dcx_centres *packed, const ranking *r, dcx_batch *batch,
                         ptrdiff_t e, int exact) {
    const tile_error error = error_of_tiles(p->d);
    const int halves = 1 + (batch->count - e > LANES);
    ROLLED for (int half = 0; half < halves; half++, e += LANES) {
        const floats *least = r->all[half].least, slack = error.absolute * r->norms[half] + TINY_SQUARE, zero = {0};
        const floats upper = greater(least[0], zero) * (1 + error.relative) + slack;
        const floats lower = least[1] * (1 - error.relative) - slack;
        const ints in_range = (r->norms[half] < 1e-6f * HUGE_SQUARE) & (least[0] < 1e-2f * HUGE_SQUARE);
        const ints sure = in_range & (exact ? upper < lower : 8 * slack < least[1]);
        *(ints *)(batch->first + e) = r->labels[half][0], *(ints *)(batch->second + e) = r->labels[half][1];
        *(floats *)(batch->near + e) = roots(greater(exact ? upper : least[0], zero));
        *(floats *)(batch->far + e) = roots(greater(exact ? lower : least[1], zero));
        for (unsigned doubtful = lane_bits(~sure); doubtful; doubtful &= doubtful - 1) {
            const int lane = __builtin_ctz(doubtful);
            const float others = least[2][lane] * (1 - error.relative) - slack[lane];
            const int two = p->d > DCX_PLAIN_DIMENSIONS && in_range[lane] && upper[lane] < others;
            if (e + lane < batch->count) decide(p, packed, batch, e + lane, two, others);
        }
    }
}

static void screen(const dcx_points *p, const dcx_centres *packed, dcx_batch *batch, floats *scratch, int exact) {
    const floats none = splat(0x1p110f); /* above every score, and tagged 0 */
    const ptrdiff_t d = p->d, k = packed->k, count = batch->count, room = 2 * dcx_padded(d);
    const int at_once = dcx_tiles_at_once(k, d), step = at_once > 1 ? GROUP : 256;
    ranking rankings[4];
    for (ptrdiff_t e = 0; e < count; e += at_once * TILE) {
        int tiles = 0;
        for (ptrdiff_t at = e; tiles < at_once && at < count; tiles++, at += TILE) {
            rankings[tiles].norms[1] = none;
            pack(p, batch->point + at, count - at, scratch + tiles * room, rankings[tiles].norms);
        }
        const ptrdiff_t later = at_once > 1 ? 0 : count - e - TILE;
        for (ptrdiff_t base = 0; base == 0 || base < k; base += 256) {
            const ptrdiff_t size = k - base < 256 ? k - base : 256;
            const float *block = packed->scaled + base * (d + 1);
            ROLLED for (int s = 0; s < tiles; s++)
                rankings[s].block[0] = rankings[s].block[1] = (podium){{none, none, none}};
            if (d <= DCX_PLAIN_DIMENSIONS) rank_plain(scratch, d, block, size, rankings[0].block);
            for (ptrdiff_t j = 0; d > DCX_PLAIN_DIMENSIONS && j < size; j += step)
                ROLLED for (int s = 0; s < tiles; s++)
                    rank_wide(p, scratch + s * room, block, j, j + step < size ? j + step : size,
                              batch->point + e + TILE, base > 0 ? 0 : later < TILE ? later : TILE, &rankings[s]);
            ROLLED for (int s = 0; s < tiles; s++) close_block(&rankings[s], base);
        }
        ROLLED for (int s = 0; s < tiles; s++) conclude(p, packed, &rankings[s], batch, e + s * TILE, exact);
    }
}

DCX_OUTLINE void nearest(const dcx_points *p, const dcx_centres *packed, dcx_batch *batch, void *scratch, int exact) {
    if (!p->columns) {
        screen(p, packed, batch, scratch, exact);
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

/* The scaled coordinates of a strip of consecutive points, in few dimensions. */
DCX_OUTLINE void read_strip(const dcx_points *p, ptrdiff_t i, doubles strip[][4]) {
    DCX_SPECIALISE(p, ROLLED for (int v = 0; v < 4; v++) for (ptrdiff_t t = 0; t < d; t++) {
        doubles column = {0};
        UNROLLED for (int lane = 0; lane < WIDE_LANES; lane++)
            column[lane] = dcx_entry(p->values, single, (i + v * WIDE_LANES + lane) * d + t);
        strip[t][v] = (column - p->origin[t]) * p->scale;
    });
}

/* In few dimensions, finding labels costs more than the distances. This expands the square in double precision and
 * keeps only the minimum. It returns -1 if cancellation may have taken more than about three digits. */
DCX_INLINE double expanded_sum(const dcx_points *p, ptrdiff_t d, const dcx_centres *packed, ptrdiff_t begin,
                               ptrdiff_t end) {
    doubles total = {0}, size = {0};
    for (ptrdiff_t i = begin; i < end; i += STRIP) {
        doubles strip[DCX_PLAIN_DIMENSIONS][4], x[DCX_PLAIN_DIMENSIONS][4], least[4];
        read_strip(p, i, strip);
        UNROLLED for (int v = 0; v < 4; v++) {
            UNROLLED for (ptrdiff_t t = 0; t < d; t++) x[t][v] = strip[t][v];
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
        total = p->d == 1   ? expanded_sum(p, 1, packed, begin, whole)
                : p->d == 2 ? expanded_sum(p, 2, packed, begin, whole)
                : p->d == 3 ? expanded_sum(p, 3, packed, begin, whole)
                            : expanded_sum(p, 4, packed, begin, whole);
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

/* Fill a tile with the consecutive points from i, of which `count` are left. */
DCX_INLINE void pack_run(const dcx_points *p, ptrdiff_t i, ptrdiff_t count, floats *tile, floats norms[2]) {
    ptrdiff_t points[TILE];
    for (int e = 0; e < TILE; e++) points[e] = i + e;
    pack(p, points, count, tile, norms);
}

static void lower_tile(const dcx_points *p, const dcx_centres *packed, ptrdiff_t i, ptrdiff_t count,
                       const float *current, float *const *lowered, floats *tile) {
    floats norms[2], scores[DCX_GROUP][2];
    const float doubt = 8 * error_of_tiles(p->d).absolute;
    pack_run(p, i, count, tile, norms);
    score_listed(tile, norms, count, p->d, packed, TAGS, packed->k, scores);
    const int halves = 1 + (count > LANES);
    ROLLED for (int half = 0; half < halves; half++, i += LANES, count -= LANES) {
        const floats before = *(const floats *)(current + i), floor = doubt * norms[half];
        ROLLED for (int j = 0; j < packed->k; j++) {
            *(floats *)(lowered[j] + i) = lesser(scores[j][half], before);
            /* A copy of a seed must get exactly zero, or it could be drawn again. */
            for (unsigned doubtful = lane_bits(~(scores[j][half] > floor)); doubtful; doubtful &= doubtful - 1) {
                const int e = __builtin_ctz(doubtful);
                const double square = e < count ? distance(p, packed, i + e, j) * p->scale * p->scale : 0;
                lowered[j][i + e] = square < current[i + e] ? square : current[i + e];
            }
        }
    }
}

static void try_seeds(const dcx_points *p, const dcx_centres *packed, ptrdiff_t begin, ptrdiff_t end,
                      const float *current, float *const *lowered, double *sums, void *scratch) {
    for (ptrdiff_t i = begin; !p->columns && i < end; i += TILE)
        lower_tile(p, packed, i, end - i, current, lowered, scratch);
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

/* ---- Among listed centres ---- */

static void cheapest_rivals(const dcx_points *p, const dcx_centres *packed, const int32_t *list, const float *masses,
                            int size, dcx_batch *batch, void *scratch) {
    for (ptrdiff_t e = 0; e < batch->count; e += TILE) {
        const ptrdiff_t count = batch->count - e;
        const int halves = 1 + (count > LANES);
        floats norms[2], scores[DCX_GROUP][2], weights[2] = {splat(1), splat(1)};
        floats least[2] = {splat(HUGE_SQUARE), splat(HUGE_SQUARE)};
        ints rivals[2] = {list[size > 1] + (ints){0}, list[size > 1] + (ints){0}};
        for (int i = 0; p->weights && i < TILE && i < count; i++)
            ((float *)weights)[i] = p->weights[batch->point[e + i]];
        pack(p, batch->point + e, count, scratch, norms);
        for (int first = 0; first < size; first += DCX_GROUP) {
            const int group = size - first < DCX_GROUP ? size - first : DCX_GROUP;
            const ptrdiff_t ahead = TILE + first * TILE / 32, waiting = (count < 2 * TILE ? count : 2 * TILE) - ahead;
            fetch_ahead(p, batch->point + e + ahead, waiting < TILE / 4 ? waiting : TILE / 4);
            score_listed(scratch, norms, count, p->d, packed, list + first, group, scores);
            ROLLED for (int half = 0; half < halves; half++) {
                if (first == 0) *(floats *)(batch->near + e + half * LANES) = greater(scores[0][half], splat(0));
                ROLLED for (int j = first == 0; j < group; j++) {
                    const float mass = masses[first + j];
                    floats price = scores[j][half];
                    if (p->weights) price *= mass / (mass + weights[half]);
                    else price *= mass / (mass + 1);
                    rivals[half] = choose(price < least[half], list[first + j] + (ints){0}, rivals[half]);
                    least[half] = lesser(price, least[half]);
                }
            }
        }
        UNROLLED for (int half = 0; half < 2; half++) {
            *(ints *)(batch->second + e + half * LANES) = rivals[half];
            *(floats *)(batch->far + e + half * LANES) = greater(least[half], splat(0));
        }
    }
}

static void estimate(const dcx_points *p, const dcx_centres *packed, ptrdiff_t begin, ptrdiff_t end, float *squares,
                     void *scratch) {
    for (ptrdiff_t i = begin; i < end; i += TILE) {
        floats norms[2], scores[DCX_GROUP][2];
        pack_run(p, i, end - i, scratch, norms);
        for (ptrdiff_t first = 0; first < packed->k; first += GROUP) {
            const int group = packed->k - first < GROUP ? packed->k - first : GROUP;
            int32_t list[GROUP];
            for (int j = 0; j < GROUP; j++) list[j] = first + j;
            score_listed(scratch, norms, end - i, p->d, packed, list, group, scores);
            ROLLED for (int j = 0; j < group; j++)
                memcpy(squares + (first + j) * DCX_TILE + i - begin, scores[j], sizeof scores[j]);
        }
    }
}

/* ---- The machine's limit ---- */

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
    place, scale_points, nearest, distance, sum_of_squares, try_seeds, cheapest_rivals, estimate, spin,
};
