"""One thorough solve on boxes and simplices

`effort="thorough"` without a time limit, on one thread, beside `multistart` given the same time. A gap is relative to
the proven optimum, or for a generated problem to the best value that either found.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import dcx
from bench.harness import Options, Table, duration, race
from bench.suites.constrained import box_instances, read_rows
from dcx.functions import Quadratic

MOST_STARTS = 50_000
Case = tuple[str, np.ndarray, np.ndarray, float | None]  # maximise x'Qx / 2 + c'x


def read_adjacency(path: Path) -> np.ndarray:
    lines = [line.split() for line in path.read_text().splitlines()]
    i, j = np.array([line[1:3] for line in lines if line and line[0] == "e"], int).T - 1
    n = next(int(line[2]) for line in lines if line and line[0] == "p")
    A = np.zeros((n, n))
    A[i, j] = A[j, i] = 1
    return A


def simplex_instances(options: Options) -> Iterator[Case]:
    if options.data:
        for name, size in read_rows(options.data / "dimacs" / "clique_numbers.csv")[:: 4 if options.quick else 1]:
            A = read_adjacency(options.data / "dimacs" / f"{name}.clq")
            yield name, 2 * A, np.zeros(len(A)), 1 - 1 / int(size)
    for n, bend in ((200, 0), (200, 8)):
        Q = np.random.default_rng(n).normal(size=(n, n))
        yield f"generated, n = {n}, diagonal lowered by {bend}", Q + Q.T - bend * np.eye(n), np.zeros(n), None


def row(case: Case, limits: dict[str, Any], seeds: range) -> tuple[float, tuple[object, ...]]:
    name, Q, c, optimum = case
    problem, limits = Quadratic(-Q, -c), limits | {"n_threads": 1}
    solve = {"dcx": lambda seed: dcx.minimize(problem, effort="thorough", rng=seed, **limits).x}
    runs = race(solve, seeds, warm_up=False)["dcx"]
    plain = dcx.multistart(problem, MOST_STARTS, max_time=runs.seconds, rng=0, **limits).x
    values = np.array([x @ Q @ x / 2 + c @ x for x in [*runs.outputs, plain]])
    gaps = np.maximum(1 - values / (optimum or values.max()), 0)
    hits = f"{np.count_nonzero(gaps[:-1] < 1e-6)} of {len(seeds)}"
    return gaps[:-1].mean(), (name, hits, f"{gaps[:-1].max():.3%}", duration(runs.seconds), f"{gaps[-1]:.3%}")


def run(options: Options) -> Iterator[Table]:
    columns = ["Instance", "Seeds that find the optimum", "Worst gap", "Time", "Gap of multistart"]
    for title, cases in (("The unit box", box_instances(options)), ("The simplex", simplex_instances(options))):
        rows = []
        for case in (case for case in cases if options.wants(case[0])):
            limits = {"bounds": (0, 1)} if "box" in title else {"constraints": dcx.sets.Simplex(len(case[2]))}
            rows.append(row(case, limits, options.seeds))
        yield Table(title, columns, rows=[cells for _, cells in sorted(rows, key=lambda found: -round(found[0], 6))])
