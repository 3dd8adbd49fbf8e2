"""The poll: a search over a positive spanning set of the feasible directions."""

from dcx._core.geometry.feasible_set cimport TOO_MANY
from dcx._core.judge.descent_test cimport DESCENT, NO_DESCENT, UNDECIDED, patience
from dcx._core.judge.hessian_diagonal cimport FIRST_CHECK, SHORTLIST_SIZE
from dcx._core.judge.rounding cimport certain_change
from dcx._core.judge.scales cimport Scales
from dcx._core.objectives.objective cimport UNCACHED, move_to
from dcx._core.runtime.context cimport RUNNING, stopped
from dcx._core.runtime.random cimport random_index
from dcx._core.runtime.vectors cimport largest_magnitude

cdef double NEAR_ORIGIN = 1e-6  # of the distance travelled
cdef double TOUCHING = 64  # rounding errors of x: a face that is closer cannot be reached more exactly


cdef inline Py_ssize_t common_divisor(Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    while b:
        a, b = b, a % b
    return a


cdef class Poll(Part):
    def __init__(self, Scales scales, LineSearch line_search not None, bint coordinates=True):
        self.line_search = line_search
        # Probes follow phi, not a majoriser.
        self.local = line_search if type(line_search) is LineSearch else LineSearch(scales, 0)
        self.test = DescentTest(scales, True, coordinates)
        self.zero = self.doubles(self.n)
        if self.feasible.is_sparse:
            self.edge_poll = EdgePoll(scales)

    cdef void reset(self) noexcept nogil:
        self.line_search.reset()
        self.has_been_at_origin = False
        if self.edge_poll is not None:
            self.edge_poll.reset()
        if self.test.shortlist is not None:
            self.test.shortlist.distrusts = False

    cdef Verdict search(self, bint long_steps) noexcept nogil:
        if self.objective.drifted and self.objective.features & UNCACHED:
            move_to(self.objective, self.objective.x)  # from a value on record that is too low, every direction rises
        self.scales.measure()
        if self.scales.size < NEAR_ORIGIN * self.scales.travelled and self.try_origin():
            # A step that rounding alone carries off the origin would be taken again for ever.
            if not self.has_been_at_origin:
                self.has_been_at_origin = True
                return DESCENT
            self.scales.measure()
        self.test.begin()
        self.scales.peak = self.scales.size
        if not long_steps and self.objective.is_stationary(self.scales.radius, self.test.threshold()):
            return NO_DESCENT
        if long_steps and self.edge_poll is not None:
            if self.edge_poll.search(self.test.threshold()):
                self.line_search.moved()
                return DESCENT
            long_steps = False
        self.feasible.decides = True  # by the directions that certify would take
        cdef Verdict verdict = self.decide(self.scales.radius, PROBES | (LONG_STEPS if long_steps else 0))
        if verdict != NO_DESCENT:
            return verdict
        # A face that was counted as active may still lie a little way off.
        cdef double touching = TOUCHING * self.scales.rounding
        if self.feasible.gap > touching and self.decide(touching, PROBES) == DESCENT:
            return DESCENT
        return NO_DESCENT if self.test.decisive else UNDECIDED

    cdef Verdict decide(self, double eps, int work) noexcept nogil:
        # On a sparse set one gradient prices all directions at once, unless h has a kink.
        cdef Verdict verdict = UNDECIDED
        if self.feasible.is_sparse:
            self.feasible.locate(self.objective.x)
            verdict = self.follow_steepest(eps, work)
        return self.sweep(eps, work) if verdict == UNDECIDED and self.context.status == RUNNING else verdict

    cdef Verdict follow_steepest(self, double eps, int work) noexcept nogil:
        cdef Direction v
        cdef Verdict verdict = self.test.steepest(eps, &v)
        return self.attempt(&v, work, NO_DESCENT) if verdict == DESCENT else verdict

    cdef bint try_origin(self) noexcept nogil:
        # The resolution shrinks with x, so iterates that tend to the origin would never be close enough to it.
        cdef Py_ssize_t i
        if self.scales.size == 0 or self.objective.length > 0:
            return False
        for i in range(self.n):
            self.zero[i] = 0
        self.feasible.project(self.zero)
        if self.context.status != RUNNING or largest_magnitude(self.n, self.zero) > 0:
            return False
        self.context.nfev += 1
        if not -1e308 < self.objective.value(self.zero) <= self.objective.f:
            return False
        move_to(self.objective, self.zero)
        self.line_search.moved()
        self.scales.peak = 0
        return True

    cdef Verdict sweep(self, double eps, int work) noexcept nogil:
        cdef Direction v
        cdef Verdict verdict = NO_DESCENT
        cdef Py_ssize_t i = 0, stride = 1, _
        self.feasible.locate(self.objective.x)
        cdef Py_ssize_t count = self.test.span(eps) if work & PROBES else self.feasible.span(self.objective.x, eps)
        if count == TOO_MANY and self.context.status == RUNNING:
            return self.sweep_samples(eps, work)
        if work & PROBES and self.test.is_shortlisted:
            return self.sweep_shortlist()
        if work & SHUFFLED and count > 1:
            # A random start and a random coprime stride visit each direction once, in no memory.
            i = random_index(&self.context.random, count)
            stride = 0
            while common_divisor(count, stride) != 1:
                stride = random_index(&self.context.random, count)
        for _ in range(count):
            if stopped(self.context):
                break
            self.feasible.direction(i, &v)
            verdict = self.attempt(&v, work, verdict)
            i += stride if i + stride < count else stride - count
        return verdict if self.context.status == RUNNING or verdict == DESCENT else UNDECIDED

    cdef Verdict sweep_shortlist(self) noexcept nogil:
        cdef Direction v
        cdef Verdict verdict = NO_DESCENT
        cdef Py_ssize_t i
        for i in range(SHORTLIST_SIZE):
            if self.test.member(i, &v):
                verdict = self.attempt(&v, PROBES, verdict)
            if verdict == DESCENT:
                self.test.shortlist.distrusts = i >= FIRST_CHECK
                return DESCENT
        return verdict if self.context.status == RUNNING else UNDECIDED

    cdef Verdict sweep_samples(self, double eps, int work) noexcept nogil:
        cdef Direction v
        cdef Verdict verdict = self.follow_steepest(eps, work) if work & PROBES else UNDECIDED
        cdef Py_ssize_t _
        if verdict != UNDECIDED:
            return verdict
        # One move usually leaves the vertex that made the cone large.
        for _ in range(patience(self.n)):
            if stopped(self.context) or not self.feasible.sample(&v):
                break
            if self.attempt(&v, work, UNDECIDED) == DESCENT:
                return DESCENT
        return UNDECIDED

    cdef Verdict attempt(self, const Direction* v, int work, Verdict so_far) noexcept nogil:
        cdef double limit = self.feasible.max_step(self.objective.x, v)
        cdef Verdict verdict
        if not limit > 0:
            return DESCENT if so_far == DESCENT else UNDECIDED
        self.objective.aim(v)
        if work & LONG_STEPS:
            self.line_search.search(limit, work & SHORT_STEPS)
            if self.is_progress(self.line_search):
                self.line_search.refine()
                self.move(self.line_search.step)
                return DESCENT
        if not work & PROBES:
            return so_far
        verdict = self.test.probe(limit)
        if verdict != DESCENT:
            return UNDECIDED if verdict == UNDECIDED and so_far == NO_DESCENT else so_far
        self.local.seed(limit, self.test.step, self.test.change)
        self.local.refine()
        self.move(self.local.step)
        return DESCENT

    cdef bint is_progress(self, LineSearch line_search) noexcept nogil:
        cdef bint is_long = line_search.step > max(self.scales.tol * self.scales.unit, self.scales.radius)
        if not (is_long and line_search.change < -self.test.threshold()):
            return False
        # Samples have been made certain already.
        return not line_search.closed_form or certain_change(self.scales, line_search.step, line_search.change) < 0

    cdef void move(self, double step) noexcept nogil:
        self.objective.advance(step)
        self.feasible.locate(self.objective.x)
        self.test.moved()
        self.line_search.last_step = step
        self.line_search.moved()
