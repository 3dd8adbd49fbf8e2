/* The floating-point side of a pivoting step. filter.pyx derives the error bounds. */
#ifndef DCX_FILTER_KERNELS_H
#define DCX_FILTER_KERNELS_H

#include <stddef.h>

#include "kernels/levels.h"

struct filter_kernels {
    /* One Gauss-Jordan step on row r of an n-by-width matrix, in the column that is largest among those where `open`
     * is 1. Returns that column, or -1. `width` is a multiple of 8, and `scratch` holds that many numbers. */
    ptrdiff_t (*invert_step)(ptrdiff_t n, ptrdiff_t width, ptrdiff_t r, double *square, double *open, double *scratch);

    /* Four columns of the tableau from four of the inverse; adds their magnitudes to `norms`. `height` is a multiple
     * of 16. */
    void (*multiply)(ptrdiff_t n, ptrdiff_t height, const double *transposed, const double *inverse, double *tableau,
                     double *norms);

    /* The rows that may hold the least ratio of `column` to the slack, given bounds on the slack's reciprocal that
     * are zero for rows to ignore. Returns their number, or 0 unless the least ratio is surely negative. */
    ptrdiff_t (*shortlist)(ptrdiff_t height, const double *column, double error, const double *weights,
                           const double *least, const double *most, ptrdiff_t *rows);
};

DCX_DECLARE_LEVELS(struct filter_kernels, filter_kernels)

static inline const struct filter_kernels *pick_filter_kernels(void) { return DCX_PICK_LEVEL(filter_kernels); }

#endif
