/* A borrowed table of points, and the operations on one of its rows in double precision. */
#ifndef DCX_POINTS_H
#define DCX_POINTS_H

#include <stddef.h>
#include <stdint.h>

#define DCX_INLINE static inline __attribute__((always_inline))

/* Up to so many dimensions, distances come from differences, a coordinate at a time. */
enum { DCX_PLAIN_DIMENSIONS = 4 };

typedef struct {
    ptrdiff_t n, d;
    int single;             /* the values are floats, not doubles */
    const void *values;     /* row after row, or the stored entries of a CSR matrix */
    ptrdiff_t stored;       /* the number of values */
    const int32_t *columns; /* CSR, or NULL when dense */
    const ptrdiff_t *starts;
    const ptrdiff_t *rows; /* the row that holds each point, or NULL if point i is row i */
    const double *weights; /* positive, one a point, or NULL for ones */
    /* Single-precision work is done on (point - origin) * scale, which is of order one. The origin is followed by
     * 16 spare entries, and is zero for a sparse table. */
    const double *origin;
    double scale;
    const float *single_origin; /* the same origin, if the values and the scale allow the work to be done in floats */
    /* Optionally, for speed, those scaled points themselves, each padded to a multiple of 16. */
    const float *scaled;
} dcx_points;

DCX_INLINE ptrdiff_t dcx_row(const dcx_points *p, ptrdiff_t i) { return p->rows ? p->rows[i] : i; }

DCX_INLINE ptrdiff_t dcx_padded(ptrdiff_t d) { return (d + 15) & ~15; }

DCX_INLINE double dcx_weight(const dcx_points *p, ptrdiff_t i) { return p->weights ? p->weights[i] : 1.0; }

DCX_INLINE double dcx_entry(const void *values, int single, ptrdiff_t at) {
    return single ? ((const float *)values)[at] : ((const double *)values)[at];
}

/* Ask for the beginning of a dense point's row. The processor fetches the rest once it is being read. */
DCX_INLINE void dcx_fetch(const dcx_points *p, ptrdiff_t i) {
    const ptrdiff_t bytes = p->d * (p->single ? 4 : 8), wanted = bytes < 512 ? bytes : 512;
    const char *row = (const char *)p->values + dcx_row(p, i) * bytes;
    for (ptrdiff_t at = 0; at < wanted; at += 64) __builtin_prefetch(row + at);
    __builtin_prefetch(row + wanted - 1);
}

/* Run a statement with `single` and `d` as constants where that pays, so that inlined loops are specialised. */
#define DCX_WITH_SHAPE(single_, d_, ...) \
    { const int single = single_; const ptrdiff_t d = d_; (void)single, (void)d; __VA_ARGS__; }
#define DCX_SPECIALISE(p, ...)                                      \
    do {                                                            \
        if ((p)->single) DCX_WITH_SHAPE(1, (p)->d, __VA_ARGS__)     \
        else if ((p)->d == 2) DCX_WITH_SHAPE(0, 2, __VA_ARGS__)     \
        else DCX_WITH_SHAPE(0, (p)->d, __VA_ARGS__)                 \
    } while (0)

#endif
