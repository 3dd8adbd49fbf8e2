# The rows of a Newton system, in memory that grows as they are added.

from libc.stdlib cimport realloc

from dcx._core.runtime.context cimport Context


cdef struct Buffer:
    void* data
    Py_ssize_t bytes


cdef struct Row:
    Py_ssize_t first  # of its entries
    Py_ssize_t count
    double weight


cdef struct WeightedRows:
    Row* rows
    Py_ssize_t* columns
    double* values
    Py_ssize_t n_rows, n_entries


cdef inline bint reserve(Context context, Buffer* buffer, Py_ssize_t count) noexcept nogil:
    # Room for so many items of 8 bytes. False if memory ran out, which fails the context.
    if 8 * count <= buffer.bytes:
        return True
    cdef void* data = realloc(buffer.data, 12 * count)
    if data == NULL:
        with gil:
            context.fail(MemoryError("the linear system of a Newton step does not fit in memory"))
        return False
    buffer.data, buffer.bytes = data, 12 * count
    return True
