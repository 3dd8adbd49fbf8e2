"""Large sparse problems

Convex models are solved by `solve(method="dcx")` and by `solve(solver="CLARABEL")`, each on a new problem, so both
times include translation. Times are processor seconds on one thread. Values are CVXPY's. The row with the least gain
comes first. The usual size has five seeds, and the larger one has one.
"""

import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, quadratic_assignment
from threadpoolctl import threadpool_limits

import dcx
from bench.harness import Options, Table, duration, geometric_mean
from dcx.functions import Huber, L1Norm, LeastSquares, Linear, Quadratic, SquaredNorm

VERSIONS = ["cvxpy", "clarabel", "qdldl"]


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.process_time()
    output = work()
    return time.process_time() - began, output


def by_clarabel(problem: Any) -> float:
    from cvxpy import SolverError

    try:
        return problem.solve(solver="CLARABEL", max_threads=1)
    except SolverError:
        return np.nan


def models(options: Options, title: str, size: float, seeds: range) -> Table:
    from bench.convex_models import MODELS

    rows = []
    for name, make in MODELS.items():
        if options.wants(f"{title}, {name}"):
            ours, theirs, gaps, ends = [], [], [], set()
            for seed in seeds:
                problem, twin = (make(np.random.default_rng(seed), size) for _ in range(2))
                seconds, value = timed(partial(problem.solve, method="dcx", seed=seed, max_time=60))
                peer_seconds, peer_value = timed(partial(by_clarabel, twin))
                ours.append(seconds)
                theirs.append(peer_seconds)
                gaps.append(abs(value / peer_value - 1))
                ends.add(
                    problem.status + ("" if twin.status == "optimal" else f"; Clarabel: {twin.status or 'failed'}")
                )
            times = statistics.median(ours), statistics.median(theirs)
            variables = f"{sum(variable.size for variable in problem.variables()):,}"
            cells = *map(duration, times), times[0] / times[1], f"{max(gaps):.0e}", ", ".join(sorted(ends))
            rows.append((name, variables, *cells))
    columns = ["Model", "Variables", "dcx", "Clarabel", "dcx / Clarabel", "Largest difference in value", "End"]
    note = f"Geometric mean of the ratios: {geometric_mean(row[4] for row in rows):.2f}." if rows else ""
    return Table(f"Convex models at {title}", columns, note, sorted(rows, key=lambda row: -row[4]))


def differences(options: Options) -> Table:
    """Building blocks under sparse inequalities, beside one convex solve of the same size."""
    import cvxpy as cp

    from bench.convex_models import scattered

    table = Table("Blocks on a large polyhedron", ["Objective", "Method", "dcx", "Convex solves", "End"])
    rng, n = np.random.default_rng(0), 300 if options.quick else 1000
    A, B, b, c = scattered(rng, n // 2, n, 5, 200), scattered(rng, n, n, 3, 200), *rng.normal(size=(2, n))
    limits, x = A @ rng.random(n) + 0.1, cp.Variable(n)
    twin = cp.Problem(cp.Minimize(cp.sum_squares(B @ x - b) / 2 + c @ x), [A @ x <= limits, x >= -2, x <= 2])
    unit, fit = timed(partial(by_clarabel, twin))[0], LeastSquares(B, b) + Linear(c)
    objectives = {
        "least squares": fit,
        "least squares - l1": fit - 0.5 * L1Norm(),
        "least squares - squares": fit - 0.3 * SquaredNorm(),
        "Huber - l1": Huber(1.0).compose(B, b) + Linear(0.3 * c) - 0.1 * L1Norm(),
        "indefinite quadratic": Quadratic((B + B.T).tocsr(), c),
    }
    region = {"bounds": (-2, 2), "constraints": LinearConstraint(A, ub=limits)}
    for name in filter(options.wants, objectives):
        seconds, result = timed(partial(dcx.minimize, objectives[name], np.zeros(n), **region))
        table.add(name, result.method, duration(seconds), seconds / unit, result.stationarity)
    table.note = (
        f"There are {n:,} variables and {n // 2:,} rows. The fourth column gives the time in solves of the first "
        "problem by CVXPY and Clarabel. DCA would need one for each of its steps."
    )
    return table


def assignments(options: Options) -> Table:
    columns = ["Order", "dcx", "FAQ", "dcx / FAQ", "Value, dcx", "Value of FAQ's permutation", "End"]
    table = Table("Relaxed quadratic assignment", columns)
    for order in filter(lambda order: options.wants(f"assignment {order}"), (12,) if options.quick else (20, 25, 30)):
        eye, ones = sparse.eye_array(order), np.ones((1, order))
        sums = LinearConstraint(sparse.vstack([sparse.kron(eye, ones), sparse.kron(ones, eye)]).tocsr(), 1, 1)
        runs, ends = [], set()
        for seed in options.seeds:
            rng = np.random.default_rng(seed)
            places = rng.random((order, 2))
            distances = np.abs(places[:, None] - places).sum(axis=2)
            flows = np.triu(rng.integers(0, 10, (order, order)) * (rng.random((order, order)) < 0.6), 1)
            cost, centre = Quadratic(2 * np.kron(flows + flows.T, distances)), np.full(order**2, 1 / order)
            ours, result = timed(partial(dcx.minimize, cost, centre, bounds=(0, None), constraints=sums))
            theirs, found = timed(partial(quadratic_assignment, flows + flows.T, distances))
            runs.append((ours, theirs, result.fun, found.fun))
            ends.add(result.stationarity)
        ours, theirs, *values = np.median(runs, axis=0).tolist()
        table.add(order, duration(ours), duration(theirs), ours / theirs, *values, ", ".join(sorted(ends)))
    table.note = (
        "Both set out from the centre of the doubly stochastic matrices, and the figures are medians over the seeds. "
        "SciPy's FAQ takes at most 30 steps, and rounds to a permutation. dcx goes on to a d-stationary point of the "
        "relaxed problem, which need not be a permutation, so the values do not compete."
    )
    return table


def run(options: Options) -> Iterator[Table]:
    from bench.convex_models import MODELS

    import_module("dcx.cvxpy")
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for solve in (by_clarabel, lambda problem: problem.solve(method="dcx")):  # the first call imports
            solve(MODELS["control"](np.random.default_rng(0), 1))
        tables = [models(options, "the usual size", 1, range(1) if options.quick else options.seeds)]
        if not options.quick:
            tables.append(models(options, "ten times the size", 10, range(1)))
        tables += [differences(options), assignments(options)]
    yield from tables
