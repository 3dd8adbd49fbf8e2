/* The vector loops of the building blocks. Outputs never overlap inputs. */
#ifndef DCX_BLOCK_KERNELS_H
#define DCX_BLOCK_KERNELS_H

#include <stddef.h>

#include "kernels/levels.h"

/* A quadratic in a box, coordinate by coordinate. Its slopes at x are weight dual + linear + bend x. */
typedef struct {
    double weight, bend;
    const double *dual, *linear, *x;
    const double *curvatures, *reciprocals; /* a reciprocal is 0 where the curvature is not positive */
    const double *low, *high;               /* finite */
} dcx_box_quadratic;

/* squares z^2 + (linear + weight a) z + l1 |z| for z in a finite interval, where a varies and squares >= 0. */
typedef struct {
    double squares, linear, weight, l1, low, high;
} dcx_interval_problem;

typedef struct {
    double (*dot)(ptrdiff_t n, const double *a, const double *b);
    /* The sum of weights[i] a[i]^2. */
    double (*weighted_squares)(ptrdiff_t n, const double *weights, const double *a);
    /* The largest (y[i] - level) + t w[i]. */
    double (*peak)(ptrdiff_t n, const double *y, double level, double t, const double *w);
    /* out = factor a */
    void (*scale)(ptrdiff_t n, double factor, const double *a, double *out);
    /* out += factor a */
    void (*add)(ptrdiff_t n, double factor, const double *a, double *out);
    /* out += factor weights a, entry by entry */
    void (*add_weighted)(ptrdiff_t n, double factor, const double *weights, const double *a, double *out);
    /* out += the sum of factors[k] columns[k] over four columns */
    void (*add_four)(ptrdiff_t n, const double *factors, const double *const *columns, double *out);
    /* out[k] += factor <a + k n, b> over four adjacent columns */
    void (*dot_four)(ptrdiff_t n, double factor, const double *a, const double *b, double *out);
    /* The coordinate along which the quadratic falls most, or -1 if along none. */
    ptrdiff_t (*best_axis)(ptrdiff_t n, const dcx_box_quadratic *quadratic);
    /* out[i] += the least value of the problem with a[i] */
    void (*add_minima)(ptrdiff_t n, const dcx_interval_problem *problem, const double *a, double *out);
} dcx_block_kernels;

DCX_DECLARE_LEVELS(dcx_block_kernels, block_kernels)

static inline const dcx_block_kernels *dcx_pick_block_kernels(void) { return DCX_PICK_LEVEL(block_kernels); }

#endif
