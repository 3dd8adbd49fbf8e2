"""Python's view of a compiled feasible set, for the public methods of `dcx.sets` and for tests."""

from dcx._core.geometry.direction cimport Direction, coordinate, dense
from dcx._core.geometry.feasible_set cimport FeasibleSet
from dcx._core.runtime.arrays cimport doubles_of, indices_of
from dcx._core.runtime.context cimport INFEASIBLE, NUMERICAL_ERROR, RUNNING

import numpy as np


cdef class SetInspector:
    cdef FeasibleSet region

    def __init__(self, FeasibleSet region not None):
        self.region = region

    cdef int check(self) except -1:
        self.region.context.raise_error()
        status, self.region.context.status = self.region.context.status, RUNNING
        if status == INFEASIBLE:
            raise ValueError("the set is empty: no point meets all of its constraints")
        if status == NUMERICAL_ERROR:
            raise ArithmeticError(
                "no point of the set was found, nor a proof that it is empty: its constraints are too ill-conditioned "
                "for double precision"
            )
        if status != RUNNING:
            raise TimeoutError("the computation was stopped")
        return 0

    cdef int write(self, const Direction* v, double* target) except -1:
        cdef Py_ssize_t entry
        for entry in range(v.size):
            target[coordinate(v, entry)] = v.values[entry]
        return 0

    cdef object as_array(self, bint found, const Direction* v):
        self.check()
        if not found:
            return None
        result = np.zeros(self.region.n)
        self.write(v, doubles_of(result, self.region.n))
        return result

    @property
    def gap(self):
        return self.region.gap

    def reset(self):
        self.region.reset()

    def contains(self, point):
        return self.region.contains(doubles_of(point, self.region.n))

    def project(self, point):
        result = np.array(point, dtype=np.float64, order="C")
        cdef double* x = doubles_of(result, self.region.n)
        with nogil:
            self.region.project(x)
        self.check()
        return result

    def start(self, bint scatter):
        result = np.empty(self.region.n)
        self.region.start(doubles_of(result, self.region.n), scatter)
        self.check()
        return self.project(result)

    def locate(self, point):
        """Move to the point, and say whether it has strayed from the set."""
        self.region.locate(doubles_of(point, self.region.n))
        return self.region.strayed

    def max_step(self, point, values, index=None):
        cdef Py_ssize_t size = self.region.n if index is None else len(index)
        cdef Direction v = dense(size, doubles_of(values, size))
        if index is not None:
            v.index = indices_of(index, size)
        return self.region.max_step(doubles_of(point, self.region.n), &v)

    def span(self, point, double eps):
        """The size of the spanning set at the point, or -1 if it is too large to list."""
        cdef const double* x = doubles_of(point, self.region.n)
        cdef Py_ssize_t count
        with nogil:
            self.region.locate(x)
            count = self.region.span(x, eps)
        self.check()
        return count

    def directions(self, Py_ssize_t count):
        """The first `count` members of the last spanning set, as dense rows."""
        cdef Py_ssize_t i, n = self.region.n
        cdef Direction v
        result = np.zeros((count, n))
        cdef double* rows = doubles_of(result, count * n)
        for i in range(count):
            self.region.direction(i, &v)
            self.write(&v, rows + i * n)
        return result

    def sample(self):
        cdef Direction v
        return self.as_array(self.region.sample(&v), &v)

    def steepest(self, point, double eps, gradient):
        cdef const double* x = doubles_of(point, self.region.n)
        cdef Direction v
        self.region.locate(x)
        return self.as_array(self.region.steepest(x, eps, doubles_of(gradient, self.region.n), &v), &v)
