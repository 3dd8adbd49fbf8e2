"""The way from a compiled polyhedron to the solvers that are written in Python, or called from it."""

from libc.string cimport memset

from dcx._core.runtime.arrays cimport doubles_of, filled
from dcx._core.runtime.context cimport INFEASIBLE, stopped
from dcx._core.runtime.vectors cimport copy

import numpy as np


class EmptySetError(Exception):
    """A polyhedron has been proved empty."""


class Stopped(Exception):
    """The solve was stopped, for the reason that its context holds."""


cdef class Watch:
    """Lets those solvers see Ctrl-C and the time limit."""

    cdef Context context

    def __init__(self, Context context not None):
        self.context = context

    def check(self):
        if stopped(self.context):
            raise Stopped

    def interrupt_highs(self, kind, message, progress, reply, data):
        if stopped(self.context):
            reply.user_interrupt = True


cdef object array_of(const double* values, Py_ssize_t count):
    return filled(np.empty(count), values, count)


cdef bint deliver(point, double* x, Py_ssize_t n) except -1:
    if point is not None:
        copy(n, doubles_of(point, n), x)
    return point is not None


cdef class OutsideSolvers:
    def __init__(self, Context context not None, Rows rows not None, make):
        self.context, self.rows, self.make = context, rows, make

    cdef bint check_conflict(self, const double* weights) noexcept nogil:
        with gil:
            try:
                self.current().check_conflict(array_of(weights, self.rows.m))
                return True
            except BaseException as error:
                return self.fail(error)

    cdef bint seek_proof(self, const double* lower, const double* upper, const double* x) noexcept nogil:
        cdef Py_ssize_t n = self.rows.n, m = self.rows.m
        with gil:
            try:
                self.current().seek_proof(array_of(lower, n + m), array_of(upper, n + m), array_of(x, n))
                return True
            except BaseException as error:
                return self.fail(error)

    cdef bint is_priced_out(self, const double* lower, const double* upper, const double* v) noexcept nogil:
        cdef Py_ssize_t n = self.rows.n, m = self.rows.m
        if not self.has_vertex:
            return False
        with gil:
            try:
                return self.current().is_priced_out(array_of(v, n), array_of(lower, n + m), array_of(upper, n + m))
            except BaseException as error:
                return self.fail(error)

    cdef bint best_vertex(self, const double* cost, const double* x, double* vertex) noexcept nogil:
        cdef Py_ssize_t n = self.rows.n
        self.has_vertex = True
        memset(vertex, 0, n * sizeof(double))
        with gil:
            try:
                if deliver(self.current().best_vertex(array_of(cost, n), array_of(x, n)), vertex, n):
                    return True
                deliver(self.current().ray(), vertex, n)
                return False
            except BaseException as error:
                return self.fail(error)

    cdef bint load_basis(self, const signed char* side, Edges edges) noexcept nogil:
        with gil:
            try:
                arrays = self.current().basis(np.frombuffer((<char*> side)[:self.rows.n + self.rows.m], np.int8))
                return arrays is not None and edges.load(arrays, side) == 0
            except BaseException as error:
                return self.fail(error)

    cdef object current(self):
        if not self.is_current:
            self.solvers, self.is_current = self.make(self.rows, Watch(self.context)), True
        return self.solvers

    cdef bint fail(self, error) noexcept:
        if isinstance(error, EmptySetError):
            self.proved_empty = True
            self.context.status = INFEASIBLE
        elif not isinstance(error, Stopped):
            self.context.fail(error)
        return False
