"""One solve: take the model's steps until they are short, and then ask the judge, whose probes improve the model."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dcx._common.result import BAD_START, Status
from dcx._common.validation import FloatArray
from dcx._core.judge.findings import Finding
from dcx._graph.calls import is_finite
from dcx._graph.composite import Proposal, Sample
from dcx._judge.probes import Probes
from dcx._judge.report import FAILURE
from dcx._judge.sampled import PROBES, Verdict
from dcx._judge.sampled_fall import follow_fall
from dcx._solve.sequential.cuts import follow_cuts, sample_along, turn_to_cuts
from dcx._solve.sequential.restoration import Restoration
from dcx._solve.sequential.search import follow, lower_along, restored
from dcx._solve.sequential.walk import NEAR, Stop, Walk

_WITHIN_NEWTON = 1e-3  # in units: from so near, a step or two on measured curvature end the solve
_MOST_IDLE = 12  # steps in a row that neither gain nor shorten
_MOST_STALLS = 4
_MOST_ESCAPES = 20  # along the judge's directions, and as many more as there are variables
_MOST_RETREATS = 2
# Times the size of x, and of the value: from there a fall is followed. Beyond the third, x has run away.
_FAR, _DEEP, _FARTHEST = 1e8, 1e100, 1e40


class Outcome(NamedTuple):
    here: Sample
    status: int
    finding: int = Finding.UNKNOWN
    multipliers: FloatArray | None = None


def solve(walk: Walk, x0: FloatArray) -> Outcome:
    """From a point that meets the bounds and the linear rows."""
    start = walk.problem.at(x0)
    if not (walk.begin(start) or _enter_domain(walk, start)):
        return Outcome(start, BAD_START)
    try:
        walk.show()
        outcome = Descent(walk).run()
        # Penalties that are too low let the steps cross to a worse valley, or to one that is infeasible.
        for _ in range(_MOST_RETREATS):
            if _is_worse_than_best(walk, outcome):
                walk.here, walk.caution = walk.best, 10 * walk.caution
                walk.reset()
                outcome = Descent(walk).run()
    except Stop as stop:
        return Outcome(walk.best, stop.args[0])
    if _is_worse_than_best(walk, outcome):
        return Outcome(walk.best, Status.NUMERICAL_ERROR, Finding.DESCENDS)
    return outcome


def _enter_domain(walk: Walk, start: Sample) -> bool:
    """A start may lie outside the domain of a block. The model keeps to that, so its solution is a better start."""
    problem = walk.problem
    if problem.is_flat or not is_finite(start.u) or (here := problem.with_jacobian(start)) is None:
        return False
    walk.here = here
    walk.reset()
    step = walk.model.step(here, walk.curvature, np.full(problem.n, np.inf))
    return step is not None and walk.begin(problem.at(step.end.x))


def _is_worse_than_best(walk: Walk, outcome: Outcome) -> bool:
    if not walk.is_best_feasible or outcome.status == Status.UNBOUNDED:
        return False
    best = walk.best
    slack = 10 * walk.penalties @ walk.judge.allowances(best) + walk.noise(best)
    slack += walk.judge.share * max(abs(best.value), walk.judge.share)
    return outcome.status == Status.CONSTRAINTS_NOT_MET or bool(outcome.here.value > best.value + slack)


class Descent:
    """Each of its methods returns the outcome, or None to go on."""

    def __init__(self, walk: Walk) -> None:
        self._walk, self._restoration = walk, Restoration(walk)
        self._start = walk.here
        self._far = _FAR * max(np.abs(walk.here.x).max(), 1.0)
        self._deep = -_DEEP * max(abs(walk.here.value), 1.0)
        self._stalls = self._idle = self._escapes = 0
        self._shortest, self._learnt_at = np.inf, -1

    def run(self) -> Outcome:
        while (outcome := self._iterate()) is None:
            pass
        return outcome

    def _iterate(self) -> Outcome | None:
        walk, here = self._walk, self._walk.here
        walk.check_limits()
        if np.abs(here.x).max() > self._far or here.value < self._deep:
            return self._fall()
        if (step := _propose(walk)) is None:
            walk.check_limits()
            if walk.judge.violation(here) <= 1:
                return self._stall()
            is_moved = self._restoration.step() or self._restoration.kick()
            return None if is_moved else Outcome(walk.best, Status.CONSTRAINTS_NOT_MET)
        self._restoration.end()
        walk.raise_penalties(step.multipliers)
        size = walk.size(step)
        if size <= _near(walk, step) or abs(walk.merit(here) - walk.merit(step.end)) < walk.judge.least_fall:
            if walk.judge.tol < NEAR and walk.sharpen():
                return None
            verdict = ask(walk, step, lenient=False)
            if self._escapes_by(verdict):
                return None
            if verdict.finding < FAILURE:
                return Outcome(here, Status.CONVERGED, verdict.finding, verdict.multipliers)
            if (verdict.finding == Finding.HIDDEN_KINK and turn_to_cuts(walk)) or self._learns(verdict):
                return None
        if not (follow_cuts if walk.blocks.cuts else follow)(walk, step):
            return self._stall()
        least = 1e3 * walk.noise(here) + walk.judge.least_fall
        gains = size > walk.judge.tol and walk.merit(walk.here) < walk.merit(here) - least
        if gains or size < self._shortest / 2:
            self._idle, self._shortest = 0, size if gains and size > NEAR else min(size, self._shortest)
        else:
            self._idle += 1
        return self._stall() if self._idle > _MOST_IDLE + (2 * here.x.size if walk.blocks.cuts else 0) else None

    def _learns(self, verdict: Verdict) -> bool:
        """Once at a point. Each new step may choose another face, which would be measured in turn for ever."""
        if self._learnt_at == self._walk.nit or not absorb(self._walk, verdict.probes):
            return False
        self._learnt_at = self._walk.nit
        return True

    def _stall(self) -> Outcome | None:
        """The steps get no further. Unless the judge is content, try again, each time in another way."""
        walk, problem = self._walk, self._walk.problem
        self._idle, self._shortest = 0, np.inf
        if walk.sharpen():
            return None
        verdict = Verdict(Finding.DEGENERATE)
        if (step := _propose(walk)) is not None:
            verdict = ask(walk, step, lenient=True)
        if self._escapes_by(verdict):
            return None
        if verdict.finding < FAILURE:
            return Outcome(walk.here, Status.CONVERGED, verdict.finding, verdict.multipliers)
        if (verdict.finding == Finding.HIDDEN_KINK or self._stalls) and turn_to_cuts(walk):
            self._stalls = 0
            return None

        self._stalls += 1
        is_feasible = walk.judge.violation(walk.here) <= 1
        if self._stalls == _MOST_STALLS:
            if not walk.is_best_feasible:
                return Outcome(walk.best, Status.CONSTRAINTS_NOT_MET)
            return Outcome(walk.here if is_feasible else walk.best, Status.NUMERICAL_ERROR, verdict.finding)
        if not is_feasible:
            self._restoration.step()
        if self._stalls > 1:
            walk.reset()
        if self._stalls > 2 and problem.shrink(walk.here.x):
            walk.judge.forget()
            walk.here = problem.with_jacobian(walk.here) or walk.here
        absorb(walk, verdict.probes)
        return None

    def _escapes_by(self, verdict: Verdict) -> bool:
        """Follow the direction of a verdict, if it leads anywhere."""
        walk, direction = self._walk, verdict.direction
        if direction is None or not direction.any() or self._escapes > _MOST_ESCAPES + direction.size:
            return False
        self._escapes += 1
        if walk.blocks.cuts and verdict.finding == Finding.DESCENDS:
            return sample_along(walk, direction)
        if (trial := lower_along(walk, direction, verdict.finding == Finding.D_STATIONARY)) is None or not walk.move(
            trial
        ):
            return False
        penalties = walk.penalties
        walk.reset()
        walk.penalties = penalties
        return True

    def _fall(self) -> Outcome | None:
        """x has gone far. If the fall has an end, go on towards it."""
        walk, start = self._walk, self._start
        is_endless, lowest = follow_fall(walk.problem, walk.judge, partial(restored, walk), start.x, walk.here.x)
        if lowest is not None and is_endless:
            return Outcome(lowest, Status.UNBOUNDED)
        walk.check_limits()
        if self._far > _FARTHEST or walk.here.value < self._deep:
            status = Status.NUMERICAL_ERROR if walk.is_best_feasible else Status.CONSTRAINTS_NOT_MET
            return Outcome(walk.best, status, Finding.FALL_NOT_CONFIRMED)
        if lowest is not None and lowest.value < walk.here.value and walk.move(lowest):
            walk.reset()
        self._far = _FAR * np.abs(walk.here.x).max()
        return None


def _propose(walk: Walk) -> Proposal | None:
    """The model's step. Rows that are met to within their allowance count as met, if nothing else will do."""
    step = walk.propose()
    if step is None and walk.here.excess.any() and walk.judge.violation(walk.here) <= 1:
        return walk.propose(walk.problem.on_limits(walk.here))
    return step


def _near(walk: Walk, step: Proposal) -> float:
    """The size of step at which to ask the judge. Where it measures all the curvature, asking early speeds the end."""
    problem, judge, x = walk.problem, walk.judge, step.end.x
    judge.most_probes = max(PROBES, walk.nit // 3)
    free = np.count_nonzero((problem.low < x) & (x < problem.high))
    if problem.is_flat:
        free -= np.count_nonzero(step.multipliers)
    return max(_WITHIN_NEWTON, judge.tol) if free <= judge.most_probes and not walk.blocks.cuts else judge.share


def ask(walk: Walk, step: Proposal, lenient: bool) -> Verdict:
    if walk.model is walk.blocks:
        return walk.judge.on_program(walk.here, step, lenient, walk.blocks.solve, walk.blocks.cuts)
    return walk.judge.on_face(walk.here, step, lenient)


def absorb(walk: Walk, probes: Probes | None) -> bool:
    """Learn what the judge has measured. The directions are conjugate, so no update undoes an earlier one."""
    if probes is None or not probes.bends.size or walk.blocks.cuts:
        return False
    for direction, change, bend in zip(probes.directions, probes.changes, probes.bends, strict=True):
        walk.curvature.absorb(direction * probes.scales, change / probes.scales, 0.0 if bend > 0 else 1e-2)
    return True
