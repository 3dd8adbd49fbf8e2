from dcx._core.objectives.blocks.expression cimport Expression
from dcx._core.objectives.blocks.matrix cimport Kernels
from dcx._core.objectives.blocks.ranking cimport Entry
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


cdef struct ModelTerm:
    # One term of the model. Its gradient in z is weight A'dual, or weight dual for a form.
    void* term
    void* matrix
    double weight
    bint is_form
    double* dual
    double* bends  # the diagonal of the outer function's Hessian, or NULL for ones
    double* image


cdef class QuadraticModel(Workspace):
    # A quadratic in z that stands for g at x, less a tangent of h, plus the l1 term, within the bounds. It is exact
    # for squares and forms, and Newton's for other losses.
    cdef void* owner  # the Expression, which outlives it
    cdef Context context
    cdef const Kernels* kernels
    cdef Py_ssize_t n
    cdef ModelTerm* parts
    cdef Py_ssize_t n_parts
    cdef bint is_exact
    cdef bint keeps_h  # h's separable smooth terms are kept whole, so that one step on MCP does the work of many
    cdef bint is_bounded
    cdef bint has_form
    cdef Py_ssize_t work  # columns visited

    # The separable part of the model: pull'z + bend z'z / 2 + l1'|z| - huber sum huber(z, delta).
    cdef double* pull
    cdef double bend
    cdef double huber
    cdef double delta
    cdef const double* l1
    cdef const double* low
    cdef const double* high

    cdef double* z
    cdef double* diagonal  # of the Hessian; for a model that is not exact, only on the working set
    cdef double* gradient
    cdef Entry* entrants
    cdef Py_ssize_t* working
    cdef Py_ssize_t n_working
    cdef Py_ssize_t* free  # the rest are for conjugate gradients, in the order of `free`
    cdef double* search
    cdef double* residual
    cdef double* own_bend

    # Start from z = x. z is borrowed.
    cdef void build(self, Expression expression, double* z) noexcept nogil

    # Work on the nonzero coordinates, and on as many of the zero ones that would gain most. Returns their number.
    cdef Py_ssize_t choose_working_set(self) noexcept nogil

    # Sweep the working set until a sweep gains at most `floor`, or `share` of the gain so far. Returns the gain.
    cdef double descend(self, double share, double floor) noexcept nogil
