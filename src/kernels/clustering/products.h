/* The products of one sparse point with the sums of all clusters, in single precision. */
#ifndef DCX_PRODUCTS_H
#define DCX_PRODUCTS_H

#include <stddef.h>
#include <stdint.h>

#include "kernels/levels.h"

struct dcx_product_kernels {
    /* Write the sum over e < count of values[e] sums[columns[e] * width + j] into products[j], for each j < width. */
    void (*multiply)(ptrdiff_t count, const int32_t *columns, const float *values, const float *sums, ptrdiff_t width,
                     float *products);
};

DCX_DECLARE_LEVELS(struct dcx_product_kernels, dcx_products)

#endif
