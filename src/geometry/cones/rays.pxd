from libc.stdint cimport uint64_t

from dcx._core.geometry.cones.integers cimport Limb
from dcx._core.geometry.cones.enumeration cimport Enumeration


cdef struct Ray:
    double size  # the largest magnitude if the coordinates are exact integers, or else 0
    double error  # the largest of the coordinates' error bounds
    double value  # the product with the current row,
    double value_error  # its error bound,
    int sign  # and its true sign
    Py_ssize_t witness  # a row that is positive at the ray


cdef class Rays(Enumeration):
    # The arithmetic of the double description method. Rays live in slots, for which the subclass makes room.
    cdef Ray* info
    cdef double* coordinates  # n values and n error bounds a slot
    cdef uint64_t* sets  # the tight rows, as places in `cuts`: `words` words a slot
    cdef Py_ssize_t* cuts  # the rows that have cut something off
    cdef Py_ssize_t n_cuts, words
    cdef Py_ssize_t row  # the one being added
    cdef double* magnitudes  # bounds on those of its image
    cdef Py_ssize_t* listed
    cdef Py_ssize_t* chosen
    cdef Limb* number

    cdef double* point(self, Py_ssize_t slot) noexcept nogil

    # Write the ray's tight cuts to `listed`, and return their number.
    cdef Py_ssize_t list_tight(self, Py_ssize_t slot) noexcept nogil

    cdef void set_row(self, Py_ssize_t row) noexcept nogil

    # Find the ray's product with the current row, and its true sign.
    cdef void classify(self, Py_ssize_t slot) noexcept nogil

    # Write to `slot` the point of the current row's hyperplane between the classified rays p and q. The first does so
    # exactly, or returns False.
    cdef bint combine_integers(self, Py_ssize_t slot, Py_ssize_t p, Py_ssize_t q) noexcept nogil
    cdef void combine_rounded(self, Py_ssize_t slot, Py_ssize_t p, Py_ssize_t q) noexcept nogil

    # Record the ray as one of the result.
    cdef void report(self, Py_ssize_t slot) noexcept nogil

    cdef Py_ssize_t solve(self, Py_ssize_t slot) noexcept nogil
    cdef bint refresh(self, Py_ssize_t slot) noexcept nogil
    cdef void load_filtered(self, Py_ssize_t slot, Py_ssize_t j, double error, int sign, bint is_old) noexcept nogil
    cdef double load_exact(self, Py_ssize_t slot, Py_ssize_t j) noexcept nogil
