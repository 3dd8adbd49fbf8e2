/* A tile is two vectors of points, scaled and stored coordinate by coordinate, so that one lane follows one point.
 *
 * Filling a tile depends on the table's type and scoring it does not. They are separate functions, never inlined, so
 * that their variants add up in the build instead of multiplying. */
#ifndef DCX_TILES_H
#define DCX_TILES_H

#include "kernels/clustering/lanes.h"
#include "kernels/clustering/nearest.h"

/* A group of centres is scored at once. Its sums fill most of the registers, which hides the multiply-add's latency. */
enum { TILE = 2 * LANES, GROUP = DCX_VECTOR_BYTES == 64 ? 8 : DCX_VECTOR_BYTES == 32 ? 6 : 4 };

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

/* ---- Filling ---- */

/* A vector of scaled coordinates from t on, read at position `at`. `single` needs the table's single_origin. */
DCX_INLINE floats scaled_piece(const dcx_points *p, int single, const void *values, ptrdiff_t at, ptrdiff_t t) {
    if (single) {
        floats piece = *(const floats *)((const float *)values + at);
        return (piece - *(const floats *)(p->single_origin + t)) * (float)p->scale;
    }
    doubles low = widen(values, 0, at) - widen(p->origin, 0, t);
    doubles high = widen(values, 0, at + WIDE_LANES) - widen(p->origin, 0, t + WIDE_LANES);
    return narrow(low * p->scale, high * p->scale);
}

/* The same for any table, and at its very end, where a whole vector cannot be read. */
DCX_OUTLINE floats any_piece(const dcx_points *p, ptrdiff_t at, ptrdiff_t t) {
    const int whole = at + LANES <= p->stored;
    if (whole && p->single_origin) return scaled_piece(p, 1, p->values, at, t);
    if (whole && !p->single) return scaled_piece(p, 0, p->values, at, t);
    double padded[LANES];
    ROLLED for (int i = 0; i < LANES; i++) padded[i] = at + i < p->stored ? dcx_entry(p->values, p->single, at + i) : 0;
    return scaled_piece(p, 0, padded, 0, t);
}

/* Fill one half of a tile, in few dimensions, and return the squared norms. */
DCX_INLINE floats pack_plain(const dcx_points *p, int single, ptrdiff_t d, const ptrdiff_t *rows, floats *column) {
    floats norms = {0};
    ROLLED for (ptrdiff_t t = 0; t < d; t++) {
        doubles low = {0}, high = {0};
        UNROLLED for (int i = 0; i < WIDE_LANES; i++) {
            low[i] = dcx_entry(p->values, single, rows[i] * d + t);
            high[i] = dcx_entry(p->values, single, rows[WIDE_LANES + i] * d + t);
        }
        const floats piece = narrow((low - p->origin[t]) * p->scale, (high - p->origin[t]) * p->scale);
        column[2 * t] = piece, norms += piece * piece;
    }
    return norms;
}

#if DCX_VECTOR_BYTES > 16
/* The same for doubles in a plane, where a point is one load. */
DCX_INLINE floats pack_pairs(const dcx_points *p, const ptrdiff_t *rows, floats *column) {
    doubles pairs[4];
    const doubles origin = load_pairs(p->origin, (const ptrdiff_t[4]){0});
    UNROLLED for (int v = 0; v < 4; v++)
        pairs[v] = (load_pairs(p->values, rows + v * WIDE_LANES / 2) - origin) * p->scale;
    const floats low = narrow(pairs[0], pairs[1]), high = narrow(pairs[2], pairs[3]);
    const floats x = SHUFFLE(low, high, EVENS), y = SHUFFLE(low, high, ODDS);
    column[0] = x, column[2] = y;
    return x * x + y * y;
}
#endif

/* Store LANES rows' coordinates from t on, and add the squares of those below d to the norms. */
DCX_INLINE void store_block(floats block[LANES], ptrdiff_t t, ptrdiff_t d, floats *column, floats norms[2]) {
    transpose(block);
    UNROLLED for (int i = 0; i < LANES; i++) column[2 * (t + i)] = block[i];
    if (t + LANES <= d) UNROLLED for (int i = 0; i < LANES; i++) norms[i & 1] += block[i] * block[i];
    else ROLLED for (; t < d; t++) norms[0] += column[2 * t] * column[2 * t];
}

/* The same in more dimensions, from the scaled copy. */
DCX_OUTLINE floats pack_scaled(const float *scaled, ptrdiff_t d, const ptrdiff_t *points, floats *restrict column) {
    floats block[LANES], norms[2] = {{0}};
    for (ptrdiff_t t = 0; t < d; t += LANES) {
        const float *from = scaled + t;
        __asm__("" : "+r"(from) : : "memory"); /* or the compiler keeps more addresses than there are registers */
        UNROLLED for (int i = 0; i < LANES; i++) block[i] = *(const floats *)(from + points[i] * dcx_padded(d));
        store_block(block, t, d, column, norms);
    }
    return norms[0] + norms[1];
}

/* And from the table. A piece may run on into the next row; those coordinates of the tile are never read. */
DCX_OUTLINE floats pack_wide(const dcx_points *table, const ptrdiff_t *rows, floats *restrict column) {
    const dcx_points local = *table, *p = &local; /* a copy, which stores to the tile cannot alias */
    const ptrdiff_t d = p->d;
    ptrdiff_t at[LANES], last = 0;
    floats block[LANES], norms[2] = {{0}};
    UNROLLED for (int i = 0; i < LANES; i++) at[i] = rows[i] * d, last = at[i] > last ? at[i] : last;
    for (ptrdiff_t t = 0; t < d; t += LANES) {
        const int whole = last + t + LANES <= p->stored;
        if (whole && p->single_origin) {
            UNROLLED for (int i = 0; i < LANES; i++) block[i] = scaled_piece(p, 1, p->values, at[i] + t, t);
        } else if (whole && !p->single) {
            UNROLLED for (int i = 0; i < LANES; i++) block[i] = scaled_piece(p, 0, p->values, at[i] + t, t);
        } else {
            ROLLED for (int i = 0; i < LANES; i++) column[2 * (t + i)] = any_piece(table, at[i] + t, t);
            UNROLLED for (int i = 0; i < LANES; i++) block[i] = column[2 * (t + i)];
        }
        store_block(block, t, d, column, norms);
    }
    return norms[0] + norms[1];
}

/* Fill a tile with `count` points, repeating the last, and give their squared norms. If they fit in one half, the
 * other is not written. */
DCX_OUTLINE void pack(const dcx_points *p, const ptrdiff_t *points, ptrdiff_t count, floats *tile, floats norms[2]) {
    ptrdiff_t rows[TILE];
    const int by_row = p->rows && !p->scaled;
    if (count < TILE || by_row) {
        ROLLED for (int i = 0; i < TILE; i++) {
            const ptrdiff_t point = points[i < count ? i : count - 1];
            rows[i] = by_row ? p->rows[point] : point;
        }
        points = rows;
    }
    const int halves = 1 + (count > LANES);
    ROLLED for (int half = 0; half < halves; half++, points += LANES) {
        if (p->scaled) norms[half] = pack_scaled(p->scaled, p->d, points, tile + half);
        else if (p->d > DCX_PLAIN_DIMENSIONS) norms[half] = pack_wide(p, points, tile + half);
#if DCX_VECTOR_BYTES > 16
        else if (p->d == 2 && !p->single) norms[half] = pack_pairs(p, points, tile + half);
#endif
        else if (p->single) norms[half] = pack_plain(p, 1, p->d, points, tile + half);
        else norms[half] = pack_plain(p, 0, p->d, points, tile + half);
    }
}

/* Ask for the beginnings of these points' rows, which a later tile will want. The processor fetches the rest. */
DCX_INLINE void fetch_ahead(const dcx_points *p, const ptrdiff_t *points, ptrdiff_t count) {
    const ptrdiff_t bytes = p->scaled ? 4 * dcx_padded(p->d) : (p->single ? 4 : 8) * p->d;
    const ptrdiff_t wanted = bytes < 512 ? bytes : 512;
    ROLLED for (ptrdiff_t e = 0; e < count; e++) {
        const char *row = p->scaled ? (const char *)p->scaled + points[e] * bytes
                                    : (const char *)p->values + dcx_row(p, points[e]) * bytes;
        ROLLED for (ptrdiff_t at = 0; at < wanted; at += 64) __builtin_prefetch(row + at, 0, 2);
    }
}

/* ---- Scoring ---- */

/* The squared distances from a vector of points to a centre, in few dimensions. */
DCX_INLINE floats score_plain(const floats *column, ptrdiff_t d, const float *centre) {
    floats step = column[0] - centre[0], sum = step * step;
    UNROLLED for (int t = 1; t < DCX_PLAIN_DIMENSIONS; t++)
        if (t < d) step = column[2 * t] - centre[t], sum += step * step;
    return sum;
}

/* Those from a tile, or its first half, to `size` centres. The square is expanded: a scaled centre holds -2 times its
 * coordinates, and then its squared norm. */
DCX_INLINE void score_wide(const floats *tile, const floats norms[2], int halves, ptrdiff_t d,
                           const float *const *centres, int size, floats scores[][2]) {
    UNROLLED for (int j = 0; j < size; j++)
        UNROLLED for (int half = 0; half < halves; half++) scores[j][half] = norms[half] + centres[j][d];
    for (ptrdiff_t t = 0; t < d; t++)
        UNROLLED for (int j = 0; j < size; j++) {
            const floats coordinate = splat(centres[j][t]);
            UNROLLED for (int half = 0; half < halves; half++) scores[j][half] += tile[2 * t + half] * coordinate;
        }
}

DCX_INLINE void score_group(const floats *tile, const floats norms[2], int halves, ptrdiff_t d,
                            const float *const *centres, int size, floats scores[][2]) {
    floats sums[DCX_GROUP][2];
    score_wide(tile, norms, halves, d, centres, size, sums);
    UNROLLED for (int j = 0; j < size; j++)
        UNROLLED for (int half = 0; half < halves; half++) scores[j][half] = sums[j][half];
}

/* Those from a tile of `count` points to the centres list[0], list[1], ..., at most DCX_GROUP of them. */
DCX_OUTLINE void score_listed(const floats *tile, const floats norms[2], ptrdiff_t count, ptrdiff_t d,
                              const dcx_centres *packed, const int32_t *list, int size, floats scores[DCX_GROUP][2]) {
    const float *centres[DCX_GROUP];
    UNROLLED for (int j = 0; j < DCX_GROUP; j++) centres[j] = packed->scaled + list[j < size ? j : 0] * (d + 1);
    if (d <= DCX_PLAIN_DIMENSIONS) {
        ROLLED for (int j = 0; j < size; j++)
            UNROLLED for (int half = 0; half < 2; half++) scores[j][half] = score_plain(tile + half, d, centres[j]);
    } else if (count <= LANES) {
        score_group(tile, norms, 1, d, centres, DCX_GROUP, scores);
    } else if (GROUP > 4 && size > 4 && size <= GROUP) {
        score_group(tile, norms, 2, d, centres, GROUP, scores);
    } else {
        ROLLED for (int j = 0; j < size; j += 4) score_group(tile, norms, 2, d, centres + j, 4, scores + j);
    }
}

#endif
