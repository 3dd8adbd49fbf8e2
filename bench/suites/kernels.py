"""Clustering kernels beside the machine's limit

One thread; each figure is the best of several rounds. A full evaluation is counted as n k d multiply-adds, however
many it takes. The limit is a loop of nothing but vector multiply-adds, in the precision that the kernel multiplies in:
double up to four dimensions, and single beyond, where double precision only confirms the result. The other routines
skip the points that a move cannot affect, so they may pass 100%.
"""

from collections.abc import Iterator
from functools import partial
from itertools import cycle

import numpy as np

import dcx
from bench.clustering_data import mixture
from bench.harness import Options, Table, best_time, duration
from dcx._core.objectives.clustering.points import multiply_adds
from dcx._core.objectives.inspector import Inspector
from dcx._core.runtime.context import Context
from dcx.problems import Clustering


def routines(points: np.ndarray, k: int, rounds: int) -> Iterator[tuple[str, float]]:
    """(name, seconds) of each routine, twenty published DC steps from a random start."""
    problem = Clustering(points, k)
    objective = Inspector(problem._compile(Context(), (k, points.shape[1]), True))
    x = points[np.random.default_rng(0).choice(len(points), k, replace=False)].ravel()
    for _ in range(20):
        objective.move_to(x)
        last, x = x, objective.dc_step()
    yield "objective", best_time(lambda: objective.value(x, 4), rounds) / 4

    ends = cycle([x, last])
    yield "gradient after a step", best_time(lambda: (objective.move_to(next(ends)), objective.subgradient()), rounds)
    objective.aim(x - last, False)
    yield "Armijo trial", best_time(lambda: objective.change(10, 10), rounds) / 10
    polls = []
    for coordinate in np.linspace(0, x.size - 1, 8).astype(int):
        objective.aim(np.arange(x.size) == coordinate)
        polls.append(best_time(lambda: objective.change(0.1, 10), rounds // 4) / 10)
    yield "poll direction", float(np.mean(polls))


def run(options: Options) -> Iterator[Table]:
    rounds, passes = (8, 1) if options.quick else (16, 60)
    cases = [(dcx.datasets.spanish_towns(), 80), (mixture(4000, 64, 100), 100)]
    cases = [(points, k) for points, k in cases if options.wants(f"d={points.shape[1]},")]
    rates = {False: 0.0, True: 0.0}
    times: dict[tuple[int, int, int, str], float] = {}
    # The passes spread each figure's rounds over the run, so that a busy moment spoils none.
    for _ in range(passes):
        for single in rates:
            work = partial(multiply_adds, 200_000, single)
            rates[single] = max(rates[single], work() / best_time(work, rounds))
        for points, k in cases:
            for name, seconds in routines(points, k, rounds):
                key = (*points.shape, k, name)
                times[key] = min(seconds, times.get(key, seconds))

    yield Table(
        "The limit", ["Precision", "Multiply-adds a second"], rows=[("double", rates[False]), ("single", rates[True])]
    )
    table = Table("Routines", ["n, d, k", "Routine", "Time", "Time a point", "Share of the limit"])
    for (n, d, k, name), seconds in times.items():
        share = n * k * d / seconds / rates[d > 4]
        table.add(f"{n}, {d}, {k}", name, duration(seconds), duration(seconds / n), f"{share:.0%}")
    yield table
