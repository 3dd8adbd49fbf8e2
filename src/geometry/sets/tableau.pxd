cimport cython

from dcx._core.geometry.direction cimport Direction
from dcx._core.geometry.sets.rows cimport Rows
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


@cython.final
cdef class Tableau(Workspace):
    # The cone of an active set, as a dictionary: each row gives one variable as a combination of the columns'.
    # Variable c is the change in constraint c, signed to be positive inwards: free, nonnegative or zero as
    # side[c] is NEITHER, one limit or BOTH.
    cdef Rows rows
    cdef Context context
    cdef signed char* side  # of each constraint; the set owns it, and fills it before reduce()
    cdef Py_ssize_t height
    cdef double* entries  # height by n
    cdef Py_ssize_t* row_variable
    cdef Py_ssize_t* column_variable
    cdef char* binding  # rows that still restrict the columns
    cdef char* alive  # columns that may be nonzero; the others hold zeros
    cdef double* column_noise
    cdef double* largest_free  # in each binding row
    cdef Py_ssize_t* support

    # The result. The cone is spanned by the `plain` members (2 j for column j, 2 j + 1 for its opposite) and by the
    # rays of the degenerate cone: {w >= 0 on the degenerate cone's columns, with each of its rows nonnegative}.
    cdef Py_ssize_t n_plain, degenerate_height, degenerate_width
    cdef Py_ssize_t* plain
    cdef Py_ssize_t* degenerate_rows
    cdef Py_ssize_t* degenerate_columns

    cdef Py_ssize_t* index  # of the last direction
    cdef double* values

    # Build and simplify the dictionary. With a point, prefer to solve for variables that are far from their bounds.
    cdef void reduce(self, const double* x) noexcept nogil

    # The direction for the given weights on some columns.
    cdef void combine(
        self, Py_ssize_t count, const Py_ssize_t* columns, const double* weights, Direction* v
    ) noexcept nogil

    cdef void load(self) noexcept nogil
    cdef void measure(self, Py_ssize_t r) noexcept nogil
    cdef bint eliminate_free(self, const double* x) noexcept nogil
    cdef bint simplify(self, Py_ssize_t r) noexcept nogil
    cdef void exchange(self, Py_ssize_t r, Py_ssize_t column) noexcept nogil
    cdef void kill(self, Py_ssize_t column) noexcept nogil
    cdef void classify(self) noexcept nogil
