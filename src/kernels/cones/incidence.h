/* Adjacency of rays in the double description method, from the sets of rows that are tight at them. */
#ifndef DCX_INCIDENCE_KERNELS_H
#define DCX_INCIDENCE_KERNELS_H

#include <stddef.h>
#include <stdint.h>

#include "kernels/levels.h"

/* Rays come in blocks of 512. A block holds, for each of `stride` rows, 8 words: the rays at which the row is tight. */
enum { BLOCK_RAYS = 512, BLOCK_WORDS = 8 };

struct incidence_kernels {
    /* List the rays in the mask `among` at which all but at most `misses` of the `count` rows are tight. */
    ptrdiff_t (*near)(const uint64_t *blocks, ptrdiff_t n_blocks, ptrdiff_t stride, const uint64_t *among,
                      const ptrdiff_t *rows, ptrdiff_t count, ptrdiff_t misses, ptrdiff_t *rays);

    /* Keep the listed rays whose overlap with the set `own` lies in no other listed ray's. Ray r's set starts at
     * sets[r * stride]. `scratch` holds count * (words + 2) + 80 * words + 2 words. Adds the tests made to `work`. */
    ptrdiff_t (*maximal)(const uint64_t *sets, ptrdiff_t stride, ptrdiff_t words, const uint64_t *own, ptrdiff_t *rays,
                         ptrdiff_t count, uint64_t *scratch, double *work);
};

DCX_DECLARE_LEVELS(struct incidence_kernels, incidence_kernels)

static inline const struct incidence_kernels *pick_incidence_kernels(void) { return DCX_PICK_LEVEL(incidence_kernels); }

#endif
