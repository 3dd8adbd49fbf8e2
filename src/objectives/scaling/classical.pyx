"""Classical scaling by Lanczos' method, without forming its matrix.

The map's axes are the leading eigenvectors of -J D J / 2, each times the root of its eigenvalue. D holds the squared
dissimilarities and J centres.
"""

import numpy as np

from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memset
from scipy.linalg.cython_lapack cimport dstevd

from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.random cimport Random, random_bits, seed_stream, uniform
from dcx._core.runtime.vectors cimport add_scaled, copy, dot

cdef enum:
    MAX_SPARE = 64  # each axis brings a second step, so that the last ones converge too, up to this many
    FIRST_EXTRA = 12  # further steps before the first test; they suffice where a few directions stand out
    MAX_EXTRA = 96  # a table of pure noise needs about 6 n^(1/3)

cdef double BREAKDOWN = 1e-10  # a new vector this short beside the longest product is mostly rounding error


cdef class Classical(Workspace):
    """Takes steps until each axis's residual is within `tolerance` of the largest eigenvalue."""

    def __init__(self, Pairs pairs not None, double tolerance):
        cdef Py_ssize_t needed = pairs.dim + min(pairs.dim, MAX_SPARE), steps = min(pairs.n - 1, needed + MAX_EXTRA)
        self.pairs = pairs
        self.tolerance = tolerance
        self.first_steps, self.max_steps = min(steps, needed + FIRST_EXTRA), steps
        self.values = self.doubles(2 * steps)
        self.basis = self.doubles((steps + 1) * pairs.n)
        self.diagonal = self.doubles(steps)
        self.beside = self.doubles(steps)
        self.vectors = self.doubles(steps * steps)
        self.work = self.doubles(1 + 4 * steps + steps * steps)
        self.integer_work = <int*> self.allocate(3 + 5 * steps, sizeof(int))

    def embedding(self):
        """The map, as an array. It is zero if time ran out first."""
        z = np.zeros((self.pairs.n, self.pairs.dim))
        cdef double* target = doubles_of(z, 0)
        with nogil:
            self.solve(target)
        self.pairs.context.raise_error()
        return z

    cdef bint solve(self, double* z) noexcept nogil:
        cdef Py_ssize_t i, k, axis, n = self.pairs.n, dim = self.pairs.dim
        cdef double factor, size
        cdef const double* vector
        if not run_lanczos(self):
            return False
        cdef Py_ssize_t steps = self.n_steps
        memset(z, 0, n * dim * sizeof(double))
        for axis in range(min(dim, steps)):
            if stopped(self.pairs.context):
                break
            # Rounding would decide the sign too.
            vector = self.vectors + (steps - 1 - axis) * steps
            size = copysign(self.pairs.length * sqrt(max(self.values[steps - 1 - axis], 0)), vector[0])
            for k in range(steps):
                factor = size * vector[k]
                for i in range(n):
                    z[i * dim + axis] += factor * self.basis[k * n + i]
        return True


cdef bint run_lanczos(Classical self) noexcept nogil:
    cdef Py_ssize_t i, k, n = self.pairs.n, next_test = self.first_steps
    cdef double* v
    cdef double size = 0, largest = 0
    # Rounding decides how many vectors are drawn, and must not shift the solver's stream.
    cdef Random random
    seed_stream(&random, random_bits(&self.pairs.context.random), 0)
    self.n_steps = 0
    for k in range(self.max_steps):
        v = self.basis + k * n
        if size <= BREAKDOWN * largest:
            # At the start, and when the basis spans an invariant subspace, go on from a random vector.
            for i in range(n):
                v[i] = uniform(&random) - 0.5
            size = orthogonalise(self, k)
            if k > 0:
                self.beside[k - 1] = 0
        for i in range(n):
            v[i] /= size
        if stopped(self.pairs.context) or not self.pairs.multiply_squares(v, v + n):
            return False
        for i in range(n):
            v[n + i] *= -0.5 / (self.pairs.length * self.pairs.length)
        self.diagonal[k] = dot(n, v, v + n)
        largest = max(largest, sqrt(dot(n, v + n, v + n)))
        size = self.beside[k] = orthogonalise(self, k + 1)
        self.n_steps = k + 1
        if self.n_steps == next_test:
            if not diagonalise(self):
                return False
            if has_converged(self):
                break
            next_test = min(next_test + next_test // 2, self.max_steps)
    return True


cdef bint diagonalise(Classical self) noexcept nogil:
    # The eigenvalues of the tridiagonal matrix so far, rising, and its eigenvectors.
    cdef int steps = self.n_steps, n_work = 1 + 4 * steps + steps * steps, n_integers = 3 + 5 * steps, info = 0
    copy(steps, self.diagonal, self.values)
    copy(steps, self.beside, self.values + steps)
    dstevd(
        b"V", &steps, self.values, self.values + steps, self.vectors, &steps, self.work, &n_work, self.integer_work,
        &n_integers, &info,
    )
    return info == 0


cdef bint has_converged(Classical self) noexcept nogil:
    # A vector's residual is its last entry times the length of the next Lanczos vector.
    cdef Py_ssize_t k, steps = self.n_steps
    cdef double allowed = self.tolerance * self.values[steps - 1]
    for k in range(max(steps - self.pairs.dim, 0), steps):
        if fabs(self.beside[steps - 1] * self.vectors[k * steps + steps - 1]) > allowed:
            return False
    return True


cdef double orthogonalise(Classical self, Py_ssize_t k) noexcept nogil:
    # Make vector k orthogonal to the constants and to the earlier vectors, and return its norm. Twice is enough.
    cdef Py_ssize_t i, earlier, n = self.pairs.n
    cdef double* v = self.basis + k * n
    cdef double total
    for _ in range(2):
        total = 0
        for i in range(n):
            total += v[i]
        for i in range(n):
            v[i] -= total / n
        for earlier in range(k):
            add_scaled(n, -dot(n, v, self.basis + earlier * n), self.basis + earlier * n, v)
    return sqrt(dot(n, v, v))
