"""Portfolios of few assets under a hinge loss

`Cardinality` beside `scipy.optimize.milp`, on generated daily returns with five factors and heavy tails. *Shortfall* is
the mean loss over the scenarios that lose. *CVaR* is the mean of the worst tenth of the losses, stated with one more
variable and `Hinge`. `milp` has one binary variable for each asset, and stops at a gap of 1% or at its time limit.
The excess is dcx's value over `milp`'s, so a negative one means that dcx is lower.
"""

from collections.abc import Iterator
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import dcx
from bench.harness import Options, Table, duration, race
from dcx.functions import Hinge, Linear
from dcx.sets import Cardinality, Simplex

TAIL, GAP = 0.1, 0.01
#: Assets, scenarios, k and milp's seconds. The long cases run only with `--only long`.
SIZES = ((30, 100, 3, 8), (100, 100, 3, 8), (100, 200, 5, 8), (200, 250, 10, 8), (500, 250, 5, 8))
LONG_SIZES = ((100, 200, 5, 300), (100, 500, 10, 300), (500, 250, 5, 300))


class Portfolio(NamedTuple):
    losses: np.ndarray  # a row for each scenario
    k: int
    is_cvar: bool

    @classmethod
    def draw(cls, n: int, m: int, k: int, is_cvar: bool, seed: int = 0) -> "Portfolio":
        rng = np.random.default_rng([seed, n, m, k, is_cvar])
        loadings = np.vstack([rng.normal(1, 0.3, n), rng.normal(0, 0.4, (4, n))])
        returns = rng.standard_t(5, (m, 5)) @ loadings + rng.standard_t(5, (m, n)) * rng.uniform(0.8, 2, n)
        return cls(-0.01 * (returns + rng.normal(0.05, 0.03, n)), k, is_cvar)

    def value(self, weights: np.ndarray) -> float:
        assert np.count_nonzero(weights) <= self.k and weights.min() >= 0 and abs(weights.sum() - 1) < 1e-6
        losses = np.sort(self.losses @ weights)
        return losses[-round(TAIL * len(losses)) :].mean() if self.is_cvar else np.maximum(losses, 0).mean()

    def by_dcx(self, seed: int, **options: Any) -> np.ndarray:
        (m, n), options = self.losses.shape, options | {"rng": seed, "n_threads": 1}
        if not self.is_cvar:
            problem = Hinge().compose(self.losses) / m
            return dcx.minimize(problem, constraints=[Simplex(n), Cardinality(self.k)], **options).x
        # The threshold's bound leaves out zero, so it always takes one of the places.
        problem = Linear(np.eye(n + 1)[n]) + Hinge().compose(np.c_[self.losses, -np.ones(m)]) / (TAIL * m)
        limits = [LinearConstraint(np.r_[np.ones(n), 0], 1, 1), Cardinality(self.k + 1)]
        return dcx.minimize(problem, bounds=Bounds(np.r_[np.zeros(n), 1e-9]), constraints=limits, **options).x[:n]

    def by_milp(self, seconds: float) -> tuple[np.ndarray | None, bool]:
        """The weights if any, and whether the gap closed. Its variables: weights, choices, excesses, a threshold."""
        (m, n), eye, ones = self.losses.shape, sparse.eye_array, np.ones
        blocks = [
            [100 * self.losses, None, -eye(m), -ones((m, 1))],
            [eye(n), -eye(n), None, None],
            [None, ones((1, n)), None, None],
            [ones((1, n)), None, None, None],
        ]
        rows = LinearConstraint(
            sparse.block_array(blocks), np.r_[np.full(m + n + 1, -np.inf), 1], np.r_[np.zeros(m + n), self.k, 1]
        )
        costs = np.r_[np.zeros(2 * n), ones(m) / (TAIL * m if self.is_cvar else m), 1]
        bounds = Bounds(0, np.r_[ones(2 * n), np.full(m, np.inf), np.inf if self.is_cvar else 0])
        is_choice = np.r_[np.zeros(n), ones(n), np.zeros(m + 1)]
        settings = {"time_limit": seconds, "mip_rel_gap": GAP}
        found = milp(costs, constraints=rows, integrality=is_choice, bounds=bounds, options=settings)
        if found.x is None:
            return None, False
        return np.maximum(found.x[:n], 0) * found.x[n : 2 * n].round(), found.success


def run(options: Options) -> Iterator[Table]:
    columns = ["Loss", "Assets", "Scenarios", "k", "Excess", "Worst seed", "dcx", "milp", "Time ratio"]
    table, excesses = Table("Against mixed-integer programming", columns), []
    for n, m, k, seconds in LONG_SIZES if options.only == "long" else SIZES[: 2 if options.quick else None]:
        for name in ("shortfall", "CVaR"):
            case, began = Portfolio.draw(n, m, k, name == "CVaR"), perf_counter()
            weights, is_closed = case.by_milp(seconds)
            taken, runs = perf_counter() - began, race({"dcx": case.by_dcx}, options.seeds, warm_up=False)["dcx"]
            times = duration(runs.seconds), duration(taken) + ("" if is_closed else ", its limit")
            gaps = ["milp found no point", ""]
            if weights is not None:
                excess = [case.value(found) / case.value(weights) - 1 for found in runs.outputs]
                gaps = [f"{round(gap, 4) + 0:+.2%}" for gap in (median(excess), max(excess))]
                excesses.append(median(excess))
            table.add(name, n, m, k, *gaps, *times, runs.seconds / taken)
    table.note = f"The median excess is {round(median(excesses), 4) + 0:+.2%}." if excesses else ""
    yield table
