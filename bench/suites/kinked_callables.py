"""Python functions with kinks

g and h each return a value and one subgradient. Calls are those of g plus those of its subgradient, the final test
included; calls of h and its subgradient stand beside them. Own time is processor time outside the functions, for each
call of g. `--only 1000` adds problems of 1,000 variables, which take some minutes.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import dcx
from bench.harness import Options, Table, duration, geometric_mean
from bench.kinked_callables import Case, Oracle, harder_problems, ten_problems

#: Calls that DBDC (Joki, Bagirov, Karmitsa, Mäkelä and Taheri) takes, in the order of `ten_problems`.
DBDC = [42, 31, 43, 73, 88, 126, 77, 38, 48, 146, 219, 88, 702]
MAXITER = 4000


class Run(NamedTuple):
    result: dcx.Result
    g_calls: int
    h_calls: int
    own_seconds: float  # for each call of g


def solve(case: Case, method: str) -> Run:
    spent: Counter[str] = Counter()

    def part(oracle: Oracle, name: str, which: int) -> Callable[[Any], Any]:
        def call(x: Any) -> Any:
            began = time.process_time()
            answer = oracle(x)[which]
            spent.update({name: 1, "seconds": time.process_time() - began})
            return answer

        return call

    of_h = {} if case.h is None else {"h": part(case.h, "h", 0), "subgrad_h": part(case.h, "h", 1)}
    problem = dcx.Problem(part(case.g, "g", 0), grad_g=part(case.g, "grad_g", 1), **of_h)
    began = time.process_time()
    result = dcx.minimize(problem, case.x0, method=method, maxiter=MAXITER)
    own = time.process_time() - began - spent["seconds"]
    return Run(result, spent["g"] + spent["grad_g"], spent["h"], own / spent["g"])


def run(options: Options) -> Iterator[Table]:
    if options.wants("ten"):
        yield _ten()
    for n in [1000] if options.only == "1000" else [20] if options.quick else [20, 100]:
        if options.wants(f"harder {n}"):
            yield _harder(n)


def _ten() -> Table:
    columns = ["Problem", "DBDC's calls"]
    for method in ("bundle", "auto"):
        columns += [f"`{method}`: calls (of h)", "Above the minimum", "End"]
    table = Table("The ten problems of Joki, Bagirov, Karmitsa and Mäkelä", columns)
    ratios: dict[str, list[float]] = {"bundle": [], "auto": []}
    for (name, case), peer in zip(ten_problems().items(), DBDC, strict=True):
        cells: list[object] = []
        for method, shares in ratios.items():
            result, g_calls, h_calls, _ = solve(case, method)
            shares.append(g_calls / peer)
            cells += [f"{g_calls} ({h_calls})", result.fun - case.least, f"{result.stationarity}, {result.method}"]
        table.add(name, peer, *cells)
    table.note = (
        f"In the geometric mean, `bundle` takes {geometric_mean(ratios['bundle']):.2f} of DBDC's calls, and `auto` "
        f"{geometric_mean(ratios['auto']):.2f}. DBDC's counts were not measured in this run; it misses the minimum of "
        "problem 9. Problems 9 and 10 have a smooth g, so `auto` solves them by BDCA+. Problems 3, 8 and 10 have other "
        "local minima, and small changes to the steps or to the subgradients at a tie decide which one is reached."
    )
    return table


def _harder(n: int) -> Table:
    table = Table(
        f"Harder problems of {n:,} variables",
        ["Problem", "Calls (of h)", "Value", "Above the minimum", "End", "Own time a call"],
        f"By `auto`, for at most {MAXITER:,} iterations. Not every minimum is known.",
    )
    for name, case in harder_problems(n).items():
        result, g_calls, h_calls, own = solve(case, "auto")
        gap = "" if case.least is None else result.fun - case.least
        end = result.stationarity if result.success else result.status.name
        table.add(name, f"{g_calls:,} ({h_calls:,})", f"{result.fun:.10g}", gap, end, duration(own))
    return table
