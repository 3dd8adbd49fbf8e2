# Ordering and selection of keyed entries, largest first.

from libc.stdlib cimport qsort


cdef struct Entry:
    double key
    double tie  # decides between equal keys
    Py_ssize_t index  # decides last, so that the order is total


cdef inline bint precedes(const Entry* a, const Entry* b) noexcept nogil:
    if a.key != b.key:
        return a.key > b.key
    if a.tie != b.tie:
        return a.tie > b.tie
    return a.index < b.index


cdef inline int compare_entries(const void* a, const void* b) noexcept nogil:
    return <int> precedes(<const Entry*> b, <const Entry*> a) - <int> precedes(<const Entry*> a, <const Entry*> b)


cdef inline void sort_entries(Entry* entries, Py_ssize_t count) noexcept nogil:
    qsort(entries, count, sizeof(Entry), compare_entries)


cdef inline void select_entries(Entry* entries, Py_ssize_t count, Py_ssize_t k) noexcept nogil:
    # Move the k first entries to the front, in no particular order. Scattered pivots keep the time linear on sorted
    # and patterned input. Every round shortens the range, even if a key is NaN.
    cdef Py_ssize_t low = 0, high = count - 1, i, front
    cdef unsigned long long scatter = 1
    while low < k <= high:
        scatter = scatter * 6364136223846793005ULL + 1442695040888963407ULL
        i = low + <Py_ssize_t> ((scatter >> 16) % <unsigned long long> (high - low + 1))
        entries[i], entries[high] = entries[high], entries[i]
        front = low
        for i in range(low, high):
            if precedes(&entries[i], &entries[high]):
                entries[i], entries[front] = entries[front], entries[i]
                front += 1
        entries[front], entries[high] = entries[high], entries[front]
        if front < k:
            low = front + 1
        else:
            high = front - 1
