from dcx._core.runtime.memory cimport Workspace


cdef enum Subsets:
    DEFINITE  # the matrix is positive definite on all the variables that were left
    NOT_FOUND
    FOUND


cdef class NegativeCurvature(Workspace):
    # Looks for a v with v'Hv < 0 whose one-sided entries are not negative. A subclass supplies the products with H.
    cdef Py_ssize_t most_products
    cdef Py_ssize_t most_steps  # of Lanczos's method: most_products, unless the caller lowers it
    cdef Py_ssize_t size  # of v, at most the capacity; the caller sets it, and `one_sided`, before find()
    cdef char* one_sided
    cdef double* direction  # what find() found; its largest magnitude is 1
    cdef double stiffest  # the largest magnitude of a curvature that find() met
    cdef double* image

    cdef Py_ssize_t room  # the size that the arrays below allow
    cdef double* basis  # the Lanczos vectors
    cdef double* matrix  # H, or its form in the Lanczos vectors; the lower triangle, in rows of `width`
    cdef Py_ssize_t width
    cdef double shift  # added to its diagonal
    cdef double* factor  # L of the LDL' of its rows `chosen`, with D on the diagonal
    cdef double* weights
    cdef double* found  # the direction, in the variables of `matrix`
    cdef Py_ssize_t* chosen
    cdef Py_ssize_t* order  # the variables to choose from, the free ones first
    cdef Py_ssize_t count, n_free, deepest, pivots_left

    # Write H v. The entries of v lie between -1 and 1, whichever are one-sided. False ends the search.
    cdef bint multiply(self, const double* v, double* image) noexcept nogil

    # Write column j of H, from entry j on. Where size <= most_products, find() asks for each in turn, and for no other
    # product. By default this calls multiply().
    cdef bint column(self, Py_ssize_t j, double* image) noexcept nogil

    cdef bint find(self) noexcept nogil

    cdef bint make_room(self) noexcept with gil
    cdef bint find_among_columns(self) noexcept nogil
    cdef bint find_by_lanczos(self) noexcept nogil
    cdef void expand(self, Py_ssize_t steps) noexcept nogil
    cdef bint search_cone(self) noexcept nogil
    cdef bint turn_into_cone(self) noexcept nogil
    cdef bint search_matrix(self) noexcept nogil
    cdef bint search_subsets(self) noexcept nogil
    cdef Subsets extend(self, Py_ssize_t depth, Py_ssize_t first) noexcept nogil
    cdef double add_pivot(self, Py_ssize_t depth, Py_ssize_t j) noexcept nogil
    cdef bint take_last_pivot(self, Py_ssize_t depth) noexcept nogil
