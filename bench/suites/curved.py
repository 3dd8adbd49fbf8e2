"""Nonconvex curved models

Each CVXPY model is solved from one start by `solve(method="dcx", k_ccp=1)`, and by CVXPY's own nonlinear path with
IPOPT and exact second derivatives. Times are processor seconds on one thread, with translation. Values are CVXPY's, and
lower is better. Either solver is stopped after 30 seconds. The row with the least gain comes first.
"""

import statistics
import time
import warnings
from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

import dcx.cvxpy  # noqa: F401
from bench.curved_models import MODELS
from bench.harness import Options, Table, duration, geometric_mean

VERSIONS = ["cvxpy", "cyipopt-wheels"]
SECONDS = 30.0
SOLVERS = {
    "dcx": {"method": "dcx", "k_ccp": 1, "max_time": SECONDS},
    "IPOPT": {"nlp": True, "solver": "IPOPT", "print_level": 0, "sb": "yes", "max_cpu_time": SECONDS},
}


def run(options: Options) -> Iterator[Table]:
    threadpool_limits(1)
    warnings.simplefilter("ignore")
    for solver in SOLVERS:
        solve("nonnegative factorisation", 0.1, 0, solver)
    yield table(options, "At the usual size", 1, range(2 if options.quick else 3))
    if not options.quick:
        yield table(options, "At ten times the size", 10, range(1))


def solve(name: str, size: float, seed: int, solver: str) -> tuple[float, float]:
    """The seconds, and the value, which is NaN unless the solve succeeded and its point is feasible."""
    problem, began = MODELS[name](np.random.default_rng([100, seed]), size), time.process_time()
    try:
        problem.solve(**SOLVERS[solver])
    except cp.SolverError:
        return time.process_time() - began, np.nan
    seconds = time.process_time() - began
    is_solved = problem.status == cp.OPTIMAL and all(np.max(part.violation()) < 1e-5 for part in problem.constraints)
    return seconds, float(problem.objective.value) if is_solved else np.nan


def table(options: Options, title: str, size: float, seeds: range) -> Table:
    rows = []
    for name in filter(options.wants, MODELS):
        runs = np.array([[solve(name, size, seed, solver) for solver in SOLVERS] for seed in seeds])
        (ours, theirs), solved = np.median(runs[..., 0], axis=0), np.isfinite(runs[..., 1]).sum(axis=0)
        excess = (runs[:, 0, 1] - runs[:, 1, 1]) / np.maximum(np.abs(runs[:, 1, 1]), 1)
        is_refused = solved[1] == 0 and theirs < ours
        rows.append((np.nan if is_refused else ours / theirs, name, ours, theirs, solved, excess[np.isfinite(excess)]))
    result = Table(title, ["Model", "dcx", "IPOPT", "Time over IPOPT's", "Solved: dcx, IPOPT", "Value over IPOPT's"])
    for ratio, name, ours, theirs, solved, excess in sorted(rows, key=lambda row: -np.nan_to_num(row[0])):
        times = ("refused", "") if np.isnan(ratio) else (duration(theirs), float(ratio))
        value = f"{statistics.median(excess):+.2%}" if excess.size else ""
        result.add(name, duration(ours), *times, "{}, {} of {}".format(*solved, len(seeds)), value)
    if ratios := [row[0] for row in rows if row[0] > 0]:
        result.note = f"Geometric mean: {geometric_mean(ratios):.2f} of IPOPT's time."
    if len(ratios) < len(rows):
        result.note += " IPOPT refuses a model with more equations than variables."
    return result
