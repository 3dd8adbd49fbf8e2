"""Smooth Python functions under constraints

CUTEst's problems of at most 12 variables and 30 constraints go through `dcx.scipy_method`, from their standard starts,
with default settings and at most 1,000 iterations (IPOPT: 300, with its limited-memory Hessian). Every constraint is a
callable. A call is a point at which values are asked for, or one at which derivatives are; dcx's end test is counted.
Ratios of calls are over the problems that both sides solve.

An end is *at the best* if it meets the constraints to 1e-6, and its value is within 1e-4 of the lowest such value that
any solver found (relative, above 1). Each success of dcx is checked apart from it: the point must meet the constraints,
and SLSQP, held to a small box about it, must find no feasible point that is lower by 1e-6. That check
allows a violation of 1e-12, which at the cusp of HS13 is worth 2e-4, so it refutes even the true minimum.

dcx was tuned on the problems from A to L. Those from M to Z were held out. They, the runs without derivatives and
SciPy's tests need `--only all`, which made this page.
"""

import statistics
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from time import process_time

import numpy as np
from threadpoolctl import threadpool_limits

from bench import cutest, sparse_callables
from bench.cutest import Case, Run
from bench.harness import Options, Table, duration, geometric_mean
from dcx import Status

VERSIONS = ["optiprofiler", "cyipopt-wheels"]
_FEASIBLE, _AT_BEST = 1e-6, 1e-4
_SECONDS = 5.0  # for each solver on a sparse problem


def run(options: Options) -> Iterator[Table]:
    threadpool_limits(1)
    if not (find_spec("optiprofiler") and find_spec("cyipopt")):
        return
    is_whole = options.only == "all"
    halves = ["A to L", "M to Z"][: 1 + is_whole]
    if is_whole or options.wants("constraints"):
        yield small("Under constraints", "ln", "SLSQP", True, halves, options)
    if is_whole:
        yield small("The same without derivatives", "ln", "SLSQP", False, halves, options)
    if is_whole or options.wants("bounds"):
        yield small("With only bounds", "b", "L-BFGS-B", True, halves, options)
    if is_whole or options.wants("sparse"):
        yield large(200 if options.quick else 1000)
    if is_whole:
        yield scipy_tests()


_case = cache(Case)


@cache
def _run(name: str, solver: str, has_derivatives: bool) -> Run:
    return cutest.solve(_case(name), solver, has_derivatives)


def small(title: str, kinds: str, peer: str, has_derivatives: bool, halves: list[str], options: Options) -> Table:
    columns = ["Names", "Problems", "At the best: dcx", peer, "IPOPT", "Successes of dcx", "Claims refuted"]
    table = Table(title, [*columns, f"Calls over {peer}'s: geometric mean", "Mean", "Worst"])
    notes = []
    for half in halves:
        names = [name for name in cutest.names(kinds) if (name.upper() < "M") == (half == "A to L")]
        hits, ratios, missed, refuted, successes, count = np.zeros(3, int), {}, [], [], 0, 0
        for name in names[:: 10 if options.quick else 1]:
            runs = _run(name, "dcx", has_derivatives), _run(name, peer, has_derivatives), _run(name, "IPOPT", True)
            if _is_refuted(_case(name), runs[0]):
                refuted.append(name)
            values = np.array([end.fun if end.violation <= _FEASIBLE else np.inf for end in runs])
            if not np.isfinite(best := np.nanmin(values)):
                continue
            is_best = values <= best + _AT_BEST * max(abs(best), 1)
            hits, count, successes = hits + is_best, count + 1, successes + runs[0].success
            if is_best[0] and is_best[1]:
                ratios[name] = runs[0].calls / runs[1].calls
            if not is_best[0]:
                missed.append(name + ("" if runs[0].success else " (no success)"))
        worst = max(ratios, key=ratios.__getitem__)
        means = geometric_mean(ratios.values()), statistics.mean(ratios.values()), f"{ratios[worst]:.1f} ({worst})"
        table.add(half, count, *hits, successes, ", ".join(refuted) or 0, *means)
        notes.append(f"From {half}, dcx is not at the best on {', '.join(missed) or 'any'}.")
    notes.append("IPOPT has derivatives." * (not has_derivatives))
    table.note = " ".join(notes).strip()
    return table


def _is_refuted(case: Case, end: Run) -> bool:
    if end.result.status == Status.UNBOUNDED:
        return not (end.violation <= _FEASIBLE and end.fun < -1e10)
    if not end.success:
        return False
    near = cutest.solve(case.around(end.x, 1e-3), "SLSQP", tol=1e-13, maxiter=20)
    is_lower = near.violation <= max(end.violation, 1e-12) and near.fun < end.fun - 1e-6 * max(abs(end.fun), 1)
    return bool(is_lower or not end.violation <= _FEASIBLE)


def large(n: int) -> Table:
    columns = ["Problem", "dcx", "IPOPT", "Ratio", "Value: dcx", "IPOPT", "Calls of dcx"]
    note = f"Processor time of one run, on one thread. Each solver is stopped after {_SECONDS:g} s."
    table = Table(f"Sparse Jacobians, {n:,} variables", columns, note)
    for make in sparse_callables.PROBLEMS:
        case, ends, times = make(n), [], []
        for solver in (sparse_callables.by_dcx, sparse_callables.by_ipopt):
            began = process_time()
            ends.append(solver(case, _SECONDS))
            times.append(process_time() - began)
        values = [f"{case.fun(end.x):.7g}" + ("" if end.success else ", no success") for end in ends]
        table.add(make.__name__, *map(duration, times), times[0] / times[1], *values, ends[0].nfev + ends[0].njev)
    return table


def scipy_tests() -> Table:
    from bench.scipy_tests import run_scipy_tests

    passed, failures = run_scipy_tests()
    note = f"{passed} of the {passed + len(failures)} tests that ask for either method pass with dcx in its place. "
    note += "The fields that only trust-constr has are not read after a success."
    table = Table("SciPy's own tests of SLSQP and trust-constr", ["Fails", "With"], note)
    for name, reason in failures.items():
        table.add(f"`{name}`", reason[:70].replace("|", ""))
    return table
