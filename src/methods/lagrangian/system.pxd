from dcx._core.objectives.blocks.matrix cimport Kernels
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


cdef struct Buffer:
    void* data
    Py_ssize_t bytes


cdef struct Row:
    Py_ssize_t first  # of its entries
    Py_ssize_t count
    double weight


cdef class NewtonSystem(Workspace):
    # A symmetric matrix that is a diagonal plus a sum of weight r r' over sparse rows r, with weights of either sign.
    # Call clear(), add() for each row, arrange(), factor() until it succeeds, and then solve().
    cdef Context context
    cdef const Kernels* kernels
    cdef Py_ssize_t n
    cdef double* diagonal
    cdef double* bulk  # the whole diagonal, had no terms cancelled
    cdef double* shifted  # the diagonal with what factor() added

    cdef Buffer row_buffer, column_buffer, value_buffer, member_buffer, matrix_buffer, border_buffer, schur_buffer
    cdef Row* rows
    cdef Py_ssize_t* columns
    cdef double* values
    cdef Py_ssize_t n_rows, n_entries

    # Rows of more than `longest` entries form the border. The others lie within an envelope, whose entry (i, j) for
    # begins[i] <= j <= i is at matrix[offsets[i] + j], with variable v at positions[v].
    cdef bint is_dense
    cdef Py_ssize_t longest, n_border, size
    cdef Py_ssize_t* positions
    cdef Py_ssize_t* order
    cdef Py_ssize_t* begins
    cdef Py_ssize_t* offsets
    cdef Py_ssize_t* member_starts
    cdef double* matrix
    cdef double* factors
    cdef double* pivots
    cdef double* border
    cdef double* schur
    cdef double* work  # five vectors

    cdef bint reserve(self, Buffer* buffer, Py_ssize_t count) noexcept nogil
    cdef void clear(self) noexcept nogil
    # The row is values[columns[k]] if `scattered`, and values[k] if not. Its columns are distinct.
    cdef void add(
        self, double weight, Py_ssize_t count, const Py_ssize_t* columns, const double* values, bint scattered
    ) noexcept nogil
    cdef bint arrange(self) noexcept nogil  # False if memory ran out, which fails the context
    cdef bint factor(self, double shift) noexcept nogil  # whether the matrix plus shift I is positive definite
    cdef void solve(self, double* b) noexcept nogil
