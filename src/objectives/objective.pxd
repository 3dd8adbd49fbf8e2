from libc.float cimport DBL_EPSILON

from dcx._core.geometry.direction cimport Direction, coordinate
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.memory cimport Workspace
from dcx._core.runtime.vectors cimport copy


cpdef enum Feature:
    DC_STEP = 1  # dc_step() over R^n
    DC_STEP_IN_BOX = 2  # dc_step() also keeps to low and high
    SPLIT = 4  # smooth() and subgradient(), from which the library makes a DC step over any set
    SLOPE = 8  # slope()
    SEGMENT = 16  # best_step()
    EXPLORE = 32  # explore(), which takes the place of the poll's own long steps
    START = 64  # start()
    PIECES = 128  # find_pieces() and piece_gradient()
    BOUNDED = 256  # known to be bounded below
    NO_BOOST = 512  # the default methods skip the Armijo search: it does not pay, or dc_step() extrapolates itself
    UNCACHED = 1024  # nothing is kept at x but f and magnitude, so a point's value() is all that a move needs
    BEST_COORDINATE = 2048  # best_coordinate()
    OPAQUE_G = 4096  # part of g is the user's function, which may have kinks; smooth() gives at least its values
    DIFFERENTIABLE = 8192  # phi is g alone, with no l1 term, so smooth() gives its gradient


cdef class Objective(Workspace):
    # One solver's evaluator of phi = g - h. It owns the current point x and may cache anything there. Only value()
    # is required; every other routine has a fallback or a Feature. A routine that fails calls context.fail and
    # returns NaN where it returns a number. A routine that is stopped early leaves x and f in agreement.
    cdef readonly Py_ssize_t n
    cdef readonly unsigned features
    cdef Context context
    cdef double* x
    cdef readonly double f  # phi(x)
    cdef double magnitude  # the size of the terms summed in f, which sets its rounding noise
    cdef double length  # a typical distance between points that matter, or 0 if unknown
    cdef const double* l1  # weights of a term sum l1[i] |x[i]| in g, or NULL
    cdef const double* low  # the set's bounds, or NULL; given by the solver after construction
    cdef const double* high
    cdef bint will_explore  # the method calls explore(); given by the solver after construction
    cdef Direction line
    cdef bint drifted  # f was updated by differences since the last refresh()

    # A ray along which phi seems to fall without end. Only the driver may decide that: see suspect_ray().
    cdef double* suspect
    cdef bint has_suspect

    # State of the fallbacks of change() and advance().
    cdef double* trial
    cdef double trial_step
    cdef double trial_value
    cdef double value_magnitude  # value() may set this to the magnitude at its point; else |value| is used
    cdef double trial_magnitude
    cdef double value_g  # g at the point of the last value(), if the objective is UNCACHED

    # phi(z) at any point. What is cached at x stays valid.
    cdef double value(self, const double* z) noexcept nogil

    # x was overwritten: set f and magnitude, and bring the caches up to date.
    cdef void refresh(self) noexcept nogil

    # A new solve begins: forget all that earlier ones learnt, so that it depends on its start and stream alone.
    cdef void reset(self) noexcept nogil

    # START: write a start into z, drawing on context.random. With `scatter`, one of many different ones.
    cdef void start(self, double* z, bint scatter) noexcept nogil

    # DC_STEP: write into y the minimiser of a convex model at x, or a point that lowers it; y = x only where x is
    # critical. It may move x itself, to a point no higher.
    cdef void dc_step(self, double* y) noexcept nogil

    # SPLIT: g without its l1 term at any z, and its gradient unless that is NULL; a subgradient of h at x.
    cdef double smooth(self, const double* z, double* gradient) noexcept nogil
    cdef void subgradient(self, double* u) noexcept nogil

    # Fix the line x + t v for the routines below, until x next changes. v is borrowed for as long.
    cdef void aim(self, const Direction* v) noexcept nogil

    # phi(x + t v) - phi(x), for t > 0. It counts itself in context.nfev.
    cdef double change(self, double t) noexcept nogil

    # Move x to x + t v, clipped to the bounds, and update f and the caches.
    cdef void advance(self, double t) noexcept nogil

    # SLOPE: phi'(x; v), with every piece of h that becomes active within `radius` of x counted as active.
    # Returning 0 for a slope that is only rounding error saves the poll a search.
    cdef double slope(self, double radius) noexcept nogil

    # SEGMENT: the global minimiser t on [0, limit], 0 on a tie, with its change. limit may be INFINITY; so is t if
    # phi falls without end. A negative t says that this line has no closed form.
    cdef double best_step(self, double limit, double* change) noexcept nogil

    # The same, with g's smooth part replaced by rate t + curvature t^2 / 2.
    cdef double best_model_step(self, double limit, double rate, double curvature, double* change) noexcept nogil

    # BEST_COORDINATE: best_step() along every axis at once, both ways and within the bounds, for about the cost of
    # one advance(). Returns the axis of the largest fall with its signed step, or -1 if none falls.
    cdef Py_ssize_t best_coordinate(self, double* step, double* change) noexcept nogil

    # EXPLORE: try long-range moves within the bounds. Either move x to a point lower by more than noise() and return
    # True, or leave it and return False. Called at critical points, and never with constraints other than bounds.
    cdef bint explore(self) noexcept nogil

    # A shortcut for the poll: True only if the objective can prove that no direction of R^n lowers phi by more than
    # `threshold` before it rises, with kinks within `radius` counted as active.
    cdef bint is_stationary(self, double radius, double threshold) noexcept nogil

    # PIECES: list the smooth pieces of h within eps of its value at x and return their number, or -1 if there are too
    # many; write the gradient of piece i at x.
    cdef Py_ssize_t find_pieces(self, double eps) noexcept nogil
    cdef void piece_gradient(self, Py_ssize_t i, double* u) noexcept nogil


cdef inline double noise(Objective objective) noexcept nogil:
    # A change in phi no larger than this may be rounding error.
    return 16 * DBL_EPSILON * objective.magnitude


cdef inline void suspect_ray(Objective objective, const Direction* v) noexcept nogil:
    # A closed form has found no end to the fall along v, which may be due to rounding. Go on as if v were level.
    cdef Py_ssize_t entry
    for entry in range(objective.n):
        objective.suspect[entry] = 0
    for entry in range(v.size):
        objective.suspect[coordinate(v, entry)] = v.values[entry]
    objective.has_suspect = True


cdef inline void suspect_axis(Objective objective, Py_ssize_t axis, double sign) noexcept nogil:
    cdef Direction v = Direction(1, &axis, &sign)
    suspect_ray(objective, &v)


cdef inline double move_to(Objective objective, const double* z) noexcept nogil:
    if z != objective.x:
        copy(objective.n, z, objective.x)
    objective.context.nfev += 1
    objective.drifted = False
    objective.refresh()
    return objective.f


cdef inline void step_along(Objective objective, double t, double* z) noexcept nogil:
    # Write x + t v, clipped to the bounds, into z on the support of v. z may be x.
    cdef Py_ssize_t entry, i
    cdef double moved
    for entry in range(objective.line.size):
        i = coordinate(&objective.line, entry)
        moved = objective.x[i] + t * objective.line.values[entry]
        if objective.low != NULL:
            moved = min(max(moved, objective.low[i]), objective.high[i])
        z[i] = moved
