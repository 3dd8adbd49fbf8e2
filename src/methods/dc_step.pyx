"""The DC step: replace h by a tangent, and move to the minimiser of the convex model that results."""

from libc.math cimport INFINITY, NAN, isfinite

from dcx._core.geometry.direction cimport Direction, dense
from dcx._core.judge.rounding cimport certain_change
from dcx._core.judge.scales cimport Scales
from dcx._core.methods.vertices cimport LOWER_VERTEX, NO_LOWER_VERTEX, NOT_CONCAVE, VertexOutcome
from dcx._core.objectives.objective cimport DC_STEP, DC_STEP_IN_BOX, move_to, noise
from dcx._core.runtime.context cimport RUNNING, stopped
from dcx._core.runtime.vectors cimport copy, largest_magnitude

HARMLESS_RISE = 1e3


def has_own_step(Scales scales):
    """Whether the objective's dc_step() keeps to the set."""
    cdef unsigned enough = DC_STEP_IN_BOX | (DC_STEP if scales.feasible.low == NULL else 0)
    return scales.feasible.is_box and scales.objective.features & enough != 0


cdef class DCStep(Part):
    def __init__(self, Scales scales, bint exactly):
        self.model = None if has_own_step(scales) else ConvexModel(scales, exactly)
        if self.feasible.is_sparse and self.objective.l1 == NULL and not exactly:
            self.vertex_step = VertexStep(scales)
        self.y = self.doubles(self.n)
        self.direction = self.doubles(self.n)

    cdef void reset(self) noexcept nogil:
        if self.model is not None:
            self.model.reset()
        if self.vertex_step is not None:
            self.vertex_step.reset()

    cdef StepOutcome advance(self, double tolerance) noexcept nogil:
        cdef double before = self.objective.f, t = 0.5, change
        cdef VertexOutcome found = NOT_CONCAVE if self.vertex_step is None else self.vertex_step.advance(tolerance)
        self.at_vertex = found != NOT_CONCAVE
        if self.at_vertex:
            self.gain, self.moved = before - self.objective.f, found == LOWER_VERTEX
            return SETTLED if found == NO_LOWER_VERTEX else DESCENDED
        cdef double rise = take(self, self.objective, self.context, 0)
        cdef double distance = largest_magnitude(self.n, self.direction)
        cdef Direction line = dense(self.n, self.direction)
        self.gain = before - self.objective.f
        self.moved = self.gain > 0 or (distance > 0 and rise <= 0)
        if self.square != self.square:
            return STALLED
        if rise <= 0 or rise <= HARMLESS_RISE * noise(self.objective) or distance <= tolerance:
            if distance > tolerance and self.gain > 0:
                return DESCENDED
            return STALLED if self.model is not None and self.model.stalled else SETTLED

        # The model's minimiser was rejected, but the model falls all the way there.
        self.objective.aim(&line)
        while t * distance > tolerance and not stopped(self.context):
            change = certain_change(self.scales, t, self.objective.change(t))
            if isfinite(change) and change < -noise(self.objective):
                self.objective.advance(t)
                self.gain, self.moved = -change, True
                return DESCENDED
            t *= 0.5
        return STALLED

    cdef bint is_usable(self) noexcept nogil:
        # The square may only have overflowed or vanished. If there is no step, put x back.
        cdef double distance = largest_magnitude(self.n, self.direction)
        if self.context.status != RUNNING or distance == INFINITY:
            self.square = NAN
        if distance > 0 and self.square == self.square:
            return True
        copy(self.n, self.y, self.objective.x)
        return False

    cdef double go_back(self, double before, double rise) noexcept nogil:
        move_to(self.objective, self.y)
        # Keep the value on record, lest rounding make it rise; the driver refreshes it at the end.
        self.objective.drifted = self.objective.f != before
        self.objective.f = before
        return rise if isfinite(rise) else NAN
