from dcx._core.geometry.cones.integers cimport Divisor, Limb, Sum
from dcx._core.geometry.cones.exact_rows cimport ExactRows
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


cdef class Basis(Workspace):
    # n independent rows B, with the integer matrix X for which B X = |det B| I. Every number met is a minor of the
    # matrix, which bounds its length. Once the context has stopped, the contents mean nothing.
    cdef Context context
    cdef ExactRows matrix
    cdef Py_ssize_t n
    cdef Py_ssize_t stride  # limbs in a number
    cdef Py_ssize_t* rows  # the row in each position; ~k stands for the unit row of coordinate k
    cdef Py_ssize_t* position  # of each row of the matrix, or -1
    cdef Limb* columns  # X, column by column; NULL until the first reset()
    cdef Limb* products
    cdef Limb* determinant
    cdef Divisor divisor
    cdef Sum total
    cdef bint whole  # False: keep only the columns of unit rows, which span the null space of the other rows
    cdef char* wanted
    cdef double work  # roughly nanoseconds

    # Return to the unit rows. This and the others that return a bint give False when the context has stopped.
    cdef bint reset(self, bint whole) noexcept nogil

    # The product of a row with column j.
    cdef void product(self, Py_ssize_t row, Py_ssize_t j, Limb* out) noexcept nogil

    # Put a row in the place of a unit row. False if it depends on the rows taken before.
    cdef bint take(self, Py_ssize_t row) noexcept nogil

    # Bring these independent rows into a whole basis, with as few exchanges as possible.
    cdef bint move_to(self, const Py_ssize_t* rows, Py_ssize_t count) noexcept nogil

    # Write column j times 2^-shift, rounded, in the image's coordinates or in the matrix's. Returns the shift, which
    # brings the largest entry into [1/2, 1].
    cdef Py_ssize_t round_column(self, Py_ssize_t j, bint in_image, double* out) noexcept nogil

    cdef bint exchange(self, Py_ssize_t row, Py_ssize_t j) noexcept nogil
    cdef bint balance(self) noexcept nogil


cdef inline Limb* entry(Basis basis, Py_ssize_t k, Py_ssize_t j) noexcept nogil:
    return basis.columns + (j * basis.n + k) * basis.stride
