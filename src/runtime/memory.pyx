"""Buffers that are allocated once, before a solve, and freed with their owner."""

from cpython.mem cimport PyMem_RawFree
from cpython.pyport cimport PY_SSIZE_T_MAX

cdef extern from "Python.h":
    void* PyMem_RawCalloc(size_t count, size_t size) nogil

cdef extern from *:
    """
    #ifdef __SANITIZE_ADDRESS__
    #define DCX_SMALL_BYTES 0 /* Separate blocks let the sanitizer see every overrun. */
    #else
    #define DCX_SMALL_BYTES 128
    #endif
    """
    const Py_ssize_t SMALL_BYTES "DCX_SMALL_BYTES"

cdef enum:
    ALIGNMENT = 64
    POOL_BYTES = 768


cdef char* new_block(Workspace owner, Py_ssize_t size) except NULL:
    # A block begins with a link to the one before it.
    cdef void** block = <void**> PyMem_RawCalloc(size + ALIGNMENT, 1)
    if block == NULL:
        raise MemoryError(f"dcx could not allocate {size / 2.0 ** 20:.1f} MiB of working memory")
    block[0] = owner.blocks
    owner.blocks = block
    return <char*> block + (ALIGNMENT - <size_t> block % ALIGNMENT)


cdef class Workspace:
    def __dealloc__(self):
        cdef void* block
        while self.blocks != NULL:
            block = self.blocks
            self.blocks = (<void**> block)[0]
            PyMem_RawFree(block)

    cdef void* allocate(self, Py_ssize_t count, Py_ssize_t item_size) except NULL:
        if count < 0 or count > (PY_SSIZE_T_MAX - ALIGNMENT) // item_size:
            raise MemoryError(f"dcx cannot allocate {count} items of {item_size} bytes")
        cdef Py_ssize_t size = count * item_size
        if size >= SMALL_BYTES:
            return new_block(self, size)
        # Small buffers share a block, which keeps the set-up of a tiny problem cheap.
        size = (size | 15) + 1
        if size > self.spare_bytes:
            self.spare = new_block(self, POOL_BYTES)
            self.spare_bytes = POOL_BYTES
        self.spare += size
        self.spare_bytes -= size
        return self.spare - size

    cdef double* doubles(self, Py_ssize_t count) except NULL:
        return <double*> self.allocate(count, sizeof(double))

    cdef Py_ssize_t* indices(self, Py_ssize_t count) except NULL:
        return <Py_ssize_t*> self.allocate(count, sizeof(Py_ssize_t))
