"""The linear systems (B B' + D) y = r of a Newton step, where B is the part of the rows in use and D is diagonal.

No one solver serves all matrices. The factor of a random network is nearly dense, but conjugate gradients need few
steps on it; on a grid or a chain they need many, but the factor is sparse. So they run until they have spent what a
factorisation is estimated to cost, and the factor then preconditions them for as long as it helps.
"""

from libc.math cimport INFINITY
from libc.string cimport memset

from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport add_scaled, copy, dot, largest_magnitude

cdef double MAX_STEPS = 2000  # of conjugate gradients, without a factor
cdef double STALE_STEPS = 12, FRESH_STEPS = 60  # with the factor of earlier equations, and with that of these
cdef double FEW_STEPS = 8  # are not worth beginning
# In operations of a sparse factorisation: a step of conjugate gradients, and the writing of the matrix, for each entry.
cdef double STEP_WORK = 4, WRITING_WORK = 40
cdef double MAX_FACTOR_WORK = 1e10  # it cannot be interrupted. The estimate errs high, and this is about a second.
cdef Py_ssize_t HUB = 100  # entries; a longer row or column is eliminated last
cdef double LEAST_PIVOT = 1e-13  # relatively, so that dependent rows leave pivots above rounding


cdef class NormalEquations(Workspace):
    def __init__(self, Context context not None, Rows rows not None):
        cdef Py_ssize_t m = rows.m, entries = rows.by_row.starts[m]
        self.context, self.rows, self.system = context, rows, NewtonSystem(context, m)
        self.columns = Sparse(m, self.indices(rows.n + 1), self.indices(entries), self.doubles(entries))
        self.diagonal, self.squares, self.queue = self.doubles(m), self.doubles(m), self.indices(m)
        self.residual, self.direction, self.image = self.doubles(m), self.doubles(m), self.doubles(m)
        self.is_reached = <char*> self.allocate(rows.n + m, 1)

    cdef void reset(self) noexcept nogil:
        self.system.reset()
        self.has_factor, self.factor_work = False, 0

    cdef void solve(
        self, const char* is_used, double damping, const double* right, double accuracy, double* y
    ) noexcept nogil:
        cdef Py_ssize_t r, m = self.rows.m
        cdef double scale = largest_magnitude(m, right) or 1.0
        self.is_used = is_used
        select(self, damping)
        for r in range(m):
            y[r], self.residual[r] = 0, right[r] / scale
        cdef double square = dot(m, self.residual, self.residual)
        if square > 0:
            settle(self, y, accuracy * accuracy * square)
        for r in range(m):
            y[r] *= scale


def factor_work(Context context not None, Rows rows not None):
    """A high estimate of the operations of a factorisation with all the rows and variables."""
    cdef NormalEquations equations = NormalEquations(context, rows)
    cdef bytes everything = b"\1" * (rows.n + rows.m)
    equations.is_used = everything
    return min(estimate_work(equations), equations.system.dense_work * (<double> rows.n / rows.m) ** 3)


cdef void settle(NormalEquations self, double* y, double goal) noexcept nogil:
    cdef double entries = self.columns.starts[self.n_columns] + 4 * self.rows.m, bound = 0
    cdef double steps = (self.factor_work + WRITING_WORK * entries) / (STEP_WORK * entries)
    if self.has_factor and iterate(self, y, goal, min(steps / 4, STALE_STEPS)):
        return
    self.has_factor = False
    if self.factor_work == 0:
        bound = estimate_work(self)
        steps += bound / (STEP_WORK * entries)
    if steps > 4 * FEW_STEPS and iterate(self, y, goal, min(steps, MAX_STEPS)):
        return
    if self.factor_work and self.system.dense_work > MAX_FACTOR_WORK:
        bound = estimate_work(self)
    self.has_factor = bound <= MAX_FACTOR_WORK and not stopped(self.context) and factor(self)
    iterate(self, y, goal, FRESH_STEPS if self.has_factor else MAX_STEPS - steps)


cdef void select(NormalEquations self, double damping) noexcept nogil:
    # Write B and D.
    cdef const Sparse* given = &self.rows.by_column
    cdef Py_ssize_t j, r, entry, end = 0, n = self.rows.n
    self.n_columns = 0
    memset(self.squares, 0, self.rows.m * sizeof(double))
    for j in range(n):
        if not self.is_used[j]:
            continue
        for entry in range(given.starts[j], given.starts[j + 1]):
            r = given.index[entry]
            if self.is_used[n + r]:
                self.columns.index[end], self.columns.values[end] = r, given.values[entry]
                self.squares[r] += given.values[entry] * given.values[entry]
                end += 1
        self.n_columns += end > self.columns.starts[self.n_columns]
        self.columns.starts[self.n_columns] = end
    for r in range(self.rows.m):
        self.diagonal[r] = self.rows.norm[r] * self.rows.norm[r] * (damping if self.is_used[n + r] else 1)


cdef bint factor(NormalEquations self) noexcept nogil:
    cdef const Sparse* columns = &self.columns
    cdef double* diagonal = self.system.diagonal
    cdef Py_ssize_t k, first
    self.system.clear()
    for k in range(self.n_columns):
        first = columns.starts[k]
        self.system.add(1, columns.starts[k + 1] - first, columns.index + first, columns.values + first, False)
    for k in range(self.rows.m):
        diagonal[k] += self.diagonal[k] + LEAST_PIVOT * self.squares[k]
    if not (self.system.arrange() and self.system.factor(0)):
        return False
    self.factor_work = self.system.dense_work if self.system.is_dense else max(self.system.sparse.work, 1.0)
    return True


cdef bint iterate(NormalEquations self, double* y, double goal, double steps) noexcept nogil:
    # Improve y by preconditioned conjugate gradients, and say whether the residual's square has reached the goal.
    cdef Py_ssize_t r, _, m = self.rows.m
    cdef double* scaled = self.image
    cdef double product, curvature, last = INFINITY
    memset(self.direction, 0, m * sizeof(double))
    for _ in range(<Py_ssize_t> steps):
        if stopped(self.context):
            return False
        if self.has_factor:
            copy(m, self.residual, scaled)
            self.system.solve(scaled)
        else:
            for r in range(m):
                scaled[r] = self.residual[r] / (self.squares[r] + self.diagonal[r])
        product = dot(m, self.residual, scaled)
        for r in range(m):
            self.direction[r] = scaled[r] + product / last * self.direction[r]
        multiply(self)
        curvature, last = dot(m, self.direction, self.image), product
        if not (curvature > 0 and product > 0):
            return False
        add_scaled(m, product / curvature, self.direction, y)
        add_scaled(m, -product / curvature, self.image, self.residual)
        if dot(m, self.residual, self.residual) <= goal:
            return True
    return False


cdef void multiply(NormalEquations self) noexcept nogil:
    # The image of the direction.
    cdef const Sparse* columns = &self.columns
    cdef Py_ssize_t k, entry, first, end
    cdef double total
    for k in range(self.rows.m):
        self.image[k] = self.diagonal[k] * self.direction[k]
    for k in range(self.n_columns):
        first, end, total = columns.starts[k], columns.starts[k + 1], 0
        for entry in range(first, end):
            total += columns.values[entry] * self.direction[columns.index[entry]]
        for entry in range(first, end):
            self.image[columns.index[entry]] += total * columns.values[entry]


cdef double estimate_work(NormalEquations self) noexcept nogil:
    # Free variables join the rows into a graph. Its factorisation costs no more than one by the levels of a
    # breadth-first search, nor much more than a dense one of the order of its independent cycles.
    cdef const Sparse* by_row = &self.rows.by_row
    cdef const Sparse* columns = &self.rows.by_column
    cdef const char* is_held = self.is_used + self.rows.n
    cdef char* is_queued = self.is_reached + self.rows.n
    cdef Py_ssize_t root, r, j, entry, link, done = 0, end = 0, level_end = 0, m = self.rows.m
    cdef double by_levels = 0, cycles = 0, hubs = 0, length
    memset(self.is_reached, 0, self.rows.n + m)
    for r in range(m):
        is_queued[r] = not is_held[r] or by_row.starts[r + 1] - by_row.starts[r] > HUB
        hubs += is_held[r] and is_queued[r]
    for root in range(m):
        if not is_queued[root]:
            self.queue[end], is_queued[root] = root, True
            end += 1
        while done < end:
            if done == level_end:
                by_levels, level_end = by_levels + (<double> (end - done)) ** 3, end
            r = self.queue[done]
            done += 1
            for entry in range(by_row.starts[r], by_row.starts[r + 1]):
                j = by_row.index[entry]
                if self.is_reached[j] or not self.is_used[j]:
                    continue
                self.is_reached[j], length = True, columns.starts[j + 1] - columns.starts[j]
                if length > HUB:
                    hubs += 1
                    continue
                cycles -= 1
                for link in range(columns.starts[j], columns.starts[j + 1]):
                    cycles += is_held[columns.index[link]]
                    if not is_queued[columns.index[link]]:
                        self.queue[end], is_queued[columns.index[link]] = columns.index[link], True
                        end += 1
                        cycles -= 1
    return min(min(by_levels, cycles ** 3) + m * hubs * hubs, self.system.dense_work)
