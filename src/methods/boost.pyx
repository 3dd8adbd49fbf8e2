"""The boost: an Armijo search beyond the last step, with a self-adaptive trial step."""

from libc.math cimport isfinite

from dcx._core.geometry.direction cimport Direction, dense
from dcx._core.judge.rounding cimport certain_change
from dcx._core.judge.scales cimport Scales
from dcx._core.objectives.objective cimport noise
from dcx._core.runtime.context cimport RUNNING

# A boost shorter than this share of the step before it is not worth an evaluation.
cdef double FLOOR = 0.2
cdef int LONGEST_REST = 16


cdef class Boost(Part):
    def __init__(self, Scales scales, double decrease=1e-4, double shrink=0.25, double grow=2, double first_step=2):
        self.decrease = decrease
        self.shrink = shrink
        self.grow = grow
        self.first_step = first_step
        if not self.feasible.is_box or self.feasible.low != NULL:
            self.chord = self.doubles(self.n)

    cdef void reset(self) noexcept nogil:
        self.trial = self.first_step
        self.streak = 1
        self.rest = self.next_rest = 0

    cdef bint search(self, const double* direction, double gain) noexcept nogil:
        if self.rest > 0:
            self.rest -= 1
            return False
        cdef Direction line = dense(self.n, direction)
        cdef double step = self.trial, per_step = 1, t, change, required
        cdef bint blocked = self.chord != NULL
        cdef Py_ssize_t i
        if self.chord != NULL:
            # Search the chord to the trial point's projection. All of it is feasible, whereas the ray would stop at
            # the first face, and would magnify the direction's rounding errors across the equalities.
            for i in range(self.n):
                self.chord[i] = self.objective.x[i] + step * direction[i]
            self.feasible.project(self.chord)
            if self.context.status != RUNNING:
                return False
            for i in range(self.n):
                self.chord[i] -= self.objective.x[i]
                blocked &= self.chord[i] == 0
            line.values = self.chord
            per_step = 1 / step

        if not blocked:
            self.objective.aim(&line)
        while not blocked and self.context.status == RUNNING:
            t = min(step * per_step, 1.0) if self.chord != NULL else step
            change = self.objective.change(t)
            # The paper asks for decrease step^2 |d|^2. The gain stands in for |d|^2, and has the units of phi.
            required = max(self.decrease * step * step * gain, noise(self.objective))
            if isfinite(change) and change < -required and certain_change(self.scales, t, change) < -required:
                self.objective.advance(t)
                self.streak = self.streak + 1 if step == self.trial else 0
                self.trial = step * self.grow if self.streak >= 2 else step
                self.next_rest = 0
                return True
            step *= self.shrink
            if step < FLOOR:
                break

        # Nothing to gain here. Start afresh, after a rest that grows for as long as the searches keep failing.
        self.trial = min(self.first_step, 1.0)
        self.streak = 1
        self.rest = self.next_rest
        self.next_rest = min(2 * self.next_rest + 1, LONGEST_REST)
        return False
