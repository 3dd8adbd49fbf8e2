/* The scans over all variables that choose the next move on a simplex, or the next exchange of a support. */
#ifndef DCX_SCAN_H
#define DCX_SCAN_H

#include <stddef.h>

#include "kernels/levels.h"

/* Variables that may enter a support: along variable j the quadratic has this slope and curvature, and the step is
 * limited to [low[j], high[j]], which is finite and holds 0. One that may not enter has a huge curvature. */
typedef struct {
    ptrdiff_t n;
    const double *slopes, *curvatures, *least_curvatures, *low, *high;
} dcx_entrants;

typedef struct {
    /* out += factor a */
    void (*add)(ptrdiff_t n, double factor, const double *a, double *out);
    /* out += factor a b, entry by entry */
    void (*add_product)(ptrdiff_t n, double factor, const double *a, const double *b, double *out);
    /* out -= the sum of factors[p] rows[p], for `count` adjacent rows */
    void (*subtract_rows)(ptrdiff_t n, ptrdiff_t count, const double *factors, const double *rows, double *out);
    /* rows[p] -= factors[p] a, for `count` adjacent rows */
    void (*subtract_outer)(ptrdiff_t n, ptrdiff_t count, const double *factors, const double *a, double *rows);
    /* The first j with the least a[j] + factor b[j] + c[j], or -1 if none is below infinity. out receives them all. */
    ptrdiff_t (*least_sum)(ptrdiff_t n, const double *a, double factor, const double *b, const double *c, double *out);
    /* out[j] is the best change that entrant j can make, once shift * row[j] is added to its slope and
     * bend * row[j]^2 to its curvature. Returns the first j with the least. */
    ptrdiff_t (*best_entrant)(const dcx_entrants *entrants, const double *row, double shift, double bend, double *out);
    /* False only if no entrant would gain more than `gain`, even without its limits. It takes no division. */
    int (*may_gain)(const dcx_entrants *entrants, const double *row, double shift, double bend, double gain);
} dcx_scan_kernels;

DCX_DECLARE_LEVELS(dcx_scan_kernels, scan_kernels)

static inline const dcx_scan_kernels *dcx_pick_scan_kernels(void) { return DCX_PICK_LEVEL(scan_kernels); }

#endif
