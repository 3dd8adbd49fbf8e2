"""Where the model's constraints cannot be met, steps lower the sum of the rows' squared excesses instead.

They are Gauss-Newton steps with a BFGS estimate of the rows' own curvature, which matters where much excess is left.
"""

import numpy as np

from dcx._common.validation import FloatArray
from dcx._graph.composite import Sample
from dcx._solve.sequential.curvature import Curvature
from dcx._solve.sequential.search import ARMIJO, MOST_TRIALS, shortened
from dcx._solve.sequential.walk import Walk

_FIRST_LEVEL = 1e-3  # of the curvature, beside the squares
_STATIONARY = 1e-9  # share of the squares, below which a predicted fall is none
_CRAWL, _MOST_CRAWLS = 1e-3, 8  # so many steps in a row that gain no more than this share end the attempt
_KICKS = (1e-2, 0.1, 1.0)  # in scales


class Restoration:
    """The linear rows and the domains of blocks hold throughout."""

    def __init__(self, walk: Walk) -> None:
        self._walk, self._count = walk, walk.problem.n_stated
        self._kicks, self._random = iter(_KICKS), np.random.default_rng(0)
        self._curvature: Curvature | None = None

    def end(self) -> None:
        """The next step begins afresh."""
        self._curvature = None

    def _begin(self) -> Curvature:
        """Rows are weighed by how fast they change here."""
        walk, here = self._walk, self._walk.here
        speeds = walk.judge.allowances(here) / walk.judge.tol
        if walk.problem.is_flat:
            speeds = abs(walk.problem.normals(here)) @ walk.scales
        self._sizes = np.maximum(speeds, here.excess)[: self._count]
        self._sizes[self._sizes == 0] = 1.0
        self._crawls = 0
        return walk.new_curvature(_FIRST_LEVEL * self._squares(here) or 1.0)

    def _squares(self, sample: Sample) -> float:
        with np.errstate(over="ignore"):
            return float(np.sum((sample.excess[: self._count] / self._sizes) ** 2)) if sample.is_finite else np.inf

    def step(self) -> bool:
        """False at a stationary point of the squares."""
        walk, here, problem = self._walk, self._walk.here, self._walk.problem
        curvature = self._curvature = self._curvature or self._begin()
        before, is_inside = self._squares(here), (here.excess <= walk.judge.allowances(here))[self._count :].all()
        step = walk.model.restore(here, self._sizes, curvature, walk.box if is_inside else np.inf * walk.box)
        if step is None or self._crawls == _MOST_CRAWLS:
            return False
        if not is_inside:
            return walk.move(problem.at(step.end.x))
        fall, t = before - self._squares(step.end), 1.0
        for _ in range(MOST_TRIALS):
            if t * fall <= _STATIONARY * before:
                break
            x = step.end.x if t == 1 else np.clip(here.x + t * (step.end.x - here.x), problem.low, problem.high)
            rise = self._squares(trial := problem.at(x)) - before
            if rise < -ARMIJO * t * fall and walk.advance(trial, t == 1):
                curvature.learn(x - here.x, step.weights @ (walk.here.jacobian - here.jacobian))
                self._crawls = self._crawls + 1 if t < 1 and -rise < _CRAWL * before else 0
                return True
            walk.check_limits()
            t = shortened(t, fall, rise)
        return walk.sharpen()

    def kick(self) -> bool:
        """Leave such a point at random, each time further. It may be one where a constraint has no gradient."""
        walk, here, problem = self._walk, self._walk.here, self._walk.problem
        if (share := next(self._kicks, None)) is None:
            return False
        move = share * walk.scales * self._random.standard_normal(problem.n)
        move = np.where((problem.low <= here.x + move) & (here.x + move <= problem.high), move, -move)
        x = self._onto_linear_rows(np.clip(here.x + move, problem.low, problem.high))
        if x is None or not walk.move(problem.at(x)):
            return self.kick()
        self.end()
        walk.reset()
        return True

    def _onto_linear_rows(self, x: FloatArray) -> FloatArray | None:
        walk = self._walk
        if self._count == walk.here.rows.size:
            return x
        there = walk.problem.predicted(walk.here, x)._replace(jacobian=walk.here.jacobian)
        step = walk.model.restore(there, 1e4 * self._sizes, walk.new_curvature(1.0), 10 * walk.scales)
        return None if step is None else step.end.x
