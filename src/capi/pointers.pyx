"""An objective made of C function pointers."""

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport NAN, fabs
from libc.string cimport memcmp, memset

from dcx._core.objectives.objective cimport DC_STEP, DIFFERENTIABLE, OPAQUE_G, SPLIT, UNCACHED, step_along
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.context cimport FAILED, Context
from dcx._core.runtime.vectors cimport copy

import numpy as np

from dcx._core.objectives.callables import NAMES


cdef object code_error(str name, int code):
    return RuntimeError(f"{name} returned the error code {code}")


cdef class CompiledFunction:
    """The function and data in a capsule. Python can call it, for a problem that mixes it with Python callables."""

    cdef Callback callback
    cdef object capsule, owner
    cdef str name

    def __init__(self, capsule, owner, str name):
        self.callback.function = <Function> PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
        self.callback.data = PyCapsule_GetContext(capsule)
        self.capsule, self.owner, self.name = capsule, owner, name

    def __call__(self, x):
        cdef Py_ssize_t n = x.size
        result = np.full(() if self.name in NAMES[:2] else x.shape, NAN)
        cdef int code = self.callback.function(n, doubles_of(x, n), doubles_of(result, 1), self.callback.data)
        if code != 0:
            raise code_error(self.name, code)
        return result


cdef void raise_later(PointerObjective self, Role role, int code) noexcept with gil:
    self.context.fail(code_error(NAMES[role], code))


cdef void record_failure(PointerObjective self, Role role, int code) noexcept nogil:
    self.context.error_code = code
    self.context.status = FAILED
    if self.owners is not None:
        raise_later(self, role, code)


cdef inline bint call(PointerObjective self, Role role, const double* x, double* out) noexcept nogil:
    cdef int code = self.callbacks[<int> role].function(self.n, x, out, self.callbacks[<int> role].data)
    if code != 0:
        record_failure(self, role, code)
    return code == 0


cdef void spoil(PointerObjective self, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(self.n):
        out[i] = NAN


cdef inline void call_vector(PointerObjective self, Role role, const double* x, double* out) noexcept nogil:
    # After one failure, no function is called again.
    if self.context.status == FAILED or not call(self, role, x, out):
        spoil(self, out)


cdef inline double evaluate(PointerObjective self, const double* z) noexcept nogil:
    # The functions write to fields, since a guarded stack frame would cost as much as a tiny objective.
    self.value_g = self.value_h = NAN
    if self.context.status == FAILED or not call(self, G, z, &self.value_g) or not call(self, H, z, &self.value_h):
        return NAN
    self.value_magnitude = fabs(self.value_g) + fabs(self.value_h)
    return self.value_g - self.value_h


cdef int zero_value(ptrdiff_t n, const double* x, double* out, void* data) noexcept nogil:
    out[0] = 0
    return 0


cdef int zero_vector(ptrdiff_t n, const double* x, double* out, void* data) noexcept nogil:
    memset(out, 0, n * sizeof(double))
    return 0


cdef class PointerObjective(Objective):
    def __init__(self, Context context, Py_ssize_t n, tuple functions=None):
        # `functions` holds a CompiledFunction or None for each of NAMES.
        Objective.__init__(self, context, n, UNCACHED | OPAQUE_G)
        self.u, self.valued, self.valued_g = self.doubles(n), self.doubles(n), NAN
        self.owners = functions
        cdef int role
        if functions is not None:
            for role in range(ROLES):
                if functions[role] is not None:
                    self.callbacks[role] = (<CompiledFunction?> functions[role]).callback
            self.set_features()

    cdef void set_features(self) noexcept:
        if self.callbacks[<int> H].function == NULL:
            self.callbacks[<int> H].function, self.callbacks[<int> SUBGRAD_H].function = zero_value, zero_vector
            self.features |= DIFFERENTIABLE if self.callbacks[<int> GRAD_G].function != NULL else 0
        if self.callbacks[<int> SUBGRAD_H].function != NULL:
            self.features |= DC_STEP if self.callbacks[<int> ARGMIN].function != NULL else 0
            self.features |= SPLIT if self.callbacks[<int> GRAD_G].function != NULL else 0

    cdef double value(self, const double* z) noexcept nogil:
        cdef double value = evaluate(self, z)
        if self.features & SPLIT:
            copy(self.n, z, self.valued)
            self.valued_g = self.value_g if value == value else NAN
        return value

    cdef void reset(self) noexcept nogil:
        self.valued_g = NAN

    # The next two are the fallbacks with value() inlined: a tiny objective costs no more than that virtual call.

    cdef void refresh(self) noexcept nogil:
        self.f = evaluate(self, self.x)
        self.magnitude = self.value_magnitude

    cdef double change(self, double t) noexcept nogil:
        cdef double* entry
        cdef double kept, value
        self.context.nfev += 1
        self.trial_step = t
        if self.line.size == 1 and self.line.index != NULL and self.low == NULL:
            # Along an axis, borrow x itself rather than copy it.
            entry = self.x + self.line.index[0]
            kept = entry[0]
            entry[0] = kept + t * self.line.values[0]
            value = evaluate(self, self.x)
            entry[0] = kept
        else:
            if self.line.index != NULL:
                copy(self.n, self.x, self.trial)
            step_along(self, t, self.trial)
            value = evaluate(self, self.trial)
        self.trial_value, self.trial_magnitude = value, self.value_magnitude
        return value - self.f

    cdef void dc_step(self, double* y) noexcept nogil:
        cdef double* u = self.u
        if self.context.status == FAILED or not call(self, SUBGRAD_H, self.x, u) or not call(self, ARGMIN, u, y):
            spoil(self, y)

    cdef double smooth(self, const double* z, double* gradient) noexcept nogil:
        cdef double g = NAN
        if gradient != NULL:
            call_vector(self, GRAD_G, z, gradient)
            if self.valued_g == self.valued_g and memcmp(z, self.valued, self.n * sizeof(double)) == 0:
                return self.valued_g
        return g if self.context.status != FAILED and call(self, G, z, &g) else NAN

    cdef void subgradient(self, double* u) noexcept nogil:
        call_vector(self, SUBGRAD_H, self.x, u)
