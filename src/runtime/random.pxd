# A SplitMix64 generator: one word of state, so that every start can afford a stream of its own.

from libc.math cimport M_PI, cos, log, sqrt
from libc.stdint cimport uint64_t


cdef struct Random:
    uint64_t state


cdef inline uint64_t scramble(uint64_t z) noexcept nogil:
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline void seed_stream(Random* random, uint64_t seed, uint64_t stream) noexcept nogil:
    random.state = scramble(scramble(seed) + stream)


cdef inline uint64_t random_bits(Random* random) noexcept nogil:
    random.state += 0x9E3779B97F4A7C15ULL
    return scramble(random.state)


cdef inline double uniform(Random* random) noexcept nogil:
    # In [0, 1).
    return (random_bits(random) >> 11) * (1.0 / 9007199254740992.0)


cdef inline Py_ssize_t random_index(Random* random, Py_ssize_t count) noexcept nogil:
    return <Py_ssize_t> (uniform(random) * count)


cdef inline double normal(Random* random) noexcept nogil:
    cdef double radius = sqrt(-2.0 * log(1.0 - uniform(random)))
    return radius * cos(2.0 * M_PI * uniform(random))
