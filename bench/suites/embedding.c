/* Example 3.1 of the BDCA+ paper, solved through dcx.h and by a bare loop over the same function pointers. */
#include <dcx.h>
#include <math.h>

enum { MAX_N = 8 };

static int g(ptrdiff_t n, const double *x, double *out, void *data) {
    *out = 1.5 * (x[0] * x[0] + x[1] * x[1]) + x[0] + x[1];
    return 0;
}

static int h(ptrdiff_t n, const double *x, double *out, void *data) {
    *out = fabs(x[0]) + fabs(x[1]) + 0.5 * (x[0] * x[0] + x[1] * x[1]);
    return 0;
}

static int subgrad_h(ptrdiff_t n, const double *x, double *out, void *data) {
    out[0] = x[0] + (x[0] >= 0 ? 1 : -1);
    out[1] = x[1] + (x[1] >= 0 ? 1 : -1);
    return 0;
}

static int argmin(ptrdiff_t n, const double *u, double *out, void *data) {
    out[0] = (u[0] - 1) / 3;
    out[1] = (u[1] - 1) / 3;
    return 0;
}

/* Exported and writable, so that the compiler cannot inline the functions into the bare loop. */
dcx_problem example = {.n = 2, .g = g, .h = h, .subgrad_h = subgrad_h, .argmin = argmin};

static inline double phi(const dcx_problem *p, const double *x, long *evaluations) {
    double smooth, convex;
    p->g(p->n, x, &smooth, p->data);
    p->h(p->n, x, &convex, p->data);
    ++*evaluations;
    return smooth - convex;
}

/* One poll of the coordinate directions with shrinking steps. Returns whether x moved. */
static int poll_once(const dcx_problem *p, double *x, double *f, double *step, long *evaluations) {
    for (*step = *step / 0.5 + 1e-4;; *step *= 0.5) {
        for (ptrdiff_t i = 0; i < 2 * p->n; i++) {
            double kept = x[i / 2];
            x[i / 2] += i % 2 ? -*step : *step;
            double value = phi(p, x, evaluations);
            if (value < *f) {
                *f = value;
                return 1;
            }
            x[i / 2] = kept;
        }
        if (*step <= 1e-4) return 0;
    }
}

/* The test that dcx adds to Algorithm 3: along each direction, phi must rise beyond rounding before it falls. */
static int is_stationary(const dcx_problem *p, double *x, double f, long *evaluations) {
    for (ptrdiff_t i = 0; i < 2 * p->n; i++) {
        double kept = x[i / 2], change = 0;
        for (double step = 2e-8; change <= 1.5e-14 && change >= -4e-12 && step < 1e-3; step *= 4) {
            x[i / 2] = kept + (i % 2 ? -step : step);
            change = phi(p, x, evaluations) - f;
        }
        x[i / 2] = kept;
        if (change < -4e-12) return 0;
    }
    return 1;
}

/* Algorithms 1 to 3 with the paper's constants, and no check of any kind. Returns the last value. */
static double bare_solve(const dcx_problem *p, int boosts, int polls, double *x, long *evaluations) {
    double u[MAX_N], y[MAX_N], d[MAX_N], f = phi(p, x, evaluations), trial = 0, poll_step = 10;
    int accepted_at_once = 1;
    for (;;) {
        double square = 0;
        p->subgrad_h(p->n, x, u, p->data);
        p->argmin(p->n, u, y, p->data);
        for (ptrdiff_t i = 0; i < p->n; i++) {
            d[i] = y[i] - x[i];
            square += d[i] * d[i];
            x[i] = y[i];
        }
        if (square > 0) f = phi(p, x, evaluations);
        if (square <= 1e-8 * 1e-8) {
            if (!polls || !poll_once(p, x, &f, &poll_step, evaluations)) return f;
        } else if (boosts && trial == 0) {
            trial = 10;
        } else if (boosts) {
            double step = trial;
            for (; step > 1e-30; step *= 0.25) {
                for (ptrdiff_t i = 0; i < p->n; i++) y[i] = x[i] + step * d[i];
                double value = phi(p, y, evaluations);
                if (value <= f - 1e-4 * step * step * square) {
                    for (ptrdiff_t i = 0; i < p->n; i++) x[i] = y[i];
                    f = value;
                    break;
                }
            }
            int at_once = step == trial;
            if (step > 1e-30) trial = accepted_at_once && at_once ? 2 * step : step;
            accepted_at_once = at_once;
        }
    }
}

/* Each of these solves from every row of `points` in place, and returns the evaluations of phi, or -1. */

long run_bare(int boosts, int polls, int tests, double *points, long count) {
    long evaluations = 0;
    for (double *x = points; x < points + 2 * count; x += 2) {
        double f = bare_solve(&example, boosts, polls, x, &evaluations);
        if (tests && !is_stationary(&example, x, f, &evaluations)) return -1;
    }
    return evaluations;
}

long run_dcx(PyObject *settings, double *points, long count, long solves_per_handle) {
    dcx_options options = {.settings = settings};
    dcx_solver *solver = NULL;
    dcx_result result;
    long evaluations = 0;
    for (long i = 0, left = 0; i < count && evaluations >= 0; i++, left--) {
        if (left == 0) {
            dcx_destroy(solver);
            dcx_create(&example, &options, &solver, NULL, 0);
            left = solves_per_handle;
        }
        int status = dcx_solve(solver, 2, points + 2 * i, points + 2 * i, &result);
        evaluations = status == DCX_CONVERGED ? evaluations + result.nfev : -1;
    }
    dcx_destroy(solver);
    return evaluations;
}
