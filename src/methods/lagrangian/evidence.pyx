"""From the end of a round to a point and duals that the judge can accept.

The duals of a round carry the rounding of x times the stiffness. One more Newton step, applied to the duals themselves
and not through x, removes that: it is the step of the primal-dual method.
"""

from libc.math cimport INFINITY, fabs

from dcx._core.judge.findings cimport CRITICAL, D_STATIONARY, Finding
from dcx._core.judge.survey cimport is_better, is_feasible
from dcx._core.methods.lagrangian.smoothing cimport POLISH
from dcx._core.objectives.graph.atoms cimport Node, has_kink
from dcx._core.objectives.graph.kinds cimport LIMIT, TOP
from dcx._core.runtime.vectors cimport add_scaled, clip, copy, largest_magnitude

cdef double LANDING_GAP = 0.1  # resolutions, below which the active kinks and bounds are known
cdef double LANDING_REACH = 4  # gaps
cdef double NEARLY_FEASIBLE = 30  # allowances


cdef class Evidence(Workspace):
    def __init__(self, Smoothing smoothing not None, Balance balance not None):
        cdef Py_ssize_t n = smoothing.n, m = smoothing.graph.n_arguments
        self.smoothing, self.graph, self.balance, self.n = smoothing, smoothing.graph, balance, n
        self.point, self.best_point, self.trial = self.doubles(n), self.doubles(n), self.doubles(n)
        self.duals, self.best_duals, self.trial_duals = self.doubles(m), self.doubles(m), self.doubles(m)

    cdef void forget(self) noexcept nogil:
        self.best = Standing(INFINITY, INFINITY, INFINITY)

    cdef void assess(self) noexcept nogil:
        clip(self.n, self.graph.low, self.graph.high, self.point)
        self.now = self.balance.survey.take(self.point)
        remember(self)

    cdef void return_to_best(self, bint with_duals) noexcept nogil:
        if self.best.excess < INFINITY:
            copy(self.n, self.best_point, self.point)
            copy(self.graph.n_arguments if with_duals else 0, self.best_duals, self.duals)
            self.now = self.best

    cdef void prefer_best(self) noexcept nogil:
        if self.best.value < self.now.value and self.best.excess <= self.now.excess:
            self.balance.survey.take(self.best_point)
            if balances(self, self.duals):
                copy(self.n, self.best_point, self.point)
                self.now = self.best

    cdef void take(self) noexcept nogil:
        copy(self.n, self.graph.x, self.point)
        copy(self.graph.n_arguments, self.graph.at.partial, self.duals)
        cdef bint lands = self.smoothing.gap <= LANDING_GAP * self.smoothing.radius
        if lands:
            land(self, self.point, max(LANDING_REACH * self.smoothing.gap, POLISH * self.smoothing.radius))
        self.assess()
        if lands and not (is_feasible(self.now) and self.now.value < INFINITY):  # a tiny coordinate may matter
            copy(self.n, self.graph.x, self.point)
            self.assess()

    cdef bint convinces(self) noexcept nogil:
        if is_feasible(self.now) and balances(self, self.duals):
            return True
        cdef double* step = self.smoothing.newton.direction
        copy(self.graph.n_arguments, self.graph.at.partial, self.trial_duals)
        if not self.smoothing.newton.extrapolate(self.trial_duals):
            return False
        cdef double radius = self.smoothing.radius
        return try_step(self, step, POLISH * radius) or try_step(self, step, radius) or try_step(self, step, -1)


cdef inline void remember(Evidence self) noexcept nogil:
    if is_better(self.now, self.best):
        self.best = self.now
        copy(self.n, self.point, self.best_point)
        copy(self.graph.n_arguments, self.duals, self.best_duals)


cdef inline bint balances(Evidence self, const double* duals) noexcept nogil:
    cdef Finding finding = self.balance.weigh(duals)
    return finding == D_STATIONARY or finding == CRITICAL


cdef bint can_restore(Evidence self) noexcept nogil:
    if self.restoration is None:
        with gil:
            try:
                self.restoration = Restoration(self.balance.survey)
            except MemoryError as error:
                self.graph.context.fail(error)
    return self.restoration is not None


cdef bint try_step(Evidence self, const double* step, double near) noexcept nogil:
    copy(self.n, self.graph.x, self.trial)
    add_scaled(self.n, 1, step, self.trial)
    land(self, self.trial, near)
    clip(self.n, self.graph.low, self.graph.high, self.trial)
    cdef Standing standing = self.balance.survey.take(self.trial)
    if 1 < standing.violation < NEARLY_FEASIBLE and can_restore(self):  # a row of small terms lags behind the others
        self.restoration.move(self.trial, True)
        standing = self.balance.survey.take(self.trial)
    if not (is_feasible(standing) and balances(self, self.trial_duals)):
        return False
    copy(self.n, self.trial, self.point)
    copy(self.graph.n_arguments, self.trial_duals, self.duals)
    self.now = standing
    remember(self)
    return True


cdef void land(Evidence self, double* point, double near) noexcept nogil:
    # Put the coordinates that are this near to zero, a kink or an active bound exactly there.
    cdef Py_ssize_t j, a, k, i
    cdef const Node* node
    cdef double target
    cdef bint is_affine
    if near > 0 and largest_magnitude(self.n, point) <= self.smoothing.radius:
        near = self.smoothing.radius  # all of it is at the origin, where nothing else gives it a size
    for i in range(self.n):
        if fabs(point[i]) <= near:
            point[i] = 0
    for j in range(self.graph.n_nodes - 1):
        node = self.graph.nodes + j
        if node.kind == TOP or not (has_kink(node) or node.kind == LIMIT):
            continue
        for a in range(node.first, node.first + node.count):
            k = self.graph.on_x.starts[a]
            is_affine = self.graph.on_nodes.starts[a + 1] == self.graph.on_nodes.starts[a]
            if not is_affine or self.graph.on_x.starts[a + 1] != k + 1:
                continue
            if node.kind == LIMIT and self.graph.at.partial[a] == 0:
                continue
            target = 0 if node.kind != LIMIT else node.q if self.graph.at.partial[a] > 0 else node.p
            target = (target - self.graph.offset[a]) / self.graph.on_x.values[k] + 0.0
            if fabs(point[self.graph.on_x.columns[k]] - target) <= near:
                point[self.graph.on_x.columns[k]] = target
