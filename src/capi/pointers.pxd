cimport cython

from dcx._core.objectives.objective cimport Objective

ctypedef int (*Function)(ptrdiff_t n, const double* x, double* out, void* data) noexcept nogil


cdef struct Callback:
    Function function  # NULL if it was not given
    void* data


cdef enum Role:
    G, H, GRAD_G, SUBGRAD_H, ARGMIN, ROLES


@cython.final
cdef class PointerObjective(Objective):
    cdef Callback[<int> ROLES] callbacks
    cdef tuple owners  # the Python objects behind them, if any; then an error code becomes an exception
    cdef double* u
    cdef double value_h
    cdef double* valued  # the point of the last value(), and g there, which smooth() may want next
    cdef double valued_g

    # Call once `callbacks` is filled.
    cdef void set_features(self) noexcept
