from dcx._core.linear.sparse_factor cimport SparseFactor
from dcx._core.linear.system_rows cimport Buffer, WeightedRows
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


cdef class NewtonSystem(Workspace):
    # A symmetric matrix that is a diagonal plus a sum of weight r r' over sparse rows r, with weights of either sign.
    # Call clear(), add() for each row, arrange(), factor() until it succeeds, and then solve().
    cdef Context context
    cdef Py_ssize_t n
    cdef double* diagonal
    cdef double* bulk  # the whole diagonal, had no terms cancelled
    cdef double* shifted  # the diagonal with what factor() added
    cdef WeightedRows given
    cdef bint has_negative_row
    cdef Buffer row_buffer, column_buffer, value_buffer, matrix_buffer, full_buffer

    cdef Py_ssize_t longest  # a row of more entries is full, and goes through BLAS
    cdef Py_ssize_t n_full, n_sparse_entries
    cdef bint is_dense
    cdef double dense_work  # of a dense factorisation, in operations of the sparse one
    cdef double dense_from  # with this many entries in sparse rows, the factor is expected to be dense
    cdef SparseFactor sparse  # of all but the full rows; None in a small system
    cdef double* matrix  # the dense matrix and its factor, or else the Schur complement of the full rows
    cdef double* full  # rows, and after them what the sparse factor makes of them
    cdef double* work  # three vectors

    cdef void reset(self) noexcept nogil  # forgets what earlier matrices have shown
    cdef void clear(self) noexcept nogil
    # The row is values[columns[k]] if `scattered`, and values[k] if not. Its columns are distinct.
    cdef void add(
        self, double weight, Py_ssize_t count, const Py_ssize_t* columns, const double* values, bint scattered
    ) noexcept nogil
    cdef bint arrange(self) noexcept nogil  # False if memory ran out, which fails the context
    cdef bint factor(self, double shift) noexcept nogil  # whether the matrix plus shift I is positive definite
    cdef void solve(self, double* b) noexcept nogil
