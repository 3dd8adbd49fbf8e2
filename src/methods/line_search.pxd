from dcx._core.judge.scales cimport Part


cdef enum:
    MAX_SAMPLES = 128


cdef class LineSearch(Part):
    # Searches the line that the objective is aimed along, and leaves its best in `step` and `change`.
    cdef double step
    cdef double change
    cdef double limit
    cdef double longest
    cdef double last_step  # the length of the last move
    cdef int grid
    cdef bint closed_form
    cdef int count
    cdef double steps[MAX_SAMPLES]
    cdef double changes[MAX_SAMPLES]

    cdef void reset(self) noexcept nogil

    # The objective's point has moved.
    cdef void moved(self) noexcept nogil

    # Search [0, limit] as a whole; with `near`, close to 0 as well. Without a closed form, refine() should follow.
    cdef void search(self, double limit, bint near) noexcept nogil

    # Begin from one known point instead.
    cdef void seed(self, double limit, double step, double change) noexcept nogil

    cdef void refine(self) noexcept nogil
    cdef double sample(self, double t) noexcept nogil
    cdef double evaluate(self, double t) noexcept nogil
    cdef double solve(self, double limit) noexcept nogil


cdef class MajorisedLineSearch(LineSearch):
    cdef double lipschitz
    cdef double first_lipschitz
    cdef double* gradient
    cdef double* point
    cdef double g
    cdef double rate
    cdef double square
    cdef bint current

    cdef double excess(self, double t) noexcept nogil
