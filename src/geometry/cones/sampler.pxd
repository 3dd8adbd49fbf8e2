from dcx._core.geometry.cones.elimination cimport Elimination


cdef class Sampler(Elimination):
    # Sampler(context, A_ub, A_eq): directions of {d : A_ub d <= 0, A_eq d = 0} without a list of its rays. The two
    # matrices are C-contiguous float64 with n columns, and are not kept.
    cdef Py_ssize_t dimension  # of the pointed part
    cdef Py_ssize_t n_lines
    cdef double* lines  # orthonormal rows
    cdef bint has_no_ray  # found out by a solve
    cdef Py_ssize_t lp_height
    cdef double* start  # the inequalities, and below them the cost, in terms of the independent inequalities
    cdef double* lp
    cdef Py_ssize_t* tight
    cdef double* values
    cdef double* vector

    # Write a unit member of the spanning set (the extreme rays, and both signs of each line), each with positive
    # probability. Returns 1; 0 if the cone is the origin; -1 if the context stopped or rounding errors prevailed.
    cdef int draw(self, double* out) noexcept nogil

    # Write a unit direction of the cone that has a negative product with `gradient`. Returns 1; 0 if there is none;
    # or -1, as above.
    cdef int steepest(self, const double* gradient, double* out) noexcept nogil

    cdef void find_lines(self) noexcept nogil
    cdef void remove_lines(self, Py_ssize_t count, double* x) noexcept nogil
    cdef int minimise(self, const double* cost, double* out) noexcept nogil
    cdef int dual_simplex(self) noexcept nogil
    cdef bint read_ray(self, double* out) noexcept nogil
