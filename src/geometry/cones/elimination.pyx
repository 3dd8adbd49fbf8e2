"""Floating-point elimination: a well-conditioned choice of independent rows, and the lines that they leave."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memset

from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport copy, dot, largest_magnitude

cdef extern from "kernels/cones/elimination.h" nogil:
    cdef struct Kernels "tableau_kernels":
        void (*exchange)(Py_ssize_t, Py_ssize_t, double*, Py_ssize_t, Py_ssize_t, double*) noexcept nogil
    const Kernels* pick_tableau_kernels()

# A unit row this close to the span of the others depends on them. Between the outer two, the call is close.
cdef double NOISE = 1e-14, DEPENDENT = 1e-11, CLEAR = 1e-5
cdef double TINY = 1e-8


cdef class Elimination(Workspace):
    def __init__(self, Context context, A_ub, A_eq):
        """Eliminate on {d : A_ub d <= 0, A_eq d = 0}. If the context stops meanwhile, the rank is too low."""
        cdef Py_ssize_t i, k, n = A_ub.shape[1], m_equalities = A_eq.shape[0], m = m_equalities + A_ub.shape[0]
        cdef const double* equalities = doubles_of(A_eq, m_equalities * n)
        cdef const double* inequalities = doubles_of(A_ub, (m - m_equalities) * n)
        cdef const double* source
        cdef double* row
        cdef double scale
        self.context, self.kernels = context, pick_tableau_kernels()
        self.m, self.n, self.m_equalities, self.height = m, n, m_equalities, (m + n + 7) // 8 * 8
        self.unit_rows, self.columns = self.doubles(m * n), self.doubles(n * self.height)
        self.variables, self.pivot_columns = self.indices(n), self.indices(n)
        self.squares = self.doubles(self.height + 8)
        with nogil:
            for i in range(m):
                source = equalities + i * n if i < m_equalities else inequalities + (i - m_equalities) * n
                row, scale = self.unit_rows + i * n, largest_magnitude(n, source)
                if scale > 0:
                    for k in range(n):
                        row[k] = source[k] / scale
                    scale = -1 / sqrt(dot(n, row, row))
                    for k in range(n):
                        row[k] *= scale
                        self.has_tiny_entries |= fabs(row[k]) < TINY and source[k] != 0
                        self.columns[k * self.height + i] = row[k]
            for k in range(n):
                self.columns[k * self.height + m + k] = 1
                self.variables[k] = ~k
            self.take_rows(0, m_equalities)
            self.n_equalities = self.rank
            self.take_rows(m_equalities, m)

    def reduce(self):
        """The independent rows, as many columns in which they are so, and a basis of their null space."""
        cdef Py_ssize_t j
        lines = np.empty((self.n - self.rank, self.n))
        cdef double* out = doubles_of(lines, lines.size)
        for j in range(self.rank, self.n):
            copy(self.n, self.columns + j * self.height + self.m, out + (j - self.rank) * self.n)
        rows = sorted([self.variables[j] for j in range(self.rank)])
        return rows, sorted([self.pivot_columns[j] for j in range(self.rank)]), lines

    cdef void exchange(
        self, Py_ssize_t height, Py_ssize_t width, double* columns, Py_ssize_t row, Py_ssize_t column
    ) noexcept nogil:
        (<const Kernels*> self.kernels).exchange(height, width, columns, row, column, self.squares)

    cdef void take_rows(self, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
        # Repeatedly take the row with the most left in the coordinates' columns, at its largest entry.
        cdef Py_ssize_t i, j, row, best
        cdef double* column
        cdef double* target
        cdef double size
        while self.rank < self.n and begin < end and not stopped(self.context):
            memset(self.squares + begin, 0, (end - begin) * sizeof(double))
            for j in range(self.rank, self.n):
                column = self.columns + j * self.height
                for i in range(begin, end):
                    self.squares[i] += column[i] * column[i]
            row, best = begin, self.rank
            for i in range(begin, end):
                if self.squares[i] > self.squares[row]:
                    row = i
            size = sqrt(self.squares[row])
            self.is_marginal |= NOISE < size < CLEAR
            if size < DEPENDENT:
                return
            for j in range(self.rank, self.n):
                if fabs(self.columns[j * self.height + row]) > fabs(self.columns[best * self.height + row]):
                    best = j
            column, target = self.columns + best * self.height, self.columns + self.rank * self.height
            for i in range(self.height):
                column[i], target[i] = target[i], column[i]
            self.pivot_columns[self.rank] = ~self.variables[best]
            self.variables[best] = self.variables[self.rank]
            self.variables[self.rank] = row
            self.exchange(self.height, self.n, self.columns, row, self.rank)
            self.rank += 1
