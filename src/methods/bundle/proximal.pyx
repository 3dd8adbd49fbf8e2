"""The proximal bundle method for g - h, with g convex: a DC step on the largest cut of g.

A step that gains a share of what the model promised is taken. Any other leaves a cut that corrects the model. The
proximal weight follows Kiwiel (1990). Once the judge accepts the program's weights, each slope of h from beside x takes
the tangent's place in turn, as the poll does in BDCA+.
"""

from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.string cimport memcmp, memset

from dcx._core.geometry.sets.rows cimport Rows
from dcx._core.judge.descent_test cimport DESCENT, NO_DESCENT, UNDECIDED
from dcx._core.judge.findings cimport D_STATIONARY, UNKNOWN
from dcx._core.judge.rounding cimport added_noise
from dcx._core.judge.scales cimport Scales
from dcx._core.objectives.objective cimport UNCACHED, move_to
from dcx._core.objectives.sides cimport convex_side
from dcx._core.runtime.arrays cimport filled
from dcx._core.runtime.context cimport RUNNING, stopped
from dcx._core.runtime.vectors cimport copy, dot, largest_magnitude

cdef double SERIOUS = 1e-3  # the share of the promised fall that a step must gain
cdef double GOOD = 0.5  # a step that gains more than this share was too short
cdef double GROWTH = 10, SHRINKAGE = 0.5  # the most by which a step changes t
cdef double FAR_CUT = 3  # promised falls: a null step whose cut lies so far below g at x was too long
cdef double OVERSHOOT = 1e8  # promised falls: a cut from where the value has risen more says nothing about x
cdef double BACK = 0.1  # times t, after such a step
cdef double LONGER = 4  # times t, while the promise is too small to test
cdef int LENGTHENINGS = 60  # in a row, which span all the digits of a slope twice
cdef double SLIGHT = 1e4  # allowed falls: a slope of h on which no claim depends must promise more
cdef double PARABOLA = 0.1  # how far the errors of two tangents, each at the other's point, may differ on one
cdef double NEAR_ORIGIN = 1e-9  # of the distance travelled
cdef Py_ssize_t PATIENCE = 50, PATIENCE_A_VARIABLE = 10  # steps without a fall that counts


cdef double distance(Py_ssize_t n, const double* a, const double* b) noexcept nogil:
    cdef double largest = 0
    cdef Py_ssize_t i
    for i in range(n):
        largest = max(largest, fabs(a[i] - b[i]))
    return largest


cdef class ProximalBundle(Part):
    """`rows` are those of a set that is not a box. A method is `strict`, and certify is not."""

    def __init__(self, Scales scales, Rows rows, Py_ssize_t capacity, bint strict):
        self.model = CutModel(scales, rows, capacity, strict)
        self.test, self.survey = self.model.test, self.model.test.survey
        self.z, self.last_z = self.doubles(self.n), self.doubles(self.n)
        self.slope, self.own_slope = self.doubles(self.n), self.doubles(self.n)

    cdef void reset(self) noexcept nogil:
        self.model.reset()
        self.has_tried_origin = False

    cdef bint begin(self, double length) noexcept nogil:
        cdef double steepest = 0, g = convex_side(self.objective, self.objective.x, self.own_slope)
        cdef Py_ssize_t i
        if not isfinite(g + dot(self.n, self.own_slope, self.own_slope)):
            return False
        self.model.centre(g)
        self.model.add_cut(self.objective.x, g, self.own_slope)
        for i in range(self.n):
            steepest = max(steepest, fabs(self.own_slope[i] - self.survey.slopes[i]))
        self.t = length / (steepest if steepest > 1e-100 else largest_magnitude(self.n, self.own_slope) or 1.0)
        self.tangent = self.smooth_steps = self.idle = 0
        self.mark, self.last_z[0] = self.objective.f, NAN
        return True

    cdef double sample(self, const double* z) noexcept nogil:
        cdef double g = convex_side(self.objective, z, self.slope)
        if not isfinite(g + dot(self.n, self.slope, self.slope)) or self.model.add_cut(z, g, self.slope) < 0:
            return NAN
        return g

    cdef Progress advance(self) noexcept nogil:
        if self.try_origin():
            return MOVED
        cdef double promised = self.propose()
        if not promised > 0:
            return MATCHED if promised == 0 else STUCK
        if self.objective.f < self.mark - self.test.allowed:
            self.mark, self.idle = self.objective.f, 0
        self.idle += 1
        if self.idle > PATIENCE + PATIENCE_A_VARIABLE * self.n:
            return STUCK
        return self.try_step(promised)

    cdef double propose(self) noexcept nogil:
        # Write the next trial point, and return the fall that it promises. 0 if every slope of h was tried.
        cdef double promised
        while self.tangent < self.survey.count:
            promised = self.propose_for_tangent()
            if promised != 0 and (promised > 0 or self.tangent == 0 or self.context.status != RUNNING):
                return promised
            if not self.survey.is_done:
                self.survey.complete(self.test.allowed, self.test.horizon)
            self.tangent += 1
        return 0

    cdef double propose_for_tangent(self) noexcept nogil:
        # 0 if the tangent is matched or not worth a step, and NaN if it gives no new point.
        cdef double promised = NAN
        cdef int _
        for _ in range(LENGTHENINGS):
            promised = self.model.minimise(self.survey.slopes + self.tangent * self.n, self.t, self.z)
            if not isfinite(promised) or stopped(self.context):
                return NAN
            if self.model.matches(self.tangent):
                # Where g is not convex, cuts from afar match by accident.
                if self.test.is_convex or not self.model.forget_beyond(self.test.horizon):
                    return 0
                self.model.add_cut(self.objective.x, self.test.g, self.own_slope)
            elif promised < SLIGHT * self.test.allowed and not self.survey.is_needed(self.tangent):
                return 0
            elif promised <= 0.5 * self.test.allowed:
                self.t *= LONGER
            elif memcmp(self.z, self.last_z, self.n * sizeof(double)) != 0:
                return promised
            else:  # rounding hides the last cut from a step of this length
                self.t *= LONGER if distance(self.n, self.z, self.objective.x) < self.test.horizon else BACK
        return NAN

    cdef Progress try_step(self, double promised) noexcept nogil:
        cdef const double* x = self.objective.x
        cdef const double* u = self.survey.slopes + self.tangent * self.n
        cdef double step, linear = 0, error = 0, error_at_z = 0, g = NAN
        cdef Py_ssize_t i
        copy(self.n, self.z, self.last_z)
        self.feasible.project(self.z)
        if self.context.status != RUNNING:
            return STUCK
        self.context.nfev += 1
        cdef double f = self.objective.value(self.z), magnitude = self.objective.value_magnitude
        if isfinite(f) and f - self.objective.f < OVERSHOOT * promised + self.objective.magnitude:
            g = self.sample(self.z)
        if g != g:
            self.t *= BACK
            return LEARNT
        for i in range(self.n):
            step = self.z[i] - x[i]
            linear += u[i] * step
            error += self.slope[i] * step
            error_at_z -= self.own_slope[i] * step
        cdef double rise = g - self.test.g
        error, error_at_z = error - rise, error_at_z + rise
        self.smooth_steps = self.smooth_steps + 1 if fabs(error - error_at_z) < PARABOLA * (error + error_at_z) else 0
        cdef double fall = self.objective.f - f - added_noise(self.scales, magnitude, self.objective.magnitude)
        cdef bint is_serious = fall >= SERIOUS * promised
        cdef double share = (linear - rise) / promised
        if not is_serious and share > GOOD and self.tangent > 0:  # that piece of h lies too far below the others
            self.tangent += 1
            return LEARNT
        self.adapt(is_serious, share, fabs(error) / promised)
        if is_serious:
            self.move(f, magnitude, g)
        elif error < 0 and not self.test.is_convex:
            self.t *= SHRINKAGE
        return MOVED if is_serious else LEARNT

    cdef void move(self, double f, double magnitude, double g) noexcept nogil:
        # To z, whose cut was the last.
        if self.objective.features & UNCACHED:
            copy(self.n, self.z, self.objective.x)
            self.objective.f, self.objective.magnitude, self.objective.drifted = f, magnitude, False
        else:
            self.context.nfev -= 1
            move_to(self.objective, self.z)
        self.slope, self.own_slope = self.own_slope, self.slope
        self.model.centre(g)
        self.tangent = 0

    cdef bint try_origin(self) noexcept nogil:
        # Falls are judged beside the size of g, so iterates that tend to the origin would never be close enough to it.
        if self.has_tried_origin or not 0 < self.scales.size < NEAR_ORIGIN * self.scales.travelled:
            return False
        self.has_tried_origin = True
        memset(self.z, 0, self.n * sizeof(double))
        if not self.feasible.contains(self.z):
            return False
        self.context.nfev += 1
        cdef double f = self.objective.value(self.z), magnitude = self.objective.value_magnitude
        cdef double g = self.sample(self.z) if -INFINITY < f <= self.objective.f else NAN
        if g == g:
            self.move(f, magnitude, g)
        return g == g

    cdef void adapt(self, bint is_serious, double share, double error_share) noexcept nogil:
        # `share` of the promise was gained on g less the tangent. A parabola through that is least at `best` times t.
        cdef double best = 0.5 / (1 - share) if share < 1 else GROWTH
        if is_serious and share > GOOD:
            self.t *= min(best, GROWTH)
        elif not is_serious and error_share > FAR_CUT:
            self.t *= min(max(best, SHRINKAGE), 1.0)

    cdef Verdict examine(self, DescentTest poll) noexcept nogil:
        # The first steps stay within the resolution, and settle on the kinks that count as active.
        cdef const double* start = self.scales.origin
        cdef double length = 0, first = self.objective.f, value = first
        cdef Progress progress = LEARNT
        cdef Py_ssize_t i
        self.scales.reset()
        cdef double radius = self.scales.radius
        self.reset()
        if not self.begin(radius):
            return UNDECIDED
        while progress == MOVED or progress == LEARNT:
            progress = self.advance()
            for i in range(self.n):
                poll.direction[i] = self.objective.x[i] - start[i]
            if largest_magnitude(self.n, poll.direction) <= 2 * radius:
                value = self.objective.f
            elif self.objective.f < value - self.test.allowed:
                length = sqrt(dot(self.n, poll.direction, poll.direction))
                break
        cdef double fall = value - self.objective.f
        self.objective.f = first  # which the caller reports
        if length > 0:
            for i in range(self.n):
                poll.direction[i] /= length
            poll.least_slope = -fall / length
            return DESCENT
        poll.finding = self.test.finding() if self.context.status == RUNNING else UNKNOWN
        return NO_DESCENT if poll.finding == D_STATIONARY else UNDECIDED

    def certify(self, DescentTest poll not None, direction):
        """Go on from `poll.certify`, which has found a kink. Returns (verdict, slope)."""
        cdef Verdict verdict
        with nogil:
            verdict = self.examine(poll)
        self.context.raise_error()
        filled(direction, poll.direction, self.n)
        return <int> verdict, poll.least_slope
