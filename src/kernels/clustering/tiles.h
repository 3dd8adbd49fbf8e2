/* A tile is two vectors of points, scaled and stored coordinate by coordinate, so that one lane follows one point. */
#ifndef DCX_TILES_H
#define DCX_TILES_H

#include "kernels/clustering/lanes.h"
#include "kernels/clustering/nearest.h"

enum { TILE = 2 * LANES, GROUP = DCX_VECTOR_BYTES == 64 ? 8 : 4 };

/* Scaled squared norms stay below this, so that nothing overflows. */
#define HUGE_SQUARE 1e30f

/* An estimate s of a squared distance from a point x is within relative * s + absolute * |x|^2 + TINY_SQUARE. */
typedef struct {
    float relative, absolute;
} tile_error;
#define TINY_SQUARE 1e-30f

DCX_INLINE tile_error error_of_tiles(ptrdiff_t d) {
    /* 2^-15 is lost to the label kept in the last eight bits. Differences err by 2^-24 (|x| + |c|), and an expanded
     * square by (d + 4) 2^-24 (|x| + |c|)^2, where |c| is at most |x| plus the distance. */
    if (d <= DCX_PLAIN_DIMENSIONS) return (tile_error){0x1p-14f, 0x1p-29f};
    float rounding = 5.5f * (d + 4) * 0x1p-24f;
    return (tile_error){0x1.1p-15f + rounding, rounding};
}

DCX_INLINE floats scaled_piece(const dcx_points *p, int single, const void *values, ptrdiff_t at, ptrdiff_t t) {
    if (single && p->single_origin) {
        floats piece = *(const floats *)((const float *)values + at);
        return (piece - *(const floats *)(p->single_origin + t)) * (float)p->scale;
    }
    doubles low = widen(values, single, at) - widen(p->origin, 0, t);
    doubles high = widen(values, single, at + WIDE_LANES) - widen(p->origin, 0, t + WIDE_LANES);
    return narrow(low * p->scale, high * p->scale);
}

/* The last piece of the table, which cannot be read as a whole vector. */
static __attribute__((noinline)) floats last_piece(const dcx_points *p, ptrdiff_t at, ptrdiff_t t) {
    double padded[LANES] = {0};
    for (ptrdiff_t i = 0; at + i < p->stored; i++) padded[i] = dcx_entry(p->values, p->single, at + i);
    return scaled_piece(p, 0, padded, 0, t);
}

DCX_INLINE void store_block(floats block[LANES], floats *column) {
    transpose(block);
    UNROLLED for (int i = 0; i < LANES; i++) column[2 * i] = block[i];
}

/* Fill a tile with `count` points, repeating the last, and give their squared norms. */
DCX_INLINE void pack(const dcx_points *table, int single, ptrdiff_t d, const ptrdiff_t *points, ptrdiff_t count,
                     floats *restrict tile, floats norms[2]) {
    const dcx_points local = *table, *p = &local; /* a copy, which stores to the tile cannot alias */
    for (int half = 0; half < 2; half++) {
        ptrdiff_t at[LANES];
        floats block[LANES];
        if (count >= TILE)
            for (int i = 0; i < LANES; i++) at[i] = points[half * LANES + i];
        else
            for (int i = 0; i < LANES; i++) at[i] = points[half * LANES + i < count ? half * LANES + i : count - 1];
        if (d > DCX_PLAIN_DIMENSIONS && p->scaled) {
            for (ptrdiff_t t = 0; t < d; t += LANES) {
                UNROLLED for (int i = 0; i < LANES; i++)
                    block[i] = *(const floats *)(p->scaled + at[i] * dcx_padded(d) + t);
                store_block(block, tile + 2 * t + half);
            }
            continue;
        }
        if (p->rows)
            for (int i = 0; i < LANES; i++) at[i] = p->rows[at[i]];
        for (int i = 0; i < LANES; i++) at[i] *= d;
        if (d <= DCX_PLAIN_DIMENSIONS) {
            for (ptrdiff_t t = 0; t < d; t++) {
                doubles low = {0}, high = {0};
                UNROLLED for (int i = 0; i < WIDE_LANES; i++) {
                    low[i] = dcx_entry(p->values, single, at[i] + t);
                    high[i] = dcx_entry(p->values, single, at[WIDE_LANES + i] + t);
                }
                tile[2 * t + half] = narrow((low - p->origin[t]) * p->scale, (high - p->origin[t]) * p->scale);
            }
        } else {
            /* A piece may run on into the next row; those coordinates of the tile are never read. */
            for (ptrdiff_t t = 0; t < d; t += LANES) {
                UNROLLED for (int i = 0; i < LANES; i++)
                    block[i] = __builtin_expect(at[i] + t + LANES <= p->stored, 1)
                                   ? scaled_piece(p, single, p->values, at[i] + t, t)
                                   : last_piece(table, at[i] + t, t);
                store_block(block, tile + 2 * t + half);
            }
        }
    }
    floats sums[4] = {{0}};
    ptrdiff_t t = 0;
    for (; t + 4 <= 2 * d; t += 4) UNROLLED for (int i = 0; i < 4; i++) sums[i] += tile[t + i] * tile[t + i];
    if (t < 2 * d) UNROLLED for (int i = 0; i < 2; i++) sums[i] += tile[t + i] * tile[t + i];
    norms[0] = sums[0] + sums[2], norms[1] = sums[1] + sums[3];
}

/* Ask for the rows of the next tile, a few cache lines with each group of centres, while this one is being scored. */
typedef struct {
    const ptrdiff_t *point, *end;
    int share;
} lookahead;

DCX_INLINE void fetch_ahead(const dcx_points *p, ptrdiff_t d, lookahead *next) {
    const ptrdiff_t bytes = p->scaled ? 4 * dcx_padded(d) : (p->single ? 4 : 8) * d;
    for (int i = 0; i < next->share && next->point < next->end; i++, next->point++) {
        const char *row = p->scaled ? (const char *)p->scaled + *next->point * bytes
                                    : (const char *)p->values + dcx_row(p, *next->point) * bytes;
        for (ptrdiff_t at = 0; at < bytes && at < 512; at += 64) __builtin_prefetch(row + at, 0, 2);
    }
}

/* Squared distances from a tile to `size` consecutive centres. Beyond a few dimensions the square is expanded, and
 * `packed` holds -2 times each centre. */
DCX_INLINE void score(const floats *tile, const floats norms[2], ptrdiff_t d, const float *centres, int size,
                      floats scores[][2]) {
    if (d <= DCX_PLAIN_DIMENSIONS) {
        UNROLLED for (int j = 0; j < size; j++) UNROLLED for (int half = 0; half < 2; half++) {
            floats step = tile[half] - centres[j * (d + 1)], sum = step * step;
            for (ptrdiff_t t = 1; t < d; t++) step = tile[2 * t + half] - centres[j * (d + 1) + t], sum += step * step;
            scores[j][half] = sum;
        }
        return;
    }
    UNROLLED for (int j = 0; j < size; j++)
        scores[j][0] = norms[0] + centres[j * (d + 1) + d], scores[j][1] = norms[1] + centres[j * (d + 1) + d];
    for (ptrdiff_t t = 0; t < d; t++) {
        floats left = tile[2 * t], right = tile[2 * t + 1];
        UNROLLED for (int j = 0; j < size; j++) {
            floats coordinate = splat(centres[j * (d + 1) + t]);
            scores[j][0] += left * coordinate, scores[j][1] += right * coordinate;
        }
    }
}

#endif
