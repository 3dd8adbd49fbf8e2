# Buffers whose size is not known in advance, and that grow without the GIL.

from cpython.mem cimport PyMem_RawRealloc
from cpython.pyport cimport PY_SSIZE_T_MAX
from posix.unistd cimport sysconf

from dcx._core.runtime.context cimport Context

cdef extern from "<unistd.h>":
    enum:
        _SC_PAGESIZE
        _SC_PHYS_PAGES


cdef inline bint resize(Context context, void* address, double size) noexcept nogil:
    # Make the pointer at `address` hold `size` bytes, or fail the context. A system that overcommits grants more than
    # it has and later kills the process, so no buffer may take over a quarter of the memory.
    cdef void** pointer = <void**> address
    cdef void* moved = NULL
    if size < 1e8 or size < min(0.25 * sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE), <double> PY_SSIZE_T_MAX):
        moved = PyMem_RawRealloc(pointer[0], <size_t> size)
    if moved == NULL:
        with gil:
            context.fail(MemoryError(
                f"listing this cone's rays needs a further {size / 2.0 ** 30:.1f} GiB; "
                "dcx.cones.sample draws rays without listing them"
            ))
        return False
    pointer[0] = moved
    return True
