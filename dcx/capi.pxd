# The C interface of dcx, for Cython: `from dcx.capi cimport ...`. dcx.h documents each name.
# Put dcx.get_include() on the C compiler's include path, and call dcx_import() at the top of the module.

cdef extern from "dcx.h" nogil:
    enum:
        DCX_API_VERSION

    enum:
        DCX_OK
        DCX_CONVERGED
        DCX_ITERATION_LIMIT
        DCX_TIME_LIMIT
        DCX_INFEASIBLE
        DCX_UNBOUNDED
        DCX_NUMERICAL_ERROR
        DCX_NULL_POINTER
        DCX_WRONG_DIMENSION
        DCX_INVALID_ARGUMENT
        DCX_CALLBACK_ERROR
        DCX_BAD_POINT
        DCX_NO_MEMORY
        DCX_BUSY
        DCX_UNAVAILABLE
        DCX_INTERRUPTED
        DCX_INTERNAL_ERROR

    enum:
        DCX_UNKNOWN
        DCX_CRITICAL
        DCX_D_STATIONARY

    ctypedef int (*dcx_function)(ptrdiff_t n, const double* x, double* out, void* data) noexcept nogil

    # Cython does not clear a local struct: begin one with memset, or as an attribute of an extension type.
    ctypedef struct dcx_problem:
        ptrdiff_t n
        void* data
        dcx_function g
        dcx_function h
        dcx_function grad_g
        dcx_function subgrad_h
        dcx_function argmin
        const double* low
        const double* high
        ptrdiff_t m
        const double* A
        const ptrdiff_t* A_starts
        const ptrdiff_t* A_columns
        const double* row_low
        const double* row_high

    ctypedef struct dcx_options:
        const char* method
        void* settings  # <void*> of an object from dcx.methods
        ptrdiff_t maxiter
        double max_time
        double certify_tol
        unsigned long long seed

    ctypedef struct dcx_result:
        double fun
        ptrdiff_t nit
        ptrdiff_t nfev
        int stationarity
        int callback_code

    ctypedef struct dcx_certificate:
        double fun
        double slope
        int stationary
        int descends
        int callback_code

    ctypedef struct dcx_solver

    int dcx_create(
        const dcx_problem* problem, const dcx_options* options, dcx_solver** solver, char* message, size_t message_size
    )
    int dcx_solve(dcx_solver* solver, ptrdiff_t n, const double* x0, double* x, dcx_result* result)
    int dcx_certify(dcx_solver* solver, ptrdiff_t n, const double* x, double* direction, dcx_certificate* certificate)
    int dcx_destroy(dcx_solver* solver)
    const char* dcx_status_name(int status)

cdef extern from "dcx.h":
    int dcx_import() except -1
