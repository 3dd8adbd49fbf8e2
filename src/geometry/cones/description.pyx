"""Enumeration by double description: start from a simplicial cone, and cut it by one row after another.

The rows that are tight at each ray are known exactly, and they alone decide which rays are adjacent.
"""

from cpython.mem cimport PyMem_RawFree
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from dcx._core.geometry.cones.buffers cimport resize
from dcx._core.geometry.cones.rays cimport Ray, Rays
from dcx._core.geometry.cones.row_sets cimport flip, has, members
from dcx._core.geometry.cones.enumeration cimport CROWDED, FINISHED, TOO_MANY

cdef extern from "kernels/cones/incidence.h" nogil:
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

cdef enum Stage:
    START
    CLASSIFY
    PAIR
    REPORT


cdef class DoubleDescription(Rays):
    cdef const Kernels* kernels
    cdef Stage stage
    cdef Py_ssize_t cursor  # how far the stage has come
    cdef char* is_initial

    # Rays made during a cut join `alive`, and the blocks, when it is complete.
    cdef Py_ssize_t capacity, n_slots, n_held
    cdef uint64_t* blocks  # the transpose of `sets`
    cdef uint64_t* alive
    cdef uint64_t* targets  # the rays on the fuller side of the current row
    cdef uint64_t* born
    cdef Py_ssize_t* candidates
    cdef uint64_t* scratch
    cdef Py_ssize_t first_free  # no slot before it is free
    cdef Py_ssize_t n_positive, n_negative

    def __init__(self, *arguments):
        Rays.__init__(self, *arguments)
        self.kernels = pick_incidence_kernels()
        self.is_initial = <char*> self.allocate(self.m, 1)

    def __dealloc__(self):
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
            self.n_positive += self.info[slot].sign > 0
            self.n_negative += self.info[slot].sign < 0
        elif self.stage == PAIR:
            if self.info[slot].sign and not has(self.targets, slot):
                self.pair(slot)
        else:
            self.report(slot)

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
        self.begin_row(0)

    cdef void end_stage(self) noexcept nogil:
        cdef Py_ssize_t slot
        cdef int fuller = 1 if self.n_positive >= self.n_negative else -1
        self.work += 50 + 3 * self.n_slots
        if self.stage == REPORT:
            self.state = FINISHED
        elif self.stage == PAIR:
            self.complete_cut()
            self.begin_row(self.row + 1)
        elif self.n_negative == 0:
            self.begin_row(self.row + 1)
        else:
            memset(self.targets, 0, self.capacity // 8)
            for slot in range(self.n_slots):
                if has(self.alive, slot) and self.info[slot].sign == fuller:
                    flip(self.targets, slot)
            self.stage, self.cursor = PAIR, 0

    cdef void begin_row(self, Py_ssize_t row) noexcept nogil:
        while row < self.m and self.is_initial[row]:
            row += 1
        self.cursor = self.n_positive = self.n_negative = 0
        self.stage = CLASSIFY if row < self.m and self.n_held else REPORT
        if self.stage == CLASSIFY:
            self.set_row(row)
        elif self.n_held > self.max_rays:
            self.state = TOO_MANY

    # Slots and tight rows.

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
