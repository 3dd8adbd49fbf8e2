"""Solve restated problems, and judge each claim on the problem as it was first stated.

    python -m tests.twins.trials 100                  # 100 problems of each kind, in every restatement
    python -m tests.twins.trials 100 --kind lasso --restatement shifted --form blocks --list
    python -m tests.twins.trials 1 --first 17 ...     # seed 17 alone

In a debugger, ``Trial(kind, seed).restated(restatement).stated`` is the problem of a case.
"""

import argparse
import time
import warnings
import zlib
from collections import Counter
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import dcx

from .kinds import CONVEX, KINDS
from .restatements import RESTATEMENTS, as_restated

FORMS = ("blocks", "callables", "cvxpy")
#: How a case ends. Only the first is right, and the last three are faults.
VERDICTS = SOLVED, UNDECIDED, UNSOLVED, CHANGED, FALSE, ERROR = (
    "solved",
    "undecided",  # at a stationary point, without the claim
    "unsolved",
    "changed",  # certify finds descent from the end of the plain solve, once that is restated
    "false",
    "error",
)
GAP, VIOLATION = 1e-5, 1e-5  # in the first problem, whose data are of size 1
SECONDS = 10.0  # for one solve, which should take milliseconds
# One problem in so many has more variables, since dcx simplifies none of the smallest.
_LARGER_TURNS, _LARGER = 32, 75
# CVXPY and callables take one case in so many, as they are slower, and callables with a kink in g far slower.
_TURNS, _TURNS_WITH_KINKS = 5, 25


class Outcome(NamedTuple):
    kind: str
    restatement: str
    form: str
    seed: int
    verdict: str
    detail: str
    seconds: float


class Trial:
    """One problem, whose reference solve serves all its restatements."""

    def __init__(self, kind, seed):
        self.kind, self.seed = kind, seed
        rng = self._rng(kind)
        self.stated = KINDS[kind](rng, int(rng.integers(2, 9)) + _LARGER * (seed % _LARGER_TURNS == _LARGER_TURNS - 1))
        self._stationary = []
        self._least, x = self.stated.convex_minimum(self.stated.x0)
        self._case = as_restated(self.stated, max(np.abs(x).max(), 1.0))
        self._start_is_high = self._gap(self.stated.x0, self._least) > 100 * GAP

    def _rng(self, name):
        return np.random.default_rng([zlib.crc32(f"{self.kind} {name}".encode()), self.seed])

    def restated(self, restatement):
        return RESTATEMENTS[restatement](self._case, self._rng(restatement))

    def _gap(self, x, least):
        return (self.stated.value(x) - least) / (1 + abs(least))

    def fault(self, x):
        """Why x is no minimum of a convex problem, or no critical point of another; empty if it is."""
        if not (violation := self.stated.violation(x)) <= VIOLATION:
            return f"violation {violation:.2g}"
        if self.kind in CONVEX:
            return "" if (gap := self._gap(x, self._least)) <= GAP else f"gap {gap:.2g}"
        if any(np.abs(x - known).max() < 1e-3 and self._gap(x, least) <= GAP for known, least in self._stationary):
            return ""
        least = self.stated.convex_minimum(x)[0]
        if not (gap := self._gap(x, least)) <= GAP:
            return f"a DC step gains {gap:.2g}"
        self._stationary.append((x, least))
        return ""

    @cached_property
    def _plain_end(self):
        """A point that is stationary to nearly all its digits, if one is found."""
        problem, arguments = self.stated.as_blocks()
        result = dcx.minimize(problem, self.stated.x0, tol=1e-11, max_time=SECONDS, **arguments)
        return result.x if result.stationarity == "d-stationary" and not self.fault(result.x) else None

    def run(self, restatement, form):
        case, began = self.restated(restatement), time.process_time()
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            try:
                verdict, detail = self._solve_model(case) if form == "cvxpy" else self._solve(case, form)
            except Exception as error:
                verdict, detail = ERROR, f"{type(error).__name__}: {error}"
        return Outcome(self.kind, restatement, form, self.seed, verdict, detail, time.process_time() - began)

    def _solve(self, case, form):
        problem, arguments = case.stated.as_blocks() if form == "blocks" else case.stated.as_callables()
        result = dcx.minimize(
            problem, case.stated.x0, max_time=SECONDS if form == "blocks" else SECONDS / 10, **arguments
        )
        verdict, detail = self._judge(case, result, result.x, result.fun, result.success)
        if verdict == FALSE or form != "blocks":
            return verdict, detail
        if self.seed % 2:
            if self._start_is_high and dcx.certify(problem, case.stated.x0, **arguments):
                return FALSE, "certify accepts the start"
        elif self._plain_end is not None:
            certificate = dcx.certify(problem, case.forth(self._plain_end), **arguments)
            if certificate.direction is not None and verdict == SOLVED:
                return CHANGED, f"slope {certificate.slope:.2g}"
        return verdict, detail

    def _solve_model(self, case):
        problem, z = case.stated.as_model()
        z.value = case.stated.x0
        try:
            problem.solve(method="dcx", k_ccp=1, seed=0, max_time=SECONDS)
        except cp.SolverError as error:
            if "dcx failed" not in str(error):
                raise
            return UNSOLVED, str(error)
        result, is_optimal = problem.solver_stats.extra_stats, problem.status == cp.OPTIMAL
        return self._judge(case, result, z.value, problem.value, is_optimal)

    def _judge(self, case, result, z, value, is_success):
        ending = f"{result.status.name} by {result.method}"
        if result.status in (dcx.Status.UNBOUNDED, dcx.Status.INFEASIBLE):
            return FALSE, ending
        if z is None:
            return UNSOLVED, ending
        x, is_claimed = case.back(z), is_success and result.stationarity == "d-stationary"
        fault = self.fault(x)
        if is_success and not fault and not abs(self._gap(x, value / case.factor)) <= GAP:
            fault = f"fun is off by {self._gap(x, value / case.factor):.2g}"
        if fault:
            is_false = is_claimed or (is_success and fault.startswith("violation"))
            return FALSE if is_false else UNSOLVED, f"{ending}, {result.stationarity}: {fault}"
        return (SOLVED, ending) if is_claimed else (UNDECIDED, f"{ending}: {result.message[:90]}")


def outcomes(seeds, kinds=KINDS, restatements=RESTATEMENTS, forms=FORMS):
    """Every restatement as blocks. Unless they are asked for alone, the slower forms take turns."""
    for seed in seeds:
        for kind in kinds:
            trial = Trial(kind, seed)
            for restatement in restatements:
                for form in forms:
                    turns = _TURNS_WITH_KINKS if form == "callables" and trial.stated.has_kink_in_g else _TURNS
                    is_due = (seed + list(RESTATEMENTS).index(restatement)) % turns == FORMS.index(form)
                    is_due &= form != "callables" or trial.stated.x0.size < _LARGER
                    if form == "blocks" or len(forms) == 1 or is_due:
                        yield trial.run(restatement, form)


def summary(found):
    """The count of each verdict by form, kind and restatement, and the shares that matter."""
    lines = [f"{'':20}" + "".join(f"{name:>10}" for name in (*VERDICTS, "ms a case"))]
    for field in ("form", "kind", "restatement"):
        for name in dict.fromkeys(getattr(outcome, field) for outcome in found):
            own = [outcome for outcome in found if getattr(outcome, field) == name]
            counts, seconds = Counter(outcome.verdict for outcome in own), sum(outcome.seconds for outcome in own)
            cells = "".join(f"{counts[verdict] or '.':>10}" for verdict in VERDICTS)
            lines.append(f"{name:20}{cells}{1e3 * seconds / len(own):10.1f}")
        lines.append("")
    counts = Counter(outcome.verdict for outcome in found)
    lines.append(
        f"{len(found)} cases: {counts[FALSE]} false claims, {share_solved(found):.2%} of the convex ones solved, "
        f"{counts[UNDECIDED] / len(found):.2%} undecided"
    )
    return "\n".join(lines)


def share_solved(found):
    convex = [outcome.verdict in (SOLVED, CHANGED) for outcome in found if outcome.kind in CONVEX]
    return np.mean(convex) if convex else 1.0


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", type=int, help="the number of problems of each kind")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    for name, choices in (("kind", KINDS), ("restatement", RESTATEMENTS), ("form", FORMS)):
        parser.add_argument(f"--{name}", nargs="+", choices=list(choices), default=list(choices))
    parser.add_argument("--list", nargs="*", choices=VERDICTS, help="print these cases; by default all but the solved")
    options = parser.parse_args()
    listed, found = () if options.list is None else options.list or VERDICTS[1:], []
    seeds = range(options.first, options.first + options.cases)
    for outcome in outcomes(seeds, options.kind, options.restatement, options.form):
        found.append(outcome)
        if outcome.verdict in listed:
            print(*outcome[:5], f"({outcome.detail})", flush=True)
    print(summary(found))


if __name__ == "__main__":
    main()
