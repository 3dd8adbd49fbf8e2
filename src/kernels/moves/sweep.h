/* One sweep of annealing over several replicas of a quadratic on [-1, 1]^n, a replica in each vector lane. */
#ifndef DCX_SWEEP_H
#define DCX_SWEEP_H

#include <stddef.h>
#include <stdint.h>

#include "kernels/levels.h"

/* The replicas of a batch: the same at every vector level. Entry i of replica r is at y[i * DCX_REPLICAS + r]. */
enum { DCX_REPLICAS = 16 };

/* The energy y'Jy / 2 + linear'y + the sum of curvatures[i] y[i]^2 / 2. J is symmetric, with a zero diagonal. */
typedef struct {
    ptrdiff_t n;
    const ptrdiff_t *starts; /* J in compressed rows; NULL if it is dense */
    const int32_t *columns;
    const float *values;
    const float *linear;
    const float *curvatures; /* 0 for a variable that takes only the values -1 and 1 */
} dcx_energy;

/* Means over the replicas, for one sweep. */
typedef struct {
    double change; /* of the energy */
    double rise;   /* the sum of the changes that were uphill; a flip counts as at least the temperature */
} dcx_heat;

typedef struct {
    /* Visit each variable once. `noise` holds a nonzero word of random state for each replica. `heat` may be NULL. */
    void (*sweep)(const dcx_energy *energy, float temperature, float *y, uint32_t *noise, dcx_heat *heat);
    /* The energy of each replica. */
    void (*energies)(const dcx_energy *energy, const float *y, double *out);
} dcx_sweep_kernels;

DCX_DECLARE_LEVELS(dcx_sweep_kernels, sweep_kernels)

static inline const dcx_sweep_kernels *dcx_pick_sweep_kernels(void) { return DCX_PICK_LEVEL(sweep_kernels); }

#endif
