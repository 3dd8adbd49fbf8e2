/* Nearest centres. Dense points are screened in single precision, with a bound on the error; a point whose label
 * the bound leaves in doubt is decided in double precision. */
#ifndef DCX_NEAREST_H
#define DCX_NEAREST_H

#include "kernels/levels.h"
#include "kernels/clustering/points.h"

enum {
    DCX_BATCH = 256,
    DCX_TILE = 32, /* points in a tile at the widest level; a tile holds the padded coordinates of each */
    DCX_GROUP = 8  /* listed centres are scored so many at a time */
};

/* The tiles that are scored together, for which the scratch has room. Centres too many for the second-level cache
 * would otherwise come from the third for every tile. */
DCX_INLINE int dcx_tiles_at_once(ptrdiff_t k, ptrdiff_t d) { return d > DCX_PLAIN_DIMENSIONS && k * d > 65536 ? 4 : 1; }

/* Centres, as they are and as the kernels read them. A first coordinate of infinity marks an absent centre. */
typedef struct {
    ptrdiff_t k, capacity; /* the capacity is a multiple of 8 */
    double *centres;
    double *norms;       /* squared: of the scaled centre if the points are dense, else of the centre */
    float *scaled;       /* dense: d + 1 a centre, of which the last is its squared norm */
    double *coordinates; /* sparse: d rows of `capacity`; dense, in few dimensions: d a centre */
    uint8_t *held;       /* sparse: for each centre, a bit for each of those coordinates that is not zero */
} dcx_centres;

typedef struct {
    ptrdiff_t count;
    ptrdiff_t point[DCX_BATCH + 16];
    int32_t first[DCX_BATCH], second[DCX_BATCH];
    float near[DCX_BATCH], far[DCX_BATCH]; /* the distances to those two, times the points' scale */
} dcx_batch;

typedef struct {
    /* Bring `packed` up to date with its centre j. */
    void (*place)(const dcx_points *, dcx_centres *, ptrdiff_t j);
    /* Write the points begin..end of what is to be the table's `scaled`. */
    void (*scale_points)(const dcx_points *, ptrdiff_t begin, ptrdiff_t end, float *scaled);
    /* The two nearest centres of each point in the batch. With `exact`, `first` is the nearest (the lowest on a tie),
     * `near` is an upper bound, and `far` a lower bound for all others. Without, they are good estimates. */
    void (*nearest)(const dcx_points *, const dcx_centres *, dcx_batch *, void *scratch, int exact);
    /* The squared distance from point i to centre j. */
    double (*distance)(const dcx_points *, const dcx_centres *, ptrdiff_t i, ptrdiff_t j);
    /* The weighted sum of squared distances from the points begin..end to their nearest centres. */
    double (*sum_of_squares)(const dcx_points *, const dcx_centres *, ptrdiff_t begin, ptrdiff_t end, dcx_batch *,
                             void *scratch);
    /* For the points begin..end, at most a batch, and each of at most DCX_GROUP centres j: lowered[j][i] is the lesser
     * of current[i] and the scaled squared distance to j, and sums[j] its weighted sum. The arrays are padded to whole
     * tiles. */
    void (*try_seeds)(const dcx_points *, const dcx_centres *, ptrdiff_t begin, ptrdiff_t end, const float *current,
                      float *const *lowered, double *sums, void *scratch);
    /* Dense points only. For each point of the batch, which belongs to the centre list[0]: `near` estimates the scaled
     * squared distance to that centre, `second` is the other listed centre that is cheapest to join, and `far` is the
     * square for that one times mass / (mass + weight), as in Hartigan's test. `masses` follows the list. */
    void (*cheapest_rivals)(const dcx_points *, const dcx_centres *, const int32_t *list, const float *masses, int size,
                            dcx_batch *, void *scratch);
    /* Dense points only. Estimate the scaled squared distance from each of the points begin..end, at most DCX_TILE,
     * to each centre j, as squares[j * DCX_TILE + point - begin]. */
    void (*estimate)(const dcx_points *, const dcx_centres *, ptrdiff_t begin, ptrdiff_t end, float *squares,
                     void *scratch);
    /* Do nothing but multiply-adds, and return their number: the limit that the benchmarks compare with. */
    double (*spin)(ptrdiff_t rounds, int single);
} dcx_nearest_kernels;

DCX_DECLARE_LEVELS(dcx_nearest_kernels, dcx_nearest)

#endif
