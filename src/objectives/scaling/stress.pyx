"""The raw stress of multidimensional scaling, as an objective.

The split is g(x) = sum c_i |x_i|^2 / 2 and h = g - stress, with the curvatures c of `Pairs`. Without weights its DC
step is SMACOF's. g is separable, so clipping that step solves the convex model in a box. A method that explores gets a
quasi-Newton step in place of the DC step and its boost.
"""

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcmp

from dcx._core.geometry.direction cimport Direction
from dcx._core.objectives.objective cimport Feature, Objective, noise, step_along
from dcx._core.objectives.scaling.smacof cimport BoostedSmacof
from dcx._core.objectives.scaling.landmarks cimport Landmarks
from dcx._core.objectives.scaling.lines cimport Lines
from dcx._core.objectives.scaling.pairs cimport Pairs
from dcx._core.objectives.scaling.relocation cimport Relocation
from dcx._core.objectives.scaling.seeding cimport Seeding
from dcx._core.objectives.scaling.seeding cimport scatter as scatter_points
from dcx._core.runtime.arrays cimport doubles_of
from dcx._core.runtime.context cimport Context
from dcx._core.runtime.vectors cimport clip, copy, dot

cdef enum:
    FEW_LANDMARKS = 44
    TINY = 30  # among so few objects a restart takes microseconds, and single moves mend less
    SWEEPS_PER_EXPLORE = 8
    FEW_MOVERS = 16  # a row costs several times its share of a pass, so a line moves few if it moves 1 in this many


cdef class Stress(Objective):
    """`table` is a `dcx.problems._pair_table.Table`, and `plan` a `dcx.problems._scaling.Plan`."""

    cdef Pairs pairs
    cdef BoostedSmacof smacof
    cdef Lines lines
    cdef Relocation relocation
    cdef Seeding seeding
    cdef bint in_step  # `smacof` is at x
    cdef bint proposed  # its trial is a step from there
    cdef bint few_move
    cdef bint stepped
    cdef bint restarts_due  # x comes from start(), and has yet to meet the maps of the restarts
    cdef double tolerance, least_gain
    cdef double swept  # the stress where relocation last ended; a map that is hardly lower has hardly changed

    def __init__(self, Context context not None, table, Py_ssize_t dim, plan, bint published):
        cdef Py_ssize_t n = len(table.row_weights)
        cdef unsigned features = (
            Feature.DC_STEP | Feature.DC_STEP_IN_BOX | Feature.SPLIT | Feature.SLOPE | Feature.START | Feature.BOUNDED
        )
        Objective.__init__(self, context, n * dim, features | (0 if published else Feature.EXPLORE))
        self.tolerance = plan.tolerance
        self.least_gain = plan.least_gain
        self.pairs = Pairs(context, n, dim, table.targets, table.weights)
        self.pairs.adopt(table.total, doubles_of(table.row_weights, n))
        self.length = self.pairs.length
        self.smacof = BoostedSmacof(self.pairs)
        self.lines = Lines(self.pairs)
        self.relocation = Relocation(self.smacof, plan.probes)
        n_landmarks = min(n, max(FEW_LANDMARKS + 2 * dim, min(n // 6, plan.landmarks)))
        landmarks = Landmarks(self.pairs, n_landmarks, table.mean_weight, table.has_missing)
        n_restarts = plan.restarts * (4 if n <= TINY else 1)
        self.seeding = Seeding(self.relocation, landmarks, n_restarts, plan.finalists)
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
        self.in_step = self.proposed = self.restarts_due = self.stepped = False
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
            and self.smacof.promised() > noise(self) / 1024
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
        self.few_move = self.lines.n_movers <= 1 + self.pairs.n // FEW_MOVERS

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
        cdef double least_gain = max(self.least_gain * self.f, 4 * noise(self))
        # At a critical point this high, all objects lie in one place, which says nothing about where they belong.
        cdef bint collapsed = self.f >= (1 - 1e-9) * self.pairs.total > 0
        if self.restarts_due or collapsed:
            rearrange(self, collapsed)
        elif self.f < self.swept - 10 * least_gain and self.relocation.sweep(least_gain, True):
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
        return flat and not self.lines.has_kink(radius, threshold)


cdef inline double magnitude_of(Stress self, double f) noexcept nogil:
    # Each residual is wrong by a rounding error of its dissimilarity, however small it is itself.
    return f + sqrt(f) * sqrt(self.pairs.total) / 4 + 1e-10 * self.pairs.total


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
    # Leave `smacof` settled from x, or from a lower map that the seeding finds.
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
