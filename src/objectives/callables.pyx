"""An objective made of Python callables."""

from libc.math cimport NAN, fabs

import numpy as np

from dcx._core.objectives.objective cimport DC_STEP, SPLIT, Objective
from dcx._core.runtime.arrays cimport doubles_of, filled
from dcx._core.runtime.context cimport FAILED, Context
from dcx._core.runtime.vectors cimport copy

cdef object empty = np.empty


cdef class CallableObjective(Objective):
    cdef object g, h, grad_g, subgrad_h, argmin
    cdef tuple shape

    def __init__(self, Context context, tuple shape, g, h, grad_g, subgrad_h, argmin):
        cdef unsigned features = 0
        cdef Py_ssize_t n = 1
        for extent in shape:
            n *= extent
        if subgrad_h is not None:
            features = (DC_STEP if argmin is not None else 0) | (SPLIT if grad_g is not None else 0)
        Objective.__init__(self, context, n, features)
        self.shape = shape
        self.g, self.h, self.grad_g, self.subgrad_h, self.argmin = g, h, grad_g, subgrad_h, argmin

    cdef object call(self, function, const double* z):
        # Each call gets an array of its own, which it may keep or alter.
        return function(filled(empty(self.shape), z, self.n))

    cdef double scalar(self, function, str name, const double* z) noexcept:
        if self.context.status == FAILED:
            return NAN
        try:
            value = self.call(function, z)
            if isinstance(value, float):
                return value
            array = as_real(value, name)
            if array.size != 1:
                raise ValueError(f"{name} must return a number, but returned an array of shape {array.shape}")
            return array.item()
        except BaseException as error:
            self.context.fail(error)
            return NAN

    cdef void vector(self, function, str name, const double* z, double* out) noexcept:
        cdef Py_ssize_t i
        if self.context.status != FAILED:
            try:
                array = as_real(self.call(function, z), name)
                if array.shape != self.shape and (array.size != self.n or array.ndim > 1):
                    raise ValueError(f"{name} must return an array of shape {self.shape}, but returned {array.shape}")
                copy(self.n, doubles_of(array, self.n), out)
                return
            except BaseException as error:
                self.context.fail(error)
        for i in range(self.n):
            out[i] = NAN

    cdef double value(self, const double* z) noexcept nogil:
        cdef double g, h
        with gil:
            g = self.scalar(self.g, "g", z)
            h = self.scalar(self.h, "h", z)
        self.value_magnitude = fabs(g) + fabs(h)
        return g - h

    cdef void dc_step(self, double* y) noexcept nogil:
        with gil:
            self.vector(self.subgrad_h, "subgrad_h", self.x, y)
            self.vector(self.argmin, "argmin", y, y)

    cdef double smooth(self, const double* z, double* gradient) noexcept nogil:
        with gil:
            if gradient != NULL:
                self.vector(self.grad_g, "grad_g", z, gradient)
            return self.scalar(self.g, "g", z)

    cdef void subgradient(self, double* u) noexcept nogil:
        with gil:
            self.vector(self.subgrad_h, "subgrad_h", self.x, u)


cdef object as_real(object value, str name):
    try:
        array = np.asarray(value)
        if value is not None and array.dtype.kind in "fiubO":
            return array.astype(np.float64, order="C", copy=False)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must return real numbers, but returned {value!r:.80}")
