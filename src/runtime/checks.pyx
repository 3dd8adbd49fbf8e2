"""A check of arrays that costs less than a call to NumPy."""

from libc.math cimport INFINITY, fabs

from dcx._core.runtime.arrays cimport doubles_of


def first_fault(array, bint finite):
    """The flat index of the first NaN in a contiguous float64 array, or with `finite` of an infinity too; else -1."""
    cdef Py_ssize_t i, size = array.size
    cdef const double* values = doubles_of(array, size)
    for i in range(size):
        if not fabs(values[i]) < INFINITY and (finite or values[i] != values[i]):
            return i
    return -1
