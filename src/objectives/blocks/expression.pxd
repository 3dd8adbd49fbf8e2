from dcx._core.objectives.blocks.pieces cimport PieceList
from dcx._core.objectives.blocks.profile cimport Profile
from dcx._core.objectives.blocks.term cimport Term
from dcx._core.objectives.objective cimport Objective
from dcx._core.runtime.memory cimport Workspace


cdef struct Coefficients:
    # The terms that act on each coordinate alone, which one loop evaluates together:
    # constant + linear'x + (g_squares - h_squares) x'x + l1'|x| - h_abs sum |x| - h_huber sum huber(x, delta)
    double constant
    const double* linear  # or NULL
    double g_squares
    double h_squares
    double h_abs
    double h_huber
    double delta


cdef class Separable:
    cdef Coefficients coefficients
    cdef double g_abs
    cdef object linear
    cdef object l1  # weights to add to g_abs, or None
    cdef Py_ssize_t size  # of those arrays, or -1


cdef class Expression


cdef class Stepper(Workspace):
    # A DC step or a long-range search for expressions of one form.
    cdef void reset(self) noexcept nogil
    cdef void step(self, Expression expression, double* y) noexcept nogil
    cdef bint explore(self, Expression expression) noexcept nogil


cdef class Expression(Objective):
    cdef Coefficients own
    cdef Separable separable
    cdef bint has_kinks  # the separable part is not quadratic
    cdef list term_list
    cdef void** terms  # the quadratic ones first
    cdef Py_ssize_t n_terms
    cdef Py_ssize_t n_quadratic
    cdef bint g_is_quadratic  # apart from its l1 term
    cdef bint h_has_profile
    cdef bint g_has_profile
    cdef double* changes  # of each term
    cdef double fresh_magnitude  # at the last refresh()
    cdef double fresh_value
    cdef public Stepper stepper  # None where the DC step has a closed form
    cdef public Stepper explorer  # may be the same

    # Along the line: the quadratic terms of phi, and those of -h among them.
    cdef double rate
    cdef double curvature
    cdef double h_rate
    cdef double h_curvature
    cdef double rate_size
    cdef double line_squares
    cdef Profile profile

    cdef PieceList piece_list
    cdef Term abs_term  # stands for h_abs among the pieces

    cdef double difference(self, double t) noexcept nogil  # change(), uncounted
    cdef void add_smooth_gradient(self, double factor, double* out) noexcept nogil  # of g without l1, at x
    cdef double search(self, double limit, double rate, double curvature, bint with_g, double* change) noexcept nogil
    cdef int prepare_pieces(self) noexcept with gil


cdef inline void write_subgradient(Expression expression, double squares, double huber, double* u) noexcept nogil:
    # A subgradient of h at x, with these in the place of h_squares and h_huber.
    cdef Py_ssize_t i
    cdef double x, h_abs = expression.own.h_abs, delta = expression.own.delta
    for i in range(expression.n):
        x = expression.x[i]
        u[i] = 2 * squares * x + (-h_abs if x < 0 else h_abs) + huber * min(max(x, -delta), delta)
    for i in range(expression.n_terms):
        if (<Term> expression.terms[i]).in_h:
            (<Term> expression.terms[i]).add_gradient(-(<Term> expression.terms[i]).weight, u)
