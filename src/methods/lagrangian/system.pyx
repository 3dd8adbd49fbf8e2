"""The linear system of a Newton step, factored densely or within an envelope, whichever costs less.

Its rows change from step to step with the active kinks and constraints, so each system is ordered afresh, by reverse
Cuthill-McKee. A few long rows would fill the envelope; they border it instead, through their Schur complement.
"""

from libc.math cimport copysign, fabs, sqrt
from libc.stdlib cimport free, realloc
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dsyr, dsyrk
from scipy.linalg.cython_lapack cimport dpotrf, dsytrf, dsytrs

from dcx._core.objectives.blocks.matrix cimport block_kernels
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport copy, dot

cdef Py_ssize_t ALWAYS_DENSE = 48  # variables; below this an ordering costs more than it saves
cdef Py_ssize_t BLOCK = 128  # long rows that one call of BLAS adds to a dense matrix
cdef Py_ssize_t MAX_BORDER = 4000  # rows; its factorisation cannot be interrupted
cdef double BLAS_GAIN = 8  # how many times sooner BLAS does a multiplication than the envelope's short loops
# Added to the diagonal, beside its bulk, so that rounding does not make a singular matrix indefinite. The border needs
# more, as the envelope alone may be singular where the whole is not.
cdef double DENSE_FLOOR = 1e-14
cdef double BORDER_FLOOR = 1e-11
cdef int REFINEMENTS = 4


cdef class NewtonSystem(Workspace):
    def __init__(self, Context context not None, Py_ssize_t n):
        self.context, self.kernels, self.n = context, block_kernels(), n
        self.diagonal, self.bulk, self.shifted = self.doubles(n), self.doubles(n), self.doubles(n)
        self.pivots, self.work = self.doubles(n), self.doubles(5 * n)
        self.positions, self.order, self.begins = self.indices(n), self.indices(n), self.indices(n)
        self.offsets, self.member_starts = self.indices(n), self.indices(n + 2)

    def __dealloc__(self):
        free(self.row_buffer.data)
        free(self.column_buffer.data)
        free(self.value_buffer.data)
        free(self.member_buffer.data)
        free(self.matrix_buffer.data)
        free(self.border_buffer.data)
        free(self.schur_buffer.data)

    cdef bint reserve(self, Buffer* buffer, Py_ssize_t count) noexcept nogil:
        # Room for so many items of 8 bytes.
        if 8 * count <= buffer.bytes:
            return True
        cdef void* data = realloc(buffer.data, 12 * count)
        if data == NULL:
            with gil:
                self.context.fail(MemoryError(f"the Newton system of {self.n} variables does not fit in memory"))
            return False
        buffer.data, buffer.bytes = data, 12 * count
        return True

    cdef void clear(self) noexcept nogil:
        self.n_rows = self.n_entries = 0
        memset(self.diagonal, 0, self.n * sizeof(double))
        memset(self.bulk, 0, self.n * sizeof(double))

    cdef void add(
        self, double weight, Py_ssize_t count, const Py_ssize_t* columns, const double* values, bint scattered
    ) noexcept nogil:
        cdef Py_ssize_t k, first = self.n_entries
        cdef double value
        if count == 1:
            value = values[columns[0] if scattered else 0]
            self.diagonal[columns[0]] += weight * value * value
            self.bulk[columns[0]] += fabs(weight) * value * value
        if count <= 1 or not (
            self.reserve(&self.row_buffer, 3 * self.n_rows + 3)
            and self.reserve(&self.column_buffer, first + count)
            and self.reserve(&self.value_buffer, first + count)
        ):
            return
        self.rows = <Row*> self.row_buffer.data
        self.columns, self.values = <Py_ssize_t*> self.column_buffer.data, <double*> self.value_buffer.data
        for k in range(count):
            self.values[first + k] = value = values[columns[k] if scattered else k]
            self.columns[first + k] = columns[k]
            self.bulk[columns[k]] += fabs(weight) * value * value
        self.rows[self.n_rows] = Row(first, count, weight)
        self.n_rows += 1
        self.n_entries += count

    cdef bint arrange(self) noexcept nogil:
        cdef Py_ssize_t i, n = self.n
        if self.context.error is not None:
            return False
        self.is_dense = n <= ALWAYS_DENSE or not envelope_pays(self)
        if self.is_dense:
            self.size, self.n_border, self.longest = n * n, 0, max(n // 4, 8)
            for i in range(n):
                self.positions[i], self.begins[i], self.offsets[i] = i, 0, i * n
        if not (
            self.reserve(&self.matrix_buffer, 2 * self.size)
            and self.reserve(&self.border_buffer, n * (BLOCK if self.is_dense else self.n_border))
            and self.reserve(&self.schur_buffer, self.n_border * (self.n_border + 66))
        ):
            return False
        self.matrix, self.border = <double*> self.matrix_buffer.data, <double*> self.border_buffer.data
        self.factors, self.schur = self.matrix + self.size, <double*> self.schur_buffer.data
        memset(self.matrix, 0, self.size * sizeof(double))
        for i in range(self.n_rows):
            if self.rows[i].count <= self.longest:
                add_short_row(self, self.rows[i])
        if self.is_dense:
            add_long_rows(self, 1)
            add_long_rows(self, -1)
        return self.context.error is None

    cdef bint factor(self, double shift) noexcept nogil:
        cdef Py_ssize_t i, place
        cdef int n = <int> self.n, info = 0
        cdef double floor = BORDER_FLOOR if self.n_border else DENSE_FLOOR
        copy(self.size, self.matrix, self.factors)
        for i in range(self.n):
            place = self.positions[i]
            self.shifted[i] = self.diagonal[i] + shift + floor * self.bulk[i]
            self.factors[self.offsets[place] + place] += self.shifted[i]
        if self.is_dense:
            dpotrf(b"U", &n, self.factors, &n, &info)
            return info == 0
        cdef Py_ssize_t negatives = factor_envelope(self)
        return negatives == 0 if self.n_border == 0 or negatives < 0 else factor_border(self, negatives)

    cdef void solve(self, double* b) noexcept nogil:
        if self.n_border == 0:
            substitute(self, b)
            return
        # The border loses digits, which a few steps of conjugate gradients win back.
        cdef Py_ssize_t i, n = self.n
        cdef double* residual = self.work + n
        cdef double* direction = self.work + 2 * n
        cdef double* image = self.work + 3 * n
        cdef double last = 0, first = 0, product, curvature
        cdef int turn
        copy(n, b, residual)
        memset(b, 0, n * sizeof(double))
        for turn in range(REFINEMENTS):
            copy(n, residual, image)
            substitute(self, image)
            product = dot(n, residual, image)
            if turn == 0:
                first = product
            elif not product > 1e-20 * first:
                return
            for i in range(n):
                direction[i] = image[i] + (product / last * direction[i] if turn else 0)
            multiply(self, direction, image)
            curvature, last = dot(n, direction, image), product
            if not curvature > 0:
                if turn == 0:
                    copy(n, direction, b)
                return
            self.kernels.add(n, product / curvature, direction, b)
            self.kernels.add(n, -product / curvature, image, residual)


cdef bint envelope_pays(NewtonSystem self) noexcept nogil:
    # Order the variables and lay out the envelope, unless the dense factorisation is cheaper.
    cdef Py_ssize_t i, k, least, n = self.n
    cdef double cost = 0, long_rows
    cdef Row row
    self.longest, self.n_border = max(<Py_ssize_t> (3 * sqrt(<double> n)), 24), 0
    for i in range(self.n_rows):
        self.n_border += self.rows[i].count > self.longest
    long_rows = self.n_border
    if self.n_border >= n:
        return False
    if self.n_border > MAX_BORDER:
        self.longest, self.n_border = n, 0
    if not order_variables(self):
        return False
    for i in range(n):
        self.begins[i] = i
    for i in range(self.n_rows):
        row, least = self.rows[i], n
        if row.count <= self.longest:
            for k in range(row.first, row.first + row.count):
                least = min(least, self.positions[self.columns[k]])
            for k in range(row.first, row.first + row.count):
                self.begins[self.positions[self.columns[k]]] = min(self.begins[self.positions[self.columns[k]]], least)
    self.size = 0
    for i in range(n):
        self.offsets[i] = self.size - self.begins[i]
        self.size += i - self.begins[i] + 1
    for i in range(n):
        # Row i meets each earlier row within its span once, over at most that row's width.
        k = i - self.begins[i]
        cost += k * (min(0.5 * k, <double> self.size / n) + 8)
    k = self.n_border
    cost += k * (self.size + 4.0 * n) + k * (0.5 * k * n + k * (k / 3.0)) / BLAS_GAIN
    return cost < n * (n * (n / 6.0 + 0.5 * long_rows) / BLAS_GAIN + 2.0 * n)


cdef bint order_variables(NewtonSystem self) noexcept nogil:
    cdef Py_ssize_t i, k, v, n = self.n, last = n, done = 0, reached
    cdef Py_ssize_t* starts = self.member_starts
    if not self.reserve(&self.member_buffer, self.n_entries):
        return False
    cdef Py_ssize_t* members = <Py_ssize_t*> self.member_buffer.data  # the short rows of each variable
    memset(starts, 0, (n + 2) * sizeof(Py_ssize_t))
    for i in range(self.n_rows):
        for k in range(self.rows[i].count if self.rows[i].count <= self.longest else 0):
            starts[self.columns[self.rows[i].first + k] + 2] += 1
    for v in range(n):
        starts[v + 2] += starts[v + 1]
    for i in range(self.n_rows):
        for k in range(self.rows[i].count if self.rows[i].count <= self.longest else 0):
            v = self.columns[self.rows[i].first + k]
            members[starts[v + 1]] = i
            starts[v + 1] += 1

    # A hub, which shares rows with very many others, goes last and is not searched through.
    cdef Py_ssize_t hub = max(self.longest, 10 * starts[n] // n)
    for v in range(n):
        self.positions[v] = -1
        if starts[v + 1] - starts[v] > hub:
            last -= 1
            self.positions[v] = last
    for v in range(n):
        if self.positions[v] < 0:
            # A search ends at a far edge of its component, from where a second one gives narrow levels.
            reached = search(self, members, v, done, last)
            for i in range(done, reached):
                self.positions[self.order[i]] = -1
            done = search(self, members, self.order[reached - 1], done, last)
    return True


cdef Py_ssize_t search(
    NewtonSystem self, const Py_ssize_t* members, Py_ssize_t root, Py_ssize_t done, Py_ssize_t last
) noexcept nogil:
    # Breadth first. Appends to the order, hands out positions backwards from `last`, and returns the new length.
    cdef Py_ssize_t end = done + 1, v, member, k
    cdef Row row
    self.order[done], self.positions[root] = root, last - 1 - done
    while done < end:
        v = self.order[done]
        done += 1
        for member in range(self.member_starts[v], self.member_starts[v + 1]):
            row = self.rows[members[member]]
            for k in range(row.first, row.first + row.count):
                if self.positions[self.columns[k]] < 0:
                    self.order[end], self.positions[self.columns[k]] = self.columns[k], last - 1 - end
                    end += 1
    return end


cdef inline void add_short_row(NewtonSystem self, Row row) noexcept nogil:
    cdef Py_ssize_t k, other, i, j
    cdef double factor
    for k in range(row.first, row.first + row.count):
        i, factor = self.positions[self.columns[k]], row.weight * self.values[k]
        for other in range(row.first, k + 1):
            j = self.positions[self.columns[other]]
            self.matrix[self.offsets[max(i, j)] + min(i, j)] += factor * self.values[other]


cdef inline void spread(NewtonSystem self, Row row, double* out) noexcept nogil:
    # The row by position, times the root of its weight's magnitude.
    cdef Py_ssize_t k
    cdef double root = sqrt(fabs(row.weight))
    memset(out, 0, self.n * sizeof(double))
    for k in range(row.first, row.first + row.count):
        out[self.positions[self.columns[k]]] = root * self.values[k]


cdef void add_long_rows(NewtonSystem self, double sign) noexcept nogil:
    cdef int n = <int> self.n, count = 0
    cdef double one = 1
    cdef Py_ssize_t i
    for i in range(self.n_rows):
        if self.rows[i].count > self.longest and self.rows[i].weight * sign > 0:
            spread(self, self.rows[i], self.border + count * self.n)
            count += 1
        if count == BLOCK or (count and i == self.n_rows - 1):
            if stopped(self.context):
                return
            dsyrk(b"U", b"N", &n, &count, &sign, self.border, &n, &one, self.matrix, &n)
            count = 0


cdef inline double span_dot(NewtonSystem self, Py_ssize_t count, const double* a, const double* b) noexcept nogil:
    return self.kernels.dot(count, a, b) if count > 16 else dot(count, a, b)


cdef Py_ssize_t factor_envelope(NewtonSystem self) noexcept nogil:
    # L D L' without pivoting. Returns the number of negative pivots, or -1 once the whole cannot be definite.
    cdef Py_ssize_t i, j, begin, negatives = 0
    cdef double* row
    cdef double pivot, entry
    for i in range(self.n):
        row = self.factors + self.offsets[i]
        for j in range(self.begins[i] + 1, i):
            begin = max(self.begins[i], self.begins[j])
            row[j] -= span_dot(self, j - begin, row + begin, self.factors + self.offsets[j] + begin)
        pivot = row[i]
        for j in range(self.begins[i], i):
            entry = row[j] / self.pivots[j]
            pivot -= entry * row[j]
            row[j] = entry
        self.pivots[i] = pivot
        negatives += pivot < 0
        if not fabs(pivot) > 0 or negatives > self.n_border or (i & 63 == 63 and stopped(self.context)):
            return -1
    return negatives


cdef void forward(NewtonSystem self, double* b) noexcept nogil:
    # b = |D|^(-1/2) L^(-1) b
    cdef Py_ssize_t i, begin
    for i in range(self.n):
        begin = self.begins[i]
        if begin < i:
            b[i] -= span_dot(self, i - begin, self.factors + self.offsets[i] + begin, b + begin)
    for i in range(self.n):
        b[i] /= sqrt(fabs(self.pivots[i]))


cdef bint factor_border(NewtonSystem self, Py_ssize_t negatives) noexcept nogil:
    # By Sylvester's law the whole is definite when the envelope's negative pivots and the Schur complement's positive
    # eigenvalues together number the border's positive weights.
    cdef int n = <int> self.n, k = <int> self.n_border, room = 64 * k, info = 0
    cdef Py_ssize_t i, place = 0, wanted = 0
    cdef double one = 1, minus_two = -2
    cdef double* work = self.schur + self.n_border * self.n_border
    cdef int* swaps = <int*> (work + 65 * self.n_border)
    memset(self.schur, 0, self.n_border * self.n_border * sizeof(double))
    for i in range(self.n_rows):
        if self.rows[i].count > self.longest:
            if stopped(self.context):
                return False
            spread(self, self.rows[i], self.border + place * self.n)
            forward(self, self.border + place * self.n)
            self.schur[place * (k + 1)] = copysign(1, self.rows[i].weight)
            wanted += self.rows[i].weight > 0
            place += 1
    dsyrk(b"U", b"T", &k, &n, &one, self.border, &n, &one, self.schur, &k)
    for i in range(self.n):
        if self.pivots[i] < 0:
            dsyr(b"U", &k, &minus_two, self.border + i, &n, self.schur, &k)
    dsytrf(b"U", &k, self.schur, &k, swaps, work, &room, &info)
    i = 0
    while i < k:
        negatives += swaps[i] < 0 or self.schur[i * (k + 1)] > 0  # a block of two has one eigenvalue of each sign
        i += 1 + (swaps[i] < 0)
    return info == 0 and negatives == wanted


cdef void substitute(NewtonSystem self, double* b) noexcept nogil:
    cdef Py_ssize_t i, n = self.n
    cdef double* row
    if self.is_dense:
        for i in range(n):
            b[i] = (b[i] - span_dot(self, i, self.factors + i * n, b)) / self.factors[i * n + i]
        for i in range(n - 1, -1, -1):
            b[i] /= self.factors[i * n + i]
            self.kernels.add(i, -b[i], self.factors + i * n, b)
        return
    cdef double* z = self.work
    for i in range(n):
        z[self.positions[i]] = b[i]
    forward(self, z)
    if self.n_border:
        correct_for_border(self, z)
    for i in range(n):
        z[i] /= copysign(sqrt(fabs(self.pivots[i])), self.pivots[i])
    for i in range(n - 1, -1, -1):
        if self.begins[i] < i:
            row = self.factors + self.offsets[i] + self.begins[i]
            self.kernels.add(i - self.begins[i], -z[i], row, z + self.begins[i])
    for i in range(n):
        b[i] = z[self.positions[i]]


cdef void correct_for_border(NewtonSystem self, double* z) noexcept nogil:
    cdef int k = <int> self.n_border, one = 1, info = 0
    cdef Py_ssize_t i, n = self.n
    cdef double* signed_z = self.work + 4 * n
    cdef double* weights = self.schur + self.n_border * self.n_border
    for i in range(n):
        signed_z[i] = -z[i] if self.pivots[i] < 0 else z[i]
    for i in range(k):
        weights[i] = self.kernels.dot(n, self.border + i * n, signed_z)
    dsytrs(b"U", &k, &one, self.schur, &k, <int*> (weights + 65 * self.n_border), weights, &k, &info)
    for i in range(k):
        self.kernels.add(n, -weights[i], self.border + i * n, z)


cdef void multiply(NewtonSystem self, const double* v, double* out) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef double total
    cdef Row row
    for i in range(self.n):
        out[i] = self.shifted[i] * v[i]
    for i in range(self.n_rows):
        row, total = self.rows[i], 0
        for k in range(row.first, row.first + row.count):
            total += self.values[k] * v[self.columns[k]]
        total *= row.weight
        for k in range(row.first, row.first + row.count):
            out[self.columns[k]] += total * self.values[k]
