"""Constrained problems

The default method beside `dccp` and SciPy's L-BFGS-B, from the same uniform random starts, on one thread. Times are
whole calls, with each problem object built beforehand; `dccp` gets 2 starts a problem. Values are recomputed from the
returned points. A gap is relative to the proven optimum, or for generated problems to the best value anyone found.
"""

import csv
import logging
import time
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from itertools import count
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize
from threadpoolctl import threadpool_limits

import dcx
from bench.harness import Options, Table, duration, geometric_mean, race
from dcx.functions import Linear, MaxAffine, Quadratic, SquaredNorm

VERSIONS = ["dccp", "cvxpy"]
HAS_DCCP = find_spec("dccp") is not None
DCCP_STARTS = 2
Solve = Callable[[np.ndarray], np.ndarray]


def dccp_solver(state: Callable, n: int, low: float, high: float) -> Solve:
    """`state(cp, x)` gives a cvxpy objective and its constraints."""
    import cvxpy as cp
    import dccp  # noqa: F401  (registers the method)

    logging.getLogger("dccp").setLevel(logging.ERROR)
    x = cp.Variable(n)
    objective, constraints, initialise = state(cp, x)
    problem = cp.Problem(objective, [x >= low, x <= high, *constraints])

    def solve(x0: np.ndarray) -> np.ndarray:
        x.value = x0
        initialise()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(method="dccp", tau_ini=2)  # a penalty below 1 leaves the subproblem unbounded
        return np.clip(x.value, low, high)

    return solve


def dccp_box_qp(Q: np.ndarray, c: np.ndarray) -> Solve:
    values, vectors = np.linalg.eigh(Q)
    up, down = ((vectors * np.sqrt(np.abs(values) / 2))[:, side].T for side in (values > 0, values < 0))

    def state(cp, x):
        t = cp.Variable()

        def initialise() -> None:
            t.value = np.sum((up @ x.value) ** 2)

        return cp.Maximize(t + c @ x - cp.sum_squares(down @ x)), [t <= cp.sum_squares(up @ x)], initialise

    return dccp_solver(state, len(c), 0, 1)


def compare(solvers: dict[str, Solve], value: Callable, starts: np.ndarray) -> dict[str, tuple[float, np.ndarray]]:
    """Each solver's median time, and its values start by start."""
    contenders = {name: lambda i, solve=solve: solve(starts[i]) for name, solve in solvers.items()}
    slow = {name: contenders.pop(name) for name in ["dccp"] if name in contenders}
    runs = race(contenders, range(len(starts))) | race(slow, range(DCCP_STARTS), warm_up=False)
    return {name: (found.seconds, np.array([value(x) for x in found.outputs])) for name, found in runs.items()}


def box_instances(options: Options) -> Iterator[tuple[str, np.ndarray, np.ndarray, float | None]]:
    if options.data:
        for name, optimum in read_rows(options.data / "boxqp" / "optima.csv")[:: 5 if options.quick else 1]:
            numbers = np.array((options.data / "boxqp" / f"{name}.in").read_text().split(), float)
            n = int(numbers[0])
            yield name, numbers[1 + n :].reshape(n, n), numbers[1 : 1 + n], float(optimum)
    for n in (30, 100):
        rng = np.random.default_rng(n)
        Q = rng.normal(size=(n, n))
        yield f"generated, n = {n}", Q + Q.T, rng.normal(size=n), None


def box_qp_row(Q: np.ndarray, c: np.ndarray) -> tuple[float, float, dict[str, tuple[float, np.ndarray]]]:
    problem, bounds = Quadratic(-Q, -c), Bounds(np.zeros(len(c)), np.ones(len(c)))

    def value(x: np.ndarray) -> float:
        return 0.5 * x @ Q @ x + c @ x

    def with_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        product = Q @ x
        return -x @ (0.5 * product + c), -product - c

    solvers: dict[str, Solve] = {
        "dcx": lambda x0: dcx.minimize(problem, x0, bounds=bounds).x,
        "L-BFGS-B": lambda x0: minimize(with_gradient, x0, jac=True, bounds=bounds, method="L-BFGS-B").x,
    }
    if HAS_DCCP:
        solvers["dccp"] = dccp_box_qp(Q, c)
    best = value(dcx.multistart(problem, 500, bounds=bounds, rng=0).x)
    starts = np.random.default_rng(1).random((50, len(c)))
    # Each different `maxiter` makes dcx compile a new solver.
    limits = count(10**6)
    anew = {"dcx": lambda x0: dcx.minimize(problem, x0, bounds=bounds, maxiter=next(limits)).x}
    first = compare(anew | {"L-BFGS-B": solvers["L-BFGS-B"]}, value, starts)
    return best, first["L-BFGS-B"][0] / first["dcx"][0], compare(solvers, value, starts)


def box_qp(options: Options) -> Table:
    peers = ["L-BFGS-B"] + ["dccp"] * HAS_DCCP
    columns = ["Instance", "Gap of 500 starts", "One start", "Mean gap"]
    columns += [title for peer in peers for title in (f"{peer} gap", "Times sooner")]
    table = Table("Maximising a quadratic over the unit box", [*columns, "First call against L-BFGS-B"])
    summary, first_calls = [], []
    for name, Q, c, optimum in box_instances(options):
        best, first_call, found = box_qp_row(Q, c)
        optimum = optimum or max(best, *(values.max() for _, values in found.values()))
        gaps = {solver: 1 - values.mean() / optimum for solver, (_, values) in found.items()}
        numbers = [number for peer in peers for number in (gaps[peer], found[peer][0] / found["dcx"][0])]
        summary.append([gaps["dcx"], *numbers])
        first_calls.append(first_call)
        cells = [number if i % 2 else f"{number:.2%}" for i, number in enumerate(numbers)]
        best_gap = f"{abs(1 - best / optimum):.4%}"
        table.add(name, best_gap, duration(found["dcx"][0]), f"{gaps['dcx']:.2%}", *cells, first_call)
    ours, *rest = np.transpose(summary)
    means = [geometric_mean(column) if i % 2 else f"{column.mean():.2%}" for i, column in enumerate(rest)]
    table.add("mean (of ratios, geometric)", "", "", f"{ours.mean():.2%}", *means, geometric_mean(first_calls))
    table.note = (
        "Each call follows one of L-BFGS-B's, and so finds the caches cold. Only a first call sets up a solver."
    )
    return table


def max_affine_row(m: int, n: int, seed: int) -> dict[str, tuple[float, np.ndarray]]:
    rng = np.random.default_rng([m, n, seed])
    C, d = rng.normal(size=(m, n)), rng.normal(size=m)
    problem, bounds = -MaxAffine(C, d), Bounds(np.full(n, -10.0), np.full(n, 10.0))
    solvers = {
        "dcx": lambda x0: dcx.minimize(problem, x0, bounds=bounds).x,
        "dccp": dccp_solver(lambda cp, x: (cp.Maximize(cp.max(C @ x + d)), [], lambda: None), n, -10, 10),
    }
    optimum = (10 * np.abs(C).sum(axis=1) + d).max()
    return compare(solvers, lambda x: (C @ x + d).max() / optimum, rng.uniform(-10, 10, (DCCP_STARTS, n)))


def max_affine(options: Options) -> Table:
    columns = ["m by n", "dcx, share of the optimum", "dccp", "dcx time", "dccp time", "Times sooner"]
    table = Table("Maximising max(Cx + d) over a box", columns, "" if HAS_DCCP else "Skipped: `dccp` is missing.")
    for m, n in [(100, 10), (500, 50)] if HAS_DCCP else []:
        rows = [max_affine_row(m, n, seed) for seed in range(2 * len(options.seeds))]
        times = [float(np.median([row[name][0] for row in rows])) for name in ("dcx", "dccp")]
        shares = [f"{np.mean([row[name][1] for row in rows]):.1%}" for name in ("dcx", "dccp")]
        table.add(f"{m} by {n}", *shares, *map(duration, times), times[1] / times[0])
    return table


def read_rows(path: Path) -> list[tuple[str, str]]:
    return [(row[0], row[-1]) for row in list(csv.reader(path.read_text().splitlines()))[1:]]


def crowded_vertex() -> Table:
    columns = ["Method", "Value", "Iterations", "Stationarity", "Time"]
    table = Table("50 variables, with 150 rows active at the start", columns)
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(150, 50))
    rows[:, 0] = -np.abs(rows[:, 0]) - 1
    problem = 0.5 * SquaredNorm() - Linear(rng.normal(size=50) + 4 * np.eye(50)[0])
    for method in ("rfd", "bdca+"):
        began = time.perf_counter()
        result = dcx.minimize(problem, np.zeros(50), constraints=LinearConstraint(rows, ub=0), method=method, rng=0)
        table.add(method, f"{result.fun:.9f}", result.nit, result.stationarity, duration(time.perf_counter() - began))
    return table


def run(options: Options) -> Iterator[Table]:
    with threadpool_limits(1):
        if options.wants("boxqp"):
            yield box_qp(options)
        if options.wants("maxaffine"):
            yield max_affine(options)
        if options.wants("vertex"):
            yield crowded_vertex()
