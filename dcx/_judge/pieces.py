"""The search for duals that balance a point of a program, or else for a direction that descends from it.

For one piece of each concave kink, the directional derivative is convex, and a convex problem gives both its steepest
feasible direction and the multipliers that come nearest to balancing. Either is checked here, so the verdict does not
rest on that solve. The pieces of a concave kink are tried only where the multipliers lean on it.
"""

from collections import deque
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dcx._common.validation import FloatArray
from dcx._conic.proposer import propose
from dcx._core.judge.balance import Balance
from dcx._core.judge.findings import Finding
from dcx._core.judge.survey import Survey
from dcx._core.methods.lagrangian.rounds import Ending, Rounds
from dcx._core.objectives.graph.graph import Graph
from dcx._core.runtime.context import Context
from dcx._graph.program import BOTH, FALLS, Kind, Program
from dcx._judge.cancellation import convex_minorant
from dcx._judge.tangent import Tangent

# Beyond the first few, pieces are tried until their solves have read so many entries of the tangent program, which
# takes about a second. Setting one up costs as much as reading `_SET_UP` entries.
_MIN_PIECES = 16
_MAX_WORK = 1e8
_SET_UP = 3e4
_SAMPLED_PIECES = 8  # of a Euclidean norm, which has one for every direction
_MAX_ROUNDS = 60
_STIFFNESS = 100.0
_WARM_ROUNDS, _WARM_STIFFNESS = 5, 1e4  # from an interior point
_FEW_NODES = 300
_TOL, _CONIC_TOL = 1e-8, 1e-10
_LEAST_FORCE = 1e-4  # on a variable, beside the largest: its unit in the tangent program goes by no less
_NEGLIGIBLE_WEIGHT = 1e-13  # of a concave kink, beside the objective's largest force

BALANCED = (Finding.D_STATIONARY, Finding.CRITICAL)

#: The slope that a kink is held to, for each of its arguments.
Pieces = dict[int, FloatArray]


class Verdict(NamedTuple):
    finding: int
    duals: FloatArray | None = None  # for each argument of the program, those that come nearest to balancing
    direction: FloatArray | None = None  # which descends to first order
    slope: float = 0.0  # along it
    is_flat: bool = True  # the active constraints are linear, so the direction is feasible
    lower: FloatArray | None = None  # a feasible point near that direction, which was seen to be lower


class PieceSearch:
    """At the point that the balance has just weighed, which it must not leave."""

    def __init__(self, program: Program, balance: Balance, context: Context) -> None:
        self._balance, self._context, self._is_stopped = balance, context, False
        self._duals, self._allowances = balance.survey.graph.partials.copy(), balance.allowances
        self._tangent = tangent = Tangent(program, balance.survey)
        # In these units the steepest direction is the imbalance of each variable's forces, as a share of them.
        forces = balance.greatest_forces()
        self._largest = forces.max() or 1.0
        self._units = self._largest / np.maximum(forces, _LEAST_FORCE * self._largest)
        self._objective = tangent.rows[[-1]] / self._largest
        self._base = tangent.program(self._units, self._objective)
        self._true = Survey(Graph(context, self._base), _TOL)
        self._roles = self._true.graph.roles[: tangent.kinks.size]

    def one_piece(self) -> Verdict:
        """The verdict with each concave kink on its first piece."""
        return self._try(self._base, {})[0]

    def every_piece(self, critical: Verdict) -> Verdict:
        """The verdict at a critical point."""
        verdict, leaned_on = self._try(self._base, {})
        if verdict.finding not in BALANCED:
            return verdict
        stationary = critical._replace(finding=Finding.D_STATIONARY)
        if not leaned_on:
            return stationary
        if (minorant := convex_minorant(self._tangent)) is not None:
            bound, still_leaned_on = self._try(self._tangent.program(self._units, minorant / self._largest), {})
            if bound.direction is not None:
                return bound
            if bound.finding in BALANCED and not still_leaned_on:
                return stationary
        return self._try_pieces(leaned_on) or stationary

    def _try_pieces(self, leaned_on: list[int]) -> Verdict | None:
        """None if all balance. Breadth first, so that changes of one piece come before any of two."""
        size, begun = self._base.on_x[2].size + 10 * self._base.offset.size, self._context.nfev
        tried, doubt = 0, None
        pending = deque([self._branches({}, leaned_on)])
        while pending:
            for pieces in pending.popleft():
                if pieces is None:
                    doubt = Verdict(Finding.TOO_MANY_PIECES)
                    continue
                tried += 1
                if tried > _MIN_PIECES and tried * _SET_UP + (self._context.nfev - begun) * size > _MAX_WORK:
                    return Verdict(Finding.TOO_MANY_PIECES)
                verdict, leaned_on = self._try(self._with_regions(pieces), pieces)
                if verdict.direction is not None or self._is_stopped:
                    return verdict
                if verdict.finding not in BALANCED:
                    doubt = doubt or verdict
                elif leaned_on:
                    pending.append(self._branches(pieces, leaned_on))
        return doubt

    def _branches(self, held: Pieces, leaned_on: list[int]) -> Iterator[Pieces | None]:
        """The choices that the last solve does not answer for. None says that some are left out."""
        held = dict(held)
        for kink in leaned_on:
            pieces = self._pieces_of(kink)
            if self._roles[kink] == BOTH:  # it was not held to any piece
                yield from (None if piece is None else held | {kink: piece} for piece in pieces)
                return
            usual = next(pieces)
            yield from (None if piece is None else held | {kink: piece} for piece in pieces)
            held[kink] = usual  # type: ignore[assignment]

    def _pieces_of(self, kink: int) -> Iterator[FloatArray | None]:
        tangent = self._tangent
        count, kind = int(tangent.counts[kink]), tangent.kinds[kink]
        if kind == Kind.TOP:
            for chosen in combinations(range(count), int(tangent.p[kink])):
                yield np.bincount(chosen, minlength=count).astype(float)
        elif count == 1:
            ends = (tangent.q[kink], tangent.p[kink]) if kind == Kind.INTERVAL else (1.0, -1.0)
            yield from np.array(ends)[:, None]
        else:
            draws = np.random.default_rng(kink).standard_normal((_SAMPLED_PIECES // 2, count))
            for draw in draws / np.linalg.norm(draws, axis=1, keepdims=True):
                yield from (draw, -draw)
            yield None

    def _with_regions(self, pieces: Pieces) -> Program:
        """A kink that acts both ways may be replaced by a piece only where that piece is the largest."""
        regions = []
        for kink, piece in pieces.items():
            if self._roles[kink] != BOTH:
                continue
            rows = self._tangent.rows[self._tangent.span(kink)]
            if self._tangent.kinds[kink] == Kind.TOP:
                chosen, others = np.meshgrid(np.flatnonzero(piece), np.flatnonzero(piece == 0))
                regions.append(rows[chosen.ravel()] - rows[others.ravel()])
            elif piece.size == 1:
                is_upper = piece[0] == (self._tangent.q[kink] if self._tangent.kinds[kink] == Kind.INTERVAL else 1)
                regions.append(rows if is_upper else -rows)
            else:
                across = (np.eye(piece.size) - np.outer(piece, piece)) @ rows
                regions += [piece[None] @ rows, across, -across]
        return self._tangent.program(self._units, self._objective, regions) if regions else self._base

    def _try(self, program: Program, pieces: Pieces) -> tuple[Verdict, list[int]]:
        """The verdict for one choice of pieces, and the other concave kinks that its multipliers lean on."""
        tangent, kinds, slopes = self._tangent, program.kinds.copy(), program.slopes.copy()
        usual = {kink: next(self._pieces_of(kink)) for kink in np.flatnonzero(self._roles == FALLS).tolist()}
        for kink, piece in (usual | pieces).items():
            kinds[kink], slopes[tangent.span(kink)] = Kind.LINEAR, piece
        held = program._replace(kinds=kinds, slopes=slopes)
        judge = Balance(Survey(Graph(self._context, held), _TOL))
        rounds, step = Rounds(Graph(self._context, held), judge, _MAX_ROUNDS), np.zeros(tangent.n)
        # All kinks and limits meet at the answer. The rounds sort out a few, but many need an interior point.
        if kinds.size > _FEW_NODES and (interior := propose(held, self._context, _CONIC_TOL)) is not None:
            step, rounds.maxiter = interior.point, _WARM_ROUNDS
            ending = rounds.run(step, _WARM_STIFFNESS, duals=interior.duals)
        else:
            ending = rounds.run(step, _STIFFNESS)
        self._is_stopped = ending == Ending.INTERRUPTED
        if self._is_stopped:
            return Verdict(Finding.UNBALANCED), []

        # Without the squares, the gradient that these duals give is their imbalance.
        judge.survey(np.zeros(tangent.n))
        judge(rounds.duals)
        duals, first = judge.survey.graph.partials, tangent.starts[tangent.kinks.size]
        duals[first : first + tangent.n] = 0
        adjoints = judge.survey.graph.find_adjoints()[: tangent.kinks.size]
        found = self._duals.copy()
        found[tangent.arguments[:first]] = duals[:first]
        found[tangent.arguments[first:-1]] = duals[first + tangent.n :][: tangent.limits.size] * self._largest
        finding = self._balance(found)
        if program is not self._base and finding == Finding.UNBALANCED:
            # A minorant or a region has duals of its own, which the program has no place for.
            imbalance = np.abs(judge.survey.graph.find_gradient()) * self._largest / self._units
            allowed = np.maximum(self._allowances, self._balance.allowances)
            finding = Finding.CRITICAL if (imbalance <= allowed).all() else finding
        if finding == Finding.UNBALANCED:
            return self._check_direction(step)._replace(duals=found), []
        leaned_on = [int(kink) for kink in np.flatnonzero(adjoints < -_NEGLIGIBLE_WEIGHT) if kink not in pieces]
        return Verdict(finding, found), leaned_on

    def _check_direction(self, step: FloatArray) -> Verdict:
        if (size := float(np.linalg.norm(step))) > 0:
            slope = self._true(step / size)[0] - 0.5  # that of the squares
            if slope < -0.25 * size:
                direction = self._units * step / size
                return Verdict(Finding.DESCENDS, None, direction, slope * self._largest, self._tangent.is_flat)
        return Verdict(Finding.UNBALANCED)
