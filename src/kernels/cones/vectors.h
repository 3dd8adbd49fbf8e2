/* Vectors of doubles at the current level, for the kernels of this folder. Loads need no alignment. */
#ifndef DCX_CONES_LANES_H
#define DCX_CONES_LANES_H

#include <stdint.h>

#include "kernels/levels.h"

#define LANES (DCX_VECTOR_BYTES / 8)
typedef double reals __attribute__((vector_size(DCX_VECTOR_BYTES), aligned(8), may_alias));
typedef int64_t flags __attribute__((vector_size(DCX_VECTOR_BYTES), aligned(8), may_alias));

#define INLINE static inline __attribute__((always_inline))
#define AT(pointer) (*(reals *)(pointer))

static inline reals choose(flags condition, reals a, reals b) {
    return (reals)((condition & (flags)a) | (~condition & (flags)b));
}

static inline reals magnitude(reals a) { return (reals)((flags)a & INT64_MAX); }

#endif
