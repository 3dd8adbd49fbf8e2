"""Maximum cuts

`effort="thorough"` on `Quadratic(W)` over [-1, 1]^n, beside the simulated annealing of `dwave-samplers` with 3 reads of
3,000 sweeps. Both use one thread, and get a model that was built beforehand. dcx is given the peer's time. Cuts are
recomputed from the signs of the returned points, and averaged over three seeds.
"""

import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import dcx
from bench.harness import Options, Table, duration, geometric_mean
from bench.suites.constrained import read_rows
from dcx.functions import Quadratic

VERSIONS = ["dwave-samplers"]
LONG_SECONDS = 10


def graph(n: int, i: np.ndarray, j: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
    half = sparse.coo_array((weights * (i != j), (i, j)), shape=(n, n))
    return sparse.csr_array(half + half.T)


def read_graph(path: Path) -> sparse.csr_array:
    i, j, weights = np.loadtxt(path, skiprows=1).T
    return graph(int(path.read_text().split(maxsplit=1)[0]), i.astype(int) - 1, j.astype(int) - 1, weights)


def instances(options: Options) -> Iterator[tuple[str, sparse.csr_array, float | None]]:
    if options.data:
        for name, record in read_rows(options.data / "gset" / "best_known.csv")[: 3 if options.quick else None]:
            yield name, read_graph(options.data / "gset" / f"{name}.txt"), float(record)
    rng = np.random.default_rng(0)
    cube = np.arange(1000).reshape(10, 10, 10)
    neighbours = np.concatenate([np.roll(cube, 1, axis).ravel() for axis in range(3)])
    yield "lattice, normal weights", graph(1000, np.tile(cube.ravel(), 3), neighbours, rng.normal(size=3000)), None
    if options.quick:
        return
    i, j = rng.integers(1500, size=(2, 6000))
    yield "random, uniform weights", graph(1500, i, j, rng.random(6000)), None
    yield "random, Pareto weights", graph(1500, i, j, rng.pareto(1.2, 6000) * rng.choice([-1, 1], 6000)), None
    yield "hubs, lognormal weights", graph(1500, i, j**4 // 1500**3, rng.lognormal(size=6000)), None
    i, j = np.triu_indices(300, 1)
    yield "complete, normal weights", graph(300, i, j, rng.normal(size=len(i))), None


def cut(W: Any, x: np.ndarray) -> float:
    signs = np.where(x > 0, 1.0, -1.0)
    return float(W.sum() - signs @ (W @ signs)) / 4


def solve(problem: Quadratic, seconds: float, seed: int) -> dcx.Result:
    return dcx.minimize(
        problem, bounds=(-1, 1), effort="thorough", max_time=seconds, rng=seed, n_threads=1, history=True
    )


def race_peer(W: Any, seeds: range) -> tuple[float, float, float, float]:
    """The peer's mean cut and time, dcx's mean cut in that time, and when dcx's mean reached the peer's."""
    import dimod
    from dwave.samplers import SimulatedAnnealingSampler

    upper, n, problem = sparse.triu(W).tocoo(), W.shape[0], Quadratic(W)
    model = dimod.BQM.from_numpy_vectors(np.zeros(n), (upper.row, upper.col, upper.data), 0, "SPIN")
    theirs, times, traces = [], [], []
    for seed in seeds:
        began = time.perf_counter()
        sample = SimulatedAnnealingSampler().sample(model, num_reads=3, num_sweeps=3000, seed=seed).first.sample
        times.append(time.perf_counter() - began)
        theirs.append(cut(W, np.array([sample[i] for i in range(n)])))
        history = solve(problem, times[-1], seed).history
        traces.append((history.time, np.array([cut(W, x) for x in history.x])))

    def mean_cut(moment: float) -> float:
        return float(np.mean([cuts[max(np.searchsorted(at, moment, "right") - 1, 0)] for at, cuts in traces]))

    moments, target = np.sort(np.concatenate([at for at, _ in traces])), float(np.mean(theirs))
    reached = next((moment for moment in moments if mean_cut(moment) >= target - 1e-9 * abs(target)), np.inf)
    return target, float(np.mean(times)), mean_cut(np.inf), reached


def run(options: Options) -> Iterator[Table]:
    cases = [case for case in instances(options) if options.wants(case[0])]
    table = Table("In the peer's time", ["Graph", "Vertices", "Peer's cut", "Its time", "dcx's cut", "Times sooner"])
    table.note = "Skipped: `dwave-samplers` is missing."
    if find_spec("dimod") and cases:
        rows = [(name, W.shape[0], *race_peer(W, options.seeds[:3])) for name, W, _ in cases]
        for name, n, theirs, seconds, ours, reached in sorted(rows, key=lambda row: row[3] / row[5]):
            table.add(name, n, f"{theirs:.1f}", duration(seconds), f"{ours:.1f}", seconds / reached)
        mean = geometric_mean(max(row[-1], 1e-9) for row in table.rows)
        table.note = (
            "The last column is the peer's time over the time at which dcx's mean cut reached the peer's; its "
            f"geometric mean is {mean:.3g}."
        )
    yield table

    seconds = 0.5 if options.quick else LONG_SECONDS
    found = [(name, record, cut(W, solve(Quadratic(W), seconds, 0).x)) for name, W, record in cases if record]
    if found:
        table = Table(f"In {seconds} s", ["Graph", "Record", "dcx's cut", "Gap"], "One thread and one seed.")
        for name, record, ours in sorted(found, key=lambda row: row[2] / row[1]):
            table.add(name, record, ours, f"{1 - ours / record:.3%}")
        yield table
