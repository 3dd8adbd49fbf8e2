# Sets of rows as bit masks, and a hash table that numbers such sets in order of arrival.

from cpython.mem cimport PyMem_RawFree
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memset

from dcx._core.geometry.cones.buffers cimport resize
from dcx._core.geometry.cones.integers cimport trailing_zeros
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.random cimport scramble

cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void*)


cdef struct SetTable:
    Py_ssize_t words  # in one set
    Py_ssize_t count
    Py_ssize_t capacity  # a power of two, or zero; there are twice as many cells
    uint64_t* sets
    uint64_t* cells  # the set's hash in the high half and its number plus one in the low; zero if empty


cdef inline bint has(const uint64_t* mask, size_t i) noexcept nogil:
    return mask[i >> 6] >> (i & 63) & 1


cdef inline void flip(uint64_t* mask, size_t i) noexcept nogil:
    mask[i >> 6] ^= <uint64_t> 1 << (i & 63)


cdef inline Py_ssize_t members(const uint64_t* mask, Py_ssize_t words, Py_ssize_t* out) noexcept nogil:
    cdef Py_ssize_t w, count = 0
    cdef uint64_t word
    for w in range(words):
        word = mask[w]
        while word:
            out[count] = 64 * w + trailing_zeros(word)
            count += 1
            word &= word - 1
    return count


cdef inline uint32_t row_hash(Py_ssize_t row) noexcept nogil:
    # The hash of a set is the exclusive or of these, so that an exchange of rows updates it in one step.
    return <uint32_t> scramble(row + 1)


cdef inline void expect(const SetTable* table, uint32_t code) noexcept nogil:
    prefetch(table.cells + (code & (2 * table.capacity - 1)))


cdef inline bint enlarge(Context context, SetTable* table) noexcept nogil:
    cdef Py_ssize_t i, at, capacity = max(64, 2 * table.capacity)
    cdef uint64_t* cells = NULL
    if not (resize(context, &table.sets, 8.0 * capacity * table.words) and resize(context, &cells, 16.0 * capacity)):
        return False
    memset(cells, 0, 16 * capacity)
    for i in range(2 * table.capacity):
        if table.cells[i]:
            at = table.cells[i] >> 32 & (2 * capacity - 1)
            while cells[at]:
                at = (at + 1) & (2 * capacity - 1)
            cells[at] = table.cells[i]
    PyMem_RawFree(table.cells)
    table.cells, table.capacity = cells, capacity
    return True


cdef inline bint add_set(Context context, SetTable* table, const uint64_t* mask, uint32_t code) noexcept nogil:
    # True if the set is new. The caller keeps the count below 2^31.
    if table.count == table.capacity and not enlarge(context, table):
        return False
    cdef Py_ssize_t w, at = code & (2 * table.capacity - 1)
    cdef uint64_t* stored
    cdef uint64_t difference
    while table.cells[at]:
        if table.cells[at] >> 32 == code:
            stored, difference = table.sets + (<uint32_t> table.cells[at] - 1) * table.words, 0
            for w in range(table.words):
                difference |= stored[w] ^ mask[w]
            if difference == 0:
                return False
        at = (at + 1) & (2 * table.capacity - 1)
    for w in range(table.words):
        table.sets[table.count * table.words + w] = mask[w]
    table.count += 1
    table.cells[at] = <uint64_t> code << 32 | table.count
    return True


cdef inline void free_table(SetTable* table) noexcept nogil:
    PyMem_RawFree(table.sets)
    PyMem_RawFree(table.cells)
