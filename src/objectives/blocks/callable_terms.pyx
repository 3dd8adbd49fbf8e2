"""A term whose function and gradient are Python callables."""

from libc.math cimport NAN

from dcx._core.objectives.blocks.matrix cimport scatter
from dcx._core.objectives.blocks.term cimport Term
from dcx._core.objectives.callables cimport Caller
from dcx._core.objectives.objective cimport Objective, step_along
from dcx._core.runtime.vectors cimport copy


cdef class CallableTerm(Term):
    """`names` is what errors call the two functions."""

    cdef Caller function, gradient
    cdef double last_step
    cdef double last_value

    def __init__(self, function, gradient, tuple names, tuple shape, *placement):
        Term.__init__(self, *placement)
        self.function = Caller(function, names[0], shape, self.m)
        self.gradient = Caller(gradient, names[1], shape, self.m)

    cdef void reset(self) noexcept nogil:
        with gil:
            try:
                self.function.reset()
                self.gradient.reset()
            except BaseException as error:
                self.context.fail(error)

    cdef double call(self, const double* y, bint wants_value, double* dual) noexcept with gil:
        cdef double value = NAN
        if self.context.error is not None:
            return NAN
        try:
            if wants_value:
                value = self.function.number(y)
            # Where the function is undefined, the point is rejected and its gradient is not asked for.
            if dual != NULL and (value - value == 0 or not wants_value):
                self.gradient.vector(y, dual)
        except BaseException as error:
            self.context.fail(error)
            return NAN
        return value

    cdef double outer(self, const double* y, double* dual) noexcept nogil:
        return self.call(y, True, dual)

    cdef void differentiate(self) noexcept nogil:
        self.call(self.y, False, self.dual)

    cdef void aimed(self) noexcept nogil:
        self.last_step = NAN

    cdef double change(self, double t) noexcept nogil:
        if t != self.last_step:
            copy(self.m, self.y, self.spare)
            if self.matrix is None:
                step_along(<Objective> self.owner, t, self.spare)
            else:
                scatter(self.kernels, t, self.w, self.spare)
            self.last_step, self.last_value = t, self.call(self.spare, True, NULL)
        return self.last_value - self.f

    cdef void advanced(self, double t) noexcept nogil:
        self.f = self.last_value
