#include "kernels/moves/scan.h"

#include <math.h>

static void add(ptrdiff_t n, double factor, const double *restrict a, double *restrict out) {
#pragma omp simd
    for (ptrdiff_t j = 0; j < n; j++) out[j] += factor * a[j];
}

static void add_product(ptrdiff_t n, double factor, const double *a, const double *b, double *restrict out) {
#pragma omp simd
    for (ptrdiff_t j = 0; j < n; j++) out[j] += factor * a[j] * b[j];
}

static void subtract_rows(ptrdiff_t n, ptrdiff_t count, const double *f, const double *rows, double *restrict out) {
    for (; count >= 4; count -= 4, f += 4, rows += 4 * n) {
#pragma omp simd
        for (ptrdiff_t j = 0; j < n; j++)
            out[j] -= f[0] * rows[j] + f[1] * rows[n + j] + f[2] * rows[2 * n + j] + f[3] * rows[3 * n + j];
    }
    for (; count > 0; count--, f++, rows += n) add(n, -*f, rows, out);
}

static void subtract_outer(ptrdiff_t n, ptrdiff_t count, const double *factors, const double *a, double *rows) {
    for (ptrdiff_t p = 0; p < count; p++) add(n, -factors[p], a, rows + p * n);
}

static ptrdiff_t position(ptrdiff_t n, const double *values, double wanted) {
    double first = n;
#pragma omp simd reduction(min : first)
    for (int i = 0; i < (int)n; i++) {
        double j = values[i] == wanted ? i : n;
        first = j < first ? j : first;
    }
    return first < n && wanted < INFINITY ? (ptrdiff_t)first : -1;
}

static ptrdiff_t least_sum(ptrdiff_t n, const double *a, double factor, const double *b, const double *c,
                           double *restrict out) {
    double least = INFINITY;
#pragma omp simd reduction(min : least)
    for (ptrdiff_t j = 0; j < n; j++) {
        double sum = out[j] = a[j] + factor * b[j] + c[j];
        least = sum < least ? sum : least;
    }
    return position(n, out, least);
}

static ptrdiff_t best_entrant(const dcx_entrants *entrants, const double *row, double shift, double bend,
                              double *restrict out) {
    const dcx_entrants e = *entrants;
    double least = INFINITY;
#pragma omp simd reduction(min : least)
    for (ptrdiff_t j = 0; j < e.n; j++) {
        double slope = e.slopes[j] + shift * row[j], curvature = e.curvatures[j] + bend * row[j] * row[j];
        double floor = e.least_curvatures[j], low = e.low[j], high = e.high[j];
        /* A curvature that may be rounding error counts as a small positive one. */
        curvature = fabs(curvature) < floor ? floor : curvature;
        double step = -slope / curvature;
        step = step < low ? low : step;
        step = step > high ? high : step;
        double end = slope + 0.5 * curvature * (low + high) < 0 ? high : low;
        step = curvature > 0 ? step : end;
        double change = out[j] = step * (slope + 0.5 * curvature * step);
        least = change < least ? change : least;
    }
    return position(e.n, out, least);
}

static int may_gain(const dcx_entrants *entrants, const double *row, double shift, double bend, double gain) {
    const double *slopes = entrants->slopes, *curvatures = entrants->curvatures;
    long long found = 0;
#pragma omp simd reduction(| : found)
    for (ptrdiff_t j = 0; j < entrants->n; j++) {
        double slope = slopes[j] + shift * row[j];
        found |= slope * slope > 2 * gain * (curvatures[j] + bend * row[j] * row[j]);
    }
    return found != 0;
}

const dcx_scan_kernels DCX_AT_LEVEL(scan_kernels) = {
    add, add_product, subtract_rows, subtract_outer, least_sum, best_entrant, may_gain,
};
