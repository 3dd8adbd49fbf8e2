from dcx._core.geometry.sets.rows cimport Rows
from dcx._core.judge.cut_test cimport CutTest
from dcx._core.judge.scales cimport Part
from dcx._core.methods.quadratic_program cimport QuadraticProgram


cdef class CutModel(Part):
    # The program's rows are the judge's places: cuts of g, and the constraints that a step has met.
    cdef QuadraticProgram program
    cdef CutTest test
    cdef Rows rows  # None on a box
    cdef Py_ssize_t n_constraints  # bounds, then rows
    cdef Py_ssize_t* side_of  # each place that holds a constraint c: 2 c for its upper limit, 2 c + 1 for its lower
    cdef char* is_held  # of each side
    cdef Py_ssize_t* last_used  # of each place
    cdef Py_ssize_t solves
    cdef double* units  # of the variables in the program, and so in the proximal term
    cdef double* steepest  # slope of g and h that each has had
    cdef Py_ssize_t n_cuts, next_rescaling  # since reset()
    cdef double* origin
    cdef double* spare
    cdef double* swept  # the weights without their dust

    cdef void reset(self) noexcept nogil

    # The objective has a new point, where g has this value.
    cdef void centre(self, double g) noexcept nogil

    # Returns the cut's place, or -1 if there is no room.
    cdef Py_ssize_t add_cut(self, const double* point, double value, const double* slope) noexcept nogil

    # Forget the cuts that were taken farther from x than this. False if there were none.
    cdef bint forget_beyond(self, double distance) noexcept nogil

    # Write the z in the set that minimises the largest cut - <u, z> + |z - x|^2 / 2t. Returns the fall of that model
    # without its last term, or NaN.
    cdef double minimise(self, const double* u, double t, double* z) noexcept nogil

    # Whether the judge accepts the last weights for slope k of its survey.
    cdef bint matches(self, Py_ssize_t k) noexcept nogil

    cdef void enter(self, Py_ssize_t i) noexcept nogil
    cdef void rescale(self) noexcept nogil
    cdef Py_ssize_t add_violated(self, const double* z) noexcept nogil
    cdef bint add_side(self, Py_ssize_t side, double limit, bint is_equality) noexcept nogil
    cdef Py_ssize_t free_place(self) noexcept nogil
    cdef Py_ssize_t merge_cuts(self) noexcept nogil
    cdef void empty(self, Py_ssize_t i) noexcept nogil
    cdef double limit(self, Py_ssize_t i) noexcept nogil
