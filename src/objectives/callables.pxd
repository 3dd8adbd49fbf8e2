# Call a Python function at the n entries of z, and check what it returns. `name` is what errors call it. Each call gets
# an array of its own, of this shape, which the function may keep or alter.

cdef double call_for_number(function, str name, tuple shape, Py_ssize_t n, const double* z) except? -1
cdef int call_for_vector(function, str name, tuple shape, Py_ssize_t n, const double* z, double* out) except -1
