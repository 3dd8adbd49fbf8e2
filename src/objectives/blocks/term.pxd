from dcx._core.geometry.direction cimport Direction
from dcx._core.objectives.blocks.matrix cimport Kernels, Matrix
from dcx._core.objectives.blocks.profile cimport Profile
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


cdef class Term(Workspace):
    # One solver's evaluator of weight F(y), where y = A x + b, or y = x without a matrix. This class handles the
    # map, and a subclass F. Values, slopes and gradients leave out the weight.
    cdef Context context
    cdef const Kernels* kernels
    cdef void* owner  # the Objective whose x this follows, which outlives it
    cdef double weight
    cdef bint in_h
    cdef Py_ssize_t n
    cdef Py_ssize_t m  # the size of y
    cdef Matrix matrix
    cdef const double* offset  # b, or NULL
    cdef double offset_squares
    cdef object held

    # What a subclass declares.
    cdef bint is_quadratic  # aim() sets rate and curvature
    cdef Py_ssize_t max_breakpoints  # that add_profile() adds; 0 if F is not piecewise quadratic
    cdef Py_ssize_t n_options  # see gap()
    cdef bint options_combine
    cdef Matrix form  # Q, if F is y'Qy / 2

    # At the current point.
    cdef double* y
    cdef double f
    cdef double size  # of what was summed in f, and of the effect on it of rounding in y
    cdef double* dual  # a subgradient of F, if has_dual
    cdef bint has_dual

    # Along the current line.
    cdef Direction w  # A v
    cdef double w_size  # the sum of squares of what was summed in w
    cdef double rate
    cdef double curvature
    cdef double* w_values
    cdef Py_ssize_t* w_index
    cdef Py_ssize_t* w_place  # where each row stands in w_index; stale unless w_index agrees

    # Scratch of m numbers each, which no routine expects to keep.
    cdef double* spare
    cdef double* spare_dual

    cdef double value(self, const double* z, double* gradient) noexcept nogil  # gradient += weight A'F', if not NULL
    cdef void reset(self) noexcept nogil  # a new solve begins
    cdef void refresh(self) noexcept nogil
    cdef void aim(self, const Direction* v) noexcept nogil
    cdef void advance(self, double t, double change) noexcept nogil  # after x has moved
    cdef void add_gradient(self, double factor, double* out) noexcept nogil  # at x
    cdef void add_row(self, Py_ssize_t i, double factor, double* out) noexcept nogil

    # F at any y. `dual` is NULL, or receives a subgradient.
    cdef double outer(self, const double* y, double* dual) noexcept nogil
    # y was recomputed from numbers whose norm is `spread`: set f and size.
    cdef void evaluate(self, double spread) noexcept nogil
    cdef void differentiate(self) noexcept nogil  # write dual
    cdef void aimed(self) noexcept nogil  # w was set
    cdef void advanced(self, double t) noexcept nogil  # y and f were updated
    cdef double change(self, double t) noexcept nogil
    # The derivative from the right, of the steepest piece that takes over before t = reach.
    cdef double slope(self, double reach) noexcept nogil
    # Add weight times the change. False if it is not piecewise quadratic.
    cdef bint add_profile(self, Profile* profile) noexcept nogil
    # A positive diagonal that stands for the Hessian of a smooth F, unless F is quadratic.
    cdef void bends(self, double* out) noexcept nogil

    # An option swaps the piece of F that add_gradient() takes for another; if options_combine, any set of them may be
    # taken at once. gap() is how far the option lowers F, or INFINITY for the piece already taken.
    cdef double gap(self, Py_ssize_t option) noexcept nogil
    cdef void add_swap(self, Py_ssize_t option, double factor, double* out) noexcept nogil


cdef inline const double* dual_of(Term term) noexcept nogil:
    if not term.has_dual:
        term.differentiate()
        term.has_dual = True
    return term.dual
