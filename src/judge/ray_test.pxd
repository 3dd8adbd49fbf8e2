from dcx._core.judge.fall cimport Course, Fall
from dcx._core.judge.scales cimport Part


cdef class RayTest(Part):
    cdef Fall fall
    cdef double* base
    cdef double* ray
    cdef double* point
    cdef double* lowest
    cdef double lowest_value
    cdef double abyss  # a fall that gets below this value and then overflows has no end; set by the driver

    # Each follows a ray: on from x along its drift since an earlier point; along the objective's suspect; and from
    # the start through x, beginning at the start's own size.
    cdef Course follow_drift(self, const double* earlier) noexcept nogil
    cdef Course follow_suspect(self) noexcept nogil
    cdef Course follow_from_start(self, double first_size) noexcept nogil

    cdef Course look_around(self) noexcept nogil
    cdef Course walk(self, double size, double t, bint may_rise_first) noexcept nogil

    # How much phi varies, from `value`, among the points that are within rounding of z.
    cdef bint is_in_narrow_valley(self, double fall) noexcept nogil
    cdef double blur_at(self, const double* z, double value) noexcept nogil
