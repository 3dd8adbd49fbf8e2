"""g and h apart, at any point, with no call of the other."""

from cpython.object cimport PyObject, PyTypeObject
from libc.math cimport copysign, fabs

from dcx._core.objectives.blocks.expression cimport Expression
from dcx._core.objectives.blocks.scalars cimport huber_slope
from dcx._core.objectives.blocks.term cimport Term
from dcx._core.objectives.objective cimport UNCACHED, move_to
from dcx._core.runtime.vectors cimport copy

cdef extern from "Python.h":
    bint PyObject_TypeCheck(PyObject* instance, PyTypeObject* kind) nogil  # it only reads

cdef PyTypeObject* EXPRESSION = <PyTypeObject*> Expression


cdef double convex_side(Objective objective, const double* z, double* slope) noexcept nogil:
    cdef double value = objective.smooth(z, slope)
    cdef Py_ssize_t i
    for i in range(objective.n if objective.l1 != NULL else 0):
        value += objective.l1[i] * fabs(z[i])
        if slope != NULL and z[i] != 0:
            slope[i] += copysign(objective.l1[i], z[i])
    return value


cdef void concave_slope(Objective objective, double* z, double* slope) noexcept nogil:
    cdef double* x = objective.x
    cdef double f = objective.f
    if objective.features & UNCACHED:
        objective.x = z
        objective.subgradient(slope)
        objective.x = x
    elif PyObject_TypeCheck(<PyObject*> objective, EXPRESSION):
        slope_of_terms(<Expression> objective, z, slope)
    else:
        copy(objective.n, x, objective.trial)
        move_to(objective, z)
        objective.subgradient(slope)
        objective.drifted = move_to(objective, objective.trial) != f
        objective.f = f


cdef void slope_of_terms(Expression expression, const double* z, double* slope) noexcept nogil:
    # The terms of h have negative weights, so the sum is built with its sign turned.
    cdef Py_ssize_t i
    for i in range(expression.n):
        slope[i] = -2 * expression.own.h_squares * z[i] - (-1 if z[i] < 0 else 1) * expression.own.h_abs
        slope[i] -= expression.own.h_huber * huber_slope(z[i], expression.own.delta)
    for i in range(expression.n_terms):
        if (<Term> expression.terms[i]).in_h:
            (<Term> expression.terms[i]).value(z, slope)
    for i in range(expression.n):
        slope[i] = -slope[i]
