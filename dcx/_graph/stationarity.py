"""The test for d-stationarity of a program.

For one piece of each concave kink, the directional derivative is convex, and a convex problem gives both its steepest
feasible direction and the multipliers that come nearest to balancing. Either is checked here, so the verdict does not
rest on that solve. The pieces of a concave kink are tried only where the multipliers lean on it.
"""

from collections import deque
from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dcx._common.result import Status
from dcx._common.validation import FloatArray
from dcx._core.methods.lagrangian.multipliers import Multipliers
from dcx._core.objectives.graph.graph import Graph
from dcx._core.runtime.context import Context
from dcx._graph.cancellation import convex_minorant
from dcx._graph.program import BOTH, FALLS, Kind, Program
from dcx._graph.tangent import Tangent

# Beyond the first few, pieces are tried until their solves have read so many entries of the tangent program, which
# takes about a second. Setting one up costs as much as reading `_SET_UP` entries.
_MIN_PIECES = 16
_MAX_WORK = 1e8
_SET_UP = 3e4
_SAMPLED_PIECES = 8  # of a Euclidean norm, which has one for every direction
_MAX_ROUNDS = 60
_STIFFNESS = 100.0

TOO_MANY_PIECES = "both g and h, or the constraints, have kinks here, with too many pieces to try"
DEGENERATE = "the active constraints are degenerate here, so their gradients do not describe the feasible directions"
UNSOLVED = "the search for multipliers gave neither multipliers nor a direction"
HIDDEN_KINK = "a callable has a kink here, and one derivative does not describe it"
STEEP = "a root or logarithm of a nonlinear term is infinitely steep here, so the chain rule does not hold"
NOT_FINITE = "a derivative is not finite here"

#: The slope that a kink is held to, for each of its arguments.
Pieces = dict[int, FloatArray]


class Verdict(NamedTuple):
    """A direction that descends to first order, a reason why nothing is known, or neither: x is stationary."""

    direction: FloatArray | None = None
    slope: float = 0.0  # along the direction
    doubt: str | None = None
    duals: FloatArray | None = None  # at a stationary point, for each argument of the program
    is_flat: bool = True  # the active constraints are linear, so the direction is feasible


class Resolution(NamedTuple):
    length: float  # of the problem at x
    radius: float  # within which kinks and constraints are active
    imbalance: float  # the share of the forces on a variable that may be left over


class CallsNearby(NamedTuple):
    """What is known of the callables at x."""

    jacobian: Any = None
    bending: float = 0.0  # how much the objective's gradient changes over a length


class StationarityTest:
    """The test at one point, which the graph has just looked at."""

    def __init__(self, program: Program, graph: Graph, context: Context, calls: CallsNearby, resolution: Resolution):
        self._graph, self._context, self._resolution = graph, context, resolution
        self._tangent = Tangent(program, graph, calls.jacobian, resolution.radius)
        self._bending = calls.bending
        self._force = self._forces()[0]

    def _forces(self) -> tuple[FloatArray, bool]:
        force, is_trusted = self._graph.forces(self._resolution.length, self._resolution.radius, self._bending)
        return force.copy(), is_trusted

    def run(self) -> Verdict:
        tangent, largest = self._tangent, self._force.max()
        if not (np.isfinite(tangent.rows.data).all() and np.isfinite(largest)):
            return Verdict(doubt=NOT_FINITE)
        if largest == 0 and tangent.steep.size:
            return Verdict(doubt=STEEP)
        if largest == 0:
            return Verdict(duals=self._graph.state[1].copy())
        # In these units the steepest direction is the imbalance of each variable's forces, as a share of them.
        self._units = largest / self._force
        self._objective = tangent.rows[[-1]] / largest
        self._base = tangent.program(self._units, self._objective)
        self._true = Graph(self._context, self._base)
        self._roles = self._true.describe_nodes()[2][: tangent.kinks.size]

        verdict, leaned_on = self._try(self._base, {})
        if verdict.duals is None or not leaned_on:
            return verdict
        if (minorant := convex_minorant(tangent)) is not None:
            program = tangent.program(self._units, minorant / largest)
            bound, still_leaned_on = self._try(program, {})
            if bound.direction is not None or (bound.duals is not None and not still_leaned_on):
                return bound
        return self._try_pieces(verdict, leaned_on)

    def _try_pieces(self, first: Verdict, leaned_on: list[int]) -> Verdict:
        # Breadth first, so that changes of one piece come before any of two.
        size, begun = self._base.on_x[2].size + 10 * self._base.offset.size, self._context.nfev
        tried, doubt = 0, None
        pending = deque([self._branches({}, leaned_on)])
        while pending:
            for pieces in pending.popleft():
                if pieces is None:
                    doubt = TOO_MANY_PIECES
                    continue
                tried += 1
                if tried > _MIN_PIECES and tried * _SET_UP + (self._context.nfev - begun) * size > _MAX_WORK:
                    return Verdict(doubt=TOO_MANY_PIECES)
                verdict, leaned_on = self._try(self._with_regions(pieces), pieces)
                if verdict.direction is not None or self._is_stopped:
                    return verdict
                doubt = doubt or verdict.doubt
                if verdict.duals is not None and leaned_on:
                    pending.append(self._branches(pieces, leaned_on))
        return first if doubt is None else Verdict(doubt=doubt)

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
                across = sparse.csr_array(np.eye(piece.size) - np.outer(piece, piece)) @ rows
                regions += [sparse.csr_array(piece[None]) @ rows, across, -across]
        return self._tangent.program(self._units, self._objective, sparse.vstack(regions)) if regions else self._base

    def _try(self, program: Program, pieces: Pieces) -> tuple[Verdict, list[int]]:
        """The verdict for one choice of pieces, and the other concave kinks that its multipliers lean on."""
        tangent, kinds, slopes = self._tangent, program.kinds.copy(), program.slopes.copy()
        usual = {kink: next(self._pieces_of(kink)) for kink in np.flatnonzero(self._roles == FALLS).tolist()}
        for kink, piece in (usual | pieces).items():
            kinds[kink], slopes[tangent.span(kink)] = Kind.LINEAR, piece
        graph = Graph(self._context, program._replace(kinds=kinds, slopes=slopes))
        solver, step = Multipliers(graph, 1e-8, 1e-7, _MAX_ROUNDS), np.zeros(tangent.n)
        self._is_stopped = solver.run(step, _STIFFNESS)[0] == Status.TIME_LIMIT
        if self._is_stopped:
            return Verdict(doubt=UNSOLVED), []

        # Without the squares, the gradient that these duals give is their imbalance.
        duals, first = graph.state[1], tangent.starts[tangent.kinks.size]
        duals[:] = solver.dual_array
        duals[first : first + tangent.n], duals[-1] = 0, 1
        adjoints = graph.describe_nodes()[0][: tangent.kinks.size]
        imbalance = np.abs(graph.last_gradient) * self._force
        found = self._graph.state[1]
        found[tangent.arguments[:first]] = duals[:first]
        found[tangent.arguments[first:-1]] = duals[first + tangent.n :][: tangent.limits.size] * self._force.max()
        force, is_trusted = self._forces()
        allowed = self._resolution.imbalance
        if (imbalance <= allowed * force).all():
            if tangent.steep.size and (self._graph.describe_nodes()[0][tangent.steep] < 0).any():
                return Verdict(doubt=STEEP), []
            leaned_on = [int(kink) for kink in np.flatnonzero(adjoints < -1e-6 * allowed) if kink not in pieces]
            return (Verdict(duals=found.copy()), leaned_on) if is_trusted else (Verdict(doubt=DEGENERATE), [])
        return self._check_direction(step), []

    def _check_direction(self, step: FloatArray) -> Verdict:
        size = float(np.linalg.norm(step))
        if size > 0:
            value, violation = self._true.look(step / size, 1e-6)
            slope = value - 0.5  # that of the squares
            if slope < -0.25 * size and violation <= 1:
                direction = self._units * step / size
                return Verdict(direction, slope * self._force.max(), is_flat=self._tangent.is_flat)
        return Verdict(doubt=UNSOLVED)
