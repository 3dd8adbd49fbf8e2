"""A term whose function and gradient are Python callables."""

from libc.math cimport NAN

from dcx._core.objectives.blocks.matrix cimport scatter
from dcx._core.objectives.blocks.term cimport Term
from dcx._core.objectives.callables cimport call_for_number, call_for_vector
from dcx._core.objectives.objective cimport Objective, step_along
from dcx._core.runtime.vectors cimport copy


cdef class CallableTerm(Term):
    """`names` is what errors call the two functions."""

    cdef object function
    cdef object gradient
    cdef str function_name, gradient_name
    cdef tuple shape
    cdef double last_step
    cdef double last_value

    def __init__(self, function, gradient, tuple names, tuple shape, *placement):
        Term.__init__(self, *placement)
        self.function = function
        self.gradient = gradient
        self.function_name, self.gradient_name = names
        self.shape = shape

    cdef double call(self, const double* y, bint wants_value, double* dual) noexcept with gil:
        cdef double value = NAN
        if self.context.error is not None:
            return NAN
        try:
            if wants_value:
                value = call_for_number(self.function, self.function_name, self.shape, self.m, y)
            # Where the function is undefined, the point is rejected and its gradient is not asked for.
            if dual != NULL and (value - value == 0 or not wants_value):
                call_for_vector(self.gradient, self.gradient_name, self.shape, self.m, y, dual)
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
