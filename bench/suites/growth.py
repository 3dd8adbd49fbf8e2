"""Growth with ten times the size

The work in [the table of growth](../limits.md#growth) at a usual size and at ten times that size, on one thread, beside
the factors that the table allows. A time is the best of three; memory is the peak that the call allocates, beyond its
input. Fixed costs pull a factor down, and data that leaves the cache pushes it up.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist
from threadpoolctl import threadpool_limits

import dcx
from bench.clustering_data import mixture
from bench.harness import Options, Table, best_time, duration, peak_bytes
from dcx import cones, sets
from dcx.functions import L1Norm, LeastSquares, Linear, Quadratic, SquaredNorm

Work = Callable[[], object]


def noise(*shape: int) -> np.ndarray:
    return np.random.default_rng(shape).normal(size=shape)


def expression_poll(n: int) -> Work:
    chain = sparse.eye_array(n - 1, n) - sparse.eye_array(n - 1, n, k=1)
    problem, x = LeastSquares(chain, noise(n - 1)) - L1Norm(), noise(n)
    return lambda: dcx.certify(problem, x)


def callable_poll(n: int) -> Work:
    problem = dcx.Problem(lambda x: x @ x, lambda x: 0.0)
    return lambda: dcx.certify(problem, np.ones(n))


def greedy_moves(n: int) -> Work:
    problem = Quadratic(noise(n, n) + noise(n, n).T)
    return lambda: dcx.minimize(problem, np.full(n, 0.5), method="gfd", bounds=(0, 1), maxiter=n // 2)


def simplex_poll(n: int) -> Work:
    problem = Linear(noise(n))
    return lambda: dcx.certify(problem, np.full(n, 1 / n), constraints=sets.Simplex(n))


def polyhedron_poll(n: int) -> Work:
    problem, region = Linear(noise(n)), sets.Polyhedron(noise(20, n), np.zeros(20))
    return lambda: dcx.certify(problem, np.zeros(n), constraints=region)


def polygon_rays(m: int) -> Work:
    angles = 2 * np.pi * np.arange(m) / m
    return lambda: cones.generators(np.c_[np.cos(angles), np.sin(angles), -np.ones(m)])


def draws(m: int) -> Work:
    rows = np.c_[noise(m, 9), np.full(m, -3.0)]
    return lambda: cones.sample(rows, size=100, rng=0)


def scaling_steps(n: int) -> Work:
    targets, x = pdist(noise(n, 5)), noise(n, 2)
    return lambda: dcx.minimize(dcx.problems.Scaling(targets.copy()), x, method="dca", maxiter=10)


def clustering(d: int, k: int) -> Callable[[int], Work]:
    def make(n: int) -> Work:
        points = mixture(n, d, k)
        return lambda: dcx.minimize(dcx.problems.Clustering(points, k), rng=0)

    return make


def least_deviations(m: int) -> Work:
    problem = L1Norm().compose(noise(m, 20), noise(m))
    return lambda: dcx.minimize(problem)


def small_constraints(n: int) -> Work:
    pairs = sparse.eye_array(2 * n, format="csr")
    outside = [SquaredNorm().compose(pairs[2 * i : 2 * i + 2]) >= 1 for i in range(n)]
    problem = LeastSquares(pairs, noise(2 * n))
    return lambda: dcx.minimize(problem, constraints=outside)


def best_subset(n: int) -> Work:
    problem = LeastSquares(noise(200, n), noise(200, n)[:, :10].sum(axis=1) + noise(200))
    return lambda: dcx.minimize(problem, constraints=sets.Cardinality(10), rng=0)


def starts(count: int) -> Work:
    problem = Quadratic(noise(20, 20) + noise(20, 20).T)
    return lambda: dcx.multistart(problem, count, bounds=(0, 1), rng=0, n_threads=1)


def history(iterations: int) -> Work:
    problem, method = SquaredNorm() - (1 - 1e-6) * SquaredNorm(), dcx.methods.DCA.published()
    return lambda: dcx.minimize(problem, np.ones(100), method=method, maxiter=iterations, history=True)


class Case(NamedTuple):
    name: str
    make: Callable[[int], Work]
    size: int
    time: int  # the factors allowed
    memory: int


CASES = [
    Case("poll of a sparse expression in n variables", expression_poll, 10_000, 10, 10),
    Case("poll of callables in n variables, whose values cost n", callable_poll, 200, 100, 10),
    Case("n / 2 moves of GFD on a dense quadratic", greedy_moves, 200, 100, 10),
    Case("poll on a simplex of n variables", simplex_poll, 10_000, 10, 10),
    Case("poll with 20 active rows in n variables", polyhedron_poll, 500, 10, 10),
    Case("rays of a cone with n rows in 3 variables", polygon_rays, 100, 100, 100),
    Case("100 draws from a cone with n rows in 10 variables", draws, 100, 10, 10),
    Case("10 iterations of `Scaling` on n objects, with their table", scaling_steps, 500, 100, 100),
    Case("clustering n points in 2 dimensions, k = 100", clustering(2, 100), 200_000, 10, 10),
    Case("clustering n points in 16 dimensions, k = 64", clustering(16, 64), 100_000, 10, 10),
    Case("clustering n points in 256 dimensions, k = 1,000", clustering(256, 1000), 6_000, 10, 10),
    Case("least absolute deviations of n rows in 20 variables", least_deviations, 2_000, 10, 10),
    Case("n nonconvex constraints, each on two variables of its own", small_constraints, 300, 10, 10),
    Case("best 10 of n columns, with 200 rows", best_subset, 1_000, 10, 10),
    Case("n starts", starts, 1_000, 10, 10),
    Case("history of n iterations", history, 1_000, 10, 10),
]


def run(options: Options) -> Iterator[Table]:
    table = Table("From n to 10 n", ["Work", "n", "Time", "Factor", "Allowed", "Memory", "Factor", "Allowed"])
    for case in (case for case in CASES if options.wants(case.name)):
        size = case.size // 5 if options.quick else case.size
        with threadpool_limits(1):
            works = [case.make(n) for n in (size, 10 * size)]
            (small, large), (short, long) = map(peak_bytes, works), (best_time(work, 3) for work in works)
        memory = f"{small / 1e3:,.0f} kB"
        table.add(case.name, size, duration(short), long / short, case.time, memory, large / small, case.memory)
    yield table
