#include "kernels/clustering/products.h"

/* The rows of rare columns come from memory, so several are read at once, and the next ones are asked for meanwhile. */
enum { ROWS = 4, LINE = 16 };

static void multiply(ptrdiff_t count, const int32_t *columns, const float *values, const float *sums, ptrdiff_t width,
                     float *restrict products) {
    for (ptrdiff_t j = 0; j < width; j++) products[j] = 0;
    for (ptrdiff_t e = 0; e < count; e += ROWS) {
        const float *row[ROWS];
        float v[ROWS];
        for (int r = 0; r < ROWS; r++) {
            row[r] = sums + columns[e + r < count ? e + r : e] * width;
            v[r] = e + r < count ? values[e + r] : 0;
            for (ptrdiff_t j = 0; e + ROWS + r < count && j < width; j += LINE)
                __builtin_prefetch(sums + columns[e + ROWS + r] * width + j);
        }
#pragma omp simd
        for (ptrdiff_t j = 0; j < width; j++)
            products[j] += (v[0] * row[0][j] + v[1] * row[1][j]) + (v[2] * row[2][j] + v[3] * row[3][j]);
    }
}

const struct dcx_product_kernels DCX_AT_LEVEL(dcx_products) = {multiply};
