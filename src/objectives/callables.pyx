"""An objective made of Python callables, and the checked calls of them."""

from libc.math cimport NAN, fabs
from libc.string cimport memset

import numpy as np

from dcx._core.objectives.objective cimport DC_STEP, DIFFERENTIABLE, OPAQUE_G, SPLIT, UNCACHED, Objective
from dcx._core.runtime.arrays cimport doubles_of, filled
from dcx._core.runtime.context cimport FAILED, Context
from dcx._core.runtime.vectors cimport copy

cdef object asarray = np.asarray, empty = np.empty, MaskedArray = np.ma.MaskedArray


cdef class CallableObjective(Objective):
    cdef object g, h, grad_g, subgrad_h, argmin
    cdef tuple shape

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
        self.shape = shape
        self.g, self.h, self.grad_g, self.subgrad_h, self.argmin = g, h, grad_g, subgrad_h, argmin

    cdef double scalar(self, function, str name, const double* z) noexcept:
        if self.context.status == FAILED:
            return NAN
        try:
            return call_for_number(function, name, self.shape, self.n, z)
        except BaseException as error:
            self.context.fail(error)
            return NAN

    cdef void vector(self, function, str name, const double* z, double* out) noexcept:
        cdef Py_ssize_t i
        if self.context.status != FAILED:
            try:
                call_for_vector(function, name, self.shape, self.n, z, out)
                return
            except BaseException as error:
                self.context.fail(error)
        for i in range(self.n):
            out[i] = NAN

    cdef double value(self, const double* z) noexcept nogil:
        cdef double g, h
        with gil:
            g = self.scalar(self.g, "g", z)
            h = 0 if self.h is None else self.scalar(self.h, "h", z)
        self.value_g, self.value_magnitude = g, fabs(g) + fabs(h)
        return g - h

    cdef void dc_step(self, double* y) noexcept nogil:
        with gil:
            self.subgradient(y)
            self.vector(self.argmin, "argmin", y, y)

    cdef double smooth(self, const double* z, double* gradient) noexcept nogil:
        with gil:
            if gradient != NULL:
                self.vector(self.grad_g, "grad_g", z, gradient)
            return self.scalar(self.g, "g", z)

    cdef void subgradient(self, double* u) noexcept nogil:
        if self.h is None:
            memset(u, 0, self.n * sizeof(double))
            return
        with gil:
            self.vector(self.subgrad_h, "subgrad_h", self.x, u)


cdef double call_for_number(function, str name, tuple shape, Py_ssize_t n, const double* z) except? -1:
    value = function(filled(empty(shape), z, n))
    if isinstance(value, float):
        return value
    array = as_real(value, name)
    if array.size != 1:
        raise ValueError(f"{name} must return a number, but returned an array of shape {array.shape}")
    return array.item()


cdef int call_for_vector(function, str name, tuple shape, Py_ssize_t n, const double* z, double* out) except -1:
    array = as_real(function(filled(empty(shape), z, n)), name)
    if array.shape != shape and (array.size != n or array.ndim > 1):
        raise ValueError(f"{name} must return an array of shape {shape}, but returned {array.shape}")
    copy(n, doubles_of(array, n), out)
    return 0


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
