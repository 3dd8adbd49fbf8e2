# Pointers into NumPy arrays. The caller keeps the array alive, and writes only to arrays that it made.
# These stand in for typed memoryviews, which cost a microsecond a call and seconds of compile time a module.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from libc.string cimport memcpy, strchr


cdef inline void* data_of(object array, const char* codes, Py_ssize_t item_size, Py_ssize_t count) except? NULL:
    # The data of an aligned, C-contiguous array of at least `count` items, whose struct code is among `codes`.
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef void* data = view.buf
    cdef const char* code = view.format + (view.format[0] == c'=' or view.format[0] == c'<')
    cdef bint fits = view.itemsize == item_size and strchr(codes, code[0]) != NULL and view.len >= count * item_size
    fits &= view.len == 0 or <size_t> data % item_size == 0
    PyBuffer_Release(&view)
    if not fits:
        raise TypeError(f"expected an aligned, contiguous array of at least {count} items of {item_size} bytes")
    return data


cdef inline double* doubles_of(object array, Py_ssize_t count) except? NULL:
    return <double*> data_of(array, b"d", sizeof(double), count)


cdef inline float* floats_of(object array, Py_ssize_t count) except? NULL:
    return <float*> data_of(array, b"f", sizeof(float), count)


cdef inline Py_ssize_t* indices_of(object array, Py_ssize_t count) except? NULL:
    return <Py_ssize_t*> data_of(array, b"ilqn", sizeof(Py_ssize_t), count)


cdef inline object filled(object array, const double* source, Py_ssize_t count):
    # Copy `source` into `array`, and return it.
    if count > 0:
        memcpy(doubles_of(array, count), source, count * sizeof(double))
    return array
