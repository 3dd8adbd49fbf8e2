"""An objective made of Python callables, and the checked calls of them."""

cimport cython
from libc.math cimport NAN, fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

import numpy as np

from dcx._core.objectives.objective cimport DC_STEP, DIFFERENTIABLE, OPAQUE_G, SPLIT, UNCACHED, Objective
from dcx._core.runtime.arrays cimport doubles_of, filled
from dcx._core.runtime.context cimport FAILED, Context
from dcx._core.runtime.random cimport scramble
from dcx._core.runtime.vectors cimport copy

NAMES = ("g", "h", "grad_g", "subgrad_h", "argmin")

cdef object asarray = np.asarray, empty = np.empty, MaskedArray = np.ma.MaskedArray

# A function's results are kept in two generations of at most this size. A new one drives out the older.
cdef Py_ssize_t GENERATION_BYTES = 2 ** 24
cdef Py_ssize_t ENTRY_BYTES = 200  # Python's own, for a key, a value and their place in a dict


cdef class CallableObjective(Objective):
    cdef Caller g, h, grad_g, subgrad_h, argmin  # None if not given
    cdef list callers

    def __init__(self, Context context, tuple shape, g, h, grad_g, subgrad_h, argmin):
        cdef unsigned features = UNCACHED | OPAQUE_G
        cdef Py_ssize_t n = 1
        for extent in shape:
            n *= extent
        if h is None and grad_g is not None:
            features |= DIFFERENTIABLE
        if subgrad_h is not None or h is None:
            features |= (DC_STEP if argmin is not None else 0) | (SPLIT if grad_g is not None else 0)
        Objective.__init__(self, context, n, features)
        self.callers = [
            None if function is None else Caller(function, name, shape, n)
            for name, function in zip(NAMES, (g, h, grad_g, subgrad_h, argmin))
        ]
        self.g, self.h, self.grad_g, self.subgrad_h, self.argmin = self.callers

    cdef void reset(self) noexcept nogil:
        with gil:
            try:
                for caller in self.callers:
                    if caller is not None:
                        (<Caller> caller).reset()
            except BaseException as error:
                self.context.fail(error)

    cdef double scalar(self, Caller function, const double* z) noexcept:
        if self.context.status == FAILED:
            return NAN
        try:
            return function.number(z)
        except BaseException as error:
            self.context.fail(error)
            return NAN

    cdef void vector(self, Caller function, const double* z, double* out) noexcept:
        cdef Py_ssize_t i
        if self.context.status != FAILED:
            try:
                function.vector(z, out)
                return
            except BaseException as error:
                self.context.fail(error)
        for i in range(self.n):
            out[i] = NAN

    cdef double value(self, const double* z) noexcept nogil:
        cdef double g, h
        with gil:
            g = self.scalar(self.g, z)
            h = 0 if self.h is None else self.scalar(self.h, z)
        self.value_g, self.value_magnitude = g, fabs(g) + fabs(h)
        return g - h

    cdef void dc_step(self, double* y) noexcept nogil:
        with gil:
            self.subgradient(y)
            self.vector(self.argmin, y, y)

    cdef double smooth(self, const double* z, double* gradient) noexcept nogil:
        with gil:
            if gradient != NULL:
                self.vector(self.grad_g, z, gradient)
            return self.scalar(self.g, z)

    cdef void subgradient(self, double* u) noexcept nogil:
        if self.h is None:
            memset(u, 0, self.n * sizeof(double))
            return
        with gil:
            self.vector(self.subgrad_h, self.x, u)


@cython.final
cdef class Caller:
    def __init__(self, function, str name, tuple shape, Py_ssize_t n):
        self.function, self.name, self.shape, self.n = function, name, shape, n

    cdef int reset(self) except -1:
        self.recent, self.older = {}, None
        return 0

    cdef double number(self, const double* z) except? -1:
        cdef bytes key = fingerprint(self.n, z)
        value = self.recall(key)
        if value is not None:
            return value
        value = self.function(filled(empty(self.shape), z, self.n))
        if not isinstance(value, float):
            array = as_real(value, self.name)
            if array.size != 1:
                raise ValueError(f"{self.name} must return a number, but returned an array of shape {array.shape}")
            value = array.item()
        self.remember(key, value, 0)
        return value

    cdef int vector(self, const double* z, double* out) except -1:
        cdef bytes key = fingerprint(self.n, z)
        array = self.recall(key)
        if array is None:
            array = as_real(self.function(filled(empty(self.shape), z, self.n)), self.name)
            if array.shape != self.shape and (array.size != self.n or array.ndim > 1):
                raise ValueError(f"{self.name} must return an array of shape {self.shape}, but returned {array.shape}")
            self.remember(key, array, self.n * sizeof(double))
        copy(self.n, doubles_of(array, self.n), out)
        return 0

    cdef object recall(self, bytes key):
        value = None if self.recent is None else self.recent.get(key)
        return self.older.get(key) if value is None and self.older is not None else value

    cdef int remember(self, bytes key, object value, Py_ssize_t size) except -1:
        if self.recent is None:
            return 0
        if len(self.recent) * (size + ENTRY_BYTES) > GENERATION_BYTES:
            self.recent, self.older = {}, self.recent
        self.recent[key] = value
        return 0


cdef bytes fingerprint(Py_ssize_t n, const double* z):
    # 128 bits, which two points share by chance less often than hardware errs.
    cdef uint64_t[2] sums = [0, 0]
    cdef uint64_t bits, place = 0
    cdef double entry
    cdef Py_ssize_t i
    for i in range(n):
        entry = z[i] + 0.0  # -0.0 is the same point
        memcpy(&bits, &entry, sizeof(bits))
        place += 0x9E3779B97F4A7C15ULL
        bits = scramble(scramble(bits) + place)
        sums[0] += bits
        sums[1] += scramble(bits)
    return (<char*> sums)[:sizeof(sums)]


cdef object as_real(object value, str name):
    try:
        array = asarray(value)
        if value is not None and array.dtype.kind in "fiubO":
            array = array.astype(np.float64, order="C")  # a copy, and so aligned
            if isinstance(value, MaskedArray):  # NumPy's masked functions mask what is undefined
                np.copyto(array, NAN, where=value.mask)
            return array
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must return real numbers, but returned {value!r:.80}")
