from dcx._core.judge.fall cimport Course
from dcx._core.judge.last_check cimport LastCheck
from dcx._core.judge.ray_test cimport RayTest
from dcx._core.judge.scales cimport Part
from dcx._core.methods.method cimport Method
from dcx._core.methods.saddles.saddle_exit cimport SaddleExit
from dcx._core.runtime.context cimport Status


cdef class Solver(Part):
    # Set up once; solves many times without allocation, and without the GIL unless it has an observer.
    cdef Method method
    cdef RayTest ray_test  # None where the objective is known to be bounded below
    cdef LastCheck last_check
    cdef SaddleExit saddle_exit  # None where the solve ends at the first stationary point
    cdef object observer
    cdef bint observed
    cdef Py_ssize_t maxiter
    cdef readonly Py_ssize_t nit
    cdef double* checkpoint  # x at the last look for a ray
    cdef double checkpoint_size
    cdef double first_size, first_value, first_magnitude

    # Solve from x0, or if it is NULL from a start that the objective or the set gives (a random one with `scatter`).
    # The answer is in objective.x, objective.f, method.stationarity, nit and context.nfev.
    cdef Status solve(self, const double* x0, bint scatter) noexcept nogil

    cdef void begin(self, const double* x0, bint scatter) noexcept nogil
    cdef void iterate(self) noexcept nogil
    cdef void review_end(self) noexcept nogil
    cdef bint obey(self, Course verdict) noexcept nogil
    cdef void leave_saddle(self) noexcept nogil
    cdef void go_on(self, int move) noexcept nogil
    cdef void conclude(self) noexcept nogil
    cdef void return_to_set(self) noexcept nogil
    cdef void observe(self, int move) noexcept with gil
