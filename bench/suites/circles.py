"""Equal circles in a square

n points in the unit square are spread as far apart as possible, which packs n equal circles. Each pair is one
nonconvex constraint. All solvers begin at the same uniformly random points, on one thread. Their models are built
before the clock starts, though dcx compiles its own within each call. Radii are recomputed from the returned points.
"""

import statistics
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import optimize, sparse
from scipy.spatial.distance import pdist
from threadpoolctl import threadpool_limits

import dcx
from bench.harness import Options, Table, duration, race
from dcx.functions import Linear, SquaredNorm

VERSIONS = ["casadi", "dccp", "cvxpy"]
Solve = Callable[[int], np.ndarray]


def run(options: Options) -> Iterator[Table]:
    threadpool_limits(1)
    for name, table in {"records": records, "peers": peers, "dccp": against_dccp, "many": many}.items():
        if options.wants(name):
            yield table(options)


def start(n: int, seed: int) -> np.ndarray:
    """The coordinates, and last the square of the least distance."""
    return np.r_[np.random.default_rng([n, seed]).random(2 * n), 0]


def radius(x: np.ndarray) -> float:
    distance = pdist(np.clip(x[:-1], 0, 1).reshape(-1, 2)).min()
    return float(distance / (2 + 2 * distance))


def bounds(n: int) -> list[tuple[float, float]]:
    return [(0, 1)] * (2 * n) + [(0, 2)]


def model(n: int) -> dict[str, Any]:
    last, constraints = Linear(np.eye(1, 2 * n + 1, 2 * n)[0]), []
    for i, j in zip(*np.triu_indices(n, 1), strict=True):
        places = [0, 1, 0, 1], [2 * i, 2 * i + 1, 2 * j, 2 * j + 1]
        difference = sparse.csc_array(([1.0, 1, -1, -1], places), shape=(2, 2 * n + 1))
        constraints.append(SquaredNorm().compose(difference) >= last)
    return {"problem": -last, "bounds": bounds(n), "constraints": constraints}


def by_dcx(n: int) -> Solve:
    arguments = model(n)
    return lambda seed: dcx.minimize(x0=start(n, seed), **arguments).x


def by_slsqp(n: int) -> Solve:
    """It gets the distances themselves: with their squares it often ends with coincident points."""
    (i, j), gradient = np.triu_indices(n, 1), -np.eye(2 * n + 1)[-1]
    pairs = np.arange(i.size)

    def gaps(x: np.ndarray) -> np.ndarray:
        return pdist(x[:-1].reshape(n, 2), "euclidean") - x[-1]

    def jacobian(x: np.ndarray) -> np.ndarray:
        points, rows = x[:-1].reshape(n, 2), np.zeros((i.size, n, 2))
        rows[pairs, i] = (points[i] - points[j]) / np.maximum(pdist(points), 1e-300)[:, None]
        rows[pairs, j] = -rows[pairs, i]
        return np.c_[rows.reshape(i.size, -1), -np.ones(i.size)]

    arguments = {"bounds": bounds(n), "constraints": {"type": "ineq", "fun": gaps, "jac": jacobian}}
    arguments |= {"jac": lambda _: gradient, "method": "SLSQP", "options": {"maxiter": 1000, "ftol": 1e-10}}
    return lambda seed: optimize.minimize(lambda x: -x[-1], start(n, seed), **arguments).x


def by_ipopt(n: int) -> Solve:
    import casadi

    x = casadi.SX.sym("x", 2 * n + 1)
    pairs = zip(*np.triu_indices(n, 1), strict=True)
    gaps = casadi.vertcat(*(casadi.sumsqr(x[2 * i : 2 * i + 2] - x[2 * j : 2 * j + 2]) - x[2 * n] for i, j in pairs))
    quiet = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
    solver = casadi.nlpsol("circles", "ipopt", {"x": x, "f": -x[2 * n], "g": gaps}, quiet)
    high = np.array(bounds(n))[:, 1]
    return lambda seed: solver(x0=start(n, seed), lbx=0, ubx=high, lbg=0, ubg=np.inf)["x"].full().ravel()


def by_dccp(n: int) -> Solve:
    import cvxpy as cp
    import dccp  # noqa: F401 (it registers the method)

    points, distance = cp.Variable((n, 2)), cp.Variable()
    pairs = zip(*np.triu_indices(n, 1), strict=True)
    apart = [cp.norm(points[i] - points[j]) >= distance for i, j in pairs]
    problem = cp.Problem(cp.Maximize(distance), [*apart, points >= 0, points <= 1, distance >= 0, distance <= 2])

    def solve(seed: int) -> np.ndarray:
        points.value, distance.value = start(n, seed)[:-1].reshape(n, 2), 0.0
        with warnings.catch_warnings(action="ignore"):
            problem.solve(method="dccp", seed=seed)
        return np.r_[points.value.ravel(), 0]

    return solve


def records(options: Options) -> Table:
    if options.data is None:
        return Table("Records", [], "They need `--data`.")
    best_known = dict(np.loadtxt(options.data / "packing" / "square.csv", delimiter=",", skiprows=1))
    table = Table("Records, with 200 starts", ["Circles", "Short of the record by", "Starts that reach it", "Time"])
    for n in range(2, 11 if options.quick else 31):
        solve = {"dcx": lambda seed, m=model(n): dcx.multistart(starts=200, rng=seed, n_threads=1, **m)}  # noqa: B008
        runs = race(solve, [0], warm_up=False)["dcx"]
        gaps = best_known[n] - np.array([radius(x) for x in runs.outputs[0].all_x if np.isfinite(x).all()])
        table.add(n, f"{max(gaps.min(), 0):.1e}", int((gaps < 1e-6).sum()), duration(runs.seconds))
    table.rows.sort(key=lambda row: row[2])
    reached = sum(row[2] > 0 for row in table.rows)
    table.note = f"{reached} of {len(table.rows)} radii are within 1e-6 of the record in E. Specht's Packomania."
    return table


def compare(table: Table, n: int, makers: dict[str, Callable[[int], Solve]], seeds: range) -> None:
    runs = race({name: make(n) for name, make in {"dcx": by_dcx, **makers}.items()}, seeds)
    radii = {name: statistics.mean(map(radius, own.outputs)) for name, own in runs.items()}
    ours = runs["dcx"].seconds
    for name in makers:
        theirs = runs[name].seconds
        table.add(n, name, duration(ours), duration(theirs), theirs / ours, f"{radii['dcx'] / radii[name] - 1:+.2%}")
    table.rows.sort(key=lambda row: row[4])


COLUMNS = ["Circles", "Peer", "dcx", "Peer's time", "Times sooner", "Mean radius over the peer's"]


def peers(options: Options) -> Table:
    makers, note = {"SLSQP": by_slsqp}, "SLSQP is SciPy's. Both peers get exact derivatives."
    if find_spec("casadi"):
        makers["IPOPT"] = by_ipopt
        note += " IPOPT comes with `casadi`."
    table = Table("One start, against general solvers", COLUMNS, f"{note} There are 12 starts.")
    for n in [10] if options.quick else [10, 20, 25, 30]:
        compare(table, n, makers, range(12))
    return table


def against_dccp(options: Options) -> Table:
    if not find_spec("dccp"):
        return Table("One start, against `dccp`", [], "`dccp` is not installed.")
    table = Table("One start, against `dccp`", COLUMNS, "There are two starts.")
    for n in [4] if options.quick else [8]:
        compare(table, n, {"`dccp`": by_dccp}, range(2))
    return table


def many(options: Options) -> Table:
    table = Table("Many circles, from one start", ["Circles", "Constraints", "Time", "Radius", "`maxcv`", "Ends"])
    for n in [50] if options.quick else [200]:
        solve = {"dcx": lambda seed, n=n, m=model(n): dcx.minimize(x0=start(n, seed), **m)}  # noqa: B008
        runs = race(solve, [0], warm_up=False)["dcx"]
        result = runs.outputs[0]
        cells = duration(runs.seconds), f"{radius(result.x):.6f}", result.maxcv, result.stationarity
        table.add(n, f"{n * (n - 1) // 2:,}", *cells)
    return table
