"""A sparse Newton system, factored by QDLDL.

A short row r adds weight r r' to the matrix H. A long one would fill it, so it gets an unknown of its own, in the
quasi-definite matrix [H, s r; s r', -sign(weight)] with s^2 = |weight|. By Sylvester's law, this has the negative
eigenvalues of the whole, and one more for each long row of positive weight.

Rows come and go with the active kinks and constraints. Where an ordering costs more than a factorisation, entries that
have gone stay as zeros, so that the pattern soon stops changing.
"""

from libc.math cimport copysign, fabs, sqrt
from libc.stdlib cimport free
from libc.string cimport memset

from dcx._core.linear.system_rows cimport Row, reserve
from dcx._core.runtime.vectors cimport copy

cdef Py_ssize_t SHORT = 24  # entries of a row
cdef double ORDERING_WORK = 200  # for each entry of the triangle, in operations of the factorisation
cdef double LEAST_IN_USE = 0.25  # the share of a pattern below which it is dropped


cdef class SparseFactor(Workspace):
    def __init__(self, Context context not None, Py_ssize_t n):
        self.context, self.n = context, n
        self.pattern.starts, self.earlier.starts = self.indices(2 * n + 1), self.indices(2 * n + 1)
        self.member_starts, self.places = self.indices(n + 2), self.indices(2 * n)
        self.own_diagonal, self.pivots = self.doubles(n), self.doubles(n)

    def __dealloc__(self):
        free(self.pattern.indices.data)
        free(self.earlier.indices.data)
        free(self.value_buffer.data)
        free(self.member_buffer.data)

    cdef void reset(self) noexcept nogil:
        self.pattern.size, self.work = 0, 0

    cdef bint assemble(self, const WeightedRows* given, Py_ssize_t longest) noexcept nogil:
        choose_long_rows(self, given, longest)
        if not (list_members(self, given) and write_triangle(self, given, longest)):
            return False
        cdef Py_ssize_t stored = count_entries(self.pattern)
        cdef bint has_grown = stored > count_entries(self.earlier)
        cdef bint zeros_are_dear = has_grown and self.work > ORDERING_WORK * stored
        if has_grown:
            self.work = 0
        if self.earlier.size and (zeros_are_dear or self.n_nonzero < LEAST_IN_USE * stored):
            self.reset()
            return write_triangle(self, given, longest)
        return True

    cdef Py_ssize_t factor(self, const double* diagonal, bint is_definite) noexcept nogil:
        cdef Py_ssize_t i, negatives = 0
        cdef double* values = <double*> self.value_buffer.data
        for i in range(self.n):
            values[self.pattern.starts[i]] = self.pivots[i] = self.own_diagonal[i] + diagonal[i]
        if is_diagonal(self):
            return count_negatives(self.n, self.pivots)
        with gil:
            try:
                negatives = factor_by_library(self, is_definite)
            except BaseException as error:
                self.context.fail(error)
                negatives = -1
        return negatives

    cdef void solve(self, double* b) noexcept nogil:
        cdef Py_ssize_t i
        if is_diagonal(self):
            for i in range(self.n):
                b[i] /= self.pivots[i]
            return
        with gil:
            try:
                solve_by_library(self, b)
            except BaseException as error:
                self.context.fail(error)


cdef inline Py_ssize_t count_entries(Triangle triangle) noexcept nogil:
    return triangle.starts[triangle.size]


cdef inline bint is_diagonal(SparseFactor self) noexcept nogil:
    return self.n_nonzero == self.pattern.size


cdef Py_ssize_t count_negatives(Py_ssize_t count, const double* pivots) noexcept nogil:
    cdef Py_ssize_t i, negatives = 0
    for i in range(count):
        if not fabs(pivots[i]) > 0:
            return -1
        negatives += pivots[i] < 0
    return negatives


cdef void choose_long_rows(SparseFactor self, const WeightedRows* given, Py_ssize_t longest) noexcept nogil:
    # More long rows than variables would fill the matrix whichever way they enter it.
    cdef Py_ssize_t i
    self.longest_short = min(SHORT, longest)
    while True:
        self.n_long = self.n_long_positive = 0
        for i in range(given.n_rows):
            if self.longest_short < given.rows[i].count <= longest:
                self.n_long += 1
                self.n_long_positive += given.rows[i].weight > 0
        if self.n_long <= self.n:
            return
        self.longest_short = min(2 * self.longest_short, longest)


cdef bint list_members(SparseFactor self, const WeightedRows* given) noexcept nogil:
    # For each variable, its short rows and its entries in them, in pairs.
    cdef Py_ssize_t i, k, v
    cdef Py_ssize_t* starts = self.member_starts
    cdef Row row
    memset(starts, 0, (self.n + 2) * sizeof(Py_ssize_t))
    for i in range(given.n_rows):
        row = given.rows[i]
        for k in range(row.first, row.first + (row.count if row.count <= self.longest_short else 0)):
            starts[given.columns[k] + 2] += 1
    for v in range(self.n):
        starts[v + 2] += starts[v + 1]
    if not reserve(self.context, &self.member_buffer, 2 * starts[self.n + 1]):
        return False
    cdef Py_ssize_t* members = <Py_ssize_t*> self.member_buffer.data
    for i in range(given.n_rows):
        row = given.rows[i]
        for k in range(row.first, row.first + (row.count if row.count <= self.longest_short else 0)):
            v = given.columns[k]
            members[2 * starts[v + 1]], members[2 * starts[v + 1] + 1] = i, k
            starts[v + 1] += 1
    return True


cdef bint write_triangle(SparseFactor self, const WeightedRows* given, Py_ssize_t longest) noexcept nogil:
    # The new pattern holds the last one, with each column's old entries first.
    cdef const Py_ssize_t* members = <Py_ssize_t*> self.member_buffer.data
    cdef Py_ssize_t j, k, member, next_row = 0
    cdef double* values
    cdef Row row
    self.pattern, self.earlier = self.earlier, self.pattern
    self.pattern.size = self.n_nonzero = max(self.n + self.n_long, self.earlier.size)
    for j in range(self.pattern.size):
        if not open_column(self, j):
            return False
        values = <double*> self.value_buffer.data
        if j < self.n:
            for member in range(self.member_starts[j], self.member_starts[j + 1]):
                row = given.rows[members[2 * member]]
                add_to_column(self, j, given, row, row.weight * given.values[members[2 * member + 1]])
            self.own_diagonal[j] = values[self.pattern.starts[j]]
        elif j < self.n + self.n_long:
            while not self.longest_short < given.rows[next_row].count <= longest:
                next_row += 1
            row = given.rows[next_row]
            next_row += 1
            add_to_column(self, j, given, row, sqrt(fabs(row.weight)))
            values[self.pattern.starts[j]] = -copysign(1, row.weight)
        else:  # the unknown of a long row that has gone
            values[self.pattern.starts[j]] = 1
        for k in range(self.pattern.starts[j] + 1, self.pattern.starts[j + 1]):
            self.n_nonzero += values[k] != 0
    return True


cdef inline bint open_column(SparseFactor self, Py_ssize_t j) noexcept nogil:
    cdef Py_ssize_t k, end = self.pattern.starts[j], room = end + j + 1
    if not (reserve(self.context, &self.pattern.indices, room) and reserve(self.context, &self.value_buffer, room)):
        return False
    self.pattern.starts[j + 1] = end
    append(self, j, j)
    if j < self.earlier.size:
        for k in range(self.earlier.starts[j] + 1, self.earlier.starts[j + 1]):
            append(self, j, (<Py_ssize_t*> self.earlier.indices.data)[k])
    return True


cdef inline void append(SparseFactor self, Py_ssize_t j, Py_ssize_t i) noexcept nogil:
    cdef Py_ssize_t end = self.pattern.starts[j + 1]
    (<Py_ssize_t*> self.pattern.indices.data)[end], (<double*> self.value_buffer.data)[end] = i, 0
    self.places[i], self.pattern.starts[j + 1] = end, end + 1


cdef inline void add_to_column(
    SparseFactor self, Py_ssize_t j, const WeightedRows* given, Row row, double factor
) noexcept nogil:
    cdef Py_ssize_t i, k
    for k in range(row.first, row.first + row.count):
        i = given.columns[k]
        if i <= j:
            if self.places[i] < self.pattern.starts[j]:
                append(self, j, i)
            (<double*> self.value_buffer.data)[self.places[i]] += factor * given.values[k]


cdef Py_ssize_t factor_by_library(SparseFactor self, bint is_definite) except -2:
    cdef const double[::1] pivots
    if self.work == 0:
        if not order_and_factor(self):
            return -1
    else:
        copy(count_entries(self.pattern), <double*> self.value_buffer.data, &self.values[0])
        self.solver.update(self.matrix, True)
        if is_definite:
            return 0
    lower, pivots, _ = self.solver.factors()
    if self.work == 0:
        heights = (lower.indptr[1:] - lower.indptr[: self.pattern.size]) + 1.0
        self.work = heights @ heights
    cdef Py_ssize_t negatives = count_negatives(self.pattern.size, &pivots[0])
    return max(negatives - self.n_long_positive, -1)


cdef bint order_and_factor(SparseFactor self) except -1:
    import numpy as np
    import qdldl
    from scipy.sparse import csc_matrix

    cdef Py_ssize_t size = self.pattern.size, count = count_entries(self.pattern)
    arrays = (
        np.array(<double[:count]> self.value_buffer.data),
        np.array(<Py_ssize_t[:count]> self.pattern.indices.data),
        np.array(<Py_ssize_t[: size + 1]> self.pattern.starts),
    )
    self.matrix, self.solver = csc_matrix(arrays, shape=(size, size)), None
    self.values, self.right_side = self.matrix.data, np.zeros(size)
    try:
        self.solver = qdldl.Solver(self.matrix, True)
    except RuntimeError:  # a pivot is zero
        return False
    return True


cdef int solve_by_library(SparseFactor self, double* b) except -1:
    copy(self.n, b, &self.right_side[0])
    cdef const double[::1] solution = self.solver.solve(self.right_side.base)
    copy(self.n, &solution[0], b)
    return 0
