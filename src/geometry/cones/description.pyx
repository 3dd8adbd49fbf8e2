"""Enumeration by double description: start from a simplicial cone, and cut it by one row after another.

The rows that are tight at each ray are known exactly, and they alone decide which rays are adjacent. A ray's
coordinates are doubles: exact integers while those fit, and otherwise rounded, with a bound on each one's error.
Whenever the bound leaves a sign in doubt, the ray is solved for exactly from its tight rows.
"""

from cpython.mem cimport PyMem_RawFree
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, ldexp
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

from dcx._core.geometry.cones.basis cimport entry
from dcx._core.geometry.cones.buffers cimport resize
from dcx._core.geometry.cones.integers cimport Limb, negate, rounded, sign_of
from dcx._core.geometry.cones.row_sets cimport flip, has, members
from dcx._core.geometry.cones.search cimport CROWDED, FINISHED, TOO_MANY, Search
from dcx._core.runtime.context cimport stopped
from dcx._core.runtime.vectors cimport dot, largest_magnitude

cdef extern from "geometry/cones/incidence_kernels.h" nogil:
    enum:
        BLOCK_RAYS
        BLOCK_WORDS
    cdef struct Kernels "incidence_kernels":
        Py_ssize_t (*near)(
            const uint64_t*, Py_ssize_t, Py_ssize_t, const uint64_t*, const Py_ssize_t*, Py_ssize_t, Py_ssize_t,
            Py_ssize_t*,
        ) noexcept nogil
        Py_ssize_t (*maximal)(
            const uint64_t*, Py_ssize_t, Py_ssize_t, const uint64_t*, Py_ssize_t*, Py_ssize_t, uint64_t*, double*
        ) noexcept nogil
    const Kernels* pick_incidence_kernels()

cdef double EXACT_LIMIT = 2.0 ** 53  # integers below this are doubles
cdef double FLOOR = 2.0 ** -400  # of every nonzero bound, so that products of two bounds dwarf any underflow
cdef double STALE = 1e-7  # a ray this uncertain is solved for afresh, before its error spreads


cdef struct Ray:
    double size  # the largest magnitude if the coordinates are exact integers, or else 0
    double error  # the largest of the coordinates' error bounds
    double value  # the product with the current row,
    double value_error  # its error bound,
    int sign  # and its true sign
    Py_ssize_t witness  # a row that is positive at the ray


cdef enum Stage:
    START
    CLASSIFY
    PAIR
    REPORT


cdef double divide_by_gcd(Py_ssize_t n, double* x) noexcept nogil:
    cdef int64_t common = 0, other
    cdef Py_ssize_t k
    for k in range(n):
        other = <int64_t> fabs(x[k])
        while other:
            common, other = other, common % other
        if common == 1:
            return 1
    for k in range(n):
        x[k] /= common
    return common


cdef class DoubleDescription(Search):
    cdef const Kernels* kernels
    cdef Stage stage
    cdef Py_ssize_t row  # the one being added
    cdef Py_ssize_t cursor  # how far the stage has come
    cdef char* is_initial
    cdef Py_ssize_t* cuts  # the rows that have cut something off; sets of tight rows index this list
    cdef Py_ssize_t n_cuts, words
    cdef Py_ssize_t* listed
    cdef Py_ssize_t* chosen
    cdef double* magnitudes  # bounds on those of the current row
    cdef Limb* number

    # Rays live in slots. Those made during a cut join `alive`, and the blocks, when it is complete.
    cdef Py_ssize_t capacity, n_slots, n_held
    cdef Ray* info
    cdef double* coordinates  # n values and n error bounds a slot
    cdef uint64_t* sets
    cdef uint64_t* blocks  # the transpose of `sets`
    cdef uint64_t* alive
    cdef uint64_t* targets  # the rays on the fuller side of the current row
    cdef uint64_t* born
    cdef Py_ssize_t* candidates
    cdef uint64_t* scratch
    cdef Py_ssize_t first_free  # no slot before it is free
    cdef Py_ssize_t n_positive, n_negative

    def __init__(self, *arguments):
        Search.__init__(self, *arguments)
        self.kernels, self.words, self.row = pick_incidence_kernels(), self.m // 64 + 1, -1
        self.is_initial = <char*> self.allocate(self.m, 1)
        self.cuts, self.listed, self.magnitudes = self.indices(self.m), self.indices(self.m), self.doubles(self.n)
        self.number = <Limb*> self.allocate(self.basis.stride, sizeof(Limb))
        self.chosen = self.indices(self.n)

    def __dealloc__(self):
        PyMem_RawFree(self.info)
        PyMem_RawFree(self.coordinates)
        PyMem_RawFree(self.sets)
        PyMem_RawFree(self.blocks)
        PyMem_RawFree(self.alive)
        PyMem_RawFree(self.targets)
        PyMem_RawFree(self.born)
        PyMem_RawFree(self.candidates)
        PyMem_RawFree(self.scratch)

    cdef void step(self) noexcept nogil:
        if self.stage == START:
            self.start()
            return
        # One ray a step.
        while self.cursor < self.n_slots and not has(self.alive, self.cursor):
            self.cursor += 1
        cdef Py_ssize_t slot = self.cursor
        self.cursor += 1
        if slot >= self.n_slots:
            self.end_stage()
        elif self.stage == CLASSIFY:
            self.classify(slot)
        elif self.stage == PAIR:
            if self.info[slot].sign and not has(self.targets, slot):
                self.pair(slot)
        else:
            self.report(slot)

    cdef void report(self, Py_ssize_t slot) noexcept nogil:
        if self.record(self.point(slot), self.info[slot].error):
            return
        if self.refresh(slot) and self.record(self.point(slot), self.info[slot].error):
            return
        cdef Py_ssize_t column = self.solve(slot)
        if column >= 0:
            self.record_exact(column, 1)

    cdef void start(self) noexcept nogil:
        # An exact inverse of long numbers takes time n^5.
        cdef bint filtered = self.cursor == 0 and self.basis.stride > 24 and self.filter.solve(self.rows)
        cdef Py_ssize_t j, k, slot, n = self.n
        # The exact inverse takes one row a step, so that it cannot hold up a race.
        self.cursor += 1
        if not (filtered or (self.basis.move_to(self.rows, self.cursor) and self.cursor == n)):
            return
        for j in range(n):
            self.is_initial[self.rows[j]] = True
        self.n_cuts = n - self.n_equalities
        memcpy(self.cuts, self.rows + self.n_equalities, self.n_cuts * sizeof(Py_ssize_t))
        for j in range(self.n_equalities, n):
            slot = self.new_ray(self.rows[j])
            if slot < 0:
                return
            for k in range(self.n_cuts):
                if self.cuts[k] != self.rows[j]:
                    flip(self.sets + slot * self.words, k)
            if filtered:
                self.load_filtered(slot, j, self.filter.errors[j] * self.filter.spread, 1, False)
            else:
                self.load_exact(slot, self.basis.position[self.rows[j]])
        self.admit_born()
        self.begin_next_row()

    cdef void end_stage(self) noexcept nogil:
        cdef Py_ssize_t slot
        cdef int fuller = 1 if self.n_positive >= self.n_negative else -1
        self.work += 50 + 3 * self.n_slots
        if self.stage == REPORT:
            self.state = FINISHED
        elif self.stage == PAIR:
            self.complete_cut()
            self.begin_next_row()
        elif self.n_negative == 0:
            self.begin_next_row()
        else:
            memset(self.targets, 0, self.capacity // 8)
            for slot in range(self.n_slots):
                if has(self.alive, slot) and self.info[slot].sign == fuller:
                    flip(self.targets, slot)
            self.stage, self.cursor = PAIR, 0

    cdef void begin_next_row(self) noexcept nogil:
        cdef Py_ssize_t k, at, stride = self.matrix.stride
        self.row += 1
        while self.row < self.m and self.is_initial[self.row]:
            self.row += 1
        self.cursor = self.n_positive = self.n_negative = 0
        self.stage = CLASSIFY if self.row < self.m and self.n_held else REPORT
        if self.stage == REPORT:
            if self.n_held > self.max_rays:
                self.state = TOO_MANY
            return
        for k in range(self.n):
            at = self.row * self.n + k
            self.magnitudes[k] = fabs(self.matrix.image[at]) + FLOOR if self.matrix.entries[at * stride] else 0

    # Slots and tight rows.

    cdef inline double* point(self, Py_ssize_t slot) noexcept nogil:
        return self.coordinates + 2 * self.n * slot

    cdef bint enlarge(self) noexcept nogil:
        cdef Py_ssize_t old = self.capacity, new = old + (old // BLOCK_RAYS // 2 + 1) * BLOCK_RAYS
        cdef double count = new
        if not (
            resize(self.context, &self.info, count * sizeof(Ray))
            and resize(self.context, &self.coordinates, count * 16 * self.n)
            and resize(self.context, &self.sets, count * 8 * self.words)
            and resize(self.context, &self.blocks, count / 8 * self.m)
            and resize(self.context, &self.alive, count / 8)
            and resize(self.context, &self.targets, count / 8)
            and resize(self.context, &self.born, count / 8)
            and resize(self.context, &self.candidates, count * sizeof(Py_ssize_t))
            and resize(self.context, &self.scratch, 8 * (count * (self.words + 2) + 80 * self.words + 2))
        ):
            return False
        memset(self.blocks + old // 64 * self.m, 0, (new - old) // 8 * self.m)
        memset(self.alive + old // 64, 0, (new - old) // 8)
        memset(self.targets + old // 64, 0, (new - old) // 8)
        memset(self.born + old // 64, 0, (new - old) // 8)
        self.capacity = new
        return True

    cdef Py_ssize_t new_ray(self, Py_ssize_t witness) noexcept nogil:
        # A slot with no tight rows, or -1. This may move every buffer.
        cdef Py_ssize_t slot = self.first_free
        if self.n_held >= self.max_held:
            self.state = CROWDED
            return -1
        while slot < self.n_slots and has(self.alive, slot):
            slot += 1
        if slot == self.capacity and not self.enlarge():
            return -1
        self.first_free, self.n_slots, self.n_held = slot + 1, max(self.n_slots, slot + 1), self.n_held + 1
        flip(self.born, slot)
        memset(self.sets + slot * self.words, 0, 8 * self.words)
        self.info[slot].witness = witness
        return slot

    cdef inline Py_ssize_t list_tight(self, Py_ssize_t slot) noexcept nogil:
        return members(self.sets + slot * self.words, self.n_cuts // 64 + 1, self.listed)

    cdef inline void flip_in_block(self, size_t slot, Py_ssize_t cut) noexcept nogil:
        flip(self.blocks + (slot // BLOCK_RAYS * self.m + cut) * BLOCK_WORDS, slot % BLOCK_RAYS)

    cdef void flip_alive(self, Py_ssize_t slot) noexcept nogil:
        cdef Py_ssize_t k, count = members(self.sets + slot * self.words, (self.n_cuts + 63) // 64, self.listed)
        for k in range(count):
            self.flip_in_block(slot, self.listed[k])
        flip(self.alive, slot)
        self.work += 15 + 2 * count

    cdef void admit_born(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(members(self.born, (self.n_slots + 63) // 64, self.candidates)):
            self.flip_alive(self.candidates[i])
        memset(self.born, 0, self.capacity // 8)
        self.first_free = 0
        while self.n_slots and not has(self.alive, self.n_slots - 1):
            self.n_slots -= 1

    cdef void complete_cut(self) noexcept nogil:
        cdef Py_ssize_t slot
        for slot in range(self.n_slots):
            if has(self.alive, slot) and self.info[slot].sign < 0:
                self.flip_alive(slot)
                self.n_held -= 1
            elif has(self.alive, slot) and self.info[slot].sign == 0:
                flip(self.sets + slot * self.words, self.n_cuts)
                self.flip_in_block(slot, self.n_cuts)
        self.cuts[self.n_cuts] = self.row
        self.n_cuts += 1
        self.admit_born()

    cdef void pair(self, Py_ssize_t slot) noexcept nogil:
        # Make a ray on each edge from this ray to the other side. The ends of an edge share at least d - 2 tight rows
        # in dimension d. That is enough at a ray with only d - 1; otherwise no third ray may have them all.
        cdef Py_ssize_t i, n_tight = self.list_tight(slot), n_blocks = (self.n_slots - 1) // BLOCK_RAYS + 1
        cdef Py_ssize_t misses = n_tight - (self.n - self.n_equalities - 2)
        flip(self.alive, slot)
        cdef Py_ssize_t count = self.kernels.near(
            self.blocks, n_blocks, self.m, self.targets if misses == 1 else self.alive, self.listed, n_tight, misses,
            self.candidates,
        )
        flip(self.alive, slot)
        self.work += 40 + n_blocks * n_tight * (1.0 if misses == 1 else 2.5) + 3 * count
        for i in range(count if misses > 1 else 0):
            if has(self.targets, self.candidates[i]):
                count = self.kernels.maximal(
                    self.sets, self.words, self.n_cuts // 64 + 1, self.sets + slot * self.words, self.candidates,
                    count, self.scratch, &self.work,
                )
                break
        for i in range(count):
            if has(self.targets, self.candidates[i]) and not self.join(slot, self.candidates[i]):
                return

    cdef bint join(self, Py_ssize_t p, Py_ssize_t q) noexcept nogil:
        cdef Py_ssize_t w, slot = self.new_ray(self.info[p].witness)
        if slot < 0:
            return False
        for w in range(self.n_cuts // 64 + 1):
            self.sets[slot * self.words + w] = self.sets[p * self.words + w] & self.sets[q * self.words + w]
        flip(self.sets + slot * self.words, self.n_cuts)
        self.work += 40 + 5 * self.n
        if not self.combine_integers(slot, p, q):
            self.combine_rounded(slot, p, q)
        return True

    # Coordinates.

    cdef Py_ssize_t solve(self, Py_ssize_t slot) noexcept nogil:
        # Make the ray a column of the exact basis, and return which; -1 if the context stopped.
        cdef Py_ssize_t i, j = 0, rank = 0, count = self.list_tight(slot)
        if not self.basis.reset(False):
            return -1
        for i in range(-self.n_equalities, count):
            if rank < self.n - 1:
                rank += self.basis.take(self.rows[~i] if i < 0 else self.cuts[self.listed[i]])
                if stopped(self.context):
                    return -1
        while self.basis.rows[j] >= 0:
            j += 1
        self.basis.product(self.info[slot].witness, j, self.number)
        for i in range(self.n if sign_of(self.number) < 0 else 0):
            negate(entry(self.basis, i, j))
        return j

    cdef bint refresh(self, Py_ssize_t slot) noexcept nogil:
        # Solve for the ray in floating point, from its latest tight rows. False if that proves nothing.
        cdef Py_ssize_t j, last = self.n - 1, count = self.list_tight(slot), witness = self.info[slot].witness
        if self.filter.cost > 0.1 * self.n ** 3 * (50 + self.basis.stride ** 2):
            return False  # with this many rows, exact arithmetic is quicker
        for j in range(last):
            self.chosen[j] = self.rows[j] if j < self.n_equalities else self.cuts[self.listed[count - last + j]]
        self.chosen[last] = self.m
        self.work += 1.5 * self.filter.cost
        if not self.filter.solve(self.chosen):
            return False
        cdef double side = self.filter.tableau[last * self.filter.height + witness]
        if fabs(side) <= self.filter.errors[last] * self.filter.weights[witness]:
            return False
        self.load_filtered(slot, last, self.filter.refine(self.chosen), 1 if side > 0 else -1, True)
        return True

    cdef void load_filtered(self, Py_ssize_t slot, Py_ssize_t j, double error, int sign, bint is_old) noexcept nogil:
        # Take the coordinates from column j of the filter's inverse. An old ray keeps its exact zeros.
        cdef double* x = self.point(slot)
        cdef const double* column = self.filter.inverse + j * self.n
        cdef double scale = 1 / largest_magnitude(self.n, column)
        cdef Py_ssize_t k, n = self.n
        self.info[slot].size = 0
        self.info[slot].error = error * scale + 2 * DBL_EPSILON
        for k in range(n):
            if not is_old or x[k] or x[n + k]:
                x[k], x[n + k] = sign * column[k] * scale, self.info[slot].error

    cdef double load_exact(self, Py_ssize_t slot, Py_ssize_t j) noexcept nogil:
        # Take the coordinates from column j of the exact basis. Returns their product with the current row.
        cdef double* x = self.point(slot)
        cdef Py_ssize_t k, n = self.n, shift = self.basis.round_column(j, True, x)
        cdef bint integral = shift <= 53 and not self.matrix.scales_columns
        cdef double divisor = 1, scale = ldexp(1, <int> shift) if integral else 1
        for k in range(n):
            x[k] *= scale
            x[n + k] = 0 if integral or entry(self.basis, k, j)[0] == 0 else 4 * DBL_EPSILON * fabs(x[k]) + FLOOR
        if integral:
            divisor, shift = divide_by_gcd(n, x), 0
        self.info[slot].size = largest_magnitude(n, x) if integral else 0
        self.info[slot].error = 0 if integral else 5 * DBL_EPSILON
        if self.stage != CLASSIFY:
            return 0
        self.basis.product(self.row, j, self.number)
        return rounded(self.number, -shift - self.matrix.row_shift[self.row]) / divisor

    cdef void classify(self, Py_ssize_t slot) noexcept nogil:
        cdef Ray* ray = self.info + slot
        cdef const double* x = self.point(slot)
        cdef Py_ssize_t k, n = self.n, shift = self.matrix.row_shift[self.row]
        cdef double bound = 0, rounding = (n + 8) * DBL_EPSILON
        if ray.error > STALE:
            self.refresh(slot)
        ray.value = dot(n, self.matrix.image + self.row * n, x)
        ray.sign = (ray.value > 0) - (ray.value < 0)
        self.work += 15 + n
        # The row is integers of 1-norm below 2^shift, scaled by that power; the product is exact if they stay doubles.
        if not (ray.size and shift < 53 and ray.size * (<int64_t> 1 << shift) < EXACT_LIMIT):
            for k in range(n):
                bound += self.magnitudes[k] * (x[n + k] + rounding * fabs(x[k]))
            bound *= 1 + rounding
            if ray.error > STALE or (bound and fabs(ray.value) <= bound):
                k = self.solve(slot)
                if k < 0:
                    return
                ray.value = self.load_exact(slot, k)
                ray.sign, bound = sign_of(self.number), 4 * DBL_EPSILON * fabs(ray.value) + FLOOR
        ray.value_error = bound
        self.n_positive += ray.sign > 0
        self.n_negative += ray.sign < 0

    cdef bint combine_integers(self, Py_ssize_t slot, Py_ssize_t p, Py_ssize_t q) noexcept nogil:
        if self.info[p].value_error or self.info[q].value_error:
            return False
        cdef double scale = <int64_t> 1 << self.matrix.row_shift[self.row]
        cdef double of_p = fabs(self.info[q].value) * scale, of_q = fabs(self.info[p].value) * scale, size = 0
        if of_p * self.info[p].size + of_q * self.info[q].size >= EXACT_LIMIT:
            return False
        cdef double* x = self.point(slot)
        cdef const double* a = self.point(p)
        cdef const double* b = self.point(q)
        cdef Py_ssize_t k
        for k in range(self.n):
            x[k], x[self.n + k] = of_p * a[k] + of_q * b[k], 0
            size = max(size, fabs(x[k]))
        # A common factor does no harm until the numbers grow.
        self.info[slot].size = size / divide_by_gcd(self.n, x) if size > 1024 else size
        self.info[slot].error = 0
        return True

    cdef void combine_rounded(self, Py_ssize_t slot, Py_ssize_t p, Py_ssize_t q) noexcept nogil:
        # The new ray is a weighted mean of the two, scaled alike. A wrong weight only moves it along their edge, which
        # keeps the bound tight when the edge is short.
        cdef Py_ssize_t k, n = self.n
        cdef double* x = self.point(slot)
        cdef const double* a = self.point(p)
        cdef const double* b = self.point(q)
        cdef double a_scale = 1 / largest_magnitude(n, a), b_scale = 1 / largest_magnitude(n, b)
        cdef double a_value = fabs(self.info[p].value) * a_scale, a_error = self.info[p].value_error * a_scale
        cdef double b_value = fabs(self.info[q].value) * b_scale, b_error = self.info[q].value_error * b_scale
        cdef double total = a_value + b_value, of_a = 0.5, of_b = 0.5, doubt = 0.5, error = 0, u, v, e
        if total > 2 * (a_error + b_error):
            of_a, of_b = b_value / total, a_value / total
            doubt = (a_error * of_a + b_error * of_b) / (total - a_error - b_error)
        for k in range(n):
            u, v = a[k] * a_scale, b[k] * b_scale
            x[k] = of_a * u + of_b * v
            e = (
                (of_a + doubt) * (a[n + k] * a_scale + 8 * DBL_EPSILON * fabs(u))
                + (of_b + doubt) * (b[n + k] * b_scale + 8 * DBL_EPSILON * fabs(v))
                + doubt * fabs(u - v)
            )
            # A coordinate that is exactly zero at both ends stays so, which spares sparse cones much exact work.
            x[n + k] = e * (1 + 16 * DBL_EPSILON) + FLOOR if a[k] or b[k] or a[n + k] or b[n + k] else 0
            error = max(error, x[n + k])
        # Nearly opposite rays cancel; what is left must be solved for before it is used.
        self.info[slot].size = 0
        self.info[slot].error = error if largest_magnitude(n, x) > 1e-6 else 1
