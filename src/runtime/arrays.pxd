# Pointers into NumPy arrays. The caller keeps the array alive, and writes only to arrays that it made.
# These stand in for typed memoryviews, which cost a microsecond a call and seconds of compile time a module.

# The data of an aligned, C-contiguous array of at least `count` items, whose struct code is among `codes`.
cdef void* data_of(object array, const char* codes, Py_ssize_t item_size, Py_ssize_t count) except? NULL

cdef double* doubles_of(object array, Py_ssize_t count) except? NULL
cdef float* floats_of(object array, Py_ssize_t count) except? NULL
cdef Py_ssize_t* indices_of(object array, Py_ssize_t count) except? NULL

# Copy `source` into `array`, and return it.
cdef object filled(object array, const double* source, Py_ssize_t count)
