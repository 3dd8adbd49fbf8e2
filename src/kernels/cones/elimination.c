#include "kernels/cones/elimination.h"

#include "kernels/cones/vectors.h"

static void exchange(ptrdiff_t height, ptrdiff_t width, double *tableau, ptrdiff_t row, ptrdiff_t column,
                     double *squares) {
    double *pivot = tableau + column * height, reciprocal = 1 / pivot[row];
    for (ptrdiff_t i = 0; i < height; i += LANES) {
        reals scaled = AT(pivot + i) * reciprocal;
        AT(pivot + i) = scaled;
        AT(squares + i) = scaled * scaled;
    }
    pivot[row] = 1;
    for (ptrdiff_t j = 0; j < width; j++) {
        if (j == column) continue;
        double *target = tableau + j * height, factor = target[row];
        for (ptrdiff_t i = 0; i < height; i += LANES) {
            reals updated = AT(target + i) - factor * AT(pivot + i);
            AT(target + i) = updated;
            AT(squares + i) += updated * updated;
        }
    }
}

const struct tableau_kernels DCX_AT_LEVEL(tableau_kernels) = {exchange};
