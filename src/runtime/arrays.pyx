"""Pointers into NumPy arrays, and a check of their entries that costs less than a call to NumPy."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, strchr


cdef void* data_of(object array, const char* codes, Py_ssize_t item_size, Py_ssize_t count) except? NULL:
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


cdef double* doubles_of(object array, Py_ssize_t count) except? NULL:
    return <double*> data_of(array, b"d", sizeof(double), count)


cdef float* floats_of(object array, Py_ssize_t count) except? NULL:
    return <float*> data_of(array, b"f", sizeof(float), count)


cdef Py_ssize_t* indices_of(object array, Py_ssize_t count) except? NULL:
    return <Py_ssize_t*> data_of(array, b"ilqn", sizeof(Py_ssize_t), count)


cdef object filled(object array, const double* source, Py_ssize_t count):
    if count > 0:
        memcpy(doubles_of(array, count), source, count * sizeof(double))
    return array


def first_fault(array, bint finite):
    """The flat index of the first NaN in a contiguous float64 array, or with `finite` of an infinity too; else -1."""
    cdef Py_ssize_t i, size = array.size
    cdef const double* values = doubles_of(array, size)
    for i in range(size):
        if not fabs(values[i]) < INFINITY and (finite or values[i] != values[i]):
            return i
    return -1


def is_ready(array):
    """Whether an array is aligned, C-contiguous, of float64 and finite, and so needs no conversion."""
    cdef Py_buffer view
    try:
        PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    except ValueError:
        return False
    cdef bint ready = view.format[0] == c'd' and view.format[1] == 0 and <size_t> view.buf % sizeof(double) == 0
    cdef Py_ssize_t i
    for i in range(view.len // <Py_ssize_t> sizeof(double) if ready else 0):
        ready &= fabs((<const double*> view.buf)[i]) < INFINITY
    PyBuffer_Release(&view)
    return ready
