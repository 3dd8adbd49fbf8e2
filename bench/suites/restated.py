"""The same problem in other words

Each problem is solved as it is plainly stated, and again after a change that leaves its answer alone. The aim is at
most 3 times the plain solve plus 10 ms. "Cost" is the time over that allowance, so 1 or less meets it. Times are
processor seconds on one thread, the least of up to three runs. They include making the expression from its matrices,
and for CVXPY, translating the model. Each solve is one descent from the same start.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import dcx
from bench.harness import Options, Table, duration
from tests.twins import restatements
from tests.twins.stated import HUBER, L1, SQUARES, Stated, Term, form, groups, linear

VERSIONS = ["cvxpy", "casadi"]
FACTOR, SLACK = 3, 0.01
CUT, LEAST_CUT, LONGEST = 4, 2.0, 20.0  # a restated solve is stopped at this cost, but has these seconds; a plain one
SHOWN = 15
COLUMNS = ["Cost", "Plain", "Time", "Method", "Ends"]


def sparse_fit(rng: Any, m: int, n: int) -> tuple[Term, float]:
    """A least-squares term, and the largest pull on a variable at zero."""
    A = rng.standard_normal((m, n))
    b = A[:, : m // 10] @ rng.standard_normal(m // 10) + rng.standard_normal(m)
    return Term(0.5, SQUARES, A, -b), np.abs(A.T @ b).max()


def lasso(rng: Any, size: float) -> Stated:
    n = round(2000 * size**0.5)
    fit, pull = sparse_fit(rng, n // 10, n)
    return Stated([fit, Term(0.1 * pull, L1)], np.zeros(n))


def group_lasso(rng: Any, size: float) -> Stated:
    n = 5 * round(400 * size**0.5)
    fit, pull = sparse_fit(rng, n // 10, n)
    return Stated([fit, Term(0.2 * pull, groups(n // 5, 5))], np.zeros(n))


def mcp(rng: Any, size: float) -> Stated:
    n = round(600 * size**0.5)
    fit, _ = sparse_fit(rng, n // 4, n)
    return Stated([fit, Term(n / 12, L1), Term(-n / 12, HUBER)], np.zeros(n))


def sparse_symmetric(rng: Any, n: int) -> Any:
    places = rng.integers(n, size=(2, 3 * n))
    half = sparse.csr_array((rng.standard_normal(3 * n), tuple(places)), shape=(n, n))
    return half + half.T


def sparse_quadratic_in_a_box(rng: Any, size: float) -> Stated:
    n = round(2000 * size)
    terms = [Term(1.0, form(sparse_symmetric(rng, n))), Term(1.0, linear(rng.standard_normal(n)))]
    return Stated(terms, np.zeros(n), -np.ones(n), np.ones(n))


def dense_quadratic_on_a_simplex(rng: Any, size: float) -> Stated:
    n = round(300 * size**0.5)
    Q, total = rng.standard_normal((n, n)), (np.ones((1, n)), np.ones(1), np.ones(1))
    return Stated([Term(1.0, form(Q + Q.T))], np.full(n, 1 / n), np.zeros(n), np.full(n, np.inf), (total,))


def sparse_quadratic_program(rng: Any, size: float) -> Stated:
    n = round(1000 * size)
    rows = np.repeat(np.arange(n // 2), 5)
    columns = (2 * rows + rng.integers(-50, 50, rows.size)) % n
    A, x0 = sparse.csr_array((rng.standard_normal(rows.size), (rows, columns)), shape=(n // 2, n)), rng.random(n)
    terms = [Term(1.0, form(sparse.diags_array(rng.uniform(0.1, 1, n)).tocsr())), Term(1.0, linear(rng.normal(size=n)))]
    return Stated(terms, x0, np.zeros(n), np.full(n, 10.0), ((A, np.full(n // 2, -np.inf), A @ x0 + 0.1),))


def least_deviations(rng: Any, size: float) -> Stated:
    m = round(500 * size)
    A = rng.standard_normal((m, 40))
    return Stated([Term(1.0, L1, A, A @ rng.standard_normal(40) + rng.standard_t(3, m))], np.zeros(40))


KINDS = [lasso, group_lasso, mcp, sparse_quadratic_in_a_box, dense_quadratic_on_a_simplex, sparse_quadratic_program]
KINDS.append(least_deviations)


def infinite_bounds(case: Any, rng: Any) -> Any:
    low, high = restatements.limits_of(case.stated)
    return case.with_parts(low=low, high=high)


CHANGES = {"infinite_bounds": infinite_bounds} | {change.__name__: change for change in restatements.SINGLE}


class Run(NamedTuple):
    seconds: float
    x: Any
    result: Any

    @property
    def ending(self) -> str:
        return self.result.stationarity if self.result.success else self.result.status.name


def by_blocks(stated: Stated, limit: float) -> Run:
    began = time.process_time()
    problem, arguments = stated.as_blocks()
    result = dcx.minimize(problem, stated.x0, max_time=limit, n_threads=1, **arguments)
    return Run(time.process_time() - began, result.x, result)


def by_cvxpy(stated: Stated, limit: float) -> Run:
    problem, x = stated.as_model()
    x.value = stated.x0
    return solve_model(problem, x, limit)


def solve_model(problem: Any, x: Any, limit: float) -> Run:
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        problem.solve(method="dcx", k_ccp=1, seed=0, max_time=limit, n_threads=1)
    return Run(time.process_time() - began, x.value, problem.solver_stats.extra_stats)


def quickest(solve: Callable[[float], Run], limit: float) -> Run:
    runs = [solve(limit)]
    while len(runs) < 3 and sum(run.seconds for run in runs) < 0.15:
        runs.append(solve(limit))
    return min(runs, key=lambda run: run.seconds)


def beside(plain: Run, solve: Callable[[float], Run]) -> tuple[Run, list[object]]:
    """The restated solve, and its cells under `COLUMNS`."""
    allowed = FACTOR * plain.seconds + SLACK
    own = quickest(solve, max(CUT * allowed, LEAST_CUT))
    return own, [own.seconds / allowed, duration(plain.seconds), duration(own.seconds), own.result.method, own.ending]


def run(options: Options) -> Iterator[Table]:
    threadpool_limits(1)
    for name, size in [("usual", 1), ("tenfold", 10)][: 1 if options.quick else 2]:
        yield from sweep(options, name, size)
    if options.wants("pairs"):
        yield pairs(options)
    if options.wants("ball"):
        yield box_and_ball(options)


def sweep(options: Options, title: str, size: float) -> Iterator[Table]:
    cells = []
    for kind in KINDS:
        if not (names := [name for name in (*CHANGES, "cvxpy") if options.wants(f"{title} {kind.__name__} {name}")]):
            continue
        stated = kind(np.random.default_rng(0), size)
        plain, first = quickest(partial(by_blocks, stated), LONGEST), restatements.as_restated(stated, 10.0)
        for name in names:
            case = first if name == "cvxpy" else CHANGES[name](first, np.random.default_rng(1))
            own, row = beside(plain, partial(by_cvxpy if name == "cvxpy" else by_blocks, case.stated))
            gap = (stated.value(case.back(own.x)) - plain.result.fun) / abs(plain.result.fun)
            cells.append([kind.__name__.replace("_", " "), name.replace("_", " "), *row, f"{gap:.0e}"])
    cells.sort(key=lambda cell: -cell[2])
    shown = cells if options.only else cells[:SHOWN]
    note = (
        f"{sum(cell[2] <= 1 for cell in cells)} of {len(cells)} cells meet the aim, and the median cost is "
        f"{np.median([cell[2] for cell in cells] or [0]):.2f}. These are the worst. The gap is that of the value, "
        "relative to the plain solve's; a nonconvex problem may end in another minimum."
    )
    if cells:
        yield Table(f"{title.capitalize()} size", ["Problem", "Restated", *COLUMNS, "Gap"], note, shown)


def phase_retrieval(n: int, names_measurements: bool, limit: float) -> Run:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((3 * n, n)) + 1j * rng.standard_normal((3 * n, n))
    magnitudes = np.abs(A @ (rng.standard_normal(n) + 1j * rng.standard_normal(n)))
    parts, x = (np.c_[A.real, -A.imag], np.c_[A.imag, A.real]), cp.Variable(2 * n, value=rng.standard_normal(2 * n))
    measured, constraints = cp.vstack([part @ x for part in parts]), []
    if names_measurements:
        named = cp.Variable((2, 3 * n), value=measured.value)
        measured, constraints = named, [named == measured]
    problem = cp.Problem(cp.Minimize(0), [*constraints, cp.norm(measured, 2, axis=0) == magnitudes])
    return solve_model(problem, x, limit)


def pairs(options: Options) -> Table:
    def changed(kind: Any, change: Any, solve: Any = by_blocks) -> tuple[Any, Any]:
        stated = kind(np.random.default_rng(0), 1)
        restated = change(restatements.as_restated(stated, 10.0), np.random.default_rng(1)).stated
        return partial(solve, stated), partial(solve, restated)

    def shifted_penalty(case: Any, rng: Any) -> Any:
        (fit, penalty), shift = case.stated.terms, rng.standard_normal(case.size.size)
        moved = [fit._replace(b=fit.argument(shift)), penalty._replace(A=sparse.eye_array(shift.size), b=shift)]
        return case.with_parts(terms=moved, x0=-shift)

    ball, n = restatements.idle_ball, 16 if options.quick else 128
    rows = {
        ("lasso", "its l1 term composed with the identity and a shift"): changed(lasso, shifted_penalty),
        ("group lasso", "infinite bounds"): changed(group_lasso, infinite_bounds),
        ("MCP", "an idle row"): changed(mcp, restatements.idle_row),
        ("MCP", "an idle ball"): changed(mcp, ball),
        ("sparse quadratic in a box", "an idle ball"): changed(sparse_quadratic_in_a_box, ball),
        ("dense quadratic on a simplex", "an idle ball"): changed(dense_quadratic_on_a_simplex, ball),
        ("sparse quadratic program, by CVXPY", "an idle ball"): changed(sparse_quadratic_program, ball, by_cvxpy),
        (f"phase retrieval, {n} complex unknowns, by CVXPY", "a variable for each measurement"): (
            partial(phase_retrieval, n, False),
            partial(phase_retrieval, n, True),
        ),
    }
    table = Table("Pairs that users write", ["Problem", "Restated", *COLUMNS])
    for names, (plain, restated) in rows.items():
        table.add(*names, *beside(quickest(plain, LONGEST), restated)[1])
    table.rows.sort(key=lambda row: -row[2])
    return table


def by_ipopt(Q: Any, c: np.ndarray, level: float) -> tuple[float, np.ndarray]:
    import casadi

    x = casadi.MX.sym("x", c.size)
    value = casadi.bilin(casadi.DM(sparse.csc_matrix(Q)), x, x) / 2 + casadi.dot(c, x)
    quiet = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
    solver = casadi.nlpsol("ball", "ipopt", {"x": x, "f": value, "g": casadi.sumsqr(x)}, quiet)
    began = time.process_time()
    end = solver(x0=np.zeros(c.size), lbx=-1, ubx=1, lbg=-np.inf, ubg=level)["x"].full().ravel()
    return time.process_time() - began, end


def box_and_ball(options: Options) -> Table:
    title = "A sparse indefinite quadratic in a box and an active ball"
    if not find_spec("casadi"):
        return Table(title, [], "`casadi`, which brings IPOPT, is not installed.")
    columns = [
        "Variables",
        "x'x / n at most",
        "Time over IPOPT's",
        "dcx",
        "IPOPT",
        "Method",
        "Ends",
        "Value",
        "IPOPT's",
    ]
    table = Table(title, columns, "IPOPT has exact second derivatives, and its time leaves out their making.")
    for n, share in [(200, 0.3)] if options.quick else [(1000, 0.6), (1000, 0.3), (1000, 0.03), (2000, 0.3)]:
        free = sparse_quadratic_in_a_box(np.random.default_rng(0), n / 2000)
        stated, (square, cost) = replace(free, limits=(([Term(1.0, SQUARES)], share * n),)), free.terms
        ours = quickest(partial(by_blocks, stated), LONGEST)
        seconds, theirs = by_ipopt(square.atom.Q, cost.slope(stated.x0), share * n)
        times = ours.seconds / seconds, duration(ours.seconds), duration(seconds)
        values = (f"{stated.value(x):.6g}" for x in (ours.x, theirs))
        table.add(n, share, *times, ours.result.method, ours.ending, *values)
    table.rows.sort(key=lambda row: -row[2])
    return table
