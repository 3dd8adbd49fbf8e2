#include "kernels/moves/sweep.h"

#include "kernels/clustering/lanes.h"

typedef uint32_t words __attribute__((vector_size(DCX_VECTOR_BYTES), aligned(4), may_alias));

/* The vectors that hold one variable of all replicas, and the dense rows that share each load of them. */
enum { PARTS = DCX_REPLICAS / LANES, ROWS = 8 / PARTS };

/* Of a change in energy, where no row of couplings is longer than 1. */
#define ROUNDING 2e-6f

#define EACH_PART UNROLLED for (int p = 0; p < PARTS; p++)

/* What a sweep keeps in registers. */
typedef struct {
    words noise[PARTS];
    floats change, rise;
    float temperature;
} bath;

/* Marsaglia's xorshift. */
DCX_INLINE words next_word(words w) {
    w ^= w << 13;
    w ^= w >> 17;
    return w ^ (w << 5);
}

/* About -log of a uniform number, from the upper 31 bits: a float's bits are nearly linear in its logarithm. */
DCX_INLINE floats exponential(words w) {
    const ints bits_of_the_largest = (127 + 31) * (1 << 23) + (ints){0};
    floats uniform = __builtin_convertvector((ints)(w >> 1 | 1), floats);
    return __builtin_convertvector(bits_of_the_largest - (ints)uniform, floats) * (0.693147f / (1 << 23));
}

/* Move one variable of all replicas, given the slopes that the other variables put on it. */
DCX_INLINE void visit(bath *b, float curvature, const floats *field, floats *y, int measured) {
    EACH_PART {
        words noise = b->noise[p] = next_word(b->noise[p]);
        floats push = exponential(noise) * (0.5f * b->temperature), old = y[p], moved;
        if (curvature == 0) {
            /* Metropolis' rule. A flip changes the energy by -2 y field. */
            moved = (floats)((ints)old ^ ((-old * field[p] <= push) & INT32_MIN));
        } else {
            /* The minimiser under a slope with noise of either sign. */
            floats noisy = field[p] + (floats)((words)push ^ (noise << 31));
            moved = lesser(greater(noisy * (-1 / curvature), splat(-1)), splat(1));
        }
        y[p] = moved;
        if (measured) {
            floats change = (moved - old) * (field[p] + 0.5f * curvature * (moved + old));
            b->change += change;
            /* A flip counts in full even if it rises little: a large penalty must not hide a small objective. */
            floats least = splat(curvature == 0 ? b->temperature : 0);
            b->rise += (floats)((ints)greater(change, least) & (change > ROUNDING));
        }
    }
}

DCX_INLINE void sparse_field(const dcx_energy *e, const floats *y, ptrdiff_t i, floats *field) {
    const int32_t *columns = e->columns;
    const float *values = e->values;
    ptrdiff_t at = e->starts[i], end = e->starts[i + 1];
    floats second[PARTS];
    EACH_PART field[p] = splat(e->linear[i]), second[p] = splat(0);
    for (; at + 4 <= end; at += 4) EACH_PART {
        field[p] += values[at] * y[columns[at] * PARTS + p] + values[at + 1] * y[columns[at + 1] * PARTS + p];
        second[p] += values[at + 2] * y[columns[at + 2] * PARTS + p] + values[at + 3] * y[columns[at + 3] * PARTS + p];
    }
    for (; at < end; at++) EACH_PART field[p] += values[at] * y[columns[at] * PARTS + p];
    EACH_PART field[p] += second[p];
}

/* The fields on variables first, first + 1, ...; past the last variable, its field again. */
DCX_INLINE void dense_fields(const dcx_energy *e, const floats *y, ptrdiff_t first, floats fields[ROWS][PARTS]) {
    const float *rows[ROWS];
    floats sums[ROWS][PARTS];
    UNROLLED for (int r = 0; r < ROWS; r++) {
        ptrdiff_t i = first + r < e->n ? first + r : e->n - 1;
        rows[r] = e->values + i * e->n;
        EACH_PART sums[r][p] = splat(e->linear[i]);
    }
    for (ptrdiff_t j = 0; j < e->n; j++) {
        UNROLLED for (int r = 0; r < ROWS; r++) EACH_PART sums[r][p] += rows[r][j] * y[j * PARTS + p];
    }
    memcpy(fields, sums, sizeof sums);
}

DCX_INLINE void sweep_sparse(const dcx_energy *energy, bath *b, floats *y, int measured) {
    const dcx_energy e = *energy; /* a copy, which stores to y cannot alias */
    for (ptrdiff_t i = 0; i < e.n; i++) {
        floats field[PARTS];
        sparse_field(&e, y, i, field);
        visit(b, e.curvatures[i], field, y + i * PARTS, measured);
    }
}

DCX_INLINE void sweep_dense(const dcx_energy *e, bath *b, floats *y) {
    for (ptrdiff_t first = 0; first < e->n; first += ROWS) {
        floats fields[ROWS][PARTS], steps[ROWS][PARTS];
        dense_fields(e, y, first, fields);
        for (ptrdiff_t r = 0, i = first; r < ROWS && i < e->n; r++, i++) {
            for (ptrdiff_t s = 0; s < r; s++) EACH_PART fields[r][p] += e->values[i * e->n + first + s] * steps[s][p];
            EACH_PART steps[r][p] = -y[i * PARTS + p];
            visit(b, e->curvatures[i], fields[r], y + i * PARTS, 1);
            EACH_PART steps[r][p] += y[i * PARTS + p];
        }
    }
}

static void sweep(const dcx_energy *e, float temperature, float *y, uint32_t *noise, dcx_heat *heat) {
    bath b = {.temperature = temperature};
    EACH_PART b.noise[p] = ((words *)noise)[p];
    if (!e->starts) sweep_dense(e, &b, (floats *)y);
    else if (heat) sweep_sparse(e, &b, (floats *)y, 1);
    else sweep_sparse(e, &b, (floats *)y, 0);
    EACH_PART((words *)noise)[p] = b.noise[p];
    if (!heat) return;
    floats change = b.change, rise = b.rise;
    *heat = (dcx_heat){0};
    for (int lane = 0; lane < LANES; lane++) {
        heat->change += change[lane] / DCX_REPLICAS;
        heat->rise += rise[lane] / DCX_REPLICAS;
    }
}

static void energies(const dcx_energy *e, const float *y, double *out) {
    floats fields[ROWS][PARTS];
    double totals[DCX_REPLICAS] = {0};
    for (ptrdiff_t i = 0; i < e->n; i++) {
        if (e->starts) sparse_field(e, (const floats *)y, i, fields[i % ROWS]);
        else if (i % ROWS == 0) dense_fields(e, (const floats *)y, i, fields);
        const float *field = (const float *)fields[i % ROWS], *own = y + i * DCX_REPLICAS;
        for (int r = 0; r < DCX_REPLICAS; r++)
            totals[r] += 0.5 * own[r] * ((double)field[r] + e->linear[i] + e->curvatures[i] * own[r]);
    }
    memcpy(out, totals, sizeof totals);
}

const dcx_sweep_kernels DCX_AT_LEVEL(sweep_kernels) = {sweep, energies};
