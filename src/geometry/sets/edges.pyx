"""The edges of a sparse polyhedron, each from one solve with the factors of a basis.

A column has few entries and so has its edge, so the solves visit only the entries that are not zero.
"""

from libc.math cimport M_SQRT2, fabs, frexp, ldexp, sqrt

from dcx._core.geometry.sets.rows cimport LOWER, NEITHER, UPPER
from dcx._core.runtime.arrays cimport doubles_of, indices_of
from dcx._core.runtime.random cimport uniform
from dcx._core.runtime.vectors cimport dot, largest_magnitude

cdef extern from * nogil:
    int trailing_zeros "__builtin_ctzll"(unsigned long long)
    int leading_zeros "__builtin_clzll"(unsigned long long)

# An entry of a solution below this share of the largest is what rounding has left of a zero.
cdef double NOISE = 1e-13


cdef inline void add_entry(Edges self, Py_ssize_t i, double value) noexcept nogil:
    self.solution[i] += value
    self.pattern[i >> 6] |= <uint64_t> 1 << (i & 63)


cdef Sparse read_factor(Py_ssize_t m, starts, index, values) except *:
    return Sparse(m, indices_of(starts, m + 1), indices_of(index, len(index)), doubles_of(values, len(index)))


cdef class Edges(Workspace):
    def __init__(self, Rows rows not None):
        self.rows = rows
        self.members = self.indices(2 * rows.n)
        self.solution = self.doubles(rows.m)
        self.pattern = <uint64_t*> self.allocate(rows.m // 64 + 1, sizeof(uint64_t))
        self.index, self.values = self.indices(rows.m + 1), self.doubles(rows.m + 1)

    cdef int load(self, object arrays, const signed char* side) except -1:
        cdef Py_ssize_t i, c, m = self.rows.m
        self.count = 0
        self.arrays = basic, others, place, lower_factor, upper_factor = arrays
        self.basic, self.place = indices_of(basic, m), indices_of(place, m)
        self.lower_factor = read_factor(m, lower_factor[0], lower_factor[1], lower_factor[2])
        self.upper_factor = read_factor(m, upper_factor[0], upper_factor[1], upper_factor[2])
        cdef const Py_ssize_t* nonbasic = indices_of(others, self.rows.n)
        for i in range(self.rows.n):
            c = nonbasic[i]
            if side[c] == NEITHER or side[c] == LOWER:
                self.members[self.count] = 2 * c
                self.count += 1
            if side[c] == NEITHER or side[c] == UPPER:
                self.members[self.count] = 2 * c + 1
                self.count += 1
        return 0

    cdef void direction(self, Py_ssize_t i, Direction* v) noexcept nogil:
        cdef Py_ssize_t entry, size = 0, c = self.members[i] >> 1
        cdef double sign = -1 if self.members[i] & 1 else 1
        cdef int exponent
        self.add_column(c, -sign)
        cdef Py_ssize_t found = self.solve()
        self.index[found], self.values[found] = c, sign
        for entry in range(found + 1):
            if self.index[entry] < self.rows.n:
                self.index[size], self.values[size] = self.index[entry], self.values[entry]
                size += 1
        # A power of two brings the length near 1, and leaves exact entries exact.
        frexp(sqrt(dot(size, self.values, self.values)) * M_SQRT2 * 0.99, &exponent)
        cdef double scale = ldexp(1, 1 - exponent)
        for entry in range(size):
            self.values[entry] *= scale
        v.size, v.index, v.values = size, self.index, self.values

    cdef bint is_degenerate(self, const signed char* side, Random* random) noexcept nogil:
        # A variable that any edge moves is moved by a random sum of them all.
        cdef Py_ssize_t i
        for i in range(self.count):
            self.add_column(self.members[i] >> 1, 1 + uniform(random))
        for i in range(self.solve()):
            if side[self.index[i]] != NEITHER:
                return True
        return False

    cdef void add_column(self, Py_ssize_t c, double factor) noexcept nogil:
        # The system is Ax - (the rows' values) = 0.
        cdef const Sparse* columns = &self.rows.by_column
        cdef Py_ssize_t entry
        if c >= self.rows.n:
            add_entry(self, self.place[c - self.rows.n], -factor)
            return
        for entry in range(columns.starts[c], columns.starts[c + 1]):
            add_entry(self, self.place[columns.index[entry]], factor * columns.values[entry])

    cdef Py_ssize_t solve(self) noexcept nogil:
        # Write the basic variables that give the sum of the added columns into index and values, and count them.
        cdef const Sparse* factor = &self.lower_factor
        cdef Py_ssize_t word, i, entry, last, found = 0, kept = 0, words = self.rows.m // 64 + 1
        cdef uint64_t done
        cdef double value
        for word in range(words):
            done = 0
            while self.pattern[word] != done:
                i = 64 * word + trailing_zeros(self.pattern[word] ^ done)
                done |= <uint64_t> 1 << (i & 63)
                value = self.solution[i]
                if value != 0:  # the column begins with its diagonal entry, 1
                    for entry in range(factor.starts[i] + 1, factor.starts[i + 1]):
                        add_entry(self, factor.index[entry], -value * factor.values[entry])
        factor = &self.upper_factor
        for word in range(words - 1, -1, -1):
            while self.pattern[word]:
                i = 64 * word + 63 - leading_zeros(self.pattern[word])
                self.pattern[word] ^= <uint64_t> 1 << (i & 63)
                value, self.solution[i] = self.solution[i], 0
                if value != 0:
                    last = factor.starts[i + 1] - 1
                    value /= factor.values[last]
                    for entry in range(factor.starts[i], last):
                        add_entry(self, factor.index[entry], -value * factor.values[entry])
                    self.index[found], self.values[found] = self.basic[i], value
                    found += 1
        value = NOISE * largest_magnitude(found, self.values)
        for i in range(found):
            if fabs(self.values[i]) > value:
                self.index[kept], self.values[kept] = self.index[i], self.values[i]
                kept += 1
        return kept
