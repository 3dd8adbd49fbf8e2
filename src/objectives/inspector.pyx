"""An objective's routines, one at a time, for tests, microbenchmarks and plots."""

import numpy as np

from dcx._core.geometry.direction cimport Direction, dense
from dcx._core.objectives.objective cimport Objective, move_to
from dcx._core.runtime.arrays cimport doubles_of, filled, indices_of


cdef class Inspector:
    """Each method calls the routine of the same name; `repeat` loops in compiled code."""

    cdef Objective objective
    cdef object line

    def __init__(self, Objective objective not None):
        self.objective = objective
        objective.reset()

    cdef object checked(self, object result):
        self.objective.context.raise_error()
        return result

    @property
    def x(self):
        return filled(np.empty(self.objective.n), self.objective.x, self.objective.n)

    @property
    def f(self):
        return self.objective.f

    def value(self, z, Py_ssize_t repeat=1):
        z = np.ascontiguousarray(z, float)
        cdef const double* point = doubles_of(z, self.objective.n)
        cdef double value = 0
        for _ in range(repeat):
            value = self.objective.value(point)
        return self.checked(value)

    def move_to(self, z):
        z = np.ascontiguousarray(z, float)
        return self.checked(move_to(self.objective, doubles_of(z, self.objective.n)))

    def start(self, bint scatter=False):
        z = np.empty(self.objective.n)
        self.objective.start(doubles_of(z, 0), scatter)
        return self.checked(z)

    def dc_step(self):
        y = np.empty(self.objective.n)
        self.objective.dc_step(doubles_of(y, 0))
        return self.checked(y)

    def smooth(self, z):
        z = np.ascontiguousarray(z, float)
        gradient = np.empty(self.objective.n)
        return self.checked((self.objective.smooth(doubles_of(z, self.objective.n), doubles_of(gradient, 0)), gradient))

    def subgradient(self):
        u = np.empty(self.objective.n)
        self.objective.subgradient(doubles_of(u, 0))
        return self.checked(u)

    def aim(self, direction, bint sparse=True):
        direction = np.array(direction, float).reshape(self.objective.n)
        index = np.flatnonzero(direction)
        self.line = (direction[index] if sparse else direction, index)
        cdef Direction v = dense(len(self.line[0]), doubles_of(self.line[0], 0))
        if sparse:
            v.index = indices_of(index, 0)
        self.objective.aim(&v)

    def change(self, double t, Py_ssize_t repeat=1):
        cdef double change = 0
        for _ in range(repeat):
            change = self.objective.change(t)
        return self.checked(change)

    def advance(self, double t):
        self.objective.advance(t)
        return self.checked(self.objective.f)

    def slope(self, double radius=0):
        return self.checked(self.objective.slope(radius))

    def best_step(self, double limit):
        cdef double change = 0
        cdef double t = self.objective.best_step(limit, &change)
        return self.checked((t, change))

    def best_model_step(self, double limit, double rate, double curvature):
        cdef double change = 0
        cdef double t = self.objective.best_model_step(limit, rate, curvature, &change)
        return self.checked((t, change))

    def explore(self):
        return self.checked(self.objective.explore())

    def is_stationary(self, double radius, double threshold):
        return self.checked(self.objective.is_stationary(radius, threshold))

    def piece_gradients(self, double eps):
        cdef Py_ssize_t i, count = self.objective.find_pieces(eps)
        if count < 0:
            return self.checked(None)
        gradients = np.empty((count, self.objective.n))
        for i in range(count):
            self.objective.piece_gradient(i, doubles_of(gradients, 0) + i * self.objective.n)
        return self.checked(gradients)
