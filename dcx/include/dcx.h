/* The C interface of dcx: minimise g(x) - h(x) over R^n or a polyhedron, inside your own loop.
 *
 * Compile as C99 or C++ with dcx.get_include() and Python's headers on the include path. Nothing is linked: the
 * functions below reach the installed package through the running interpreter.
 *
 * A module compiled with this header loads in every later release. To keep that promise:
 *   - structs and the table of functions grow only at the end, and no constant changes its value;
 *   - each call passes the sizes of the caller's structs, and the library touches no more than that;
 *   - zero in a field always asks for the default, so begin every input struct as {0}.
 */
#ifndef DCX_H
#define DCX_H

#include <Python.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Raised by each release that adds to this file. */
#define DCX_API_VERSION 1

/* Statuses. Negative ones are errors, and later releases may add more. Positive ones are those of dcx.Status. */
enum {
    DCX_OK = 0,
    DCX_CONVERGED = 1,
    DCX_ITERATION_LIMIT = 2,
    DCX_TIME_LIMIT = 3,
    DCX_INFEASIBLE = 5,
    DCX_UNBOUNDED = 6,
    DCX_NUMERICAL_ERROR = 7,

    DCX_NULL_POINTER = -1,
    DCX_WRONG_DIMENSION = -2,
    DCX_INVALID_ARGUMENT = -3,
    DCX_CALLBACK_ERROR = -4, /* one of your functions returned the code in `callback_code` */
    DCX_BAD_POINT = -5,      /* the given point, or the objective there, is not finite */
    DCX_NO_MEMORY = -6,
    DCX_BUSY = -7,        /* a solver was used from inside one of its own callbacks */
    DCX_UNAVAILABLE = -8, /* Python is not running, or dcx is missing or too old */
    DCX_INTERRUPTED = -9, /* Ctrl-C arrived while dcx ran Python code; the signal is pending again */
    DCX_INTERNAL_ERROR = -10
};

/* What a solve established about its end point. */
enum { DCX_UNKNOWN = 0, DCX_CRITICAL = 1, DCX_D_STATIONARY = 2 };

/* Read x[0..n), and write out[0] for a value or out[0..n) for a vector. The two never overlap, and neither outlives
 * the call. Return 0, or any other code to end the solve. To reject a trial point, write NaN and return 0. */
typedef int (*dcx_function)(ptrdiff_t n, const double *x, double *out, void *data);

typedef struct dcx_problem {
    ptrdiff_t n;
    void *data; /* passed to each function; what it points to may change between solves */

    dcx_function g;         /* smooth, or convex; required */
    dcx_function h;         /* convex; required */
    dcx_function grad_g;    /* the gradient of g, or any subgradient at a kink */
    dcx_function subgrad_h; /* any subgradient of h */
    dcx_function argmin;    /* given u, the minimiser of g(x) - <u, x> over R^n */

    /* low <= x <= high. Entries may be infinite, and NULL is no bound. All arrays are copied. */
    const double *low, *high;

    /* row_low <= A x <= row_high, for m rows. A is m by n, row after row. If it is sparse, row r has the entries
     * A[k] in the columns A_columns[k], for A_starts[r] <= k < A_starts[r + 1]. */
    ptrdiff_t m;
    const double *A;
    const ptrdiff_t *A_starts, *A_columns;
    const double *row_low, *row_high;
} dcx_problem;

typedef struct dcx_options {
    const char *method; /* a name that dcx.minimize takes; NULL is "auto" */
    void *settings;     /* or a PyObject * from dcx.methods, borrowed for the call */
    ptrdiff_t maxiter;
    double max_time;    /* seconds for each call; 0 is no limit */
    double certify_tol; /* dcx.certify's tol */
    uint64_t seed;      /* every call begins from it, so that none depends on those before */
} dcx_options;

typedef struct dcx_result {
    double fun; /* the value at x, or NaN */
    ptrdiff_t nit, nfev;
    int stationarity;
    int callback_code;
} dcx_result;

typedef struct dcx_certificate {
    double fun;
    double slope;   /* the least over a spanning set, by finite differences */
    int stationary; /* d-stationarity was established */
    int descends;   /* a descent direction was found; with neither, the test could not decide */
    int callback_code;
    int reserved;
} dcx_certificate;

/* Opaque. One thread may use a solver at a time; different solvers share nothing. */
typedef struct dcx_solver dcx_solver;

/* ---- Private: how the functions below reach the library. ---- */

typedef struct dcx_table_ {
    int (*create)(const dcx_problem *, size_t, const dcx_options *, size_t, dcx_solver **, char *, size_t);
    int (*solve)(dcx_solver *, ptrdiff_t, const double *, double *, dcx_result *, size_t);
    int (*certify)(dcx_solver *, ptrdiff_t, const double *, double *, dcx_certificate *, size_t);
    int (*destroy)(dcx_solver *);
} dcx_table_;

/* A solver begins with a pointer to the table, so it can be passed between files and modules. */
static inline const dcx_table_ *dcx_table_of_(dcx_solver *solver) { return *(const dcx_table_ **)(void *)solver; }

static inline const dcx_table_ *dcx_load_table_(void) {
    static const dcx_table_ *table;
    if (!table) {
        PyObject *module = PyImport_ImportModule("dcx._capi");
        PyObject *capsule = module ? PyObject_CallMethod(module, "table", "i", DCX_API_VERSION) : NULL;
        if (capsule) table = (const dcx_table_ *)PyCapsule_GetPointer(capsule, "dcx._capi.table");
        Py_XDECREF(capsule);
        Py_XDECREF(module);
    }
    return table;
}

/* ---- The functions. ---- */

/* Call this with the GIL when your module is imported. Returns 0, or -1 with an ImportError set if the installed dcx
 * is missing or older than this header. */
static inline int dcx_import(void) { return dcx_load_table_() ? 0 : -1; }

/* Make a solver. It allocates, and takes the GIL if the caller does not hold it. `options` may be NULL. On an error,
 * *solver is NULL, and `message`, unless it is NULL, receives the cause in at most `message_size` bytes. */
static inline int dcx_create(const dcx_problem *problem, const dcx_options *options, dcx_solver **solver,
                             char *message, size_t message_size) {
    const dcx_table_ *table = NULL;
    int status = DCX_UNAVAILABLE;
    if (solver) *solver = NULL;
    if (Py_IsInitialized()) {
        PyGILState_STATE state = PyGILState_Ensure();
        table = dcx_load_table_();
        if (table)
            status = table->create(problem, sizeof *problem, options, sizeof *options, solver, message, message_size);
        else
            PyErr_Clear();
        PyGILState_Release(state);
    }
    if (!table && message && message_size) PyOS_snprintf(message, message_size, "dcx could not be imported");
    return status;
}

/* Solve from x0, or if it is NULL from the middle of the feasible set, and write the best point to x, which may be
 * x0. On an error x is left alone. `result` may be NULL. It needs no GIL and allocates nothing, except where linear
 * constraints are empty, ill-conditioned, or meet in a degenerate point that this solver has not cached. */
static inline int dcx_solve(dcx_solver *solver, ptrdiff_t n, const double *x0, double *x, dcx_result *result) {
    return solver ? dcx_table_of_(solver)->solve(solver, n, x0, x, result, sizeof *result) : DCX_NULL_POINTER;
}

/* Test x for d-stationarity, on the same terms. Returns DCX_OK if the test ran to its end, and DCX_INFEASIBLE if x is
 * outside the set. `direction`, unless it is NULL, receives a feasible unit direction that descends, or zeros. */
static inline int dcx_certify(dcx_solver *solver, ptrdiff_t n, const double *x, double *direction,
                              dcx_certificate *certificate) {
    if (!solver) return DCX_NULL_POINTER;
    return dcx_table_of_(solver)->certify(solver, n, x, direction, certificate, sizeof *certificate);
}

/* Free a solver; NULL is allowed. It takes the GIL if the caller does not hold it. */
static inline int dcx_destroy(dcx_solver *solver) { return solver ? dcx_table_of_(solver)->destroy(solver) : DCX_OK; }

/* A few words for a status. */
static inline const char *dcx_status_name(int status) {
    switch (status) {
    case DCX_OK: return "ok";
    case DCX_CONVERGED: return "converged";
    case DCX_ITERATION_LIMIT: return "iteration limit";
    case DCX_TIME_LIMIT: return "time limit";
    case DCX_INFEASIBLE: return "infeasible";
    case DCX_UNBOUNDED: return "unbounded";
    case DCX_NUMERICAL_ERROR: return "numerical error";
    case DCX_NULL_POINTER: return "null pointer";
    case DCX_WRONG_DIMENSION: return "wrong dimension";
    case DCX_INVALID_ARGUMENT: return "invalid argument";
    case DCX_CALLBACK_ERROR: return "callback error";
    case DCX_BAD_POINT: return "point or value not finite";
    case DCX_NO_MEMORY: return "out of memory";
    case DCX_BUSY: return "solver busy";
    case DCX_UNAVAILABLE: return "dcx unavailable";
    case DCX_INTERRUPTED: return "interrupted";
    case DCX_INTERNAL_ERROR: return "internal error";
    default: return "unknown status";
    }
}

#ifdef __cplusplus
}
#endif
#endif
