from dcx._core.geometry.direction cimport Direction
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace


cdef enum:
    TOO_MANY = -1  # from span()


cdef class FeasibleSet(Workspace):
    # One solver's view of a polyhedron. The base class is a box, or R^n when it has no bounds.
    # A routine that fails sets context.status: INFEASIBLE, NUMERICAL_ERROR, or FAILED through context.fail.
    cdef readonly Py_ssize_t n
    cdef Context context
    cdef const double* low  # bounds that hold exactly at every point; both NULL when there are none
    cdef const double* high
    cdef readonly bint is_box  # no constraint but the bounds
    cdef readonly bint is_sparse  # has best_vertex() and list_edges(), which pay on many rows with few entries
    cdef double gap  # set by span(): the largest slack among the constraints that it counted as active
    cdef bint strayed  # set by locate(): rounding has carried x off a row, and it should be projected
    cdef bint decides  # set by a caller: the next span() must give the set that it gives at x after reset()
    cdef object bounds
    cdef Py_ssize_t* listed
    cdef Py_ssize_t axis

    # A new solve begins: forget whatever could make it depend on earlier ones.
    cdef void reset(self) noexcept nogil

    # Whether x is finite, meets every bound exactly, and meets every row to the rounding of that row's own terms.
    # It changes no state. project() gives such a point or fails; moves along directions may drift out of it.
    cdef bint contains(self, const double* x) noexcept nogil

    # Replace x by the nearest feasible point. A feasible x is left as it is.
    cdef void project(self, double* x) noexcept nogil

    # Write a point to start from, central or random; project() follows.
    cdef void start(self, double* x, bint scatter) noexcept nogil

    # Cache what max_step() and span() need at the feasible point x. Called after every move.
    cdef void locate(self, const double* x) noexcept nogil

    # The longest feasible step from x, possibly INFINITY. v keeps the equalities; a rounding error in its product
    # with an active row does not block it. The step overshoots a bound by a rounding error, so that clipping lands
    # exactly on it.
    cdef double max_step(self, const double* x, const Direction* v) noexcept nogil

    # Prepare a positive spanning set of the cone of the constraints within distance eps of x. Returns its size, or
    # TOO_MANY. The set stays readable after a later locate().
    cdef Py_ssize_t span(self, const double* x, double eps) noexcept nogil

    # Member i of that set, of length about 1. Valid until the next call for a direction.
    cdef void direction(self, Py_ssize_t i, Direction* v) noexcept nogil

    # After TOO_MANY: a random member, each with positive probability. False if none could be drawn.
    cdef bint sample(self, Direction* v) noexcept nogil

    # After TOO_MANY, or if is_sparse: a unit direction of the cone at the located point that has a negative product
    # with `gradient`, whose entries may be infinite. False, with the status untouched, proves that there is none.
    cdef bint steepest(self, const double* x, double eps, const double* gradient, Direction* v) noexcept nogil

    # Replace v by its projection onto the cone of the constraints within distance eps of the located point x. False if
    # that was not found.
    cdef bint tangent(self, const double* x, double eps, double* v) noexcept nogil

    # is_sparse: write a vertex that minimises a gradient at x, perhaps infinite. On False, write a falling ray, or 0.
    cdef bint best_vertex(self, const double* gradient, const double* x, double* vertex) noexcept nogil

    # is_sparse: let direction() give the edges of a basis at the located point x, and count them. At a degenerate
    # vertex some are blocked, and the rest need not span its cone.
    cdef Py_ssize_t list_edges(self, const double* x, double eps) noexcept nogil
