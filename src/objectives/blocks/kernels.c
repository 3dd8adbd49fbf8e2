#include "objectives/blocks/kernels.h"

#include <math.h>

enum { LANES = DCX_VECTOR_BYTES / sizeof(double) };

typedef double vector __attribute__((vector_size(DCX_VECTOR_BYTES), aligned(sizeof(double)), may_alias));

static inline vector load(const double *a) { return *(const vector *)a; }

static inline double total(vector v) {
    double sum = 0;
    for (int lane = 0; lane < LANES / 2; lane++) sum += v[lane] + v[lane + LANES / 2];
    return sum;
}

static double dot(ptrdiff_t n, const double *a, const double *b) {
    double sum = 0;
    ptrdiff_t i = 0;
    if (n >= LANES) {
        /* Four running sums hide the latency of the multiply-add. */
        vector sums[4] = {{0}};
        for (; i + 4 * LANES <= n; i += 4 * LANES)
            for (int k = 0; k < 4; k++) sums[k] += load(a + i + k * LANES) * load(b + i + k * LANES);
        for (; i + LANES <= n; i += LANES) sums[0] += load(a + i) * load(b + i);
        sum = total((sums[0] + sums[1]) + (sums[2] + sums[3]));
    }
    for (; i < n; i++) sum += a[i] * b[i];
    return sum;
}

static double weighted_squares(ptrdiff_t n, const double *weights, const double *a) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (ptrdiff_t i = 0; i < n; i++) sum += weights[i] * a[i] * a[i];
    return sum;
}

static double peak(ptrdiff_t n, const double *y, double level, double t, const double *w) {
    typedef long long mask __attribute__((vector_size(DCX_VECTOR_BYTES)));
    double best = -INFINITY;
    ptrdiff_t i = 0;
    if (n >= LANES) {
        /* The last vector may overlap the one before it, which a maximum does not mind. */
        vector high = (load(y + n - LANES) - level) + t * load(w + n - LANES);
        for (; i + LANES < n; i += LANES) {
            vector next = (load(y + i) - level) + t * load(w + i);
            mask higher = (mask)(next > high);
            high = (vector)(((mask)next & higher) | ((mask)high & ~higher));
        }
        for (int lane = 0; lane < LANES; lane++) best = high[lane] > best ? high[lane] : best;
        return best;
    }
    for (; i < n; i++) {
        double next = (y[i] - level) + t * w[i];
        best = next > best ? next : best;
    }
    return best;
}

static void scale(ptrdiff_t n, double factor, const double *restrict a, double *restrict out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = factor * a[i];
}

static void add(ptrdiff_t n, double factor, const double *restrict a, double *restrict out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] += factor * a[i];
}

static void add_weighted(ptrdiff_t n, double factor, const double *restrict weights, const double *restrict a,
                         double *restrict out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] += factor * weights[i] * a[i];
}

static void add_four(ptrdiff_t n, const double *factors, const double *const *columns, double *restrict out) {
    const double *a = columns[0], *b = columns[1], *c = columns[2], *d = columns[3];
    const double p = factors[0], q = factors[1], r = factors[2], s = factors[3];
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++) out[i] += (p * a[i] + q * b[i]) + (r * c[i] + s * d[i]);
}

static void dot_four(ptrdiff_t n, double factor, const double *a, const double *b, double *restrict out) {
    vector sums[4] = {{0}};
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES)
        for (int k = 0; k < 4; k++) sums[k] += load(a + k * n + i) * load(b + i);
    for (int k = 0; k < 4; k++) {
        double sum = total(sums[k]);
        for (ptrdiff_t rest = i; rest < n; rest++) sum += a[k * n + rest] * b[rest];
        out[k] += factor * sum;
    }
}

static inline double clip(double z, double low, double high) {
    z = z > low ? z : low;
    return z < high ? z : high;
}

static ptrdiff_t best_axis(ptrdiff_t n, const dcx_box_quadratic *quadratic, double *restrict falls) {
    const dcx_box_quadratic q = *quadratic;
    for (ptrdiff_t j = 0; j < n; j++) {
        double slope = q.weight * q.dual[j] + q.linear[j] + q.bend * q.x[j], half = 0.5 * q.curvatures[j];
        double down = q.low[j] - q.x[j], up = q.high[j] - q.x[j];
        double inner = clip(-slope * q.reciprocals[j], down, up);
        down = half > 0 ? inner : down;
        up = half > 0 ? inner : up;
        double first = -down * (slope + half * down), second = -up * (slope + half * up);
        falls[j] = first > second ? first : second;
    }
    double best = peak(n, falls, 0, 0, q.x);
    if (!(best > 0)) return -1;
    /* Find its run of eight first, without a branch for each entry. */
    ptrdiff_t j = 0;
    for (; j + 8 < n; j += 8) {
        long long found = 0;
#pragma omp simd reduction(| : found)
        for (int k = 0; k < 8; k++) found |= falls[j + k] == best;
        if (found) break;
    }
    while (j < n - 1 && falls[j] != best) j++;
    return j;
}

static void add_minima(ptrdiff_t n, const dcx_interval_problem *problem, const double *restrict a,
                       double *restrict out) {
    const dcx_interval_problem p = *problem;
    const double reach = p.squares > 1e-300 ? 0.5 / p.squares : 1e300;
    for (ptrdiff_t i = 0; i < n; i++) {
        double slope = p.linear + p.weight * a[i];
        double z = clip((clip(slope, -p.l1, p.l1) - slope) * reach, p.low, p.high);
        out[i] += z * (slope + p.squares * z) + p.l1 * fabs(z);
    }
}

const dcx_block_kernels DCX_AT_LEVEL(block_kernels) = {
    dot, weighted_squares, peak, scale, add, add_weighted, add_four, dot_four, best_axis, add_minima,
};
