"""Best subsets and small portfolios

`Cardinality(k)` at default effort, on one thread. Times are whole calls from the arrays, without an intercept. Each
residual is the least-squares one on the columns that were chosen. A row of a table stands for twelve instances: columns
correlated by 0, 0.5, 0.7 or 0.9, either with their neighbours or all alike, and signal-to-noise ratios of 1 to 30.
"""

from collections.abc import Iterator
from importlib.util import find_spec
from itertools import combinations, product

import numpy as np
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import dcx
from bench.harness import Options, Table, duration, geometric_mean, race
from dcx.functions import LeastSquares, Quadratic
from dcx.sets import Box, Cardinality, Simplex

VERSIONS = ["abess"]
SIZES = [(50, 20, 5), (100, 60, 10), (60, 300, 8), (1000, 100, 20), (200, 500, 50), (200, 1000, 15), (3000, 400, 40)]
SIZES += [(500, 5000, 25)]


def regressions(m: int, n: int, k: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    rng = np.random.default_rng([m, n, k])
    for rho, (is_chain, ratio) in product((0, 0.5, 0.7, 0.9), ((True, 30), (True, 1), (False, 5))):
        A = rng.normal(size=(m, n))
        if is_chain:
            A = np.ascontiguousarray(lfilter([np.sqrt(1 - rho**2)], [1, -rho], A))
        else:
            A = np.sqrt(1 - rho) * A + np.sqrt(rho) * rng.normal(size=(m, 1))
        signal = A[:, rng.choice(n, k, replace=False)] @ (rng.choice([-1, 1], k) * rng.uniform(0.5, 2, k))
        yield A, signal + rng.normal(size=m) * signal.std() / np.sqrt(ratio)


def residual(A: np.ndarray, b: np.ndarray, x: np.ndarray) -> float:
    columns = A[:, x != 0]
    return float(np.sum((columns @ np.linalg.lstsq(columns, b, rcond=None)[0] - b) ** 2))


def best_subset(A: np.ndarray, b: np.ndarray, k: int, seed: int = 0) -> np.ndarray:
    return dcx.minimize(LeastSquares(A, b), constraints=Cardinality(k), rng=seed, n_threads=1).x


def against_abess(A: np.ndarray, b: np.ndarray, k: int) -> tuple[float, float, float]:
    from abess import LinearRegression

    contenders = {
        "dcx": lambda seed: best_subset(A, b, k, seed),
        "abess": lambda _: LinearRegression(support_size=[k], fit_intercept=False, thread=1).fit(A, b).coef_,
    }
    ours, theirs = race(contenders, range(3), warm_up=False).values()
    return residual(A, b, ours.outputs[0]) / residual(A, b, theirs.outputs[0]), ours.seconds, theirs.seconds


def peer_table(options: Options) -> Table:
    columns = [
        "Rows, columns, k",
        "Residual over abess's: worst",
        "Mean",
        "dcx",
        "abess",
        "Times sooner: worst",
        "Mean",
    ]
    table = Table("Against abess", columns, "Skipped: `abess` is missing.")
    if not find_spec("abess"):
        return table
    for m, n, k in SIZES[: 3 if options.quick else None]:
        ratios, ours, theirs = np.transpose([against_abess(A, b, k) for A, b in regressions(m, n, k)])
        quality, times = (f"{ratios.max():.4f}", f"{geometric_mean(ratios):.4f}"), np.median([ours, theirs], axis=1)
        table.add(f"{m}, {n}, {k}", *quality, *map(duration, times), min(theirs / ours), geometric_mean(theirs / ours))
    table.rows.sort(key=lambda row: row[-2])
    table.note = "Means are geometric, and times are medians."
    return table


def brute_force_table(options: Options) -> Table:
    table = Table("Against brute force", ["Rows, columns, k", "Supports", "Optima found"])
    for m, n, k in [(30, 20, 5), (12, 22, 6), (40, 18, 9), (15, 60, 3), (14, 24, 7)][: 1 if options.quick else None]:
        supports, found = np.array(list(combinations(range(n), k))), []
        for A, b in regressions(m, n, k):
            grams, products = (A.T @ A)[supports[:, :, None], supports[:, None, :]], (A.T @ b)[supports]
            least = b @ b - (np.linalg.solve(grams, products[..., None])[..., 0] * products).sum(axis=1).max()
            found.append(residual(A, b, best_subset(A, b, k)) <= least + 1e-9 * (b @ b))
        table.add(f"{m}, {n}, {k}", len(supports), f"{sum(found)} of {len(found)}")
    table.rows.sort(key=lambda row: int(str(row[-1]).split()[0]))
    return table


def portfolio_row(n: int, k: int, appetite: float, cap: float, seeds: range) -> tuple[object, ...]:
    rng = np.random.default_rng(n)
    factors = 0.05 * rng.normal(size=(n, 8)) + 0.1 * np.eye(8)[0]
    covariance = factors @ factors.T + np.diag(rng.uniform(0.05, 0.3, n) ** 2)
    problem, budget = Quadratic(covariance, -appetite * rng.normal(0.05, 0.03, n)), Simplex(n)
    convex = dcx.minimize(problem, bounds=(0, cap), constraints=budget)
    caps = np.zeros(n)
    caps[np.argsort(-convex.x)[:k]] = cap
    refitted = dcx.minimize(problem, bounds=Box(0, caps), constraints=budget).fun
    limits = {"bounds": (0, cap), "constraints": [budget, Cardinality(k)], "n_threads": 1}
    runs = race({"dcx": lambda seed: dcx.minimize(problem, rng=seed, **limits).x}, seeds)["dcx"]
    ours = max(map(problem, runs.outputs))
    values = (f"{value:.6f}" for value in (convex.fun, refitted, ours))
    return (ours - refitted) / abs(refitted), f"{k} of {n}", appetite, cap, *values, duration(runs.seconds)


def portfolio_table(options: Options) -> Table:
    columns = ["Assets", "Weight of the return", "Cap", "Without the limit", "Its top k, refitted", "dcx", "Time"]
    cases = product([(100, 5), (500, 10)][: 1 if options.quick else None], (0.0, 0.02, 0.2), (1.0, 0.25))
    rows = sorted((portfolio_row(*size, *rest, options.seeds) for size, *rest in cases), reverse=True)
    note = "The value is half the variance less the weighted return. That of dcx is the worst over the seeds."
    return Table("Portfolios on a simplex", columns, note, [row[1:] for row in rows])


def run(options: Options) -> Iterator[Table]:
    with threadpool_limits(1):
        for name, make in (("abess", peer_table), ("brute", brute_force_table), ("portfolios", portfolio_table)):
            if options.wants(name):
                yield make(options)
