"""DCA, Boosted DCA and BDCA+: a DC step, then a boost if there is one, and at a critical point a poll."""

from dcx._core.judge.descent_test cimport DESCENT, NO_DESCENT, UNDECIDED, Verdict
from dcx._core.judge.findings cimport CRITICAL, D_STATIONARY
from dcx._core.judge.scales cimport Scales
from dcx._core.methods.boost cimport Boost
from dcx._core.methods.dc_step cimport DESCENDED, SETTLED, DCStep, StepOutcome
from dcx._core.methods.face_finish cimport FaceFinish, has_face_finish
from dcx._core.methods.method cimport BOOST_MOVE, DC_MOVE, EXPLORE_MOVE, POLL_MOVE, STAYED, Method, Move
from dcx._core.methods.poll cimport Poll
from dcx._core.objectives.objective cimport EXPLORE, NO_BOOST
from dcx._core.runtime.context cimport NUMERICAL_ERROR, RUNNING


cdef class BoostedDCA(Method):
    cdef DCStep dc_step
    cdef Boost boost
    cdef Poll poll
    cdef FaceFinish face_finish
    cdef double critical_tol
    cdef bint explores

    def __init__(self, Scales scales, double critical_tol, Boost boost=None, Poll poll=None, bint explores=False):
        self.dc_step = DCStep(scales, False)
        self.steps_to_critical = True
        self.critical_tol = critical_tol
        self.boost = boost
        self.poll = poll
        self.face_finish = FaceFinish(scales) if has_face_finish(scales) else None
        self.explores = explores and self.objective.features & EXPLORE and self.feasible.is_box
        self.objective.will_explore = self.explores

    @property
    def model(self):
        return self.dc_step.model

    cdef void reset(self) noexcept nogil:
        self.dc_step.reset()
        if self.boost is not None:
            self.boost.reset()
        if self.poll is not None:
            self.poll.reset()
        if self.face_finish is not None:
            self.face_finish.reset()

    cdef Move step(self) noexcept nogil:
        cdef StepOutcome outcome = self.dc_step.advance(max(self.critical_tol * self.scales.unit, self.scales.rounding))
        if outcome == DESCENDED and self.dc_step.at_vertex:
            return DC_MOVE  # nothing lies beyond it
        if self.face_finish is not None and self.face_finish.is_due(outcome == DESCENDED) and self.face_finish.run():
            return DC_MOVE
        if outcome == DESCENDED:
            # NO_BOOST speaks of the objective's own step, not of the library's.
            if self.boost is None or (self.objective.features & NO_BOOST and self.dc_step.model is None):
                return DC_MOVE
            return BOOST_MOVE if self.boost.search(self.dc_step.direction, self.dc_step.gain) else DC_MOVE

        # A critical point may still have a descent direction; a positive spanning set finds it.
        cdef Verdict verdict = UNDECIDED
        if self.explores and self.context.status == RUNNING and self.objective.explore():
            return EXPLORE_MOVE
        if self.poll is not None and self.context.status == RUNNING:
            verdict = self.poll.search(not self.explores)
        if verdict == DESCENT:
            return POLL_MOVE
        if verdict == NO_DESCENT:
            self.finish(D_STATIONARY)
        elif outcome == SETTLED:
            self.finish(CRITICAL)
        elif self.context.status == RUNNING:
            self.context.status = NUMERICAL_ERROR
        cdef bint finished_on_face = self.face_finish is not None and self.face_finish.moved
        return DC_MOVE if self.dc_step.moved or finished_on_face else STAYED
