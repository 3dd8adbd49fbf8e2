"""The linear system of a Newton step: by LAPACK if it is small or would fill in, and otherwise by a sparse factor.

A sparse factorisation is slow on rows that are mostly full, so these are left out of it, and come back through their
Schur complement.
"""

from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.stdlib cimport free
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk
from scipy.linalg.cython_lapack cimport dpotrf, dsytrf, dsytrs

from dcx._core.linear.system_rows cimport Row, reserve
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport add_scaled, copy, dot

cdef Py_ssize_t SMALL = 80  # variables; up to here a call of Python costs more than it saves
cdef Py_ssize_t BLOCK = 64  # full rows in one call of BLAS
cdef double BLAS_GAIN = 16  # how many times sooner LAPACK does an operation than the sparse factorisation
cdef double CALL_WORK = 1e4, INERTIA_CALLS = 10  # a call of Python in its operations, and reading the pivots in calls
cdef double CROWDED = 0.1  # times n^2: a triangle with more entries is taken to have a dense factor
cdef double THINNER = 0.7  # once the rows have shrunk to this share, the sparse factor gets another try
# Added to the diagonal, beside its bulk, so that rounding does not make a singular matrix indefinite. Rows that are
# kept apart need more, as the rest may be singular where the whole is not.
cdef double FLOOR = 1e-14
cdef double FLOOR_IN_PARTS = 1e-11
cdef int REFINEMENTS = 3
cdef double REFINED = 1e-10  # the share of the right side that a residual may keep


cdef class NewtonSystem(Workspace):
    def __init__(self, Context context not None, Py_ssize_t n):
        self.context, self.n = context, n
        self.diagonal, self.bulk, self.shifted = self.doubles(n), self.doubles(n), self.doubles(n)
        self.dense_work = n * (n * (n / (3 * BLAS_GAIN) + 2))
        if n > SMALL:
            self.sparse, self.work = SparseFactor(context, n), self.doubles(3 * n)
        self.reset()

    def __dealloc__(self):
        free(self.row_buffer.data)
        free(self.column_buffer.data)
        free(self.value_buffer.data)
        free(self.matrix_buffer.data)
        free(self.full_buffer.data)

    cdef void reset(self) noexcept nogil:
        self.dense_from = 0
        if self.n > SMALL:
            self.dense_from = INFINITY
            self.sparse.reset()

    cdef void clear(self) noexcept nogil:
        self.given.n_rows = self.given.n_entries = 0
        self.has_negative_row = False
        memset(self.diagonal, 0, self.n * sizeof(double))
        memset(self.bulk, 0, self.n * sizeof(double))

    cdef void add(
        self, double weight, Py_ssize_t count, const Py_ssize_t* columns, const double* values, bint scattered
    ) noexcept nogil:
        cdef WeightedRows* given = &self.given
        cdef Py_ssize_t k, first = given.n_entries
        cdef double value
        if count == 1:
            value = values[columns[0] if scattered else 0]
            self.diagonal[columns[0]] += weight * value * value
            self.bulk[columns[0]] += fabs(weight) * value * value
        if count <= 1 or weight == 0 or not (
            reserve(self.context, &self.row_buffer, 3 * given.n_rows + 3)
            and reserve(self.context, &self.column_buffer, first + count)
            and reserve(self.context, &self.value_buffer, first + count)
        ):
            return
        given.rows = <Row*> self.row_buffer.data
        given.columns, given.values = <Py_ssize_t*> self.column_buffer.data, <double*> self.value_buffer.data
        for k in range(count):
            given.values[first + k] = value = values[columns[k] if scattered else k]
            given.columns[first + k] = columns[k]
            self.bulk[columns[k]] += fabs(weight) * value * value
        given.rows[given.n_rows] = Row(first, count, weight)
        given.n_rows += 1
        given.n_entries += count
        self.has_negative_row |= weight < 0

    cdef bint arrange(self) noexcept nogil:
        cdef Py_ssize_t i
        if self.context.error is not None:
            return False
        self.longest, self.n_full, self.n_sparse_entries = max(self.n // 4, 8), 0, 0
        for i in range(self.given.n_rows):
            if self.given.rows[i].count > self.longest:
                self.n_full += 1
            else:
                self.n_sparse_entries += self.given.rows[i].count
        self.is_dense = self.n_sparse_entries >= self.dense_from or 3 * self.n_full > 2 * self.n
        if self.n_sparse_entries:  # a diagonal needs no call
            self.is_dense |= CALL_WORK * (self.n_full + INERTIA_CALLS * self.has_negative_row) > self.dense_work
        if not self.is_dense:
            if not self.sparse.assemble(&self.given, self.longest):
                return False
            if self.sparse.n_nonzero > CROWDED * self.n * self.n:
                self.is_dense, self.dense_from = True, THINNER * self.n_sparse_entries
        return arrange_dense(self) if self.is_dense else arrange_full_rows(self)

    cdef bint factor(self, double shift) noexcept nogil:
        cdef Py_ssize_t i, negatives
        cdef double floor = FLOOR_IN_PARTS if is_in_parts(self) else FLOOR
        cdef bint is_definite = not self.has_negative_row
        for i in range(self.n):
            self.shifted[i] = self.diagonal[i] + shift + floor * self.bulk[i]
            is_definite &= 0 < self.shifted[i] < INFINITY
        if self.is_dense:
            return factor_dense(self)
        negatives = self.sparse.factor(self.shifted, is_definite)
        if self.sparse.work > self.dense_work:
            self.dense_from = THINNER * self.n_sparse_entries
        if self.n_full == 0 or not 0 <= negatives <= self.n_full:
            return negatives == 0
        return factor_schur_complement(self, negatives)

    cdef void solve(self, double* b) noexcept nogil:
        if self.is_dense:
            solve_dense(self, b)
        elif is_in_parts(self):
            solve_and_refine(self, b)
        else:
            self.sparse.solve(b)


cdef inline bint is_in_parts(NewtonSystem self) noexcept nogil:
    return not self.is_dense and (self.n_full > 0 or self.sparse.n_long > 0)


cdef inline void spread(NewtonSystem self, Row row, double* out) noexcept nogil:
    # The row times the root of its weight's magnitude.
    cdef Py_ssize_t k
    cdef double root = sqrt(fabs(row.weight))
    memset(out, 0, self.n * sizeof(double))
    for k in range(row.first, row.first + row.count):
        out[self.given.columns[k]] = root * self.given.values[k]


cdef bint make_room(NewtonSystem self, Py_ssize_t in_matrix, Py_ssize_t full_rows) noexcept nogil:
    if not (
        reserve(self.context, &self.matrix_buffer, in_matrix)
        and reserve(self.context, &self.full_buffer, full_rows * self.n)
    ):
        return False
    self.matrix, self.full = <double*> self.matrix_buffer.data, <double*> self.full_buffer.data
    return True


cdef bint arrange_dense(NewtonSystem self) noexcept nogil:
    cdef Py_ssize_t r, k, other, i, j, n = self.n
    cdef const Py_ssize_t* columns = self.given.columns
    cdef const double* values = self.given.values
    cdef double factor
    cdef Row row
    if not make_room(self, 2 * n * n, min(2 * BLOCK, self.n_full)):
        return False
    memset(self.matrix, 0, n * n * sizeof(double))
    for r in range(self.given.n_rows):
        row = self.given.rows[r]
        for k in range(row.first, row.first + (row.count if row.count <= self.longest else 0)):
            i, factor = columns[k], row.weight * values[k]
            for other in range(row.first, k + 1):
                j = columns[other]
                self.matrix[max(i, j) * n + min(i, j)] += factor * values[other]
    if self.n_full:
        add_full_rows(self, 1)
        add_full_rows(self, -1)
    return self.context.error is None


cdef void add_full_rows(NewtonSystem self, double sign) noexcept nogil:
    # Those whose weights have this sign.
    cdef int n = <int> self.n, count = 0
    cdef double one = 1
    cdef Py_ssize_t i
    for i in range(self.given.n_rows):
        if self.given.rows[i].count > self.longest and self.given.rows[i].weight * sign > 0:
            spread(self, self.given.rows[i], self.full + count * self.n)
            count += 1
        if count == 2 * BLOCK or (count and i == self.given.n_rows - 1):
            dsyrk(b"U", b"N", &n, &count, &sign, self.full, &n, &one, self.matrix, &n)
            count = 0
            if stopped(self.context):
                return


cdef bint factor_dense(NewtonSystem self) noexcept nogil:
    cdef int n = <int> self.n, info = 0
    cdef double* factors = self.matrix + self.n * self.n
    cdef Py_ssize_t i
    copy(self.n * self.n, self.matrix, factors)
    for i in range(self.n):
        factors[i * (self.n + 1)] += self.shifted[i]
    dpotrf(b"U", &n, factors, &n, &info)
    return info == 0


cdef void solve_dense(NewtonSystem self, double* b) noexcept nogil:
    cdef Py_ssize_t i, n = self.n
    cdef const double* factors = self.matrix + n * n
    for i in range(n):
        b[i] = (b[i] - dot(i, factors + i * n, b)) / factors[i * n + i]
    for i in range(n - 1, -1, -1):
        b[i] /= factors[i * n + i]
        add_scaled(i, -b[i], factors + i * n, b)


cdef bint arrange_full_rows(NewtonSystem self) noexcept nogil:
    # The Schur complement is followed by LAPACK's workspace, and then by its swaps.
    cdef Py_ssize_t i, place = 0
    if not make_room(self, self.n_full * (self.n_full + BLOCK + 1), 2 * self.n_full):
        return False
    for i in range(self.given.n_rows):
        if self.given.rows[i].count > self.longest:
            spread(self, self.given.rows[i], self.full + place * self.n)
            place += 1
    return True


cdef bint factor_schur_complement(NewtonSystem self, Py_ssize_t negatives) noexcept nogil:
    # By Sylvester's law the whole is definite when the sparse part's negative eigenvalues and the Schur complement's
    # positive ones together number the full rows of positive weight.
    cdef int n = <int> self.n, k = <int> self.n_full, room = <int> BLOCK * k, info = 0, done, width
    cdef Py_ssize_t i, place = 0, wanted = 0
    cdef double one = 1
    cdef double* solved = self.full + self.n_full * self.n
    cdef double* schur = self.matrix
    cdef double* work = schur + self.n_full * self.n_full
    cdef int* swaps = <int*> (work + room)
    memset(schur, 0, self.n_full * self.n_full * sizeof(double))
    for i in range(self.given.n_rows):
        if self.given.rows[i].count > self.longest:
            copy(self.n, self.full + place * self.n, solved + place * self.n)
            self.sparse.solve(solved + place * self.n)
            schur[place * (k + 1)] = copysign(1, self.given.rows[i].weight)
            wanted += self.given.rows[i].weight > 0
            place += 1
            if stopped(self.context):
                return False
    place = 0
    while place < k:  # only the upper triangle, in blocks
        width = <int> min(BLOCK // 2, k - place)
        done = <int> place + width
        dgemm(b"T", b"N", &done, &width, &n, &one, self.full, &n, solved + place * n, &n, &one, schur + place * k, &k)
        place = done
    dsytrf(b"U", &k, schur, &k, swaps, work, &room, &info)
    i = 0
    while i < k:
        negatives += swaps[i] < 0 or schur[i * (k + 1)] > 0  # a block of two has one eigenvalue of each sign
        i += 1 + (swaps[i] < 0)
    return info == 0 and negatives == wanted


cdef void solve_in_parts(NewtonSystem self, double* b) noexcept nogil:
    # The formula of Sherman, Morrison and Woodbury.
    cdef int k = <int> self.n_full, one = 1, info = 0
    cdef Py_ssize_t i, n = self.n
    self.sparse.solve(b)
    if k == 0:
        return
    cdef double* weights = self.matrix + self.n_full * self.n_full
    for i in range(k):
        weights[i] = dot(n, self.full + i * n, b)
    dsytrs(b"U", &k, &one, self.matrix, &k, <int*> (weights + BLOCK * k), weights, &k, &info)
    for i in range(k):
        add_scaled(n, -weights[i], self.full + (k + i) * n, b)


cdef void solve_and_refine(NewtonSystem self, double* b) noexcept nogil:
    # Solving in parts loses digits. Each correction is cut to the length that is best for the quadratic whose minimum
    # is sought, so the answer is a direction of descent however many were lost.
    cdef Py_ssize_t n = self.n
    cdef double* residual = self.work
    cdef double* correction = self.work + n
    cdef double* image = self.work + 2 * n
    cdef double goal = REFINED * REFINED * dot(n, b, b), curvature, length
    cdef int turn
    copy(n, b, residual)
    memset(b, 0, n * sizeof(double))
    for turn in range(1 + REFINEMENTS):
        copy(n, residual, correction)
        solve_in_parts(self, correction)
        multiply(self, correction, image)
        curvature = dot(n, correction, image)
        if not curvature > 0:
            if turn == 0:
                copy(n, correction, b)
            return
        length = dot(n, residual, correction) / curvature
        add_scaled(n, length, correction, b)
        add_scaled(n, -length, image, residual)
        if dot(n, residual, residual) <= goal:
            return


cdef void multiply(NewtonSystem self, const double* v, double* out) noexcept nogil:
    cdef const Py_ssize_t* columns = self.given.columns
    cdef const double* values = self.given.values
    cdef Py_ssize_t i, k
    cdef double total
    cdef Row row
    for i in range(self.n):
        out[i] = self.shifted[i] * v[i]
    for i in range(self.given.n_rows):
        row, total = self.given.rows[i], 0
        for k in range(row.first, row.first + row.count):
            total += values[k] * v[columns[k]]
        total *= row.weight
        for k in range(row.first, row.first + row.count):
            out[columns[k]] += total * values[k]


def solve_in_turn(Context context not None, Py_ssize_t n, systems):
    """For tests: solves each (rows in CSR, weights, shift, right side) in place, and says which were definite."""
    cdef NewtonSystem system = NewtonSystem(context, n)
    cdef const Py_ssize_t[::1] columns
    cdef const double[::1] values
    cdef double[::1] b
    cdef Py_ssize_t first, end
    definite = []
    for (starts, columns, values), weights, shift, b in systems:
        system.clear()
        for first, end, weight in zip(starts, starts[1:], weights):
            if first < end:
                system.add(weight, end - first, &columns[first], &values[first], False)
        definite.append(system.arrange() and system.factor(shift))
        if definite[len(definite) - 1]:
            system.solve(&b[0])
    context.raise_error()
    return definite
