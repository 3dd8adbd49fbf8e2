"""The searches behind `MDS.fit`: from a checked table of pairs to a map, metric or not."""

import time
from typing import NamedTuple

import numpy as np

from dcx._common.result import Result
from dcx._common.validation import FloatArray
from dcx._core.objectives.scaling.classical import Classical
from dcx._core.objectives.scaling.pairs import Pairs
from dcx._core.runtime.context import Context
from dcx._solve.minimize import minimize
from dcx.problems._ordinal import OrdinalScaling, rank
from dcx.problems._pair_table import Table
from dcx.problems._scaling import PLANS, Plan, Scaling

CLASSICAL_TOLERANCE = 1e-10  # so that the map is that of a dense eigensolver
START_STEPS = 300  # the most iterations of each solve that goes into a start
START_TOLERANCE = 1e-4  # of a metric map that only starts a non-metric search

# Merging levels adds about this share of the total to the stress, so it cannot guide a map that fits better.
COARSE_ERROR = 1e-5

# A metric map that keeps the order this well (Stress-1 of 0.025, Kruskal's "excellent") has the right arrangement.
EXCELLENT = 0.025**2


class Budget(NamedTuple):
    """What the solves of one fit share."""

    rng: np.random.Generator
    deadline: float
    n_threads: int
    verbose: bool

    @property
    def seconds(self) -> float:
        return max(self.deadline - time.perf_counter(), 0)

    def share(self, share: float) -> "Budget":
        """The same, with this share of the time that is left."""
        return self._replace(deadline=time.perf_counter() + share * self.seconds)

    def solve(self, problem: Scaling, x0: FloatArray | None, max_iter: int) -> Result:
        return minimize(
            problem,
            x0,
            method="bdca+",
            maxiter=max_iter,
            max_time=None if self.deadline == np.inf else self.seconds,
            rng=self.rng,
            n_threads=self.n_threads,
            verbose=self.verbose,
        )


class Settings(NamedTuple):
    """What the estimator's parameters ask of a fit."""

    dim: int
    ordinal: bool
    normalized: bool  # the fit must know its sum of squared distances
    init: str
    n_init: int
    max_iter: int
    effort: str
    plan: Plan


class Fit(NamedTuple):
    """A map and its judgement."""

    x: FloatArray
    stress: float
    n_iter: int
    squares: float | None = None  # the weighted sum of squared distances, if it is known
    curve: FloatArray | None = None  # of a non-metric fit: see `Regression`
    length: float = 1.0  # a typical distance

    @property
    def stress_one(self) -> float:
        """The root of the stress over the weighted sum of squared distances."""
        assert self.squares is not None
        return float(np.sqrt(self.stress / self.squares)) if self.squares > 0 else 0.0 if self.stress == 0 else np.inf

    def scaled(self, factor: float) -> "Fit":
        """A non-metric fit whose disparities are so many times larger."""
        assert self.squares is not None and self.curve is not None
        stress, squares, curve = self.stress * factor**2, self.squares * factor**2, self.curve * [[1], [factor]]
        return Fit(self.x * factor, stress, self.n_iter, squares, curve, self.length * factor)


class MetricSearch:
    """Fits distances to the dissimilarities themselves."""

    def __init__(self, table: Table, dim: int, plan: Plan, budget: Budget) -> None:
        self.table, self.dim, self.plan, self.budget = table, dim, plan, budget
        self.problem = Scaling._from_table(table, dim, plan)

    @property
    def length(self) -> float:
        """A typical distance on the map."""
        table = self.problem._table
        return float(np.sqrt(2 * table.total / table.row_weights.sum())) if table.total > 0 else 1.0

    def random_map(self) -> FloatArray:
        """Random points whose distances are of the right size."""
        return self.budget.rng.normal(scale=self.length / np.sqrt(2 * self.dim), size=self.problem._shape)

    def classical_map(self) -> FloatArray:
        """Classical scaling. It depends on no seed: the entry of largest size on each axis is positive."""
        context = Context(self.budget.n_threads)
        context.limit_time(self.budget.seconds)
        pairs = Pairs(context, len(self.table.row_weights), self.dim, self.table.targets, None)
        pairs.summary()
        x = Classical(pairs, CLASSICAL_TOLERANCE).embedding()
        if self.budget.seconds == 0 and not x.any():
            return self.random_map()
        return x * np.copysign(1, x[np.abs(x).argmax(axis=0), np.arange(self.dim)])

    def run(self, x0: FloatArray | None, max_iter: int) -> Fit:
        """Descend from `x0`, or from a start of the search's own."""
        result = self.budget.solve(self.problem, x0, max_iter)
        return Fit(result.x, result.fun, result.nit, length=self.length)

    def with_squares(self, fit: Fit) -> Fit:
        """The fit with its weighted sum of squared distances."""
        if fit.squares is not None:
            return fit
        # The stress at t x is a parabola in t, with that sum as its leading coefficient.
        return fit._replace(squares=(self.problem(2 * fit.x) - 2 * fit.stress + self.table.total) / 2)


class OrdinalSearch(MetricSearch):
    """Fits distances to the order of the dissimilarities: first with neighbouring levels merged, then exactly."""

    problem: OrdinalScaling

    def __init__(self, table: Table, dim: int, plan: Plan, budget: Budget) -> None:
        super().__init__(table, dim, plan, budget)
        self.ranking = rank(table)
        self.problem = OrdinalScaling._from_ranking(table, self.ranking, dim, plan, coarse=False)

    def run(self, x0: FloatArray | None, max_iter: int) -> Fit:
        x, n_iter = self._rescaled(self._metric_map() if x0 is None else x0), 0
        if self.budget.seconds > 0:
            x, n_iter = self._run_coarse(x, x0 is None, max_iter - 1)
        result = self.budget.solve(self.problem, x, max_iter - n_iter)
        end = result["regression"]
        return Fit(result.x, end.stress, n_iter + result.nit, end.squares, end.curve, self.length)

    def _run_coarse(self, x: FloatArray, own_start: bool, max_iter: int) -> tuple[FloatArray, int]:
        """A better map, and the iterations that it took. Those that go into the search's own start do not count."""
        coarse = self._coarse(self.plan)
        start = coarse._regress(x, coarse._pairs(Context(self.budget.n_threads)))
        x = x * start.best_scale
        share = (start.stress - start.squares * (1 - start.best_scale) ** 2) / self.problem._table.total
        restarts = own_start and share > EXCELLENT
        merging_helps = coarse._shift > 0 and share > COARSE_ERROR
        if not (restarts or merging_helps):
            return x, 0
        # Descend in full first: a slow descent may end lower than the restart that would have replaced it.
        result = self.budget.solve(coarse, x, START_STEPS if restarts else max_iter)
        if restarts and self.budget.seconds > 0:
            result = self.budget.solve(self._coarse(self.plan._replace(restarts_from_x0=True)), result.x, START_STEPS)
        return result.x, 0 if restarts else result.nit

    def _coarse(self, plan: Plan) -> OrdinalScaling:
        return OrdinalScaling._from_ranking(self.table, self.ranking, self.dim, plan, coarse=True)

    def _metric_map(self) -> FloatArray:
        if not self.table.has_missing:
            return self.classical_map()
        problem = Scaling._from_table(self.table, self.dim, PLANS["fast"]._replace(tolerance=START_TOLERANCE))
        return self.budget.solve(problem, None, START_STEPS).x

    @staticmethod
    def _rescaled(x: FloatArray) -> FloatArray:
        """The map about the origin, with distances whose mean square is near 1, as that of the disparities is."""
        x = x / (np.abs(x).max() or 1)
        x -= x.mean(axis=0)
        return x / (np.sqrt(2 * (x * x).sum() / len(x)) or 1)


def fit_table(table: Table, given: FloatArray | None, settings: Settings, budget: Budget) -> Fit:
    """The map from the `given` start, or the best from the starts that the settings name."""
    kind = OrdinalSearch if settings.ordinal and table.row_weights.any() else MetricSearch
    search = kind(table, settings.dim, settings.plan, budget)
    if given is None and settings.init == "classical_mds":
        given = search.classical_map()
    fits = []
    for _ in range(settings.n_init if given is None else 1):
        start = search.random_map() if given is None and settings.init == "random" else given
        fits.append(search.run(start, settings.max_iter))
        if budget.seconds == 0:
            break
    best = min(fits, key=lambda fit: fit.stress)
    return search.with_squares(best) if settings.normalized else best


def as_disparities(dissimilarities: FloatArray, curve: FloatArray) -> FloatArray:
    """Read a fitted curve. Beyond its ends, disparities are in proportion to the dissimilarities."""
    values, disparities = curve
    ends = np.clip(dissimilarities, values[0], values[-1])
    ratios = np.divide(dissimilarities, ends, out=np.ones_like(ends), where=ends > 0)
    return np.interp(ends, values, disparities) * ratios
