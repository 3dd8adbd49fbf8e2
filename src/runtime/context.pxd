from dcx._core.runtime.random cimport Random

cdef extern from "runtime/clock.h" nogil:
    double now "dcx_now"()

ctypedef void (*Task)(void* data, Py_ssize_t task, int thread) noexcept nogil

# The one parallel loop: see parallel.h.
cdef void parallel_for(Py_ssize_t n_tasks, int n_threads, Task run, void* data) noexcept nogil


cdef enum Status:
    # Those from 1 to 99 are the values of dcx.Status.
    RUNNING = 0
    CONVERGED = 1
    ITERATION_LIMIT = 2
    TIME_LIMIT = 3
    STOPPED_BY_CALLBACK = 4
    INFEASIBLE = 5
    UNBOUNDED = 6
    NUMERICAL_ERROR = 7
    CONSTRAINTS_NOT_MET = 8
    FAILED = 100  # `error` holds an exception, or `error_code` a C callback's code
    CANCELLED = 101
    BAD_START = 102  # the objective is not finite at the start


cdef class Context:
    # What the parts of one solver share. One thread uses it at a time.
    cdef Status status
    cdef Random random
    cdef readonly int n_threads  # for loops inside the objective
    cdef readonly Py_ssize_t nfev
    cdef readonly object error
    cdef int error_code
    cdef double deadline
    cdef double next_signal_check
    cdef bint watches_signals
    cdef bint watches  # signals or a deadline
    cdef bint cancelled

    cdef void watch(self) noexcept nogil
    cdef void fail(self, object error) noexcept
    cpdef int raise_error(self) except -1


cdef inline bint stopped(Context context) noexcept nogil:
    # Every loop that can run for long asks this (about 10 ns), from the solver's own thread, and leaves if so.
    if context.watches:
        context.watch()
    return context.status != RUNNING
