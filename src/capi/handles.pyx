"""What stands behind dcx.h: the solver handle, and the table of functions."""

cimport cython
from cpython.exc cimport PyErr_SetInterrupt
from cpython.pycapsule cimport PyCapsule_New
from cpython.ref cimport Py_DECREF, Py_INCREF, PyObject
from libc.math cimport INFINITY, NAN, fabs, isfinite
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from dcx._core.capi.pointers cimport ARGMIN, GRAD_G, ROLES, SUBGRAD_H, G, H, PointerObjective
from dcx._core.judge.descent_test cimport DESCENT, NO_DESCENT, UNDECIDED, DescentTest, Verdict
from dcx._core.judge.findings cimport D_STATIONARY, KINK_IN_G, Finding, is_failure
from dcx._core.methods.bundle.proximal cimport ProximalBundle
from dcx._core.methods.driver cimport Solver
from dcx._core.objectives.objective cimport move_to
from dcx._core.runtime.arrays cimport filled, indices_of
from dcx._core.runtime.context cimport BAD_START, FAILED, INFEASIBLE, RUNNING, Context, now
from dcx._core.runtime.random cimport Random, seed_stream
from dcx._core.runtime.vectors cimport copy, largest_magnitude

import numpy as np

include "../../dcx/capi.pxd"

cdef extern from "dcx.h":
    ctypedef struct dcx_table_:
        int (*create)(const dcx_problem*, size_t, const dcx_options*, size_t, dcx_solver**, char*, size_t) noexcept
        int (*solve)(dcx_solver*, ptrdiff_t, const double*, double*, dcx_result*, size_t) noexcept nogil
        int (*certify)(dcx_solver*, ptrdiff_t, const double*, double*, dcx_certificate*, size_t) noexcept nogil
        int (*destroy)(dcx_solver*) noexcept nogil

cdef extern from "Python.h":
    int Py_IsInitialized() nogil

cdef extern from *:
    """
    #if defined(__clang__)
    #define DCX_COMPILER "clang " __clang_version__
    #elif defined(__GNUC__)
    #define DCX_COMPILER "gcc " __VERSION__
    #else
    #define DCX_COMPILER "unknown"
    #endif
    """
    const char* DCX_COMPILER

API_VERSION = DCX_API_VERSION
COMPILER = DCX_COMPILER.decode().strip()

cdef dcx_table_ TABLE
cdef object assemble = None


cdef struct Head:
    # What a dcx_solver* points to. The header relies on the table coming first.
    const dcx_table_* table
    PyObject* handle


class Refusal(ValueError):
    """An argument that has a status of its own. The arguments are that status and a message."""


@cython.final
cdef class Handle:
    cdef Head head
    cdef Context context
    cdef PointerObjective objective
    cdef Solver solver
    cdef DescentTest test
    cdef ProximalBundle cuts  # for certify at a kink in g; None without both derivatives
    cdef Random stream
    cdef double max_time
    cdef bint busy

    cdef int enter(self, ptrdiff_t n, const double* x) noexcept nogil:
        # Check what solve and certify have in common, and start the clock and the random stream.
        cdef Py_ssize_t i
        if self.busy:
            return DCX_BUSY
        if n != self.objective.n:
            return DCX_WRONG_DIMENSION
        for i in range(n if x != NULL else 0):
            if not isfinite(x[i]):
                return DCX_BAD_POINT
        self.busy = True
        self.context.error_code = 0
        self.context.random = self.stream
        if self.max_time > 0:
            self.context.deadline = now() + self.max_time
        return DCX_OK

    cdef int leave(self) noexcept nogil:
        self.busy = False
        if self.context.status == BAD_START:
            return DCX_BAD_POINT
        if self.context.status != FAILED:
            return self.context.status
        return DCX_CALLBACK_ERROR if self.context.error_code != 0 else self.take_exception()

    cdef int take_exception(self) noexcept with gil:
        error, self.context.error = self.context.error, None
        return status_of(error)

    cdef int solve(self, ptrdiff_t n, const double* x0, double* x, dcx_result* result) noexcept nogil:
        cdef int status = self.enter(n, x0)
        if status != DCX_OK:
            return status
        self.solver.solve(x0, False)
        status = self.leave()
        result.nit, result.nfev, result.callback_code = self.solver.nit, self.context.nfev, self.context.error_code
        if status > 0:
            copy(n, self.objective.x, x)
            result.fun, result.stationarity = self.objective.f, plain_stationarity(self.solver.method.stationarity)
        return status

    cdef int certify(self, ptrdiff_t n, const double* x, double* direction, dcx_certificate* found) noexcept nogil:
        cdef int status = self.enter(n, x)
        if status != DCX_OK:
            return status
        cdef Verdict verdict = self.examine(x)
        status = self.leave()
        found.callback_code = self.context.error_code
        if status == DCX_OK:
            found.fun, found.slope = self.objective.f, self.test.least_slope if self.test.least_slope < INFINITY else 0
            found.stationary, found.descends = verdict == NO_DESCENT, verdict == DESCENT
        if direction != NULL and found.descends:
            copy(n, self.test.direction, direction)
        elif direction != NULL and status >= 0:
            memset(direction, 0, n * sizeof(double))
        return status

    cdef Verdict examine(self, const double* x) noexcept nogil:
        # As dcx.certify does: at the nearest feasible point, which must be within the tolerance.
        cdef Py_ssize_t i, n = self.objective.n
        cdef double* nearest = self.test.direction
        cdef double allowed = max(self.test.scales.tol, 1e-12) * max(largest_magnitude(n, x), 1.0)
        self.context.status = RUNNING
        self.objective.reset()
        self.test.feasible.reset()
        copy(n, x, nearest)
        if not self.test.feasible.contains(nearest):
            self.test.feasible.project(nearest)
        for i in range(n):
            if fabs(nearest[i] - x[i]) > allowed and self.context.status == RUNNING:
                self.context.status = INFEASIBLE
        if self.context.status != RUNNING:
            return UNDECIDED
        if not isfinite(move_to(self.objective, nearest)):
            if self.context.status == RUNNING:
                self.context.status = BAD_START
            return UNDECIDED
        cdef Verdict verdict = self.test.decide()
        if self.test.finding == KINK_IN_G and self.cuts is not None and self.context.status == RUNNING:
            return self.cuts.examine(self.test)
        return verdict


cdef inline int plain_stationarity(Finding found) noexcept nogil:
    return found if found <= D_STATIONARY else DCX_UNKNOWN if is_failure(found) else DCX_CRITICAL


cdef int status_of(object error) noexcept:
    if isinstance(error, Refusal):
        return error.args[0]
    if isinstance(error, KeyboardInterrupt):
        PyErr_SetInterrupt()
        return DCX_INTERRUPTED
    if isinstance(error, MemoryError):
        return DCX_NO_MEMORY
    return DCX_INVALID_ARGUMENT if isinstance(error, (TypeError, ValueError)) else DCX_INTERNAL_ERROR


cdef object floats(const double* source, Py_ssize_t count, double missing):
    return np.full(count, missing) if source == NULL else filled(np.empty(count), source, count)


cdef object integers(const ptrdiff_t* source, Py_ssize_t count):
    result = np.empty(count, np.intp)
    if count > 0:
        memcpy(indices_of(result, count), source, count * sizeof(ptrdiff_t))
    return result


cdef object read_rows(const dcx_problem* problem):
    # The matrix, dense or as (values, columns, starts), and its limits.
    cdef Py_ssize_t entries, m = problem.m
    if problem.A == NULL or (problem.row_low == NULL and problem.row_high == NULL):
        raise Refusal(DCX_NULL_POINTER, "rows need A, and row_low or row_high")
    if (problem.A_starts == NULL) != (problem.A_columns == NULL):
        raise Refusal(DCX_NULL_POINTER, "a sparse matrix needs both A_starts and A_columns")
    if problem.A_starts == NULL:
        matrix = np.empty((m, problem.n))
        filled(matrix, problem.A, matrix.size)
    else:
        starts = integers(problem.A_starts, m + 1)
        if starts[0] != 0 or (np.diff(starts) < 0).any():
            raise ValueError("A_starts must begin at 0 and never fall")
        entries = problem.A_starts[m]
        matrix = floats(problem.A, entries, 0), integers(problem.A_columns, entries), starts
    return matrix, floats(problem.row_low, m, -INFINITY), floats(problem.row_high, m, INFINITY)


cdef Handle build(const dcx_problem* problem, const dcx_options* options):
    cdef Py_ssize_t n = problem.n
    cdef int role
    if problem.g == NULL or problem.h == NULL:
        raise Refusal(DCX_NULL_POINTER, "g and h are required")
    if n < 1 or problem.m < 0:
        raise Refusal(DCX_WRONG_DIMENSION, f"n must be positive and m not negative, but n = {n} and m = {problem.m}")
    if not (options.maxiter >= 0 and options.max_time >= 0 and 0 <= options.certify_tol < 1):
        raise ValueError("maxiter, max_time and certify_tol must not be negative, and certify_tol must be below 1")
    if options.method != NULL and options.settings != NULL:
        raise ValueError("give method or settings, not both")

    cdef Handle handle = Handle.__new__(Handle)
    handle.head = Head(&TABLE, <PyObject*> handle)
    handle.context = Context(1, 0, False)
    handle.max_time = options.max_time
    handle.context.watches = options.max_time > 0
    seed_stream(&handle.stream, <uint64_t> options.seed, 0)

    cdef PointerObjective objective = PointerObjective(handle.context, n)
    for role in range(ROLES):
        objective.callbacks[role].data = problem.data
    objective.callbacks[<int> G].function = problem.g
    objective.callbacks[<int> H].function = problem.h
    objective.callbacks[<int> GRAD_G].function = problem.grad_g
    objective.callbacks[<int> SUBGRAD_H].function = problem.subgrad_h
    objective.callbacks[<int> ARGMIN].function = problem.argmin
    objective.set_features()
    handle.objective = objective

    method, bounds = "auto", None
    if options.settings != NULL:
        method = <object> options.settings
    elif options.method != NULL:
        method = options.method.decode("utf-8", "replace")
    if problem.low != NULL or problem.high != NULL:
        bounds = floats(problem.low, n, -INFINITY), floats(problem.high, n, INFINITY)
    rows = read_rows(problem) if problem.m > 0 else None
    handle.solver, handle.test, handle.cuts = assemble(
        handle.context, objective, bounds, rows, method, options.maxiter, options.certify_tol
    )
    handle.test.prepare_to_decide()
    return handle


cdef inline void hand_over(void* target, size_t target_size, const void* source, size_t source_size) noexcept nogil:
    # The caller's struct may be that of an earlier release, and so shorter.
    if target_size == source_size:
        memcpy(target, source, source_size)
    else:
        memset(target, 0, target_size)
        memcpy(target, source, min(target_size, source_size))


cdef int create(const dcx_problem* given_problem, size_t problem_size, const dcx_options* given_options,
                size_t options_size, dcx_solver** solver, char* message, size_t message_size) noexcept:
    cdef dcx_problem problem
    cdef dcx_options options
    cdef Handle handle
    cdef bytes cause = b""
    cdef int status = DCX_OK
    memset(&options, 0, sizeof(options))
    try:
        if given_problem == NULL or solver == NULL:
            raise Refusal(DCX_NULL_POINTER, "problem and solver must not be NULL")
        hand_over(&problem, sizeof(problem), given_problem, problem_size)
        if given_options != NULL:
            hand_over(&options, sizeof(options), given_options, options_size)
        handle = build(&problem, &options)
        Py_INCREF(handle)
        solver[0] = <dcx_solver*> &handle.head
    except BaseException as error:
        cause = str(error.args[1] if isinstance(error, Refusal) else error).encode("ascii", "replace")
        status = status_of(error)
    if message != NULL and message_size > 0:
        message_size = min(message_size - 1, <size_t> len(cause))
        memcpy(message, <const char*> cause, message_size)
        message[message_size] = 0
    return status


cdef int solve(dcx_solver* solver, ptrdiff_t n, const double* x0, double* x, dcx_result* result,
               size_t result_size) noexcept nogil:
    cdef dcx_result found
    cdef int status = DCX_NULL_POINTER
    memset(&found, 0, sizeof(found))
    found.fun = NAN
    if x != NULL:
        status = (<Handle> (<Head*> solver).handle).solve(n, x0, x, &found)
    if result != NULL:
        hand_over(result, result_size, &found, sizeof(found))
    return status


cdef int certify(dcx_solver* solver, ptrdiff_t n, const double* x, double* direction, dcx_certificate* certificate,
                 size_t certificate_size) noexcept nogil:
    cdef dcx_certificate found
    cdef int status = DCX_NULL_POINTER
    if certificate == NULL:
        return status
    memset(&found, 0, sizeof(found))
    found.fun = found.slope = NAN
    if x != NULL:
        status = (<Handle> (<Head*> solver).handle).certify(n, x, direction, &found)
    hand_over(certificate, certificate_size, &found, sizeof(found))
    return status


cdef void release(PyObject* handle) noexcept with gil:
    Py_DECREF(<object> handle)


cdef int destroy(dcx_solver* solver) noexcept nogil:
    # A static destructor may come after Python has ended, when taking the GIL would crash.
    if not Py_IsInitialized():
        return DCX_UNAVAILABLE
    if (<Handle> (<Head*> solver).handle).busy:
        return DCX_BUSY
    release((<Head*> solver).handle)
    return DCX_OK


def export(assembler):
    """A capsule of the table. `assembler` makes a solver and the two parts of certify for an objective."""
    global assemble
    assemble = assembler
    TABLE.create, TABLE.solve, TABLE.certify, TABLE.destroy = create, solve, certify, destroy
    return PyCapsule_New(&TABLE, "dcx._capi.table", NULL)
