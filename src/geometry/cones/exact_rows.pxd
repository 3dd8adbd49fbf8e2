from dcx._core.geometry.cones.integers cimport Limb
from dcx._core.runtime.memory cimport Workspace


cdef class ExactRows(Workspace):
    # The rows a of a cone {x : a x >= 0}, held exactly and in floating point.
    cdef readonly Py_ssize_t m, n
    cdef Limb* entries  # row by row, `stride` limbs each
    cdef Py_ssize_t stride
    cdef readonly Py_ssize_t minor_bits  # no minor is longer
    cdef bint is_small  # every entry is a short integer, and no column is scaled

    # image[i, j] is entry (i, j) times 2^(column_shift[j] - row_shift[i]), rounded. Its rows have 1-norms in [1/2, 1).
    # A point y of the image's cone stands for the point y * column_weight.
    cdef double* image
    cdef char* is_rounded  # by row: the image may be inexact
    cdef Py_ssize_t* row_shift
    cdef Py_ssize_t* column_shift
    cdef double* column_weight  # at most 1
    cdef bint scales_columns

    cdef void choose_column_shifts(self) noexcept
    cdef void round_row(self, Py_ssize_t i) noexcept
