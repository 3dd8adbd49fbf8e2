"""CVXPY models

The applications in DCCP's paper, each solved by `solve(method="dcx", seed=s)` and by `solve(method="dccp", seed=s)`
with no other option, on one thread. Each solve gets a new problem, and its time includes translation. By default dcx
makes up to eight starts and `dccp` one, so the time and value of dcx with `k_ccp=1` are given too. Values and
violations are CVXPY's, at the returned points, and lower is better. A value is the median over the seeds, in which a
solve that fails, or breaks a constraint by more than 0.001, counts as infinite. The row with the least gain in time
comes first.
"""

import logging
import statistics
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bench.harness import Options, Runs, Table, best_time, duration, geometric_mean, race

VERSIONS = ["dccp", "cvxpy"]
DCCP_SLACK = 1e-3  # what dccp accepts as feasible
CONTENDERS = {"dcx": {"method": "dcx"}, "one start": {"method": "dcx", "k_ccp": 1}, "dccp": {"method": "dccp"}}


def solve(problems: list[Any], settings: dict[str, Any], seed: int) -> Any:
    """The solved problem, or None if DCCP gave up."""
    try:
        problems[seed].solve(seed=seed, **settings)
    except Exception:
        if settings["method"] == "dcx":
            raise
        return None
    return problems[seed]


def violation(problem: Any) -> float:
    if problem is None or problem.objective.value is None or problem.variables()[0].value is None:
        return np.inf
    return max(float(np.max(constraint.violation())) for constraint in problem.constraints)


def median_value(runs: Runs) -> str:
    values = [float(solved.objective.value) if violation(solved) <= DCCP_SLACK else np.inf for solved in runs.outputs]
    return f"{statistics.median(values):.6g}"


def applications(options: Options, makers: dict[str, Callable[[], Any]]) -> Table:
    seeds, rows = range(1) if options.quick else options.seeds, []
    for settings in CONTENDERS.values():
        solve([makers["Boolean least squares"]()], settings, 0)
    for name, make in makers.items():
        if options.wants(name):
            solvers = {key: partial(solve, [make() for _ in seeds], settings) for key, settings in CONTENDERS.items()}
            runs = race(solvers, seeds, warm_up=False)
            worst = max(map(violation, runs["dcx"].outputs))
            cells = [*map(median_value, runs.values()), f"{worst:.0e}", *(duration(r.seconds) for r in runs.values())]
            rows.append((runs["dccp"].seconds / runs["dcx"].seconds, name, *cells))
    columns = ["Value, dcx", "one start", "dccp", "Worst violation, dcx", "Time, dcx", "one start", "dccp"]
    table = Table("Value and time", ["Application", *columns, "Times faster"])
    for ratio, *cells in sorted(rows):
        table.add(*cells, ratio)
    mean = f"Geometric mean: {geometric_mean(row[0] for row in rows):.0f} times faster." if rows else ""
    table.note = mean
    return table


def translation(options: Options, makers: dict[str, Callable[[int], Any]]) -> Table:
    from dcx.cvxpy._translation import Translation

    def translate(problems: Iterator[Any]) -> None:
        translated = Translation(next(problems))
        translated.model.finish(translated.objective)

    table = Table("Time to translate", ["Model", "Constraints", "Time", "Constraints", "Time", "Growth per constraint"])
    for name, sizes in (("path planning", (100, 1000)), ("circle packing", (29, 90))):
        if options.wants(f"translation of {name}"):
            cells: list[Any] = []
            for size in sizes:
                problems = [makers[name](size // 3 if options.quick else size) for _ in range(2)]
                cells += [len(problems[0].constraints), best_time(partial(translate, iter(problems)), 2)]
            few, short, many, long = cells
            table.add(name, few, duration(short), many, duration(long), (long / many) / (short / few))
    table.note = (
        "Each constraint is a separate CVXPY object. A growth of 1 means that the time follows the model's size."
    )
    return table


def run(options: Options) -> Iterator[Table]:
    if find_spec("dccp") is None:
        yield Table("Skipped", [], "dccp is not installed.")
        return
    from bench.dccp_applications import APPLICATIONS

    for registers_a_method in ("dccp", "dcx.cvxpy"):
        import_module(registers_a_method)
    logging.getLogger("dccp").setLevel(logging.ERROR)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        tables = [applications(options, APPLICATIONS), translation(options, APPLICATIONS)]
    yield from tables
