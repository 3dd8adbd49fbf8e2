"""The judge of a program: is a point feasible, is it d-stationary, and does the value fall without end?

A solver's duals are checked as they are. Where they do not settle the matter, or there are none, the judge searches for
better evidence, and checks that in the same way. Points are in the program's own variables, z = x / program.units.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dcx._common.result import Status
from dcx._common.validation import FloatArray
from dcx._core.judge.balance import Balance
from dcx._core.judge.findings import Finding
from dcx._core.judge.survey import Survey
from dcx._core.methods.lagrangian.restoration import Restoration
from dcx._core.methods.lagrangian.rounds import Rounds
from dcx._core.objectives.graph.graph import Graph
from dcx._core.runtime.context import Context
from dcx._graph.program import Kind, Program
from dcx._judge.falls import Stop, Walk
from dcx._judge.pieces import BALANCED, PieceSearch, Verdict
from dcx._judge.report import FAILURE

LOCAL_STIFFNESS = 1e3  # of rounds that should stay near their start
_POLISHING_ROUNDS, _POLISHING_STIFFNESS = 12, 1e5
_STEPS = 10.0 ** np.arange(-1, -10, -1)  # in lengths, along a direction that should descend
_SIDESTEP = 1e-3  # in lengths
_SUFFICIENT = 0.1  # of the fall that the slope promises
_LEAST_FALL = 1e-4  # in tolerances, of the size of the objective's terms, as in the descent test
_WELL_INSIDE = 1e-2  # of the allowance: a point that is to show a fall may not owe it to a violation
_FAR = 5e4  # times the size of its first point, from which the lowest point of a fall is worth a new start


class Standing(NamedTuple):
    value: float
    maxcv: float  # the largest violation of a limit, in its own units
    violation: float  # the largest beside its allowance

    @property
    def is_feasible(self) -> bool:
        return self.violation <= 1


class Ruling(NamedTuple):
    """All that may be said of a point."""

    z: FloatArray
    status: int
    finding: int
    standing: Standing
    duals: FloatArray | None = None  # of every argument, after a success
    lower: FloatArray | None = None  # a feasible point that was seen to be lower

    @property
    def is_success(self) -> bool:
        return self.status == Status.CONVERGED


class ProgramJudge:
    """One thread's judge of a program."""

    def __init__(self, program: Program, context: Context, tol: float) -> None:
        self.program, self._context, self._tol = program, context, tol
        self.survey = Survey(Graph(context, program), tol)
        self.balance = Balance(self.survey)
        self._limits = program.starts[:-1][program.kinds == Kind.LIMIT]

    @cached_property
    def _rounds(self) -> Rounds:
        """They only search for evidence."""
        return Rounds(Graph(self._context, self.program), self.balance)

    @cached_property
    def _restoration(self) -> Restoration:
        return Restoration(self.survey)

    def standing(self, z: FloatArray) -> Standing:
        return Standing(*self.survey(z))

    def rule(self, z: FloatArray, duals: FloatArray | None = None, limit: int | None = None) -> Ruling:
        """The ruling on the end of a solve, or with the status of a `limit`, on a solve that was cut short."""
        standing = self.standing(z)
        if limit is not None:
            return Ruling(z, limit, Finding.UNKNOWN, standing)
        if not standing.is_feasible:
            return Ruling(z, Status.CONSTRAINTS_NOT_MET, Finding.UNKNOWN, standing)
        if self.survey.is_at_pole:
            return Ruling(z, Status.UNBOUNDED, Finding.UNKNOWN, standing)
        verdict = self._examine(z, duals)
        if verdict.finding < FAILURE:
            return Ruling(z, Status.CONVERGED, verdict.finding, standing, verdict.duals)
        return Ruling(z, Status.NUMERICAL_ERROR, verdict.finding, standing, lower=verdict.lower)

    def examine(self, z: FloatArray, duals: FloatArray | None = None) -> Verdict:
        """The verdict at a feasible point. A direction comes only with a feasible point that was seen to be lower."""
        self.survey(z)
        return self._examine(z, duals)

    def _examine(self, z: FloatArray, duals: FloatArray | None) -> Verdict:
        if self.survey.is_lost_in_rounding():
            return Verdict(Finding.LOST_IN_ROUNDING)
        verdict = Verdict(self.balance(duals), self.survey.graph.partials.copy())
        if verdict.finding in (Finding.D_STATIONARY, Finding.NOT_FINITE):
            return verdict
        if verdict.finding == Finding.STEEP:
            return verdict._replace(lower=self._lower_beside(z))
        search = PieceSearch(self.program, self.balance, self._context)
        if verdict.finding not in BALANCED:
            verdict = self._confirmed(z, search.one_piece())
            if verdict.finding not in (*BALANCED, Finding.DESCENDS):
                verdict = self._polished(z, verdict)
            if verdict.finding != Finding.CRITICAL:
                return verdict
            self._weigh(z, verdict.duals)
            search = PieceSearch(self.program, self.balance, self._context)
        others = self._confirmed(z, search.every_piece(verdict))
        is_decided = others.finding in (Finding.D_STATIONARY, Finding.DESCENDS)
        return others if is_decided else Verdict(Finding.TOO_MANY_PIECES, verdict.duals)

    def multipliers(self, duals: FloatArray | None) -> FloatArray:
        """Those of all the limits, in their order; NaN without duals."""
        return np.full(self._limits.size, np.nan) if duals is None else duals[self._limits]

    def _weigh(self, z: FloatArray, duals: FloatArray | None) -> Verdict:
        self.survey(z)
        return Verdict(self.balance(duals), self.survey.graph.partials.copy())

    def _polished(self, z: FloatArray, verdict: Verdict) -> Verdict:
        """Curvature may balance z within the resolution. The duals of a stationary point beside it show that."""
        rounds = self._fresh_rounds(_POLISHING_ROUNDS)
        rounds.run(z.copy(), _POLISHING_STIFFNESS, duals=verdict.duals)
        polished = self._weigh(z, rounds.duals)
        return verdict if polished.finding == Finding.UNBALANCED else polished

    def _confirmed(self, z: FloatArray, verdict: Verdict) -> Verdict:
        """The same, but a direction stays only if it leads to a lower feasible point."""
        if verdict.direction is None:
            return verdict
        here, program = self.standing(z), self.program
        least_fall = max(_LEAST_FALL * self._tol * self.survey.magnitude, self.survey.blur)
        scale = 1 / np.abs(verdict.direction / self.survey.variable_lengths).max()
        for step in scale * _STEPS:
            if -step * verdict.slope < least_fall:
                break
            move = step * verdict.direction
            trial = self.restored(np.clip(z + move, program.low, program.high), max(here.violation, _WELL_INSIDE))
            if trial is None or np.linalg.norm(trial - z - move) > 0.5 * np.linalg.norm(move):
                continue
            if self.standing(trial).value < here.value + min(_SUFFICIENT * step * verdict.slope, -least_fall):
                return verdict._replace(lower=trial)
        return Verdict(Finding.UNBALANCED if verdict.is_flat else Finding.DEGENERATE, verdict.duals)

    def _lower_beside(self, z: FloatArray) -> FloatArray | None:
        """Where slopes say nothing, a step in general position may still be lower."""
        value, draws = self.standing(z).value, np.random.default_rng(0).uniform(-0.5, 0.5, z.size)
        move = _SIDESTEP * (draws + np.copysign(0.5, draws)) * np.maximum(np.abs(z), self.program.length)
        trials = (self.restored(np.clip(z + side * move, self.program.low, self.program.high)) for side in (1, -1))
        return next((trial for trial in trials if trial is not None and self.standing(trial).value < value), None)

    def restored(self, z: FloatArray, violation: float = 1.0) -> FloatArray | None:
        """A point near z, or z itself, with no more than this violation; None if none is found."""
        if self.standing(z).violation <= violation:
            return z
        self._restoration(point := z.copy())
        if not self.standing(point).violation <= violation:
            self._fresh_rounds(-1).restore(point := z.copy(), LOCAL_STIFFNESS)
            self._restoration(point)
        return point if self.standing(point).violation <= violation else None

    def sharpened(self, z: FloatArray) -> FloatArray:
        """A feasible z, moved to meet its constraints to rounding if that can be done."""
        self._restoration(point := z.copy(), True)
        return point if self.standing(point).violation <= self.standing(z).violation else z

    def _fresh_rounds(self, most: int) -> Rounds:
        self._rounds.seed(0, 0)
        self._rounds.nit, self._rounds.maxiter = 0, most
        return self._rounds

    def follow(self, near: FloatArray, far: FloatArray) -> Ruling:
        """Rule on the claim that the value falls without end, from about `near` on through about `far`.

        If the fall ends, but a long way out, `lower` is its lowest point.
        """
        if (base := self._visit(near)) is None:
            return self.rule(near)
        program = self.program
        limits = np.r_[program.p, program.q][np.tile(program.kinds == Kind.LIMIT, 2)]
        walk = Walk(
            self._visit, lambda: not self._rounds.interruption, program.low, program.high, limits, program.length
        )
        is_endless, (z, *_) = walk.follow(base, far)
        if is_endless:
            return Ruling(z, Status.UNBOUNDED, Finding.UNKNOWN, self.standing(z))
        is_far = np.abs(z - base.x).max() > _FAR * max(np.abs(base.x).max(), program.length)
        return Ruling(
            z, Status.NUMERICAL_ERROR, Finding.FALL_NOT_CONFIRMED, self.standing(z), None, z if is_far else None
        )

    def _visit(self, z: FloatArray) -> Stop | None:
        point = self.restored(z, _WELL_INSIDE)
        return None if point is None else Stop(point, self.standing(point).value, self.survey.blur)
