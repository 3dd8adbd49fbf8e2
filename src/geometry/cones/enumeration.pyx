"""What the two enumeration methods share: a budget of work, the limits, and the list of rays found."""

import numpy as np

from cpython.mem cimport PyMem_RawFree
from libc.math cimport fabs, sqrt

from dcx._core.geometry.cones.buffers cimport resize
from dcx._core.runtime.arrays cimport filled
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport dot

# The proven relative error of a ray as returned. The true error is smaller by orders of magnitude.
cdef double ACCURACY = 1e-9


cdef void normalise(Py_ssize_t n, double* ray, int sign) noexcept nogil:
    cdef Py_ssize_t k
    cdef double length = sign * sqrt(dot(n, ray, ray))
    for k in range(n):
        ray[k] = ray[k] / length + 0.0  # no negative zeros


cdef class Enumeration(Workspace):
    def __init__(
        self, Context context, ExactRows matrix, list rows, Py_ssize_t n_equalities, Py_ssize_t max_rays,
        Py_ssize_t max_held,
    ):
        cdef Py_ssize_t j
        self.context, self.matrix = context, matrix
        self.basis, self.filter = Basis(context, matrix), Filter(context, matrix)
        self.m, self.n, self.n_equalities = matrix.m, matrix.n, n_equalities
        self.max_rays, self.max_held = max_rays, max_held
        self.rows = self.indices(self.n)
        for j in range(self.n):
            self.rows[j] = rows[j]

    def __dealloc__(self):
        PyMem_RawFree(self.found)

    def advance(self, double work):
        """Go on until the work done since the start reaches `work`, and return the state."""
        with nogil:
            while self.state == SEARCHING and self.work + self.basis.work < work and not stopped(self.context):
                self.step()
        return STOPPED if stopped(self.context) else self.state

    def rays(self):
        """The rays found, as unit rows."""
        return filled(np.empty((self.n_found, self.n)), self.found, self.n_found * self.n)

    cdef void step(self) noexcept nogil:
        self.state = FINISHED

    cdef double* next_row(self) noexcept nogil:
        if self.n_found == self.max_rays:
            self.state = TOO_MANY
            return NULL
        cdef Py_ssize_t room = min(2 * self.room + 32, self.max_rays)
        if self.n_found == self.room:
            if not resize(self.context, &self.found, 8.0 * room * self.n):
                return NULL
            self.room = room
        self.n_found += 1
        return self.found + (self.n_found - 1) * self.n

    cdef bint record(self, const double* ray, double error) noexcept nogil:
        cdef const double* weight = self.matrix.column_weight
        cdef Py_ssize_t k
        cdef double largest = 0
        for k in range(self.n):
            largest = max(largest, fabs(ray[k]) * weight[k])
        if not (error <= ACCURACY * largest and largest > 1e-100):
            return False
        cdef double* out = self.next_row()
        if out != NULL:
            for k in range(self.n):
                out[k] = ray[k] * weight[k]
            normalise(self.n, out, 1)
        return True

    cdef void record_exact(self, Py_ssize_t j, int sign) noexcept nogil:
        cdef double* out = self.next_row()
        if out != NULL:
            self.basis.round_column(j, False, out)
            normalise(self.n, out, sign)
