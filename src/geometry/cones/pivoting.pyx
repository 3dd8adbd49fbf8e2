"""Enumeration by pivoting: a walk over the graph of a cone's lexicographically feasible bases.

A basis is n - 1 independent rows that are tight at a ray. Row i is thought of as relaxed by e^i, for a tiny e, which
leaves every basis exactly one neighbour for each row that may leave it. The filter settles a step wherever it can; ties
and near ties go to the exact basis. The row that enters does not depend on how rays are normalised, so each of the two
completes the basis with whatever row suits it.
"""

from cpython.mem cimport PyMem_RawFree
from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy, memset

from dcx._core.geometry.cones.buffers cimport resize
from dcx._core.geometry.cones.integers cimport Limb, cross_sign, negate, sign_of
from dcx._core.geometry.cones.row_sets cimport SetTable, add_set, expect, flip, free_table, has, members, row_hash
from dcx._core.geometry.cones.enumeration cimport CROWDED, FINISHED, TOO_MANY, Enumeration
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.random cimport scramble


cdef struct Stack:
    uint32_t* items
    Py_ssize_t count
    Py_ssize_t room


cdef class Pivoting(Enumeration):
    cdef Py_ssize_t n_fixed  # rows[:n_fixed] are tight on the whole cone, and never leave
    cdef bint filtered  # the filter's bounds hold for `rows`
    cdef bint is_exact  # the exact basis holds `rows`

    # The search for a first ray.
    cdef double* costs
    cdef Py_ssize_t n_steps

    # The walk. Bases at other rays are visited first, so that too many rays show early.
    cdef SetTable bases, degenerate_rays
    cdef Stack elsewhere, same_ray
    cdef Py_ssize_t n_simple  # bases met that are surely the only ones of their rays
    cdef Py_ssize_t n_visits, n_degenerate
    cdef uint64_t* first  # the first basis, whose rows are relaxed least, which makes it feasible
    cdef uint64_t* current
    cdef uint64_t* tight
    cdef Py_ssize_t* listed
    cdef Py_ssize_t* entering

    # Exact values by row: at the ray, along the edge, and along another edge.
    cdef Limb* numbers
    cdef char* has_slack
    cdef Py_ssize_t ray_column
    cdef int ray_sign

    def __init__(self, *arguments):
        Enumeration.__init__(self, *arguments)
        cdef Py_ssize_t words = self.m // 64 + 1
        self.n_fixed = self.n_equalities
        self.bases.words = self.degenerate_rays.words = words
        self.first = <uint64_t*> self.allocate(3 * words, sizeof(uint64_t))
        self.current, self.tight = self.first + words, self.first + 2 * words
        self.costs, self.listed, self.entering = self.doubles(self.n), self.indices(self.m), self.indices(self.n)
        self.has_slack = <char*> self.allocate(self.m, 1)

    def __dealloc__(self):
        free_table(&self.bases)
        free_table(&self.degenerate_rays)
        PyMem_RawFree(self.elsewhere.items)
        PyMem_RawFree(self.same_ray.items)
        PyMem_RawFree(self.numbers)

    @property
    def degeneracy(self):
        """The share of the bases visited whose rays have other bases too."""
        return self.n_degenerate / <double> max(self.n_visits, 1)

    cdef void step(self) noexcept nogil:
        self.work += self.filter.cost
        self.is_exact = False
        if self.bases.count == 0:
            self.seek_first_ray()
        elif self.elsewhere.count or self.same_ray.count:
            self.visit(pop(&self.elsewhere if self.elsewhere.count else &self.same_ray))
        else:
            self.state = FINISHED

    cdef bint make_exact(self, Py_ssize_t count) noexcept nogil:
        cdef double size = 3.0 * self.m * self.basis.stride * sizeof(Limb)
        if not self.is_exact:
            self.is_exact = (
                self.numbers != NULL or resize(self.context, &self.numbers, size)
            ) and self.basis.move_to(self.rows, count)
        return self.is_exact

    cdef inline Limb* number(self, Py_ssize_t row, int which) noexcept nogil:
        return self.numbers + (3 * row + which) * self.basis.stride

    # The first ray: the dual simplex method on the slice where the last row of the basis is 1.

    cdef inline double sure_entry(self, Py_ssize_t row, Py_ssize_t j) noexcept nogil:
        # An entry of the tableau, or 0 if its sign is in doubt.
        cdef double value = self.filter.tableau[j * self.filter.height + row]
        return value if self.filtered and fabs(value) > self.filter.errors[j] * self.filter.weights[row] else 0

    cdef int entry_sign(self, Py_ssize_t row, Py_ssize_t j) noexcept nogil:
        cdef double value = self.sure_entry(row, j)
        if value != 0 or not self.make_exact(self.n):
            return (value > 0) - (value < 0)
        self.basis.product(row, self.basis.position[self.rows[j]], self.number(row, 0))
        return sign_of(self.number(row, 0))

    cdef void seek_first_ray(self) noexcept nogil:
        cdef Py_ssize_t i, j, row = -1, leaving = -1, last = self.n - 1
        cdef double value, best = 0
        if self.n_fixed == self.n:
            self.state = FINISHED
            return
        for j in range(self.n if self.n_steps == 0 else 0):
            self.costs[j] = 1 + scramble(j + 1) * 2.0 ** -64
        self.n_steps += 1
        # Rounded costs promise no end. Choosing the lowest rows does (Bland's rule), so that takes over in time.
        cdef bint greedy = self.n_steps < 50 + 20 * self.n
        self.filtered = self.filter.solve(self.rows)
        memset(self.current, 0, 8 * self.bases.words)
        for j in range(self.n):
            flip(self.current, self.rows[j])

        for i in range(self.m if greedy and self.filtered else 0):
            value = self.sure_entry(i, last) / self.filter.weights[i]
            if value < best:
                row, best = i, value
        for i in range(self.m if row < 0 else 0):
            if not has(self.current, i) and self.entry_sign(i, last) < 0:
                row = i
                break
        if row < 0:
            flip(self.current, self.rows[last])
            memcpy(self.first, self.current, 8 * self.bases.words)
            self.meet(self.hash_of_rows(), &self.elsewhere, False)
            return

        best = INFINITY
        for j in range(self.n_fixed, last if greedy else 0):
            value = self.sure_entry(row, j)
            if value > 0 and self.costs[j] < best * value:
                leaving, best = j, self.costs[j] / value
        if leaving >= 0:
            for j in range(self.n_fixed, last):
                self.costs[j] = best if j == leaving else max(self.costs[j] - best * self.sure_entry(row, j), 1e-12)
        else:
            for j in range(self.n_fixed, last):
                if (leaving < 0 or self.rows[j] < self.rows[leaving]) and self.entry_sign(row, j) > 0:
                    leaving = j
        if leaving >= 0:
            self.rows[leaving] = row
        else:
            self.fix_rows(row)

    cdef void fix_rows(self, Py_ssize_t row) noexcept nogil:
        # This row is a combination of the basis with no positive weight, so each row of negative weight is tight on
        # the whole cone. The last row is one of them, and another takes its place.
        cdef Py_ssize_t j
        for j in range(self.n_fixed, self.n):
            if self.entry_sign(row, j) < 0:
                self.rows[j], self.rows[self.n_fixed] = self.rows[self.n_fixed], self.rows[j]
                self.n_fixed += 1
        self.n_steps = 0

    # The walk.

    cdef uint32_t hash_of_rows(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef uint32_t code = 0
        for j in range(self.n - 1):
            code ^= row_hash(self.rows[j])
        return code

    cdef void meet(self, uint32_t code, Stack* stack, bint is_simple) noexcept nogil:
        # Put the basis `current` on a stack, unless it is known.
        if not add_set(self.context, &self.bases, self.current, code):
            return
        if stack.count == stack.room:
            if not resize(self.context, &stack.items, 4.0 * (2 * stack.room + 64)):
                return
            stack.room = 2 * stack.room + 64
        stack.items[stack.count] = self.bases.count - 1
        stack.count += 1
        self.n_simple += is_simple
        if self.n_simple + self.degenerate_rays.count > self.max_rays:
            self.state = TOO_MANY
        elif self.bases.count > self.max_held:
            self.state = CROWDED

    cdef void load(self, Py_ssize_t index) noexcept nogil:
        cdef Py_ssize_t j, words = self.bases.words
        memcpy(self.current, self.bases.sets + index * words, 8 * words)
        memcpy(self.tight, self.current, 8 * words)
        for j in range(self.n_fixed):
            flip(self.tight, self.rows[j])
        members(self.tight, words, self.rows + self.n_fixed)
        self.rows[self.n - 1] = self.m

    cdef Py_ssize_t list_all(self) noexcept nogil:
        cdef Py_ssize_t i, count = 0
        for i in range(self.m):
            if not has(self.current, i):
                self.listed[count] = i
                count += 1
        return count

    cdef void visit(self, Py_ssize_t index) noexcept nogil:
        cdef Py_ssize_t i, j, row, count = -1, last = self.n - 1
        self.load(index)
        cdef uint32_t code = self.hash_of_rows(), ray_code = code
        if self.filter.solve(self.rows):
            count = self.filter.measure_slacks(self.rows, self.listed)
        self.filtered = count >= 0
        if not self.filtered:
            count = self.list_all()
        if count and not self.find_exact_ray():
            return

        # A ray with further tight rows has several bases, and is known by the set of all its tight rows.
        cdef bint is_simple = True
        memcpy(self.tight, self.current, 8 * self.bases.words)
        for i in range(count):
            if sign_of(self.slack(self.listed[i])) == 0:
                flip(self.tight, self.listed[i])
                ray_code ^= row_hash(self.listed[i])
                is_simple = False
        self.n_visits += 1
        self.n_degenerate += not is_simple
        if is_simple or add_set(self.context, &self.degenerate_rays, self.tight, ray_code):
            self.record_ray()

        # All ratio tests come first, which gives the hash table's cells time to arrive. ~row marks a tie.
        for j in range(self.n_fixed, last):
            count = self.filter.shortlist(j, self.listed) if self.filtered else 0
            if count == 1:
                self.entering[j] = self.listed[0]
                expect(&self.bases, code ^ row_hash(self.rows[j]) ^ row_hash(self.listed[0]))
            elif self.find_exact_ray() and not stopped(self.context):
                self.entering[j] = self.exact_ratio_test(j, count if count else self.list_all())
            else:
                return
        for j in range(self.n_fixed, last):
            row = self.entering[j] if self.entering[j] >= 0 else ~self.entering[j]
            flip(self.current, self.rows[j])
            flip(self.current, row)
            self.meet(
                code ^ row_hash(self.rows[j]) ^ row_hash(row),
                &self.same_ray if has(self.tight, row) else &self.elsewhere,
                is_simple and self.entering[j] >= 0,
            )
            flip(self.current, self.rows[j])
            flip(self.current, row)

    cdef void record_ray(self) noexcept nogil:
        cdef const double* ray = self.filter.inverse + (self.n - 1) * self.n
        if self.filtered and (
            self.record(ray, self.filter.errors[self.n - 1] * self.filter.spread)
            or self.record(ray, self.filter.refine(self.rows))
        ):
            return
        if self.find_exact_ray():
            self.record_exact(self.ray_column, self.ray_sign)

    cdef bint find_exact_ray(self) noexcept nogil:
        cdef Py_ssize_t i
        if self.is_exact:
            return True
        if not self.make_exact(self.n - 1):
            return False
        self.ray_column = 0
        while self.basis.wanted[self.ray_column]:
            self.ray_column += 1
        # The column is the ray up to its sign, which any row that is not tight reveals.
        i, self.ray_sign = 0, self.basis.rows[self.ray_column] >= 0
        while self.ray_sign == 0:
            self.basis.product(i, self.ray_column, self.number(i, 0))
            self.ray_sign = sign_of(self.number(i, 0))
            i += 1
        memset(self.has_slack, 0, self.m)
        return True

    cdef Limb* slack(self, Py_ssize_t row) noexcept nogil:
        cdef Limb* value = self.number(row, 0)
        if not self.has_slack[row]:
            self.basis.product(row, self.ray_column, value)
            if self.ray_sign < 0:
                negate(value)
            self.has_slack[row] = True
        return value

    cdef Py_ssize_t keep_least(self, Py_ssize_t count, int above, int below, int sign) noexcept nogil:
        # Keep the listed rows with the least sign * above / below, where `below` has one sign throughout.
        cdef Py_ssize_t i, row, best, kept = 1
        cdef int order
        for i in range(1, count):
            row, best = self.listed[i], self.listed[0]
            order = sign * cross_sign(
                &self.basis.total,
                self.number(row, above), self.number(best, below), self.number(best, above), self.number(row, below),
            )
            if order <= 0:
                kept = kept if order == 0 else 0
                self.listed[kept] = row
                kept += 1
        self.work += count * (10.0 + self.basis.stride * self.basis.stride)
        return kept

    cdef Py_ssize_t exact_ratio_test(self, Py_ssize_t j, Py_ssize_t count) noexcept nogil:
        # The listed row that blocks edge j first; its complement if the relaxation had to decide.
        cdef Py_ssize_t i, row, kept = 0
        cdef int stage
        for i in range(count):
            row = self.listed[i]
            self.basis.product(row, self.basis.position[self.rows[j]], self.number(row, 1))
            if sign_of(self.slack(row)) > 0 or sign_of(self.number(row, 1)) < 0:
                self.listed[kept] = row
                kept += 1
        count = self.keep_least(kept, 1, 0, 1)
        if count == 1:
            return self.listed[0]

        # Tied row i has the room (e^i - sum of T[i, k] e^k) / w, over the rows k that stay. Here w is its slack, or,
        # at the ray itself, minus its rate along the edge. Compare these from the largest power of e down.
        cdef bint in_place = sign_of(self.slack(self.listed[0])) == 0
        for stage in range(2):
            for row in range(self.m):
                if has(self.first, row) != stage:
                    continue
                if not has(self.current, row):
                    for i in range(count):
                        if self.listed[i] == row:
                            count -= 1
                            self.listed[i] = self.listed[count]
                            break
                elif row != self.rows[j]:
                    for i in range(count):
                        self.basis.product(self.listed[i], self.basis.position[row], self.number(self.listed[i], 2))
                    count = self.keep_least(count, 2, in_place, 1 if in_place else -1)
                if count == 1:
                    return ~self.listed[0]
        return ~self.listed[0]


cdef inline Py_ssize_t pop(Stack* stack) noexcept nogil:
    stack.count -= 1
    return stack.items[stack.count]
