/* Per-cluster sums, and the scan for points whose label may have changed.
 *
 * A cluster's sums are taken about its anchor, a point near its centre, so that a large offset costs no digits.
 * Anchors of sparse points are zero. */
#ifndef DCX_TALLY_H
#define DCX_TALLY_H

#include "kernels/clustering/nearest.h"

/* A cluster's record is DCX_SUM + d doubles. With v = point - anchor, it holds the sums of: */
enum {
    DCX_COUNT,        /* 1 */
    DCX_MASS,         /* weight */
    DCX_SCATTER,      /* weight |v|^2 */
    DCX_LOST_MASS,    /* the same two for points that have left, which bound the cancellation */
    DCX_LOST_SCATTER,
    DCX_SUM_NORM,     /* (no sum: the squared norm of the next, which only `improve` reads and keeps) */
    DCX_SUM = 8       /* weight v, from the start of a cache line if d allows */
};

enum { DCX_AXIS_SAMPLE = 128 }; /* so many rows of a thousand coordinates fit in the second-level cache */

typedef struct {
    double *records;
    double *anchors;
} dcx_tally;

/* A point's margin is how much farther its second centre is than its first, or less. A scan takes wear[label] from
 * each, and wear[rival] too if there are rivals; a point with no margin left is due. */
typedef struct {
    float *margin;
    const int32_t *label, *rival;
    const float *wear; /* k entries, padded to at least 128 */
    ptrdiff_t k;
} dcx_margins;

typedef struct {
    /* Add the points begin..end to the clusters labels[0], labels[1], ... */
    void (*add)(const dcx_points *, const dcx_tally *, ptrdiff_t begin, ptrdiff_t end, const int32_t *labels);
    /* Move point i from cluster a to b. */
    void (*transfer)(const dcx_points *, const dcx_tally *, ptrdiff_t i, ptrdiff_t a, ptrdiff_t b);
    /* What that move would take from the sum of squares about the clusters' means (Hartigan's test). */
    double (*gain)(const dcx_points *, const dcx_tally *, ptrdiff_t i, ptrdiff_t a, ptrdiff_t b);
    /* Make the move if it gains more than rounding error, and tell whether it did. */
    int (*improve)(const dcx_points *, const dcx_tally *, ptrdiff_t i, ptrdiff_t a, ptrdiff_t b);
    /* Fill the batch with due points from begin..end, and return where to go on. `keep` stores the worn margins. */
    ptrdiff_t (*scan)(const dcx_margins *, ptrdiff_t begin, ptrdiff_t end, int keep, dcx_batch *);
    /* Replace one label with another, among n. */
    void (*rename)(int32_t *labels, ptrdiff_t n, int32_t old, int32_t replacement);
    /* The squared distance between two vectors. */
    double (*separation)(ptrdiff_t d, const double *, const double *);
    /* Move a centre to the mean of a cluster with positive mass, and on by `boost` times that step. Renew the record's
     * DCX_SUM_NORM, and return the square of the distance moved. */
    double (*move_to_mean)(ptrdiff_t d, double *record, const double *anchor, double boost, double *centre);
    /* Dense points only. Turn the direction from the centre to members[lead] towards the members' principal axis, by
     * some rounds of the power method on a sample, and write each member's scaled height along it. The scratch holds
     * DCX_AXIS_SAMPLE + 2 padded rows. */
    void (*project)(const dcx_points *, const double *centre, const int32_t *members, ptrdiff_t count, ptrdiff_t lead,
                    int rounds, float *heights, float *scratch);
} dcx_tally_kernels;

DCX_DECLARE_LEVELS(dcx_tally_kernels, dcx_tallies)

#endif
