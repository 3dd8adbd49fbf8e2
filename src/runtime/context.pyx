"""The state that an objective, a set and a method share: status, clock, interrupts, random stream and threads."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY

from dcx._core.runtime.random cimport random_bits, seed_stream

cdef extern from "runtime/clock.h" nogil:
    double coarse_now "dcx_coarse_now"()

cdef extern from "runtime/parallel.h" nogil:
    void dcx_parallel_for(Py_ssize_t n_tasks, int n_threads, Task run, void* data)

cdef extern from "runtime/cores.h":
    void dcx_note_binding(int core)
    int dcx_core_count()
    int dcx_openmp_threads()
    void dcx_recount_openmp_threads()

cdef extern from "kernels/levels.h":
    int dcx_vector_level()

# Looking for Ctrl-C takes the GIL, which another thread may hold for 5 ms.
cdef double SIGNAL_INTERVAL = 0.1


cdef class Context:
    def __init__(self, int n_threads=1, unsigned long long seed=0, bint watches_signals=True):
        self.n_threads = n_threads
        self.watches_signals = watches_signals
        self.restart(seed)

    def restart(self, unsigned long long seed):
        """Be as a new context with this seed."""
        self.status, self.error, self.cancelled = RUNNING, None, False
        self.deadline = INFINITY
        self.watches = self.watches_signals
        self.next_signal_check = coarse_now() + SIGNAL_INTERVAL
        seed_stream(&self.random, seed, 0)

    def limit_time(self, double seconds):
        """End any solve that is still running this many seconds from now."""
        self.deadline = now() + seconds
        self.watches = True

    @property
    def seconds_left(self):
        return self.deadline - now()

    def resume(self):
        """Go on after a solve has ended. False if the time is up or the work was cancelled."""
        self.raise_error()
        self.status = RUNNING
        self.watch()
        self.raise_error()
        return self.status == RUNNING

    def use_stream(self, unsigned long long seed, unsigned long long stream):
        """Take the random stream of one start of a multistart."""
        seed_stream(&self.random, seed, stream)

    def draw_seed(self):
        return random_bits(&self.random)

    def cancel(self):
        """End the solve from another thread."""
        self.cancelled = True
        self.watches = True

    cdef void watch(self) noexcept nogil:
        if self.status != RUNNING:
            return
        if self.cancelled:
            self.status = CANCELLED
        elif self.deadline < INFINITY and now() >= self.deadline:
            self.status = TIME_LIMIT
        elif self.watches_signals and coarse_now() >= self.next_signal_check:
            self.next_signal_check = coarse_now() + SIGNAL_INTERVAL
            check_signals(self)

    cdef void fail(self, object error) noexcept:
        # Stop the solve, and keep the first exception for raise_error.
        if self.error is None:
            self.error = error
        self.status = FAILED

    cpdef int raise_error(self) except -1:
        """Raise the exception that stopped the solve, if one did."""
        if self.error is None:
            return 0
        error, self.error = self.error, None
        self.status = RUNNING
        try:
            raise error
        finally:
            error = None


cdef void parallel_for(Py_ssize_t n_tasks, int n_threads, Task run, void* data) noexcept nogil:
    dcx_parallel_for(n_tasks, n_threads, run, data)


cdef void check_signals(Context context) noexcept with gil:
    try:
        PyErr_CheckSignals()
    except BaseException as error:
        context.fail(error)


def vector_level():
    """The name of the vector kernels in use."""
    return ("baseline", "avx2", "avx512")[dcx_vector_level()]


def openmp_threads():
    """The threads that OpenMP allows, or 0 in a build without it."""
    return dcx_openmp_threads()


def core_count():
    """The cores that this thread's helpers can use, or 0 if the system does not say."""
    return dcx_core_count()


def note_binding(cores, bint recount):
    """Note that OpenMP has bound this thread, though the process has these cores. `recount` tells OpenMP of them."""
    for core in cores:
        dcx_note_binding(core)
    if recount:
        dcx_recount_openmp_threads()
