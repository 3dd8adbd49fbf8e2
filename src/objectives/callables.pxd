cimport cython


@cython.final
cdef class Caller:
    # Calls a Python function at the n entries of z, and checks what it returns. `name` is what errors call it. Each
    # call gets an array of its own, of this shape, which the function may keep or alter.
    cdef object function
    cdef str name
    cdef tuple shape
    cdef Py_ssize_t n
    cdef dict recent, older  # what it returned in this solve, by the point's fingerprint; None outside a solve

    # A solve begins. From here on the function is not called twice at one point.
    cdef int reset(self) except -1

    cdef double number(self, const double* z) except? -1
    cdef int vector(self, const double* z, double* out) except -1

    cdef object recall(self, bytes key)
    cdef int remember(self, bytes key, object value, Py_ssize_t size) except -1
