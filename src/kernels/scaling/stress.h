/* The vector loops of multidimensional scaling; above all, the stress between one point and a run of others. */
#ifndef DCX_STRESS_H
#define DCX_STRESS_H

#include <stddef.h>
#include <stdint.h>

#include "kernels/levels.h"

/* Coordinates are stored an axis at a time: that of point j on axis a is others[a * stride + j]. The stride is a
 * multiple of this, and the padding is finite. */
#define DCX_STRESS_PADDING 16

/* A kernel keeps one vector per axis on the stack. */
#define DCX_STRESS_MAX_DIM 1024

enum { DCX_STRESS_TILE_HEIGHT = 64, DCX_STRESS_TILE_WIDTH = 16 };

/* A row kernel returns the sum over begin <= j < end of weights[j - begin] (targets[j - begin] - |point - other j|)^2.
 * `weights` may be NULL for all ones. It writes minus half the gradient with respect to the point into `force`. Unless
 * `reactions` is NULL, it adds the forces on the others there, laid out as they are. A pair that coincides exerts no
 * force. */
#define DCX_STRESS_ROW(name, real)                                                                               \
    real name(ptrdiff_t dim, const real *point, const real *others, ptrdiff_t stride, ptrdiff_t begin, ptrdiff_t end, \
              const real *targets, const real *weights, real *force, real *reactions)

struct dcx_stress_kernels {
    DCX_STRESS_ROW((*row), double);
    /* Distances are good to three digits, and must be of order 1. `reactions` is ignored. For searches whose
     * outcome `row` confirms. */
    DCX_STRESS_ROW((*rough_row), float);
    /* As `row` without reactions, for the `count` others that `partners` lists. Coordinate a of other j is
     * others[a * stride + j * step]. */
    double (*listed_row)(ptrdiff_t dim, const double *point, const double *others, ptrdiff_t stride, ptrdiff_t step,
                         ptrdiff_t count, const int32_t *partners, const double *targets, const double *weights,
                         double *force);
    /* Add factor targets[j]^2 to each sums[j], and return the sum of targets[j]^2 vector[j]. */
    double (*squares_row)(ptrdiff_t count, const double *targets, const double *vector, double factor, double *sums);
    /* Write the distances from the point to the first `count` others, each times its weight unless those are NULL.
     * `distances` needs room for DCX_STRESS_PADDING more. */
    void (*distance_row)(ptrdiff_t dim, const double *point, const double *others, ptrdiff_t stride, ptrdiff_t count,
                         const double *weights, double *distances);
    /* Write the distance between rows i of `a` and j of `b`, of d > 0 coordinates each, into distances[i * width + j].
     * That is a whole tile, whose height and width limit n_a and n_b. */
    void (*tile)(ptrdiff_t d, ptrdiff_t n_a, const double *a, ptrdiff_t n_b, const double *b, double *distances);
    /* Lower each of a[i] and b[i] to the other plus `edge`, and say whether any fell. */
    int (*relax)(ptrdiff_t count, float edge, float *a, float *b);
};

DCX_DECLARE_LEVELS(struct dcx_stress_kernels, dcx_stress)

#endif
