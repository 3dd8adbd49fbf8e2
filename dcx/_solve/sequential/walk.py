"""The state of one solve: where it stands, the best point it saw, its model, and how it compares points.

Points are compared by Powell's merit function (1978): the objective, plus each row's excess times a penalty that
follows its multiplier.
"""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from dcx._common.result import Status
from dcx._common.validation import FloatArray
from dcx._graph.calls import EPS, Scheme
from dcx._graph.composite import Composite, Proposal, Sample
from dcx._judge.sampled import SampledJudge
from dcx._solve.sequential.blocks import BlockModel
from dcx._solve.sequential.curvature import Curvature, RecentCurvature, WholeCurvature
from dcx._solve.sequential.dense import DenseModel
from dcx._solve.sequential.sparse import SparseModel

#: In units. Over shorter steps, values and forward differences say little.
NEAR = 1e-4
_FIRST_RADIUS, _LEAST_RADIUS, _GROWTH = 10.0, 1e-3, 10.0  # of the box about x, in scales
_MARGIN = 1.5  # of a penalty over its multiplier
_MOST_CUTS = 40

#: It is told the point, its value and the number of iterations.
Watcher = Callable[[FloatArray, float, int], None]


class Stop(Exception):
    """A limit was reached, or the watcher said to stop. The argument is the status."""


class Walk:
    here: Sample
    curvature: Curvature

    def __init__(self, problem: Composite, tol: float, maxiter: int, watcher: Watcher | None) -> None:
        self.problem, self._maxiter, self._watcher = problem, maxiter, watcher
        self.judge, self.blocks = SampledJudge(problem, tol), BlockModel(problem, tol)
        self.model: Any = self.blocks
        if problem.is_flat:
            self.model = DenseModel(problem) if problem.is_dense else SparseModel(problem, self.blocks)
        self.nit = 0
        #: Above 1 it shortens the first steps, and raises the penalties, which then never fall.
        self.caution = 1.0
        #: The latest samples, apart from `here`.
        self.recent: deque[Sample] = deque(maxlen=_MOST_CUTS if problem.is_convex.any() else 0)

    def begin(self, start: Sample) -> bool:
        """Stand at a sample. False if its values or derivatives are not finite."""
        if not start.is_finite or (here := self.problem.with_jacobian(start)) is None:
            return False
        self.here = self.best = here
        self.is_best_feasible = self.judge.violation(here) <= 1
        self.judge.begin(here)
        self.reset()
        return True

    def reset(self) -> None:
        """Forget the curvature and the penalties. The next step will be about a scale long."""
        problem = self.problem
        slopes = np.nan_to_num(problem.gradient(self.here), posinf=0.0, neginf=0.0)
        level = np.abs(slopes * self.scales)[problem.low < problem.high].max(initial=0.0) or 1.0
        self.curvature = self.new_curvature(level * self.caution)
        self._radius, self.penalties = _FIRST_RADIUS / self.caution**2, np.zeros(self.here.rows.size)

    def new_curvature(self, level: float) -> Curvature:
        return (WholeCurvature if self.problem.is_dense else RecentCurvature)(self.scales, level)

    @property
    def scales(self) -> FloatArray:
        """How far each variable may move in an ordinary step."""
        return np.maximum(self.problem.units(self.here.x), np.abs(self.here.x))

    @property
    def box(self) -> FloatArray:
        return self._radius * self.scales

    def propose(self, here: Sample | None = None) -> Proposal | None:
        return self.model.step(self.here if here is None else here, self.curvature, self.box)

    def size(self, step: Proposal) -> float:
        """In units."""
        return float((np.abs(step.end.x - self.here.x) / self.problem.units(self.here.x)).max())

    def merit(self, sample: Sample) -> float:
        return sample.value + float(self.penalties @ sample.excess) if sample.is_finite else np.inf

    def noise(self, here: Sample) -> float:
        """Of the merit function, as far as its terms are known."""
        problem = self.problem
        weights = np.abs(problem.cost_u) + self.penalties @ problem.sizes_u
        terms = abs(here.value) + self.penalties @ np.abs(here.rows)
        return float(4 * EPS * terms + weights @ problem.blur(here))

    def raise_penalties(self, multipliers: FloatArray) -> None:
        wanted = _MARGIN * self.caution * np.abs(multipliers)
        self.penalties = np.maximum(wanted, self.penalties if self.caution > 1 else (self.penalties + wanted) / 2)

    def advance(self, trial: Sample, is_whole: bool) -> bool:
        """Move, and fit the box to the step, which was `is_whole` or had to be shortened."""
        reach = _GROWTH * (np.abs(trial.x - self.here.x) / self.scales).max()
        if not self.move(trial):
            return False
        self._radius = max(self._radius, reach) if is_whole else min(self._radius, max(reach, _LEAST_RADIUS))
        return True

    def move(self, trial: Sample) -> bool:
        """Go to a sample, unless its values or derivatives are not finite. That is an iteration."""
        if not trial.is_finite or (there := self.problem.with_jacobian(trial)) is None:
            return False
        self.recent.append(self.here)
        self.here = there
        if there.value < self.best.value or not self.is_best_feasible:
            is_feasible = self.judge.violation(there) <= 1
            if is_feasible or (not self.is_best_feasible and there.maxcv < self.best.maxcv):
                self.best, self.is_best_feasible = there, is_feasible
        self.count()
        return True

    def count(self) -> None:
        self.nit += 1
        self.show()

    def show(self) -> None:
        try:
            if self._watcher is not None:
                self._watcher(self.here.x.copy(), self.here.value, self.nit)
        except StopIteration:
            raise Stop(Status.STOPPED_BY_CALLBACK) from None

    def check_limits(self) -> None:
        if not self.problem.context.resume():
            raise Stop(Status.TIME_LIMIT)
        if self.nit == self._maxiter:
            raise Stop(Status.ITERATION_LIMIT)

    def sharpen(self) -> bool:
        """Turn to central differences. False if there is nothing to gain."""
        problem = self.problem
        if problem.is_exact or problem.scheme is Scheme.CENTRAL:
            return False
        problem.scheme = Scheme.CENTRAL
        self.here = problem.with_jacobian(self.here) or self.here
        return True
