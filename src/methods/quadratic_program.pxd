from dcx._core.runtime.memory cimport Workspace


cpdef enum Group:
    # What a row is, unless it belongs to one of the maxima, which are numbered from 0.
    INEQUALITY = -1
    EQUALITY = -2
    UNUSED = -3


cpdef enum Outcome:
    SOLVED = 0
    INFEASIBLE = 1
    STALLED = 2  # rounding made the pivots cycle. The weights are valid, but not the best


cdef class QuadraticProgram(Workspace):
    cdef readonly Py_ssize_t n, capacity, n_maxima

    # The caller writes these between solves. Rows are written through row(), and then declared by enter().
    cdef double* q
    cdef double* limit  # b, of each row
    cdef double* total  # of each maximum; positive
    cdef Py_ssize_t* group
    cdef Py_ssize_t count  # rows from here on are unused

    # The answer.
    cdef double* d
    cdef double* weight  # of each row; 0 outside the working set
    cdef readonly Py_ssize_t pivots

    cdef double* entries
    cdef double* norm
    cdef char* state  # of each row: see Standing

    # The working set has a key row in each maximum. Its other rows, less their keys, are the columns of Q R.
    cdef Py_ssize_t* key
    cdef Py_ssize_t* member  # the row of each column
    cdef Py_ssize_t size, most  # columns
    cdef double* Q  # column after column, as is R
    cdef double* R
    cdef double* move  # of each column's weight
    cdef double* key_move
    cdef double* level  # of each maximum at d
    cdef double* scratch

    cdef void clear(self) noexcept nogil

    # Row i was written. It must be outside the working set, or refactor() must follow.
    cdef void enter(self, Py_ssize_t i, Py_ssize_t group, double limit) noexcept nogil
    cdef void discard(self, Py_ssize_t i) noexcept nogil
    cdef void refactor(self) noexcept nogil

    # From the last working set.
    cdef Outcome solve(self) noexcept nogil


cdef inline double* row(QuadraticProgram program, Py_ssize_t i) noexcept nogil:
    return program.entries + i * program.n
