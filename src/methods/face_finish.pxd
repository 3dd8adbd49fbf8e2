from dcx._core.judge.scales cimport Part, Scales


# Whether the solve has constraints, and a g that is quadratic and couples its variables.
cdef bint has_face_finish(Scales scales) except -1


cdef class FaceFinish(Part):
    # Minimises the model g(z) - <u, z> of a quadratic g over the set, from the objective's point.
    cdef Py_ssize_t waited, patience  # DC steps since the last run, and before the next
    cdef bint moved  # x has, since the last DC step
    cdef double* z
    cdef double* gradient  # of the model at z
    cdef double* offset  # the gradient of g at the origin
    cdef double* step
    cdef double* scratch
    cdef double* far
    cdef double length  # of z
    cdef double terms  # the size of what is summed in the gradient
    cdef double stiffest  # the largest and least curvatures seen
    cdef double softest

    # Directions within the face of z that are conjugate, of unit curvature, and their products with the Hessian.
    cdef Py_ssize_t count, capacity, repeats
    cdef double* directions
    cdef double* images
    cdef double* weights  # of the step to the minimiser in their span

    cdef void reset(self) noexcept nogil

    # Count a DC step. True if the steps have ended, or have gone on for so long that a run would be quicker.
    cdef bint is_due(self, bint descended) noexcept nogil

    # Move x to the minimiser. True if phi fell by enough to be seen, so that the model may have changed.
    cdef bint run(self) noexcept nogil

    cdef bint minimise(self) noexcept nogil
    cdef bint extend(self, double residual, double blur) noexcept nogil
    cdef bint descend(self) noexcept nogil
    cdef void keep_to_face(self, const double* normal) noexcept nogil
    cdef double open_step(self, double* v) noexcept nogil
    cdef void move(self, double t, const double* v, const double* image) noexcept nogil
    cdef void multiply(self, const double* v, double* image) noexcept nogil
