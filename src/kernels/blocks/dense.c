#include "kernels/blocks/dense.h"

#include <math.h>
#ifdef __AVX2__
#include <immintrin.h>
#endif

enum { LANES = DCX_VECTOR_BYTES / sizeof(double) };

typedef double vector __attribute__((vector_size(DCX_VECTOR_BYTES), aligned(sizeof(double)), may_alias));
typedef long long mask __attribute__((vector_size(DCX_VECTOR_BYTES)));

static inline vector load(const double *a) { return *(const vector *)a; }

static inline vector splat(double a) { return a - (vector){0}; }

static inline vector choose(mask which, vector yes, vector no) {
    return (vector)(((mask)yes & which) | ((mask)no & ~which));
}

/* Both give b where a is NaN. */
#if DCX_VECTOR_BYTES == 64
static inline vector larger(vector a, vector b) { return _mm512_max_pd(a, b); }
static inline vector smaller(vector a, vector b) { return _mm512_min_pd(a, b); }
#elif DCX_VECTOR_BYTES == 32
static inline vector larger(vector a, vector b) { return _mm256_max_pd(a, b); }
static inline vector smaller(vector a, vector b) { return _mm256_min_pd(a, b); }
#else
static inline vector larger(vector a, vector b) { return choose((mask)(a > b), a, b); }
static inline vector smaller(vector a, vector b) { return choose((mask)(a < b), a, b); }
#endif

static inline double largest(vector v) {
    double best = v[0];
    for (int lane = 1; lane < LANES; lane++) best = v[lane] > best ? v[lane] : best;
    return best;
}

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
    if (n < LANES) {
        double best = -INFINITY;
        for (ptrdiff_t i = 0; i < n; i++) {
            double next = (y[i] - level) + t * w[i];
            best = next > best ? next : best;
        }
        return best;
    }
    /* The last vector may overlap the one before it, which a maximum does not mind. */
    vector last = (load(y + n - LANES) - level) + t * load(w + n - LANES), highs[4] = {last, last, last, last};
    ptrdiff_t i = 0;
    for (; i + 4 * LANES < n; i += 4 * LANES)
        for (int k = 0; k < 4; k++)
            highs[k] = larger((load(y + i + k * LANES) - level) + t * load(w + i + k * LANES), highs[k]);
    for (; i + LANES < n; i += LANES) highs[0] = larger((load(y + i) - level) + t * load(w + i), highs[0]);
    return largest(larger(larger(highs[0], highs[1]), larger(highs[2], highs[3])));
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

/* Entries from j on; past the end of a short array, copies of its last. */
static inline vector load_within(const double *a, ptrdiff_t j, ptrdiff_t n) {
    if (n >= LANES) return load(a + j);
    vector v = {0};
    for (int lane = 0; lane < LANES; lane++) v[lane] = a[lane < n ? lane : n - 1];
    return v;
}

static ptrdiff_t best_axis(ptrdiff_t n, const dcx_box_quadratic *quadratic) {
    const dcx_box_quadratic q = *quadratic;
    const ptrdiff_t last = n > LANES ? n - LANES : 0;
    vector least = {0}, found_at = {0};
    for (ptrdiff_t next = 0; next < n; next += LANES) {
        ptrdiff_t j = next < last ? next : last;
        vector x = load_within(q.x, j, n), half = 0.5 * load_within(q.curvatures, j, n);
        vector slope = q.weight * load_within(q.dual, j, n) + load_within(q.linear, j, n) + q.bend * x;
        vector down = load_within(q.low, j, n) - x, up = load_within(q.high, j, n) - x;
        vector inner = smaller(larger(-slope * load_within(q.reciprocals, j, n), down), up);
        mask convex = (mask)(half > 0);
        down = choose(convex, inner, down);
        up = choose(convex, inner, up);
        vector change = smaller(down * (slope + half * down), up * (slope + half * up));
        found_at = choose((mask)(change < least), splat((double)j), found_at);
        least = smaller(change, least);
    }
    /* Ties go to the first coordinate, whatever the width of a vector. */
    double best = -largest(-least);
    if (!(best < 0)) return -1;
    vector lanes = {0};
    for (int lane = 0; lane < LANES; lane++) lanes[lane] = lane;
    return (ptrdiff_t)-largest(choose((mask)(least == best), -(found_at + lanes), splat(-INFINITY)));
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
