from dcx._core.geometry.direction cimport Direction
from dcx._core.runtime.memory cimport Workspace

cdef extern from "kernels/blocks/dense.h" nogil:
    ctypedef struct BoxQuadratic "dcx_box_quadratic":
        double weight
        double bend
        const double* dual
        const double* linear
        const double* x
        const double* curvatures
        const double* reciprocals
        const double* low
        const double* high

    ctypedef struct IntervalProblem "dcx_interval_problem":
        double squares
        double linear
        double weight
        double l1
        double low
        double high

    ctypedef struct Kernels "dcx_block_kernels":
        double (*dot)(Py_ssize_t, const double*, const double*) noexcept nogil
        double (*weighted_squares)(Py_ssize_t, const double*, const double*) noexcept nogil
        double (*peak)(Py_ssize_t, const double*, double, double, const double*) noexcept nogil
        void (*scale)(Py_ssize_t, double, const double*, double*) noexcept nogil
        void (*add)(Py_ssize_t, double, const double*, double*) noexcept nogil
        void (*add_weighted)(Py_ssize_t, double, const double*, const double*, double*) noexcept nogil
        void (*add_four)(Py_ssize_t, const double*, const double**, double*) noexcept nogil
        void (*dot_four)(Py_ssize_t, double, const double*, const double*, double*) noexcept nogil
        Py_ssize_t (*best_axis)(Py_ssize_t, const BoxQuadratic*) noexcept nogil
        void (*add_minima)(Py_ssize_t, const IntervalProblem*, const double*, double*) noexcept nogil


cdef const Kernels* block_kernels() noexcept nogil


cdef class Matrix(Workspace):
    # An unchanging matrix, stored by columns, which solvers on several threads share.
    cdef readonly object array  # in Fortran order, or a canonical CSC array
    cdef readonly Py_ssize_t rows
    cdef readonly Py_ssize_t columns
    cdef readonly double total_squares  # of all entries; not finite if one of them is not
    cdef const double* values
    cdef const Py_ssize_t* starts  # of each column in values and index; NULL when dense
    cdef const Py_ssize_t* index
    cdef double* squares  # of each column
    cdef const Kernels* kernels
    cdef object held

    # out += A v. Columns where v is zero are not read.
    cdef void add_product(self, const Direction* v, double* out, int n_threads) noexcept nogil
    # out += factor A'r
    cdef void add_transposed(self, double factor, const double* r, double* out, int n_threads) noexcept nogil
    cdef void add_row(self, Py_ssize_t i, double factor, double* out) noexcept nogil
    cdef double entry(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil


cdef inline Direction column_of(Matrix matrix, Py_ssize_t j) noexcept nogil:
    cdef Direction column
    if matrix.starts == NULL:
        column.size, column.index, column.values = matrix.rows, NULL, matrix.values + j * matrix.rows
    else:
        column.size = matrix.starts[j + 1] - matrix.starts[j]
        column.index, column.values = matrix.index + matrix.starts[j], matrix.values + matrix.starts[j]
    return column


cdef inline double gather(const Kernels* kernels, Direction v, const double* r) noexcept nogil:
    # <v, r>
    cdef double total = 0
    cdef Py_ssize_t entry
    if v.index == NULL:
        return kernels.dot(v.size, v.values, r)
    for entry in range(v.size):
        total += v.values[entry] * r[v.index[entry]]
    return total


cdef inline void scatter(const Kernels* kernels, double factor, Direction v, double* out) noexcept nogil:
    # out += factor v
    cdef Py_ssize_t entry
    if v.index == NULL:
        kernels.add(v.size, factor, v.values, out)
    else:
        for entry in range(v.size):
            out[v.index[entry]] += factor * v.values[entry]
