"""Building blocks

Problems stated with `dcx.functions` and solved with default settings on one thread. Times are medians of interleaved
runs after a warm-up, and values are recomputed with NumPy from the returned points.
"""

import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, sparse

import dcx
from bench.harness import Options, Table, duration, peak_bytes, race
from dcx._core.objectives.inspector import Inspector
from dcx._core.runtime.context import Context
from dcx.functions import Huber, L1Norm, LeastSquares, Linear, Logistic, MaxAffine, Quadratic, SquaredNorm

VERSIONS = ["skglm"]
GAMMA = 3.0
EXAMPLE = 1.5 * SquaredNorm() + Linear([1, 1]) - (L1Norm() + 0.5 * SquaredNorm())


def run(options: Options) -> Iterator[Table]:
    tables = {"overhead": overhead, "mcp": mcp, "growth": growth, "chain": chain, "routines": routines}
    try:
        from threadpoolctl import threadpool_limits
    except ImportError:
        yield Table("Threads", [], "threadpoolctl is not installed, so the peers may use several threads.")
    else:
        threadpool_limits(1)
    for name, table in tables.items():
        if options.wants(name):
            yield table(options)


def repeated(call: Callable[[], object], count: int) -> Callable[[int], None]:
    def loop(_: int) -> None:
        for _ in range(count):
            call()

    return loop


def overhead(options: Options) -> Table:
    x0, count = np.array([0.0, 1.0]), 300

    def quadratic(x: np.ndarray) -> tuple[float, np.ndarray]:
        return x @ x + x[0] + x[1], 2 * x + 1

    calls = {
        "L-BFGS-B on x'x + x1 + x2, with its gradient": lambda: optimize.minimize(
            quadratic, x0, jac=True, method="L-BFGS-B"
        ),
        "`minimize` on Example 3.1": lambda: dcx.minimize(EXAMPLE, x0),
        "the same, making the expression anew each time": lambda: dcx.minimize(
            SquaredNorm() + Linear([1, 1]) - L1Norm(), x0
        ),
    }
    runs = race({name: repeated(call, count) for name, call in calls.items()}, options.seeds)
    table = Table("One call in two variables", ["Call", "Time", "Share of L-BFGS-B"])
    peer = next(iter(runs.values())).seconds
    for name, timed in runs.items():
        table.add(name, duration(timed.seconds / count), timed.seconds / peer)
    return table


def regression(seed: int, A: Any, nonzeros: int, share: float) -> tuple[Any, np.ndarray, float]:
    """Scale the columns to unit norm and plant a solution. The penalty is a share of the least that gives 0."""
    rng = np.random.default_rng([1, seed])
    norms = np.sqrt((A * A).sum(axis=0))
    A = A @ sparse.diags_array(1 / np.maximum(norms, 1e-12)) if sparse.issparse(A) else A / norms
    truth = np.zeros(A.shape[1])
    truth[rng.choice(len(truth), nonzeros, replace=False)] = rng.normal(size=nonzeros)
    b = A @ truth + 0.01 * rng.normal(size=A.shape[0])
    return A, b, share * abs(A.T @ b).max()


def solve_mcp(A: Any, b: np.ndarray, alpha: float) -> dcx.Result:
    return dcx.minimize(LeastSquares(A, b) + alpha * L1Norm() - Huber(alpha * GAMMA) / GAMMA, n_threads=1)


def mcp_value(A: Any, b: np.ndarray, alpha: float, x: np.ndarray) -> float:
    inside = np.minimum(abs(x), alpha * GAMMA)
    return float(np.sum((A @ x - b) ** 2) / 2 + np.sum(alpha * inside - inside**2 / (2 * GAMMA)))


def mcp(options: Options) -> Table:
    m, n, nonzeros = (180, 640, 20) if options.quick else (720, 2560, 80)
    columns = ["Correlation", "Penalty", "dcx", "skglm", "Time ratio", "Value ratio", "Lower / equal / higher"]
    note = (
        f"{m} x {n} Gaussian designs with {nonzeros} nonzeros and gamma = {GAMMA:g}; neighbouring columns have "
        "the given correlation, and the penalty is a share of the least that gives zero. Both sides start from "
        "a matrix in column order, and dcx's time includes making the expression. skglm runs at its default "
        "tolerance, with its code already compiled. "
        "Ratios are dcx over skglm; values within 1e-9 count as equal."
    )
    try:
        from skglm import MCPRegression
    except ImportError:
        return Table("MCP regression", [], "skglm is not installed.")
    table = Table("MCP regression", columns, note)
    for correlation, share in [(0, 0.1), (0, 0.02), (0, 0.004), (0.9, 0.1), (0.9, 0.02)]:
        cases = []
        for seed in options.seeds:
            A = np.random.default_rng(seed).normal(size=(n, m)).T
            for j in range(1, n if correlation else 0):
                A[:, j] = correlation * A[:, j - 1] + np.sqrt(1 - correlation**2) * A[:, j]
            cases.append(regression(seed, A, nonzeros, share))
        # skglm takes the mean over rows, so the same problem has its data scaled by the root of their number.
        scaled = [(np.sqrt(m) * A, np.sqrt(m) * b, alpha) for A, b, alpha in cases]

        def peer(seed: int, scaled: list = scaled) -> np.ndarray:
            A, b, alpha = scaled[seed]
            return MCPRegression(alpha, GAMMA, fit_intercept=False).fit(A, b).coef_

        runs = race({"dcx": lambda seed, cases=cases: solve_mcp(*cases[seed]).x, "skglm": peer}, options.seeds)
        ours, theirs = ([mcp_value(*case, x) for case, x in zip(cases, r.outputs, strict=True)] for r in runs.values())
        ratios = np.divide(ours, theirs)
        lower, higher = np.sum(ratios < 1 - 1e-9), np.sum(ratios > 1 + 1e-9)
        seconds = [timed.seconds for timed in runs.values()]
        tally = f"{lower} / {len(ratios) - lower - higher} / {higher}"
        table.add(correlation, share, *map(duration, seconds), seconds[0] / seconds[1], f"{ratios.mean():.5f}", tally)
    return table


def growth(options: Options) -> Table:
    columns = ["Shape", "Nonzeros", "Time", "Per nonzero", "Peak memory", "Bytes per nonzero", "Ends"]
    note = "MCP regression on sparse designs with 20 entries a column, from making the expression to the result."
    table = Table("Growth with the nonzeros", columns, note)
    for n in (2_000, 8_000) if options.quick else (2_000, 8_000, 32_000, 128_000):
        rng, m = np.random.default_rng(n), n // 2
        entries = rng.normal(size=20 * n), (rng.integers(m, size=20 * n), np.repeat(np.arange(n), 20))
        case = regression(0, sparse.csc_array(entries, shape=(m, n)), n // 100, 0.05)
        timed = race({"dcx": lambda _, case=case: solve_mcp(*case)}, options.seeds, warm_up=False)["dcx"]
        peak, nonzeros = peak_bytes(partial(solve_mcp, *case)), case[0].nnz
        times = duration(timed.seconds), duration(timed.seconds / nonzeros)
        table.add(
            f"{m} x {n}", nonzeros, *times, f"{peak / 2**20:.1f} MiB", peak / nonzeros, timed.outputs[0].stationarity
        )
    return table


def chain(options: Options) -> Table:
    sizes = (2, 10, 50) if options.quick else (2, 10, 50, 200)
    note = (
        "The value reached on x'x - sum |x_i - x_(i-1)| from x_i = 0.1 i. A star marks a point that `certify` rejects."
    )
    table = Table("The chain problem", ["Method", *(f"n = {n}" for n in sizes), f"Time at n = {sizes[-1]}"], note)
    table.add("minimum", *(f"{1.5 - n:g}" for n in sizes), "")
    for method in ("auto", "dca", "bdca", "bdca+", "gfd", "rfd", "pra"):
        cells = []
        for n in sizes:
            problem = SquaredNorm() - L1Norm().compose(sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n))
            solve = partial(dcx.minimize, problem, 0.1 * np.arange(1, n + 1), method=method, max_time=0.25)
            timed = race({"dcx": lambda seed, solve=solve: solve(rng=seed)}, options.seeds)["dcx"]
            result = timed.outputs[0]
            value = result.x @ result.x - abs(np.diff(result.x)).sum()
            mark = "" if dcx.certify(problem, result.x).stationary else " *"
            cells.append(f"{value:.6g}{mark}" + ("" if result.success else f" ({result.status.name.lower()})"))
        table.add(method, *cells, duration(timed.seconds))
    return table


def routines(options: Options) -> Table:
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(500, 50)), rng.normal(size=500)
    cases = {
        "Example 3.1": EXAMPLE,
        "Quadratic, 100 x 100": Quadratic(rng.normal(size=(100, 100)), rng.normal(size=100)),
        "-MaxAffine, 500 x 50": -MaxAffine(A, b),
        "LeastSquares, 500 x 50, with MCP": LeastSquares(A, b) + L1Norm() - Huber(3) / 3,
        "Logistic, 500 x 50": Logistic(A, np.sign(b)),
    }

    def seconds(routine: Callable[[int], object]) -> float:
        began = time.perf_counter()
        routine(100)
        count, times = int(0.5 / (time.perf_counter() - began)) + 1, []
        for _ in options.seeds:
            began = time.perf_counter()
            routine(count)
            times.append((time.perf_counter() - began) / count)
        return statistics.median(times)

    floor = seconds(lambda count: [A.T @ b for _ in range(count)])
    note = f"Compiled loops over one routine. NumPy multiplies the 500 x 50 matrix by a vector in {duration(floor)}."
    table = Table("Routines", ["Expression", "Value", "Change along a coordinate"], note)
    for name, problem in cases.items():
        x = rng.normal(size=problem._shape)
        inspector = Inspector(problem._compile(Context(), x.shape, False))
        inspector.move_to(x)
        inspector.aim(np.arange(len(x)) == 0)
        table.add(
            name, *(duration(seconds(call)) for call in (partial(inspector.value, x), partial(inspector.change, 0.1)))
        )
    return table
