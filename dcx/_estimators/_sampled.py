"""A map of more rows than a table can hold, in time and memory that grow linearly.

Landmarks are fitted with their full table, and the other rows are placed against them. The map is then refined by
SMACOF's steps with momentum. In each step the rows meet only a fresh sample of themselves, the anchors. The mean of a
round of such steps has little of their noise, and is kept if it is lower on a fixed sample of pairs.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from dcx._common.progress import Progress
from dcx._common.validation import FloatArray
from dcx._core.objectives.scaling.placement import Placer
from dcx._core.runtime.context import Context
from dcx._estimators._embedding import Budget, Fit, as_disparities
from dcx._estimators._metrics import BLOCK_VALUES, Measure
from dcx._estimators._rows import Distinct
from dcx._estimators._strata import Sample, Strata
from dcx.problems._pair_graph import Indices
from dcx.problems._scaling import PLANS, Plan


class Sampling(NamedTuple):
    """How much is sampled, and when."""

    most_rows: float  # distinct ones that get a full table
    landmarks: int
    plan: Plan  # of their fit, which settles the arrangement
    anchors: int
    pairs_a_row: int  # the most that the steps meet, unless all rows together meet fewer than...
    pairs: float
    least_gain: float  # a round that lowers the stress by less than this share is the last


_CAREFUL = PLANS["default"]._replace(restarts=36, finalists=6, tolerance=1e-5)
SAMPLINGS = {
    "fast": Sampling(4000, 1500, _CAREFUL, 256, 2000, 6e8, 5e-4),
    "default": Sampling(
        20_000, 2000, _CAREFUL._replace(landmarks=256, restarts=96, finalists=12), 256, 10_000, 1.5e9, 3e-4
    ),
    "thorough": Sampling(np.inf, 4000, PLANS["thorough"], 512, 100_000, 1e10, 5e-5),
}

FIRST_STEPS = 6  # of the first round, which suffice where the map is stiff
STEPS = 16  # of each later one
FIRST_MOMENTUM = 0.6
MOMENTUM = 0.9
SOFT = 0.012  # of the stress after placing
MOST_GROWTH = 4  # of the anchors
PROBES = 6  # places from which a row looks for its first one
KEPT_ANCHORS = 4096  # for `transform`
HURRIED_ANCHORS = 16  # for the rows that have no place yet when time is up
ANCHORS_AN_AXIS = 4  # the fewest, so that a place is well determined in many dimensions
LANDMARKS_TIME = 0.5  # their share of a time limit
REFERENCES = 9  # rows whose distances tell roughly where another lies, and how remote it is
CURVE_KNOTS = 128  # of a non-metric fit, while it is read for every pair
JUDGES, JUDGED_BLOCK = 2**14, 96  # the stress is estimated on square blocks of pairs between two samples


class SampledSearch:
    """Maps the `distinct` rows of X."""

    def __init__(self, X: Any, distinct: Distinct, measure: Measure, sampling: Sampling, budget: Budget) -> None:
        self.X, self.distinct, self.measure, self.sampling, self.budget = X, distinct, measure, sampling, budget
        self.n = len(distinct.firsts)
        references = distinct.numbers[budget.rng.integers(X.shape[0], size=REFERENCES)]
        self.curve: FloatArray | None = None
        self.bearings = np.concatenate([targets for _, targets in self._meet(references)])
        self.remoteness = np.median(self.bearings, axis=1) ** 2

    def run(self, fit_landmarks: Callable[[Sample, Budget], Fit], max_iter: int) -> tuple[Fit, Sample]:
        """The map, and the anchors against which to place new rows."""
        landmarks = self._strata(self.bearings, self.sampling.landmarks).draw(self.budget.rng)
        first = fit_landmarks(landmarks, self.budget.share(LANDMARKS_TIME))
        if first.curve is not None:
            self.curve = first.curve[:, np.unique(np.linspace(0, first.curve.shape[1] - 1, CURVE_KNOTS).astype(int))]
        progress = Progress("steps") if self.budget.verbose else None
        try:
            x = self._place(landmarks, first, progress)
            best = self._refine(first._replace(x=x, n_iter=0), max_iter, progress)
        finally:
            if progress is not None:
                progress.close()
        if progress is not None:
            progress.report(best.n_iter, best.stress, "This stress is an estimate, from sampled pairs.")
        return best, self._strata(best.x, KEPT_ANCHORS).draw(self.budget.rng)

    def _place(self, landmarks: Sample, first: Fit, progress: Progress | None) -> FloatArray:
        x, done = np.empty((self.n, first.x.shape[1])), 0
        for size, may_stop in ((self.sampling.anchors, True), (HURRIED_ANCHORS, False)):
            size = max(size, ANCHORS_AN_AXIS * x.shape[1])
            strata = Strata(first.x, landmarks.weights, self.remoteness[landmarks.members], size)
            chosen, weights = strata.draw(self.budget.rng)
            placer = Placer(Context(self.budget.n_threads), first.x[chosen], first.length, PROBES)
            for rows, targets in self._meet(landmarks.members[chosen], done):
                if may_stop and self.budget.seconds == 0:
                    break
                x[rows], done = placer.place_roughly(targets, weights), rows.stop
                if progress is not None:
                    progress.update(0, first.stress)
        x[landmarks.members] = first.x
        return x

    def _refine(self, best: Fit, max_iter: int, progress: Progress | None) -> Fit:
        judges = self._draw_judges(best.x)
        best = judges.estimate(best, self.curve)
        placed, most_pairs = best.stress, max(self.sampling.pairs_a_row, self.sampling.pairs / self.n)
        x, velocity, n_iter, size, spent = best.x, np.zeros_like(best.x), 0, self.sampling.anchors, 0
        for turn in range(max_iter):
            steps = min(STEPS if turn else FIRST_STEPS, max_iter - n_iter)
            spent += steps * size
            if steps == 0 or spent > most_pairs or self.budget.seconds == 0:
                break
            strata = self._strata(best.x, max(size, ANCHORS_AN_AXIS * x.shape[1]))
            total, count = np.zeros_like(x), 0.0
            for step in range(1, steps + 1):
                velocity *= MOMENTUM if turn else FIRST_MOMENTUM
                forces = self._forces(x + velocity, strata.draw(self.budget.rng), best.length)
                if forces is None:
                    break
                velocity += forces / self.X.shape[0]
                x, n_iter = x + velocity, n_iter + 1
                total, count = total + step * x, count + step  # later steps are nearer the minimum
                if progress is not None:
                    progress.update(n_iter, best.stress)
            if count == 0:
                break
            before, found = best.stress, judges.estimate(best._replace(x=total / count), self.curve)
            best = found if found.stress < before else best
            gain = 1 - best.stress / before if before > 0 else 0
            # A map that took a fall as large as this one's is soft: noise holds it up, and more anchors get further.
            is_soft = best.stress < (1 - SOFT) * placed
            if gain < SOFT / 4 and is_soft and size < MOST_GROWTH * self.sampling.anchors:
                size *= 2
            elif gain < self.sampling.least_gain:
                break
        best = judges.estimate(best) if self.curve is not None else best
        return best._replace(n_iter=n_iter)

    def _forces(self, x: FloatArray, anchors: Sample, length: float) -> FloatArray | None:
        """None if time runs out. All rows meet the same anchors, so most of the noise only shifts the map."""
        placer, forces = Placer(Context(self.budget.n_threads), x[anchors.members], length), np.empty_like(x)
        for rows, targets in self._meet(anchors.members):
            if self.budget.seconds == 0:
                return None
            forces[rows] = placer.forces(targets, anchors.weights, x[rows])
        return forces

    def _meet(self, anchors: Indices, first: int = 0) -> Iterator[tuple[slice, FloatArray]]:
        """Blocks of rows from the `first` on, with their dissimilarities, or disparities, to the anchors."""
        features, step = self._rows(anchors), 1 + BLOCK_VALUES // (len(anchors) + self.X.size // self.X.shape[0])
        for top in range(first, self.n, step):
            rows = slice(top, top + step)
            targets = self.measure.between(self.X[rows] if self.n == self.X.shape[0] else self._rows(rows), features)
            yield rows, targets if self.curve is None else as_disparities(targets, self.curve)

    def _draw_judges(self, x: FloatArray) -> "Judges":
        rng, strata = self.budget.rng, self._strata(x, JUDGES if self.budget.seconds > 0 else JUDGES // 16)
        left, right = strata.draw(rng), strata.draw(rng)
        count = -(-len(left.members) // JUDGED_BLOCK)
        lefts, rights = (np.array_split(rng.permutation(len(left.members)), count) for _ in range(2))
        blocks, targets, weights = [], [], []
        for a, b in zip(lefts, rights, strict=True):
            i, j = left.members[a], right.members[b]
            blocks.append((i, j))
            targets.append(self.measure.between(self._rows(i), self._rows(j)))
            weights.append(np.outer(left.weights[a], right.weights[b] * count / 2) * (i[:, None] != j))
        return Judges(blocks, np.concatenate(targets, axis=None), np.concatenate(weights, axis=None))

    def _strata(self, points: FloatArray, size: int) -> Strata:
        return Strata(points, self.distinct.counts, self.remoteness, size)

    def _rows(self, members: Indices | slice) -> Any:
        return self.X[self.distinct.firsts[members]]


class Judges(NamedTuple):
    """Weighted pairs that stand for all."""

    blocks: list[tuple[Indices, Indices]]  # each has the pairs between two lists of rows
    dissimilarities: FloatArray
    weights: FloatArray

    def estimate(self, fit: Fit, curve: FloatArray | None = None) -> Fit:
        """The fit with its stress. A non-metric one is judged by this `curve`, or else by its best disparities."""
        on_map = Measure("euclidean", {}, 1)
        gaps = np.concatenate([on_map.between(fit.x[i], fit.x[j]) for i, j in self.blocks], axis=None)
        if curve is not None:
            targets = as_disparities(self.dissimilarities, curve)
        else:
            targets = self.dissimilarities if fit.curve is None else self._regress(gaps)
        errors = targets - gaps
        stress, squares = (float(np.einsum("i,i,i", self.weights, values, values)) for values in (errors, gaps))
        return fit._replace(stress=stress, squares=squares)

    def _regress(self, gaps: FloatArray) -> FloatArray:
        levels = np.unique(self.dissimilarities, return_inverse=True)[1]
        totals = np.maximum(np.bincount(levels, self.weights), np.finfo(float).tiny)
        fitted = isotonic_regression(np.bincount(levels, self.weights * gaps) / totals, weights=totals).x
        return np.asarray(fitted[levels] * np.sqrt(totals.sum() / ((totals * fitted**2).sum() or 1)))
