"""The bundle method where g has kinks, and BDCA+ where it has none.

BDCA+ hands over when a line search looks as if it had crossed a kink, or when the last check finds one at its end.
After a mere suspicion the bundle method hands back as soon as g looks smooth, or not convex. It also hands back a point
that it cannot settle, if g is smooth there, since the poll then decides.
"""

from libc.math cimport fabs

from dcx._core.judge.findings cimport CRITICAL_AT_KINK, KINK_IN_G, UNKNOWN, Finding, is_failure
from dcx._core.judge.kink_test cimport KinkTest
from dcx._core.judge.scales cimport Scales
from dcx._core.methods.bundle.alarm cimport Alarm
from dcx._core.methods.bundle.proximal cimport MATCHED, STUCK, Progress, ProximalBundle
from dcx._core.methods.convex_model cimport ConvexModel
from dcx._core.methods.method cimport DC_MOVE, STAYED, Method, Move
from dcx._core.objectives.objective cimport move_to
from dcx._core.runtime.context cimport CANCELLED, CONVERGED, NUMERICAL_ERROR, RUNNING

cdef double FIRST_RATIO = 0.4, STRICTER = 0.1  # of the alarm, and its factor after each false one
cdef int SMOOTH_STEPS = 4  # in a row, which end a suspicion


cdef enum Stage:
    SMOOTH  # BDCA+
    SUSPECTED  # the bundle method, on trial
    KINKED  # the bundle method, to its end
    HANDED_BACK  # BDCA+, to its end


cdef class Bundle(Method):
    """`make_cuts()` gives a ProximalBundle. It is called when that is first needed, unless `prepare` is."""

    cdef Method smooth
    cdef ProximalBundle cuts
    cdef KinkTest kink_test
    cdef object make_cuts
    cdef Stage first_stage, stage
    cdef Alarm alarm
    cdef bint is_fresh  # the cuts are those of this solve
    cdef bint has_begun  # in this stage

    def __init__(self, Scales scales, Method smooth not None, ConvexModel model, make_cuts, bint expects_kinks):
        self.smooth, self.make_cuts = smooth, make_cuts
        self.first_stage = KINKED if expects_kinks else SMOOTH
        self.steps_to_critical = smooth.steps_to_critical
        if model is not None:
            self.alarm.start, self.alarm.end = self.doubles(self.n), self.doubles(self.n)
            model.alarm = &self.alarm

    def prepare(self):
        if self.cuts is None:
            self.cuts, self.kink_test = self.make_cuts(), KinkTest(self.scales)

    cdef bint is_prepared(self) noexcept with gil:
        try:
            self.prepare()
        except BaseException as error:
            self.context.fail(error)
        return self.cuts is not None

    cdef void reset(self) noexcept nogil:
        self.smooth.reset()
        self.alarm.ratio = FIRST_RATIO if self.first_stage == SMOOTH else 0
        self.alarm.has_rung = self.is_fresh = False
        self.enter(self.first_stage)

    cdef void enter(self, Stage stage) noexcept nogil:
        self.stage, self.has_begun = stage, False
        self.by_cuts = stage == SUSPECTED or stage == KINKED

    cdef Move step(self) noexcept nogil:
        if self.by_cuts:
            return self.step_by_cuts()
        cdef Move move = self.smooth.step()
        self.stationarity = self.smooth.stationarity
        if self.alarm.has_rung and self.context.status == CANCELLED:
            self.context.status = RUNNING
            self.enter(SUSPECTED)
        return move

    cdef bint goes_on(self) noexcept nogil:
        cdef bint at_kink = self.stationarity == KINK_IN_G or self.stationarity == CRITICAL_AT_KINK
        if not (at_kink and self.stage == SMOOTH and self.context.status in (CONVERGED, NUMERICAL_ERROR)):
            return False
        self.context.status, self.stationarity = RUNNING, UNKNOWN
        self.enter(KINKED)
        return True

    cdef Move step_by_cuts(self) noexcept nogil:
        cdef Progress progress = self.cuts.advance() if self.has_begun or self.begin() else STUCK
        if self.context.status != RUNNING:
            return STAYED
        cdef bint is_convex = self.cuts.test.is_convex
        cdef Finding finding = self.cuts.test.finding()
        if self.stage == SUSPECTED and progress != MATCHED and self.cuts.smooth_steps >= SMOOTH_STEPS:
            self.hand_back(SMOOTH, STRICTER * self.alarm.ratio)
        elif self.stage == SUSPECTED and not is_convex:
            self.hand_back(SMOOTH, 0)
        elif progress == MATCHED or progress == STUCK:
            self.scales.measure()
            if is_failure(finding) and not self.kink_test.finds_kink():
                self.hand_back(HANDED_BACK, 0)
            else:
                self.finish(finding)
            return STAYED
        return DC_MOVE

    cdef bint begin(self) noexcept nogil:
        if self.cuts is None and not self.is_prepared():
            return False
        if not self.is_fresh:
            self.cuts.reset()
        self.is_fresh = self.has_begun = True
        if not self.alarm.has_rung:
            return self.cuts.begin(max(self.scales.reach, self.scales.size))
        # The DC step that was cut short had come this far.
        cdef double length = 0, before = self.objective.f
        cdef Py_ssize_t i
        self.alarm.has_rung = False
        for i in range(self.n):
            length = max(length, fabs(self.alarm.end[i] - self.alarm.start[i]))
        if self.objective.value(self.alarm.start) < before:
            move_to(self.objective, self.alarm.start)
        if not self.cuts.begin(length):
            return False
        self.cuts.sample(self.alarm.end)
        return True

    cdef void hand_back(self, Stage stage, double ratio) noexcept nogil:
        self.smooth.reset()
        self.alarm.ratio = ratio
        self.enter(stage)
