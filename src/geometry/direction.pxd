# A borrowed vector, sparse or dense.


cdef extern from *:
    """
    static const double DCX_SIGNS[] __attribute__((unused)) = {1, -1, 1};
    """
    # The values of +e_i and -e_i begin at entries 0 and 1, as do those of e_i - e_j and its opposite.
    const double SIGNS "DCX_SIGNS"[3]


cdef struct Direction:
    Py_ssize_t size  # stored entries; n when dense
    const Py_ssize_t* index  # no repeats, in any order; NULL when dense
    const double* values


cdef inline Direction dense(Py_ssize_t n, const double* values) noexcept nogil:
    cdef Direction v
    v.size = n
    v.index = NULL
    v.values = values
    return v


cdef inline Py_ssize_t coordinate(const Direction* v, Py_ssize_t entry) noexcept nogil:
    return entry if v.index == NULL else v.index[entry]


cdef inline double along(const Direction* v, const double* vector) noexcept nogil:
    # The inner product with a dense vector.
    cdef double total = 0
    cdef Py_ssize_t entry
    for entry in range(v.size):
        total += v.values[entry] * vector[coordinate(v, entry)]
    return total
