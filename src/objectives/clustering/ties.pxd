from dcx._core.geometry.direction cimport Direction
from dcx._core.objectives.clustering.kernels cimport Tally
from dcx._core.objectives.clustering.partition cimport Partition
from dcx._core.objectives.clustering.points cimport Points
from dcx._core.runtime.memory cimport Workspace


cdef class Ties(Workspace):
    cdef Partition partition
    cdef Points points
    cdef double clear_radius  # no point is tied within this; the owner makes it negative after each move
    cdef Py_ssize_t scanned, cursor
    cdef double near, far  # bounds on the scaled distances of the walk's point
    cdef Py_ssize_t* rivals
    cdef double* rates
    cdef double* point
    cdef Tally tally

    cdef double slope(self, const Direction* v, double radius) noexcept nogil
    cdef double possible_gain(self, double radius) noexcept nogil
    cdef bint transfer_points(self, double radius, double* centres) noexcept nogil

    cdef void begin(self, double radius) noexcept nogil
    cdef Py_ssize_t next_point(self) noexcept nogil
    cdef Py_ssize_t find_rivals(self, Py_ssize_t i, double radius) noexcept nogil
    cdef void copy_tally(self) noexcept nogil
