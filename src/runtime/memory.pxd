cdef class Workspace:
    # Owns zeroed buffers that live as long as it does. Large ones are aligned to 64 bytes.
    cdef void* blocks
    cdef char* spare
    cdef Py_ssize_t spare_bytes

    cdef void* allocate(self, Py_ssize_t count, Py_ssize_t item_size) except NULL
    cdef double* doubles(self, Py_ssize_t count) except NULL
    cdef Py_ssize_t* indices(self, Py_ssize_t count) except NULL
