/* Steps of the floating-point simplex method on a tableau stored by columns, whose height is a multiple of 8. */
#ifndef DCX_TABLEAU_KERNELS_H
#define DCX_TABLEAU_KERNELS_H

#include <stddef.h>

#include "kernels/levels.h"

struct tableau_kernels {
    /* Make `row` the variable of `column`, and write each row's new squared length to `squares`. */
    void (*exchange)(ptrdiff_t height, ptrdiff_t width, double *tableau, ptrdiff_t row, ptrdiff_t column,
                     double *squares);
};

DCX_DECLARE_LEVELS(struct tableau_kernels, tableau_kernels)

static inline const struct tableau_kernels *pick_tableau_kernels(void) { return DCX_PICK_LEVEL(tableau_kernels); }

#endif
