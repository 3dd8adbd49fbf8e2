"""Dense and sparse matrices behind one interface. Column storage makes a move along a coordinate cheap."""

from libc.math cimport INFINITY, sqrt

import numpy as np

from dcx._core.geometry.direction cimport coordinate
from dcx._core.runtime.arrays cimport doubles_of, filled, indices_of
from dcx._core.runtime.context cimport parallel_for

cdef extern from "kernels/blocks/dense.h":
    const Kernels* dcx_pick_block_kernels()

cdef enum:
    THREADED_ENTRIES = 1 << 22  # a product with fewer entries stays on one thread
    TASK_COLUMNS = 64
    TASK_ROWS = 1024
    TILE = 8  # doubles in a cache line

cdef const Kernels* chosen_kernels = dcx_pick_block_kernels()


cdef const Kernels* block_kernels() noexcept nogil:
    return chosen_kernels


cdef struct Product:
    void* matrix
    const Direction* v
    const double* r
    double factor
    double* out


cdef class Matrix(Workspace):
    def __init__(self, array):
        self.array = array
        self.rows, self.columns = array.shape
        self.kernels = chosen_kernels
        if isinstance(array, np.ndarray):
            self.values = doubles_of(array.T, self.rows * self.columns)
        else:
            # A spare entry keeps `index` from being NULL, which would mean dense, when there are no nonzeros.
            starts, index = array.indptr.astype(np.intp), np.concatenate([array.indices, [0]], dtype=np.intp)
            self.held = starts, index
            self.starts = indices_of(starts, self.columns + 1)
            self.index = indices_of(index, self.starts[self.columns])
            self.values = doubles_of(array.data, self.starts[self.columns])
        self.squares = self.doubles(self.columns)
        cdef Direction column
        cdef Py_ssize_t j
        with nogil:
            for j in range(self.columns):
                column = column_of(self, j)
                self.squares[j] = self.kernels.dot(column.size, column.values, column.values)
                self.total_squares += self.squares[j]

    @property
    def column_norms(self):
        return np.sqrt(filled(np.empty(self.columns), self.squares, self.columns))

    @property
    def spread(self):
        """The norm of the largest column over that of the smallest that is not zero."""
        cdef double least = INFINITY, most = 0
        cdef Py_ssize_t j
        for j in range(self.columns):
            least, most = min(least, self.squares[j] or INFINITY), max(most, self.squares[j])
        return sqrt(most / least)

    cdef void add_product(self, const Direction* v, double* out, int n_threads) noexcept nogil:
        cdef Py_ssize_t entry, first, used = 0
        cdef Direction column
        if self.starts != NULL:
            for entry in range(v.size):
                if v.values[entry] != 0:
                    column = column_of(self, coordinate(v, entry))
                    first = as_run(&column)
                    scatter(self.kernels, v.values[entry], column, out + first)
            return
        cdef Product product = Product(<void*> self, v, NULL, 1, out)
        if n_threads > 1 and self.rows * v.size >= THREADED_ENTRIES:
            for entry in range(v.size):
                used += v.values[entry] != 0
        parallel_for(
            (self.rows + TASK_ROWS - 1) // TASK_ROWS, n_threads if used * self.rows >= THREADED_ENTRIES else 1,
            multiply_rows, &product,
        )

    cdef void add_transposed(self, double factor, const double* r, double* out, int n_threads) noexcept nogil:
        cdef Product product = Product(<void*> self, NULL, r, factor, out)
        cdef Py_ssize_t entries = self.rows * self.columns if self.starts == NULL else self.starts[self.columns]
        parallel_for(
            (self.columns + TASK_COLUMNS - 1) // TASK_COLUMNS, n_threads if entries >= THREADED_ENTRIES else 1,
            multiply_columns, &product,
        )

    cdef void add_row(self, Py_ssize_t i, double factor, double* out) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.columns):
            out[j] += factor * (self.values[j * self.rows + i] if self.starts == NULL else self.entry(i, j))

    cdef double entry(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        if self.starts == NULL:
            return self.values[j * self.rows + i]
        cdef Py_ssize_t low = self.starts[j], high = self.starts[j + 1], middle
        while low < high:
            middle = (low + high) >> 1
            if self.index[middle] < i:
                low = middle + 1
            else:
                high = middle
        return self.values[low] if low < self.starts[j + 1] and self.index[low] == i else 0


cdef inline Py_ssize_t as_run(Direction* column) noexcept nogil:
    # A long sparse column whose rows are consecutive, as in a matrix of dense blocks, is made a dense one. Returns the
    # row at which it then begins.
    if column.index == NULL or column.size < 16 or column.index[column.size - 1] - column.index[0] >= column.size:
        return 0
    cdef Py_ssize_t first = column.index[0]
    column.index = NULL
    return first


cdef void multiply_rows(void* data, Py_ssize_t task, int thread) noexcept nogil:
    cdef Product* product = <Product*> data
    cdef Py_ssize_t rows = (<Matrix> product.matrix).rows, first = task * TASK_ROWS, entry, held = 0
    cdef Py_ssize_t count = min(rows - first, TASK_ROWS)
    cdef const double* values = (<Matrix> product.matrix).values + first
    cdef const double* columns[4]
    cdef double factors[4]
    for entry in range(product.v.size):
        if product.v.values[entry] != 0:
            factors[held], columns[held] = product.v.values[entry], values + coordinate(product.v, entry) * rows
            held += 1
            if held == 4:
                chosen_kernels.add_four(count, factors, columns, product.out + first)
                held = 0
    for entry in range(held):
        chosen_kernels.add(count, factors[entry], columns[entry], product.out + first)


cdef void multiply_columns(void* data, Py_ssize_t task, int thread) noexcept nogil:
    cdef Product* product = <Product*> data
    cdef Py_ssize_t j = task * TASK_COLUMNS, end = min(j + TASK_COLUMNS, (<Matrix> product.matrix).columns)
    cdef Direction column
    cdef Py_ssize_t first
    while j < end:
        column = column_of(<Matrix> product.matrix, j)
        if column.index == NULL and j + 4 <= end:
            chosen_kernels.dot_four(column.size, product.factor, column.values, product.r, product.out + j)
            j += 4
        else:
            first = as_run(&column)
            product.out[j] += product.factor * gather(chosen_kernels, column, product.r + first)
            j += 1


def by_columns(array):
    """A Fortran-ordered copy of a C-ordered float64 matrix. Going by tiles is quicker than NumPy's copy."""
    cdef Py_ssize_t rows = array.shape[0], columns = array.shape[1], band, first, i, j
    result = np.empty((columns, rows))
    cdef const double* source = doubles_of(array, rows * columns)
    cdef double* target = doubles_of(result, rows * columns)
    with nogil:
        for band in range((rows + 2 * TILE - 1) // (2 * TILE)):
            first = band * 2 * TILE
            for j in range(columns):
                for i in range(first, min(first + 2 * TILE, rows)):
                    target[j * rows + i] = source[i * columns + j]
    return result.T
