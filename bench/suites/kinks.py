"""Kinks in g

Problems whose g is not smooth, solved with default settings on one thread. Times are medians of interleaved runs after
a warm-up. They include making the expression, except where a note says otherwise. Values are recomputed with NumPy.
"""

import statistics
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import optimize, sparse
from threadpoolctl import threadpool_limits

import dcx
from bench.harness import Options, Table, duration, race
from dcx.functions import GroupNorm, L1Norm, LargestK, LeastSquares, Linear, Smooth
from tests.twins.ten_problems import ten_problems

VERSIONS = ["skglm"]
GAMMA = 3.0


def run(options: Options) -> Iterator[Table]:
    threadpool_limits(1)
    for name, table in {"group": group_mcp, "deviations": deviations, "trimmed": trimmed, "ten": ten}.items():
        if options.wants(name):
            yield table(options)


def ten(options: Options) -> Table:
    columns = ["Problem", "Value", "Least value", "Ends", "Time"]
    table = Table("The ten problems of Joki, Bagirov, Karmitsa and Mäkelä", columns, "The expressions are made before.")
    for name, problem, start, least in ten_problems([2, 5, 10] if options.quick else [2, 5, 10, 50, 100]):
        runs = race({"dcx": lambda _, p=problem, x0=start: dcx.minimize(p, x0)}, options.seeds)["dcx"]
        result = runs.outputs[0]
        table.add(name, problem(result.x), least, result.stationarity, duration(runs.seconds))
    table.rows.sort(key=lambda row: -round(row[1] - row[2], 6))
    return table


def regression(seed: int, m: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Heavy-tailed noise, and a tenth of the rows far off."""
    rng = np.random.default_rng([2, seed])
    A = rng.standard_normal((m, n))
    return A, A @ rng.standard_normal(n) + 0.3 * rng.standard_t(3, m) + 20 * (np.arange(m) < m // 10)


def by_linprog(A: np.ndarray, b: np.ndarray, method: str) -> np.ndarray:
    """The dual program, which has n rows and is much the quicker of the two."""
    return -optimize.linprog(-b, A_eq=A.T, b_eq=np.zeros(A.shape[1]), bounds=(-1, 1), method=method).eqlin.marginals


def deviations(options: Options) -> Table:
    columns = ["Size", "dcx", "`linprog`", "Times sooner", "Value over `linprog`'s, less 1"]
    note = "`linprog` solves the dual program; the quicker of its simplex and interior methods counts."
    table = Table("Least absolute deviations", columns, note)
    for m, n in [(500, 20)] if options.quick else [(200, 10), (2000, 50), (5000, 20)]:
        data = {seed: regression(seed, m, n) for seed in options.seeds}
        runs = race(
            {
                "dcx": lambda seed, d=data: dcx.minimize(L1Norm().compose(d[seed][0], -d[seed][1])).x,
                "simplex": lambda seed, d=data: by_linprog(*d[seed], "highs-ds"),
                "interior": lambda seed, d=data: by_linprog(*d[seed], "highs-ipm"),
            },
            options.seeds,
        )
        ours, theirs = runs["dcx"].seconds, min(runs["simplex"].seconds, runs["interior"].seconds)
        ends = zip(data.values(), runs["dcx"].outputs, runs["simplex"].outputs, strict=True)
        excess = max(np.abs(A @ x - b).sum() / np.abs(A @ y - b).sum() - 1 for (A, b), x, y in ends)
        table.add(f"{m:,} x {n}", duration(ours), duration(theirs), theirs / ours, float(excess))
    table.rows.sort(key=lambda row: row[3])
    return table


def lifted_by_hand(A: np.ndarray, b: np.ndarray, k: int) -> np.ndarray:
    """One more variable for each residual makes g linear on a polyhedron."""
    (m, n), eye = A.shape, sparse.eye_array(len(b))
    rows = sparse.block_array([[A, -eye], [-A, -eye]])
    problem = Linear(np.r_[np.zeros(n), np.ones(m)]) - LargestK(k).compose(np.c_[A, np.zeros((m, m))], -b)
    constraints = optimize.LinearConstraint(rows, ub=np.r_[b, -b])
    return dcx.minimize(problem, np.r_[np.zeros(n), np.abs(b)], constraints=constraints).x[:n]


def trimmed(options: Options) -> Table:
    columns = ["Size", "dcx", "Lifted by hand", "Times sooner", "Mean value", "Lifted by hand"]
    table = Table("Trimmed least absolute deviations", columns, "The largest tenth of the residuals is left out.")
    m, n = (100, 5) if options.quick else (500, 20)
    data, k = {seed: regression(seed, m, n) for seed in options.seeds}, m // 10
    runs = race(
        {
            "dcx": lambda seed: dcx.minimize((L1Norm() - LargestK(k)).compose(data[seed][0], -data[seed][1])).x,
            "lifted": lambda seed: lifted_by_hand(*data[seed], k),
        },
        options.seeds,
    )
    values = [
        statistics.mean(
            np.sort(np.abs(A @ x - b))[:-k].sum() for (A, b), x in zip(data.values(), own.outputs, strict=True)
        )
        for own in runs.values()
    ]
    ours, theirs = runs["dcx"].seconds, runs["lifted"].seconds
    table.add(f"{m} x {n}", duration(ours), duration(theirs), theirs / ours, *(f"{value:.6g}" for value in values))
    return table


class Tasks:
    """Several responses that share a few features. Each row of coefficients is a group."""

    def __init__(self, seed: int, m: int, n: int, tasks: int) -> None:
        rng = np.random.default_rng([3, seed])
        X = rng.standard_normal((m, n))
        X[:, 1:] += 0.5 * X[:, :-1]
        self.X = np.asfortranarray(X * np.sqrt(m) / np.linalg.norm(X, axis=0))
        used = rng.choice(n, m // 20, replace=False)
        self.Y = np.asfortranarray(self.X[:, used] @ rng.standard_normal((used.size, tasks)))
        self.Y += 2 * rng.standard_normal((m, tasks))
        self.alpha = 0.1 * np.linalg.norm(self.X.T @ self.Y, axis=1).max() / m
        loss = LeastSquares(sparse.kron(sparse.eye_array(tasks), self.X, "csc"), self.Y.T.ravel()) / m
        groups = np.tile(np.arange(n), (tasks, 1))
        self.problem = loss + self.alpha * GroupNorm(groups) - Smooth(self.relief, self.relief_gradient)
        self.start = np.zeros((tasks, n))

    def relief(self, W: np.ndarray) -> float:
        """What the penalty takes back from the group norm: a Huber function of each group's norm."""
        norms = np.sqrt(np.einsum("ij,ij->j", W, W))
        capped = np.minimum(norms, self.alpha * GAMMA)
        return capped @ (norms - capped / 2) / GAMMA

    def relief_gradient(self, W: np.ndarray) -> np.ndarray:
        return W * (self.alpha / np.maximum(np.sqrt(np.einsum("ij,ij->j", W, W)), self.alpha * GAMMA))

    def value(self, W: np.ndarray) -> float:
        loss = ((self.X @ W.T - self.Y) ** 2).sum() / (2 * len(self.Y))
        return loss + self.alpha * np.linalg.norm(W, axis=0).sum() - self.relief(W)

    def by_skglm(self) -> Any:
        from skglm.datafits import QuadraticMultiTask
        from skglm.penalties import BlockMCPenalty
        from skglm.solvers import MultiTaskBCD

        solver = MultiTaskBCD(tol=1e-8, fit_intercept=False)
        return solver.solve(self.X, self.Y, QuadraticMultiTask(), BlockMCPenalty(self.alpha, GAMMA))[0].T


def group_mcp(options: Options) -> Table:
    columns = [
        "Rows x features x tasks",
        "dcx",
        "`skglm`",
        "Time over `skglm`'s",
        "Value over `skglm`'s, less 1: worst",
        "mean",
    ]
    if not find_spec("skglm"):
        return Table("Group MCP", [], "`skglm` is not installed.")
    note = "`skglm` is already compiled, and has `tol=1e-8`. The expression is made before."
    table = Table("Group MCP", columns, note)
    for size in [(100, 200, 3)] if options.quick else [(200, 500, 5), (500, 2000, 3), (300, 1000, 10)]:
        cases = {seed: Tasks(seed, *size) for seed in options.seeds}
        runs = race(
            {
                "dcx": lambda seed, c=cases: dcx.minimize(c[seed].problem, c[seed].start).x,
                "skglm": lambda seed, c=cases: c[seed].by_skglm(),
            },
            options.seeds,
        )
        ends = zip(cases.values(), runs["dcx"].outputs, runs["skglm"].outputs, strict=True)
        excess = [float(case.value(ours) / case.value(theirs) - 1) for case, ours, theirs in ends]
        ours, theirs = runs["dcx"].seconds, runs["skglm"].seconds
        name = " x ".join(map(str, size))
        table.add(name, duration(ours), duration(theirs), ours / theirs, max(excess), statistics.mean(excess))
    table.rows.sort(key=lambda row: -row[3])
    return table
