from dcx._core.geometry.direction cimport Direction
from dcx._core.judge.gradient cimport Gradient
from dcx._core.judge.scales cimport Part


cdef class LevelCone(Part):
    # The members of the spanning set along which phi has no slope. Two opposite ones are kept as one, a line.
    cdef Py_ssize_t capacity, count
    cdef char* one_sided  # of each member; False for a line. The owner gives the array
    cdef Py_ssize_t* starts  # of each member's entries, in the next two
    cdef Py_ssize_t* index
    cdef double* values
    cdef Py_ssize_t room  # in those
    cdef double* total  # of a combination; zero between calls
    cdef Py_ssize_t* total_index
    cdef double* total_values

    cdef Gradient gradient  # None unless the objective is SPLIT
    cdef bint gradient_is_current
    cdef double step  # of a difference of values
    cdef double level  # the largest slope that counts as none

    # List the members at the objective's point, which is stationary. Constraints within eps are active.
    cdef void gather(self, double eps) noexcept nogil

    # The sum of weights[i] times member i. Valid until the next call.
    cdef Direction combine(self, const double* weights) noexcept nogil

    # The slopes of phi along the members from `first` on, at the objective's point, which must be located. Clear
    # `gradient_is_current` after each move.
    cdef void read_slopes(self, Py_ssize_t first, double* slopes) noexcept nogil

    cdef void gather_axes(self, double eps) noexcept nogil
    cdef bint make_room(self, Py_ssize_t entries) noexcept with gil
    cdef double slope_by_values(self, const Direction* v, double step) noexcept nogil


cdef inline Direction member(LevelCone self, Py_ssize_t i) noexcept nogil:
    return Direction(self.starts[i + 1] - self.starts[i], self.index + self.starts[i], self.values + self.starts[i])
