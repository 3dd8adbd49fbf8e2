"""One term of an expression: a function of an affine image of x."""

from libc.math cimport INFINITY, NAN, fabs, sqrt
from libc.string cimport memset

from dcx._core.geometry.direction cimport coordinate, dense
from dcx._core.objectives.blocks.matrix cimport block_kernels, column_of, gather, scatter
from dcx._core.objectives.objective cimport Objective
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.vectors cimport copy


cdef class Term(Workspace):
    def __init__(self, Context context not None, Py_ssize_t n, double weight, bint in_h, Matrix matrix, offset):
        self.context = context
        self.kernels = block_kernels()
        self.weight = weight
        self.in_h = in_h
        self.n = self.m = n
        if matrix is not None:
            if matrix.columns != n:
                raise ValueError(f"a matrix of {matrix.columns} columns cannot act on {n} variables")
            self.matrix = matrix
            self.m = matrix.rows
            self.y = self.doubles(self.m)
            self.w_values = self.doubles(self.m)
            if matrix.starts != NULL:
                self.w_index = self.indices(self.m)
                self.w_place = self.indices(self.m)
            if offset is not None:
                self.held = offset
                self.offset = doubles_of(offset, self.m)
                self.offset_squares = self.kernels.dot(self.m, self.offset, self.offset)
        self.dual = self.doubles(self.m)
        self.spare = self.doubles(self.m)
        self.spare_dual = self.doubles(self.m)

    cdef double value(self, const double* z, double* gradient) noexcept nogil:
        if self.matrix is not None:
            map_point(self, z, self.spare)
            z = self.spare
        if gradient == NULL:
            return self.outer(z, NULL)
        cdef double value = self.outer(z, self.spare_dual)
        pull_back(self, self.weight, self.spare_dual, gradient)
        return value

    cdef void reset(self) noexcept nogil:
        pass

    cdef void refresh(self) noexcept nogil:
        cdef const double* x = (<Objective> self.owner).x
        cdef double spread = 0
        if self.matrix is not None:
            map_point(self, x, self.y)
            spread = sqrt(self.kernels.weighted_squares(self.n, self.matrix.squares, x) + self.offset_squares)
        self.has_dual = False
        self.evaluate(spread)

    cdef void aim(self, const Direction* v) noexcept nogil:
        cdef Py_ssize_t entry
        if self.matrix is None:
            self.w = v[0]
        elif v.size == 1:
            self.w = column_of(self.matrix, coordinate(v, 0))
            if v.values[0] != 1:
                self.kernels.scale(self.w.size, v.values[0], self.w.values, self.w_values)
                self.w.values = self.w_values
            self.w_size = 0
        else:
            if self.matrix.starts != NULL and v.index != NULL:
                merge_columns(self, v)
            else:
                memset(self.w_values, 0, self.m * sizeof(double))
                self.matrix.add_product(v, self.w_values, self.context.n_threads)
                self.w = dense(self.m, self.w_values)
            self.w_size = 0
            for entry in range(v.size):
                self.w_size += v.values[entry] * v.values[entry] * self.matrix.squares[coordinate(v, entry)]
        self.aimed()

    cdef void advance(self, double t, double change) noexcept nogil:
        if self.matrix is not None:
            scatter(self.kernels, t, self.w, self.y)
        self.f += change
        self.has_dual = False
        self.advanced(t)

    cdef void add_gradient(self, double factor, double* out) noexcept nogil:
        pull_back(self, factor, dual_of(self), out)

    cdef void add_row(self, Py_ssize_t i, double factor, double* out) noexcept nogil:
        if self.matrix is None:
            out[i] += factor
        else:
            self.matrix.add_row(i, factor, out)

    cdef double outer(self, const double* y, double* dual) noexcept nogil:
        return NAN

    cdef void evaluate(self, double spread) noexcept nogil:
        self.f = self.outer(self.y, NULL)
        self.size = fabs(self.f)

    cdef void differentiate(self) noexcept nogil:
        self.outer(self.y, self.dual)

    cdef void aimed(self) noexcept nogil:
        pass

    cdef void advanced(self, double t) noexcept nogil:
        pass

    cdef double change(self, double t) noexcept nogil:
        return t * (self.rate + 0.5 * self.curvature * t)

    cdef double slope(self, double reach) noexcept nogil:
        return gather(self.kernels, self.w, dual_of(self))

    cdef bint add_profile(self, Profile* profile) noexcept nogil:
        return False

    cdef void bends(self, double* out) noexcept nogil:
        pass

    cdef double gap(self, Py_ssize_t option) noexcept nogil:
        return INFINITY

    cdef void add_swap(self, Py_ssize_t option, double factor, double* out) noexcept nogil:
        pass


cdef inline void map_point(Term term, const double* z, double* image) noexcept nogil:
    cdef Direction point = dense(term.n, z)
    if term.offset == NULL:
        memset(image, 0, term.m * sizeof(double))
    else:
        copy(term.m, term.offset, image)
    term.matrix.add_product(&point, image, term.context.n_threads)


cdef inline void pull_back(Term term, double factor, const double* dual, double* out) noexcept nogil:
    if term.matrix is None:
        term.kernels.add(term.n, factor, dual, out)
    else:
        term.matrix.add_transposed(factor, dual, out, term.context.n_threads)


cdef void merge_columns(Term term, const Direction* v) noexcept nogil:
    # w = A v for sparse A and v, at a cost that follows the nonzeros of the columns used.
    cdef Py_ssize_t count = 0, entry, k, row, place
    cdef Direction column
    for entry in range(v.size):
        column = column_of(term.matrix, v.index[entry])
        for k in range(column.size):
            row = column.index[k]
            place = term.w_place[row]
            if place >= count or term.w_index[place] != row:
                place = term.w_place[row] = count
                term.w_index[place], term.w_values[place] = row, 0
                count += 1
            term.w_values[place] += v.values[entry] * column.values[k]
    term.w = Direction(count, term.w_index, term.w_values)
