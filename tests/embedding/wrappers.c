/* The inline functions of dcx.h as symbols for ctypes, and a problem to give them: |x|^2 + c'x - |x|_1. */
#include <dcx.h>
#include <math.h>
#include <pthread.h>

typedef struct {
    double c[4];
    long calls, failing_call; /* the call with this number returns 42 */
} Data;

static int count(void *data) { return ++((Data *)data)->calls == ((Data *)data)->failing_call ? 42 : 0; }

int g(ptrdiff_t n, const double *x, double *out, void *data) {
    *out = 0;
    for (ptrdiff_t i = 0; i < n; i++) *out += x[i] * (x[i] + ((Data *)data)->c[i]);
    return count(data);
}

int h(ptrdiff_t n, const double *x, double *out, void *data) {
    *out = 0;
    for (ptrdiff_t i = 0; i < n; i++) *out += fabs(x[i]);
    return count(data);
}

int grad_g(ptrdiff_t n, const double *x, double *out, void *data) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = 2 * x[i] + ((Data *)data)->c[i];
    return count(data);
}

int subgrad_h(ptrdiff_t n, const double *x, double *out, void *data) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = x[i] >= 0 ? 1 : -1;
    return count(data);
}

int argmin(ptrdiff_t n, const double *u, double *out, void *data) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = (u[i] - ((Data *)data)->c[i]) / 2;
    return count(data);
}

int create(const dcx_problem *problem, const dcx_options *options, dcx_solver **solver, char *message, size_t size) {
    return dcx_create(problem, options, solver, message, size);
}

int solve(dcx_solver *solver, ptrdiff_t n, const double *x0, double *x, dcx_result *result) {
    return dcx_solve(solver, n, x0, x, result);
}

int certify(dcx_solver *solver, ptrdiff_t n, const double *x, double *direction, dcx_certificate *certificate) {
    return dcx_certify(solver, n, x, direction, certificate);
}

int destroy(dcx_solver *solver) { return dcx_destroy(solver); }

/* As a module would whose dcx_result ended after `fun`. */
int solve_with_short_result(dcx_solver *solver, ptrdiff_t n, double *x, dcx_result *result) {
    return dcx_table_of_(solver)->solve(solver, n, x, x, result, sizeof result->fun);
}

/* Returns how many of the rounds converged. */
long rounds(const dcx_problem *problem, long total) {
    long converged = 0;
    for (long i = 0; i < total; i++) {
        dcx_solver *solver;
        double x[4] = {0.5, 1, 0, 0};
        dcx_create(problem, NULL, &solver, NULL, 0);
        converged += dcx_solve(solver, problem->n, x, x, NULL) == DCX_CONVERGED;
        dcx_destroy(solver);
    }
    return converged;
}

typedef struct {
    dcx_solver *solver;
    double *points;
    long n, count, certified;
} Share;

static void *work(void *argument) {
    Share *share = argument;
    for (double *x = share->points; x < share->points + share->n * share->count; x += share->n) {
        dcx_certificate certificate;
        if (dcx_solve(share->solver, share->n, x, x, NULL) == DCX_CONVERGED &&
            dcx_certify(share->solver, share->n, x, NULL, &certificate) == DCX_OK)
            share->certified += certificate.stationary;
    }
    return NULL;
}

/* Each of up to 8 solvers gets a thread and `count` points. Returns how many ends were certified. */
long on_threads(dcx_solver **solvers, int n_threads, double *points, long n, long count) {
    pthread_t threads[8];
    Share shares[8];
    long certified = 0;
    for (int i = 0; i < n_threads; i++) {
        shares[i] = (Share){solvers[i], points + i * n * count, n, count, 0};
        if (pthread_create(&threads[i], NULL, work, &shares[i]) != 0) abort();
    }
    for (int i = 0; i < n_threads; i++) {
        pthread_join(threads[i], NULL);
        certified += shares[i].certified;
    }
    return certified;
}
