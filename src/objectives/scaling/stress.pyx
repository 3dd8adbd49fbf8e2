"""The raw stress of multidimensional scaling, as an objective.

The split is g(x) = sum c_i |x_i|^2 / 2 and h = g - stress, with the curvatures c of `Pairs`. Without weights its DC
step is SMACOF's. g is separable, so clipping that step solves the convex model in a box. A method that explores gets a
quasi-Newton step in place of the DC step and its boost.
"""

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcmp

from dcx._core.geometry.direction cimport Direction
from dcx._core.objectives.objective cimport Feature, Objective, noise, step_along
from dcx._core.objectives.scaling.landmarks cimport Landmarks
from dcx._core.objectives.scaling.lines cimport Lines
from dcx._core.objectives.scaling.pairs cimport Pairs, yardstick
from dcx._core.objectives.scaling.pivots cimport Pivots
from dcx._core.objectives.scaling.relocation cimport Relocation
from dcx._core.objectives.scaling.seeding cimport Seeding
from dcx._core.objectives.scaling.seeding cimport scatter as scatter_points
from dcx._core.objectives.scaling.smacof cimport BoostedSmacof
from dcx._core.runtime.vectors cimport clip, copy, dot

cdef enum:
    FEW_LANDMARKS = 44  # with two more for each axis: a smaller sample misjudges the arrangement
    OBJECTS_A_LANDMARK = 6  # above that, this keeps a sample's map cheap beside the passes that judge it
    TINY = 30  # among so few objects a restart takes microseconds, and single moves mend less
    TINY_RESTARTS = 4  # so there are this many times as many
    SWEEPS_PER_EXPLORE = 8  # then the method gets its turn, to count an iteration and to call back
    FEW_MOVERS = 16  # a row costs several times its share of a pass, so a line moves few if it moves 1 in this many

# Steps are tried until the majoriser promises this share of the rounding noise: the boosted step gains far more.
cdef double LEAST_PROMISE = 1.0 / 1024

# Objects search again only once the map has gained this many times what a sweep must: until then it has hardly changed.
cdef double CHANGED = 10

# At a critical point within this share of the total, all objects lie in one place.
cdef double COLLAPSED = 1e-9

# The rounding of a perfect fit's stress is of this order, beside the total. It keeps the noise from vanishing with f.
cdef double LEAST_MAGNITUDE = 1e-10


cdef class Stress(Objective):
    """The arguments from `landmarks` on are the fields of the problem's plan, which says what they mean."""

    cdef readonly Pairs pairs
    cdef BoostedSmacof smacof
    cdef Lines lines
    cdef Relocation relocation
    cdef Seeding seeding
    cdef bint in_step  # `smacof` is at x
    cdef bint proposed  # its trial is a step from there
    cdef bint few_move
    cdef bint stepped
    cdef bint restarts_from_x0
    cdef bint restarts_due  # x is the start, and has yet to be compared with the maps of the restarts
    cdef double tolerance, least_gain
    cdef double swept  # the stress where relocation last ended

    def __init__(
        self, Pairs pairs not None, double mean_weight, bint has_missing, bint published, Py_ssize_t landmarks,
        Py_ssize_t restarts, Py_ssize_t finalists, Py_ssize_t probes, double least_gain, double tolerance,
        bint restarts_from_x0,
    ):
        cdef Py_ssize_t n = pairs.n, dim = pairs.dim
        cdef unsigned features = (
            Feature.DC_STEP | Feature.DC_STEP_IN_BOX | Feature.SPLIT | Feature.SLOPE | Feature.START | Feature.BOUNDED
        )
        Objective.__init__(self, pairs.context, n * dim, features | (0 if published else Feature.EXPLORE))
        self.tolerance = tolerance
        self.least_gain = least_gain
        self.restarts_from_x0 = restarts_from_x0
        self.pairs = pairs
        self.length = pairs.length
        self.smacof = BoostedSmacof(pairs)
        self.lines = Lines(pairs)
        self.relocation = Relocation(self.smacof, probes)
        restarts *= TINY_RESTARTS if n <= TINY else 1
        if pairs.starts == NULL:
            landmarks = min(n, max(FEW_LANDMARKS + 2 * dim, min(n // OBJECTS_A_LANDMARK, landmarks)))
            sample = Landmarks(pairs, landmarks, mean_weight, has_missing)
        else:
            sample = Pivots(pairs, min(n, landmarks + 2 * dim))
        self.seeding = Seeding(self.relocation, sample, restarts, finalists)
        self.reset()

    cdef double value(self, const double* z) noexcept nogil:
        cdef double f = self.pairs.stress(z, NULL, True)
        self.value_magnitude = magnitude_of(self, f)
        return f

    cdef void refresh(self) noexcept nogil:
        self.smacof.low, self.smacof.high = self.low, self.high
        if self.proposed and memcmp(self.x, self.smacof.trial, self.n * sizeof(double)) == 0:
            self.smacof.accept()
        elif not self.in_step or memcmp(self.x, self.smacof.x, self.n * sizeof(double)) != 0:
            self.smacof.jump(self.x, True)
        follow_smacof(self)

    cdef void reset(self) noexcept nogil:
        if self.will_explore:
            self.features |= Feature.NO_BOOST
        self.smacof.forget()
        self.in_step = self.proposed = self.stepped = False
        self.restarts_due = self.restarts_from_x0 and self.will_explore
        self.swept = INFINITY

    cdef void start(self, double* z, bint scatter) noexcept nogil:
        if scatter:
            scatter_points(self.pairs, z)
        else:
            self.seeding.start(z)
            self.restarts_due = self.will_explore
            self.in_step = self.proposed = False
        if self.low != NULL:
            shift_into_bounds(self, z)

    cdef void dc_step(self, double* y) noexcept nogil:
        catch_up(self)
        if not self.will_explore:
            self.smacof.majorise(y)
            return
        # Converging on a map that may yet be replaced is wasted, so y = x hands over to explore() first. One step
        # comes before that long search, so that a callback sees the start's map at once.
        cdef bint first = not self.stepped
        self.stepped = True
        self.proposed = (
            (first or not self.restarts_due)
            and not self.smacof.slowed(self.tolerance)
            and self.smacof.promised() > LEAST_PROMISE * noise(self)
            and self.smacof.propose()
        )
        copy(self.n, self.smacof.trial if self.proposed else self.x, y)

    cdef double smooth(self, const double* z, double* gradient) noexcept nogil:
        cdef Py_ssize_t i, dim = self.pairs.dim
        cdef double total = 0
        for i in range(self.pairs.n):
            total += self.pairs.curvature[i] * dot(dim, z + i * dim, z + i * dim) / 2
        if gradient != NULL:
            for i in range(self.n):
                gradient[i] = self.pairs.curvature[i // dim] * z[i]
        return total

    cdef void subgradient(self, double* u) noexcept nogil:
        cdef Py_ssize_t i
        catch_up(self)
        self.smooth(self.x, u)
        for i in range(self.n):
            u[i] -= self.smacof.gradient[i]

    cdef void aim(self, const Direction* v) noexcept nogil:
        Objective.aim(self, v)
        self.lines.aim(v)
        if self.pairs.varies:  # slopes hold the targets fixed, but values cannot
            self.pairs.fit_targets(self.x, True)
            self.lines.follow(self.x)
        self.few_move = not self.pairs.varies and self.lines.n_movers <= 1 + self.pairs.n // FEW_MOVERS

    cdef double change(self, double t) noexcept nogil:
        if not self.few_move:
            return Objective.change(self, t)
        self.context.nfev += 1
        return move_few(self, t)

    cdef void advance(self, double t) noexcept nogil:
        self.in_step = self.proposed = False
        if not self.few_move:
            Objective.advance(self, t)
            self.lines.follow(self.x)
            return
        self.f = max(self.f + move_few(self, t), 0)
        self.magnitude = magnitude_of(self, self.f)
        self.drifted = True
        step_along(self, t, self.x)
        self.lines.moved()

    cdef double slope(self, double radius) noexcept nogil:
        return self.lines.slope(radius)

    cdef bint explore(self) noexcept nogil:
        catch_up(self)
        self.proposed = False
        cdef double least_gain = max(self.least_gain * yardstick(self.pairs, self.f), 4 * noise(self))
        cdef bint collapsed = self.f >= (1 - COLLAPSED) * self.pairs.total > 0
        cdef bint changed = self.f < self.swept - CHANGED * least_gain
        if self.restarts_due or collapsed:
            rearrange(self, collapsed)
        elif changed and self.relocation.sweep(least_gain, True):
            self.relocation.settle(self.least_gain, SWEEPS_PER_EXPLORE, False)
        else:
            return False
        if not self.smacof.f < self.f - noise(self):
            self.in_step = False
            return False
        copy(self.n, self.smacof.x, self.x)
        self.swept = self.smacof.f
        follow_smacof(self)
        return True

    cdef bint is_stationary(self, double radius, double threshold) noexcept nogil:
        # Away from kinks the stress is smooth, and its gradient is zero as far as values can tell. An estimator's
        # tolerance, which claims no stationarity, counts as well: the poll would only redo the DC steps, slowly.
        catch_up(self)
        if self.f <= threshold:
            return True
        cdef bint flat = self.smacof.promised() <= threshold or self.smacof.slowed(self.tolerance)
        return flat and self.pairs.fit_targets(self.x, True) and not self.lines.has_kink(radius, threshold)


cdef inline double magnitude_of(Stress self, double f) noexcept nogil:
    # Each residual is wrong by a rounding error of its dissimilarity, however small it is itself.
    return f + sqrt(f) * sqrt(self.pairs.total) / 4 + LEAST_MAGNITUDE * self.pairs.total


cdef void follow_smacof(Stress self) noexcept nogil:
    # `smacof` is at x.
    self.f = self.smacof.f
    self.magnitude = magnitude_of(self, self.f)
    self.drifted = self.proposed = False
    self.in_step = True
    self.lines.follow(self.x)


cdef inline void catch_up(Stress self) noexcept nogil:
    if not self.in_step:
        self.refresh()


cdef void rearrange(Stress self, bint afresh) noexcept nogil:
    # Leave `smacof` settled from x, or from a lower map that the restarts find. `afresh` replaces x by a new start.
    cdef double f = self.f
    self.restarts_due = False
    copy(self.n, self.x, self.trial)
    if afresh:
        self.seeding.start(self.trial)
        f = self.pairs.stress(self.trial, NULL, True)
    cdef bint swept = self.seeding.try_restarts(self.trial, f) and self.low == NULL
    self.smacof.low, self.smacof.high = self.low, self.high
    if self.low != NULL:
        shift_into_bounds(self, self.trial)
        clip(self.n, self.low, self.high, self.trial)
    self.smacof.forget()
    self.smacof.jump(self.trial, True)
    if not self.smacof.f <= self.f:
        self.smacof.jump(self.x, True)
    self.relocation.settle(self.least_gain, SWEEPS_PER_EXPLORE, not swept)


cdef double move_few(Stress self, double t) noexcept nogil:
    cdef Py_ssize_t k, start, dim = self.pairs.dim
    for k in range(self.lines.n_movers):
        start = self.lines.movers[k] * dim
        copy(dim, self.x + start, self.trial + start)
    step_along(self, t, self.trial)
    return self.lines.change(self.trial)


cdef void shift_into_bounds(Stress self, double* z) noexcept nogil:
    # A shift costs no stress. Take the least that fits, or else the one that overhangs equally on both sides.
    cdef Py_ssize_t i, axis, dim = self.pairs.dim
    cdef double least, most, shift
    for axis in range(dim):
        least, most = -INFINITY, INFINITY
        for i in range(self.pairs.n):
            least = max(least, self.low[i * dim + axis] - z[i * dim + axis])
            most = min(most, self.high[i * dim + axis] - z[i * dim + axis])
        shift = min(max(least, 0), most) if least <= most else (least + most) / 2
        for i in range(self.pairs.n):
            z[i * dim + axis] += shift
