#include "kernels/cones/filter.h"

#include <math.h>

#include "kernels/cones/vectors.h"

INLINE ptrdiff_t step_with(ptrdiff_t n, ptrdiff_t width, ptrdiff_t r, double *square, double *open, double *scratch) {
    double *row = square + r * width, largest = 0;
    ptrdiff_t pivot = -1;
    for (ptrdiff_t j = 0; j < n; j++) {
        double size = fabs(row[j]) * open[j];
        pivot = size > largest ? j : pivot;
        largest = size > largest ? size : largest;
    }
    if (!(largest > 1e-100)) return -1;
    open[pivot] = 0;

    /* Subtracting multiples of `scratch` also rescales the pivot column, so no row needs a scalar store. */
    double reciprocal = 1 / row[pivot];
    flags lane;
    for (int k = 0; k < LANES; k++) lane[k] = k;
    for (ptrdiff_t j = 0; j < width; j += LANES) {
        reals unit = choose(lane + (int64_t)j == (int64_t)pivot, (reals){0} + 1, (reals){0});
        AT(scratch + j) = (AT(row + j) - unit) * reciprocal;
        AT(row + j) = unit;
    }
    for (ptrdiff_t i = 0; i < n; i++) {
        double *target = square + i * width, factor = target[pivot];
        if (width <= 16 || factor != 0)
            for (ptrdiff_t j = 0; j < width; j += LANES) AT(target + j) -= factor * AT(scratch + j);
    }
    return pivot;
}

static ptrdiff_t invert_step(ptrdiff_t n, ptrdiff_t width, ptrdiff_t r, double *square, double *open, double *scratch) {
    double registers[16];
    if (width == 8) return step_with(n, 8, r, square, open, registers);
    if (width == 16) return step_with(n, 16, r, square, open, registers);
    return step_with(n, width, r, square, open, scratch);
}

static void multiply(ptrdiff_t n, ptrdiff_t height, const double *transposed, const double *inverse, double *tableau,
                     double *norms) {
    for (ptrdiff_t i = 0; i < height; i += 2 * LANES) {
        reals sums[4][2] = {{{0}}};
        for (ptrdiff_t k = 0; k < n; k++) {
            reals upper = AT(transposed + k * height + i), lower = AT(transposed + k * height + i + LANES);
            for (int j = 0; j < 4; j++) {
                sums[j][0] += inverse[j * n + k] * upper;
                sums[j][1] += inverse[j * n + k] * lower;
            }
        }
        for (int half = 0; half < 2; half++) {
            reals norm = AT(norms + i + half * LANES);
            for (int j = 0; j < 4; j++) {
                AT(tableau + j * height + i + half * LANES) = sums[j][half];
                norm += magnitude(sums[j][half]);
            }
            AT(norms + i + half * LANES) = norm;
        }
    }
}

static ptrdiff_t shortlist(ptrdiff_t height, const double *column, double error, const double *weights,
                           const double *least, const double *most, ptrdiff_t *rows) {
    reals lowest = {0};
    for (ptrdiff_t i = 0; i < height; i += LANES) {
        reals upper = (AT(column + i) + error * AT(weights + i)) * AT(least + i);
        lowest = choose(upper < lowest, upper, lowest);
    }
    double bound = 0;
    for (int k = 0; k < LANES; k++) bound = lowest[k] < bound ? lowest[k] : bound;
    if (bound == 0) return 0;

    /* Nearly always one row is left: add up counts in the high half of a word, and row numbers in the low. */
    flags tally = {0}, mark;
    for (int k = 0; k < LANES; k++) mark[k] = ((int64_t)1 << 32) + k;
    for (ptrdiff_t i = 0; i < height && height < 1 << 15; i += LANES, mark += LANES)
        tally += mark & ((AT(column + i) - error * AT(weights + i)) * AT(most + i) <= bound);
    int64_t total = 0;
    for (int k = 0; k < LANES; k++) total += tally[k];
    if (total >> 32 == 1) {
        rows[0] = total & INT32_MAX;
        return 1;
    }
    ptrdiff_t count = 0;
    for (ptrdiff_t i = 0; i < height; i++)
        if ((column[i] - error * weights[i]) * most[i] <= bound) rows[count++] = i;
    return count;
}

const struct filter_kernels DCX_AT_LEVEL(filter_kernels) = {invert_step, multiply, shortlist};
