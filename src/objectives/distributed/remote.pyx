"""Clustering of points that workers hold, as an objective like any other.

A round over the data at some centres, the anchor, brings back a model: a band of the points nearest to a tie, and for
each cluster one heavy point in place of all its others. The model's value plus a constant is never below phi, and
equals it while no centre is further than `exact` from the anchor. It is itself a clustering problem in memory, which
takes the DC steps and gives the slopes; a new round is needed only when x leaves that distance.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, sqrt

from dcx._core.geometry.direction cimport Direction
from dcx._core.objectives.clustering.points cimport Points
from dcx._core.objectives.objective cimport Feature, Objective, move_to, noise, step_along
from dcx._core.runtime.arrays cimport doubles_of, filled
from dcx._core.runtime.context cimport FAILED, Context, stopped
from dcx._core.runtime.vectors cimport clip, copy

from dcx._core.objectives.clustering.objective import ClusteringObjective

cdef enum:
    MODEL_STEPS = 40  # between rounds; later ones only follow the band, which stands for ever fewer of the points
    SETTLING_ROUNDS = 3  # that centres from the summary get in which to beat x

cdef double MODEL_TOLERANCE = 1e-3  # a step on the model that adds less than this share to their gain is the last
cdef double LOWEST_MODEL = 1e-2  # further below the anchor's value, the constant has too few digits left
cdef double CLEAR_GAIN = 1e3  # times the rounding noise
cdef double MOMENTUM = 0.9  # the share of the last step that a drift adds to the next
cdef double DRIFT = 0.3  # a gain above this share of the one before shows a drift
cdef double DRIFT_STEPS = 4  # how many more such gains a drift is taken to hold


cdef class RemoteClustering(Objective):
    """`dataset` is a `dcx._distributed._dataset.Dataset`; `published` and `effort` are as in memory.

    Lloyd steps end once the centres' squared shifts sum to at most `tol` times the features' mean variance, and those
    of BDCA+ once at most `tol` times the value seems left to gain.
    """

    cdef object dataset
    cdef Py_ssize_t k, d
    cdef bint published, settled, searched
    cdef double curvature, tol
    cdef double* mean
    cdef readonly Py_ssize_t lloyd_steps
    cdef Objective summary

    cdef Objective model  # None until the first round
    cdef bint model_at_x, banded
    cdef double* anchor
    cdef double exact, anchor_value, constant
    cdef double* known  # the last point whose value was found
    cdef double* saved
    cdef double* scratch
    cdef double* last_step
    cdef double last_gain  # of the model, in that step
    cdef object foreseen  # the centres and the answer of a round that looked ahead, or None

    def __init__(self, Context context not None, dataset, Py_ssize_t k, bint published, int effort, double tol):
        cdef unsigned features = Feature.DC_STEP | Feature.DC_STEP_IN_BOX | Feature.SPLIT | Feature.SLOPE
        features |= Feature.START | Feature.BOUNDED | (0 if published else Feature.EXPLORE)
        self.dataset, self.k, self.d = dataset, k, len(dataset.mean)
        Objective.__init__(self, context, k * self.d, features)
        self.published, self.tol = published, tol
        self.curvature = 2 + (1.0 / dataset.count / k if published else 0)
        self.length = sqrt(dataset.variance)
        self.mean = self.doubles(self.d)
        copy(self.d, doubles_of(dataset.mean, self.d), self.mean)
        self.anchor, self.known = self.doubles(self.n), self.doubles(self.n)
        self.saved, self.scratch, self.last_step = self.doubles(self.n), self.doubles(self.n), self.doubles(self.n)
        cells = Points(context, dataset.cells, None, dataset.masses)
        self.summary = ClusteringObjective(context, cells, k, False, effort)

    def goes_on(self):
        return not stopped(self.context)

    def empty_clusters(self):
        """The number of centres of x that no point has."""
        self.model_to_x()
        return self.model.empty_clusters()

    def fits_exactly(self):
        """Whether every point lies on a centre of x, but for rounding."""
        return self.f <= noise(self)

    def round_to_single(self):
        """Move x to the nearest centres that single precision can hold."""
        cdef Py_ssize_t i
        for i in range(self.n):
            self.x[i] = <float> self.x[i]
        self.evaluate_x(True)
        self.context.raise_error()

    cdef object ask(self, const double* z, bint banded, bint finish):
        # One round; None if the solve is stopped first, unless it must `finish`.
        centres = filled(np.empty((self.k, self.d)), z, self.n)
        foreseen, self.foreseen = self.foreseen, None
        if foreseen is not None and np.array_equal(foreseen[0], centres):
            return foreseen[1]
        return self.dataset.model(centres, banded, None if finish else self.goes_on)

    cdef double remote_value(self, const double* z, bint finish) noexcept with gil:
        try:
            answer = self.ask(z, False, finish)
            return NAN if answer is None else answer.value
        except BaseException as error:
            self.context.fail(error)
            return NAN

    cdef double look_ahead(self, const double* z) noexcept with gil:
        # The value at z, from a round whose answer is kept in case x moves there next.
        try:
            answer = self.ask(z, True, False)
            if answer is None:
                return NAN
            self.foreseen = filled(np.empty((self.k, self.d)), z, self.n), answer
            return answer.value
        except BaseException as error:
            self.context.fail(error)
            return NAN

    cdef bint anchor_at_x(self, bint banded, bint finish) noexcept with gil:
        cdef Objective model
        try:
            answer = self.ask(self.x, banded, finish)
            if answer is None:
                return False
            model = ClusteringObjective(self.context, Points(self.context, answer.points, None, answer.weights), self.k)
            self.anchor_value, self.exact = answer.value, answer.exact
        except BaseException as error:
            self.context.fail(error)
            return False
        self.model, self.banded, self.model_at_x = model, banded, False
        copy(self.n, self.x, self.anchor)
        self.lend_settings(model)
        model.reset()
        self.model_to_x()
        self.constant = self.anchor_value - model.f
        return True

    cdef void lend_settings(self, Objective other) noexcept nogil:
        other.low, other.high, other.will_explore = self.low, self.high, self.will_explore

    cdef void model_to_x(self) noexcept nogil:
        if not self.model_at_x:
            place(self.model, self.x)
            self.model_at_x = True

    cdef double from_anchor(self, const double* z) noexcept nogil:
        # How far the furthest centre has gone.
        cdef Py_ssize_t j, i
        cdef double square, furthest = 0
        for j in range(self.k):
            square = 0
            for i in range(j * self.d, (j + 1) * self.d):
                square += (z[i] - self.anchor[i]) * (z[i] - self.anchor[i])
            furthest = max(furthest, square)
        return sqrt(furthest)

    cdef bint covers(self, double radius) noexcept nogil:
        # Make the model exact within `radius` of x, unless more points are tied than a band holds.
        cdef double gone = self.from_anchor(self.x)
        if gone + 2 * radius >= self.exact and (gone > 0 or not self.banded):
            self.anchor_at_x(True, False)
        self.model_to_x()
        return self.from_anchor(self.x) + 2 * radius < self.exact

    cdef double value(self, const double* z) noexcept nogil:
        return self.remote_value(z, True)

    cdef void refresh(self) noexcept nogil:
        self.evaluate_x(self.model is None)

    cdef void evaluate_x(self, bint finish) noexcept nogil:
        self.model_at_x = False
        cdef bint covered = self.model is not None and self.from_anchor(self.x) <= self.exact
        if covered:
            self.model_to_x()
            covered = self.constant + self.model.f >= LOWEST_MODEL * self.anchor_value
        if covered or self.anchor_at_x(self.will_explore, finish):
            self.f = self.constant + self.model.f
            self.magnitude = self.anchor_value + self.model.magnitude
            copy(self.n, self.x, self.known)
        elif self.model is None:
            self.f = NAN
        else:
            # The round was abandoned, and f still belongs to the point before.
            copy(self.n, self.known, self.x)
            self.model_at_x = False

    cdef void reset(self) noexcept nogil:
        with gil:
            self.model = self.foreseen = None
        self.settled = self.searched = False
        self.lloyd_steps = 0
        self.last_gain = INFINITY
        if self.will_explore:  # boost() then takes the place of the line search, each trial of which costs a round
            self.features |= Feature.NO_BOOST
        self.lend_settings(self.summary)
        self.summary.reset()

    cdef void start(self, double* z, bint scatter) noexcept nogil:
        self.summary.start(z, scatter)
        self.searched = True

    cdef void dc_step(self, double* y) noexcept nogil:
        cdef Py_ssize_t i
        copy(self.n, self.x, y)
        if self.published:
            self.gradient(self.scratch)
            for i in range(self.n):
                y[i] -= self.scratch[i] / self.curvature
            clip(self.n, self.low, self.high, y)
        # Rounds in a basin that may yet be left are wasted, so y = x hands over to explore() first.
        elif not self.settled and (self.searched or not self.will_explore):
            self.descend_model(y)

    cdef void descend_model(self, double* y) noexcept nogil:
        # One Lloyd step for DCA. BDCA+ goes on, while the band's points change sides.
        cdef Py_ssize_t i
        cdef double before, shift = 0
        self.model_to_x()
        cdef double first = self.model.f
        self.model.dc_step(y)
        for _ in range(MODEL_STEPS if self.will_explore else 0):
            before = self.model.f
            self.model_at_x = False
            place(self.model, y)
            if before - self.model.f <= MODEL_TOLERANCE * (first - self.model.f) or stopped(self.context):
                break
            self.model.dc_step(y)
        for i in range(self.n):
            shift += (y[i] - self.x[i]) * (y[i] - self.x[i])
        self.lloyd_steps += 1
        if self.will_explore:
            self.boost(y, first - self.model.f)
        else:
            self.settled = self.tol > 0 and shift <= self.tol * self.length * self.length / self.d

    cdef void boost(self, double* y, double gain) noexcept nogil:
        # Where gains hardly shrink, the centres are drifting along a valley: add most of the last step, and keep the
        # result if it beats what the model promises at y.
        cdef Py_ssize_t i
        cdef double boosted_gain
        cdef bint drifting = gain > DRIFT * self.last_gain and gain > CLEAR_GAIN * noise(self)
        self.last_gain = gain
        if drifting and self.from_anchor(y) > self.exact:
            for i in range(self.n):
                self.trial[i] = y[i] + MOMENTUM * self.last_step[i]
            clip(self.n, self.low, self.high, self.trial)
            boosted_gain = self.f - self.look_ahead(self.trial)
            if boosted_gain > gain:
                copy(self.n, self.trial, y)
                gain = boosted_gain
        for i in range(self.n):
            self.last_step[i] = y[i] - self.x[i]
        self.settled = self.tol > 0 and gain * (DRIFT_STEPS if drifting else 1) <= self.tol * self.f

    cdef void gradient(self, double* target) noexcept nogil:
        # Of phi with the labels fixed: the model's gradient of g less its subgradient of h.
        cdef Py_ssize_t i
        self.model_to_x()
        self.model.smooth(self.x, target)
        self.model.subgradient(self.trial)
        for i in range(self.n):
            target[i] -= self.trial[i]

    cdef double smooth(self, const double* z, double* gradient) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n):
            total += (z[i] - self.mean[i % self.d]) * (z[i] - self.mean[i % self.d])
        for i in range(self.n if gradient != NULL else 0):
            gradient[i] = self.curvature * (z[i] - self.mean[i % self.d])
        return self.curvature * total / 2

    cdef void subgradient(self, double* u) noexcept nogil:
        cdef Py_ssize_t i
        self.gradient(self.scratch)
        self.smooth(self.x, u)
        for i in range(self.n):
            u[i] -= self.scratch[i]

    cdef void aim(self, const Direction* v) noexcept nogil:
        self.line = v[0]

    cdef double change(self, double t) noexcept nogil:
        copy(self.n, self.x, self.trial)
        step_along(self, t, self.trial)
        if self.from_anchor(self.trial) > self.exact:
            self.context.nfev += 1
            return self.remote_value(self.trial, False) - self.f
        self.model_to_x()
        self.model.aim(&self.line)
        return self.model.change(t)

    cdef void advance(self, double t) noexcept nogil:
        step_along(self, t, self.x)
        self.refresh()

    cdef double slope(self, double radius) noexcept nogil:
        cdef bint exact = self.covers(radius)
        self.model.aim(&self.line)
        cdef double slope = self.model.slope(radius)
        # Otherwise the model's slope is only an upper bound, and values must decide.
        return slope if exact or slope < 0 else NAN

    cdef bint is_stationary(self, double radius, double threshold) noexcept nogil:
        return self.f <= threshold or (self.covers(radius) and self.model.is_stationary(radius, threshold))

    cdef bint explore(self) noexcept nogil:
        if self.searched:
            return False
        self.searched = True
        cdef double target = self.f - noise(self)
        copy(self.n, self.x, self.saved)
        place(self.summary, self.x)
        if self.summary.explore():
            move_to(self, self.summary.x)
            for _ in range(SETTLING_ROUNDS):
                if self.f < target or stopped(self.context):
                    break
                self.descend_model(self.scratch)
                move_to(self, self.scratch)
            if self.f < target:
                return True
            copy(self.n, self.saved, self.x)
            self.evaluate_x(self.context.status != FAILED)
        # The DC step that was put off.
        self.descend_model(self.scratch)
        return move_to(self, self.scratch) < target


cdef inline void place(Objective objective, const double* z) noexcept nogil:
    # As move_to, but it is no evaluation of phi.
    copy(objective.n, z, objective.x)
    objective.refresh()
