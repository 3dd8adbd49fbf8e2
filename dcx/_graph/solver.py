"""One thread's solver and certifier of a program, in the user's variables."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dcx._common.result import Status
from dcx._common.validation import FloatArray
from dcx._core.methods.lagrangian.multipliers import Finding, Multipliers
from dcx._core.objectives.graph.graph import Graph
from dcx._core.runtime.context import Context
from dcx._graph.calls import Probe
from dcx._graph.program import Kind, Program
from dcx._graph.stationarity import (
    DEGENERATE,
    HIDDEN_KINK,
    NOT_FINITE,
    CallsNearby,
    Resolution,
    StationarityTest,
    Verdict,
)

_FIRST_STIFFNESS = 10.0
_LOCAL_STIFFNESS = 1e3  # of a solve that should stay near its start
# The imbalance of the forces on a variable that counts as none, in tolerances. Differences have fewer digits.
_IMBALANCE, _IMBALANCE_OF_DIFFERENCES = 10.0, 100.0
_MAX_VIOLATION = 10.0  # in tolerances, of a point that is to be certified
_MAX_RESTARTS = 1000  # from a tie among concave pieces, where the test finds descent
_MAX_MISSES = 5  # of them, after rounds that did not settle
_STEPS = 10.0 ** np.arange(-1, -7, -1)  # in lengths, along a direction that should descend
_STEP_OVER_DIFFERENCES = 1e-4  # in lengths: a probe must clear the stretch over which differences smear a kink


class Outcome(NamedTuple):
    x: FloatArray
    fun: float
    status: int
    doubt: str | None  # why a converged solve is not known to be d-stationary
    is_feasible: bool
    maxcv: float
    multipliers: FloatArray  # of every limit; NaN unless the solve converged


class ProgramSolver:
    """The compiled rounds, and the test that takes over where their duals do not settle the matter."""

    def __init__(
        self,
        program: Program,
        context: Context,
        tol: float,
        maxiter: int = -1,
        observer: Callable[[FloatArray, float, int], None] | None = None,
    ) -> None:
        self._program, self._context, self._tol = program, context, tol
        self.is_exact = program.oracle is None or program.oracle.is_exact
        self._dual_tol = min(max(tol, 1e-11) * (_IMBALANCE if self.is_exact else _IMBALANCE_OF_DIFFERENCES), 0.1)
        self._graph = Graph(context, program)
        units = program.units
        seen = None if observer is None else lambda z, value, nit: observer(z * units, value, nit)
        self.rounds = Multipliers(self._graph, tol, self._dual_tol, maxiter, seen)
        self._limits = program.starts[:-1][program.kinds == Kind.LIMIT]
        self._restorer: Multipliers | None = None
        # Why a direction may descend to first order, and yet lead to no lower feasible point.
        self._why_unconfirmed = DEGENERATE if program.oracle is None else f"{HIDDEN_KINK}; or {DEGENERATE}"

    def solve(self, x0: FloatArray, seed: int, stream: int) -> Outcome:
        z = x0 / self._program.units
        self.rounds.begin(seed, stream)
        status, finding, value, excess = self.rounds.run(
            z, self._program.stiffnesses[stream % len(self._program.stiffnesses)]
        )
        duals, doubt, misses = self.rounds.dual_array, None, 0
        for restarts_left in reversed(range(_MAX_RESTARTS)):
            if status != Status.CONVERGED or finding == Finding.PROVEN:
                duals, doubt = self.rounds.dual_array, None
                break
            verdict = self._test(z)
            doubt = verdict.doubt
            if verdict.duals is not None:
                duals = verdict.duals
                break
            if (trial := self._leave(z, value, verdict)) is None:
                doubt = doubt or self._why_unconfirmed
                break
            misses += finding == Finding.UNSETTLED
            again = self.rounds.run(trial, _LOCAL_STIFFNESS, value) if misses <= _MAX_MISSES else None
            gains = again is not None and again[0] == Status.CONVERGED and again[2] < value - self.rounds.slack
            if again is None or (again[0] in (Status.CONVERGED, Status.CONSTRAINTS_NOT_MET) and not gains):
                status = Status.CONVERGED if doubt else Status.NUMERICAL_ERROR
                break
            z, (status, finding, value, excess) = trial, again
            if restarts_left == 0 and status == Status.CONVERGED:
                status = Status.ITERATION_LIMIT
        if status == Status.CONVERGED and doubt and self.rounds.is_stopped:
            status = Status.TIME_LIMIT
        if status == Status.UNBOUNDED and self._limits.size:
            # Far out, the tolerance on the constraints is too wide to show that they can be met at all.
            near = x0 / self._program.units
            met, _, _, least = self._restore(near, _FIRST_STIFFNESS)
            if met != Status.CONVERGED:
                z, status, value, excess = near, met, self._graph.look(near, 0.0)[0], least
        multipliers = duals[self._limits] if status == Status.CONVERGED else np.full(self._limits.size, np.nan)
        is_feasible = status in (Status.CONVERGED, Status.UNBOUNDED) or self._is_feasible(z, status)
        return Outcome(z * self._program.units, value, status, doubt, is_feasible, excess, multipliers)

    def _is_feasible(self, z: FloatArray, status: int) -> bool:
        if status == Status.CONSTRAINTS_NOT_MET:
            return False
        return not self._limits.size or self._graph.look(z, self._tol * self.rounds.resolution(z))[1] <= 1

    def certify(self, x: FloatArray) -> Verdict:
        """The verdict at a feasible point, with a unit direction that has been seen to descend if it is in doubt."""
        program, z = self._program, x / self._program.units
        radius = self._tol * self.rounds.resolution(z)
        inside = np.clip(z, program.low, program.high)
        value, violation = self._graph.look(inside, radius)
        if violation > _MAX_VIOLATION or np.abs(inside - z).max() > _MAX_VIOLATION * radius:
            y, limits = self._graph.state[0][self._limits], program.kinds == Kind.LIMIT
            excess = np.r_[program.p[limits] - y, y - program.q[limits], np.abs(inside - z) * program.units].max()
            raise ValueError(f"x is not feasible: it breaks a constraint by {excess:.3g}")
        if not np.isfinite(value):
            raise ValueError(f"the objective must be finite at x, but is {value}")
        verdict = self._test(inside)
        if verdict.direction is None:
            return verdict
        if not (verdict.is_flat and program.oracle is None) and self._leave(inside, value, verdict) is None:
            return Verdict(doubt=self._why_unconfirmed)
        direction = verdict.direction * program.units
        length = float(np.linalg.norm(direction))
        return Verdict(direction / length + 0.0, verdict.slope / length)

    def _test(self, z: FloatArray) -> Verdict:
        length, oracle = self.rounds.resolution(z), self._program.oracle
        resolution, calls = Resolution(length, self._tol * length, self._dual_tol), CallsNearby()
        self._graph.look(z, resolution.radius)
        if oracle is None:
            return StationarityTest(self._program, self._graph, self._context, calls, resolution).run()

        step = max(10 * self._tol, 0.0 if self.is_exact else _STEP_OVER_DIFFERENCES)
        if (probe := Probe.of(oracle, z, step * self._scattered(z), self._program.low, self._program.high)) is None:
            return Verdict(doubt=NOT_FINITE)
        change, is_jump = probe.change(self._graph.describe_nodes()[0][: oracle.size])
        calls = CallsNearby(probe.jacobian, 0.0 if is_jump else float(change.max()) / step)
        verdict = StationarityTest(self._program, self._graph, self._context, calls, resolution).run()
        if verdict.duals is None:
            return verdict
        self._graph.state[1] = verdict.duals
        change, is_jump = probe.change(self._graph.describe_nodes()[0][: oracle.size])
        if is_jump and (change > self._dual_tol * self._graph.forces(length, resolution.radius)[0]).any():
            return Verdict(doubt=HIDDEN_KINK)
        return verdict

    def _scattered(self, z: FloatArray) -> FloatArray:
        """A direction in general position, whose entries are about as large as the problem's length."""
        draws = np.random.default_rng(0).uniform(-0.5, 0.5, z.size)
        return self.rounds.resolution(z) * (draws + np.copysign(0.5, draws))

    def _leave(self, z: FloatArray, value: float, verdict: Verdict) -> FloatArray | None:
        """A feasible point near z that is seen to be lower, if one is found."""
        program, length = self._program, self.rounds.resolution(z)
        if verdict.direction is not None:
            scale = length / np.abs(verdict.direction).max()
            moves = [(t * scale * verdict.direction, 0.1 * t * scale * verdict.slope) for t in _STEPS]
        elif verdict.doubt == HIDDEN_KINK:
            moves = [(side * 1e-3 * self._scattered(z), 0.0) for side in (1, -1)]
        else:
            return None
        for move, gain in moves:
            trial = np.clip(z + move, program.low, program.high)
            lower, violation = self._graph.look(trial, 1e-3 * self._tol * length)
            if violation > 1 and np.isfinite(lower):
                if self._restore(trial, _LOCAL_STIFFNESS)[0] != Status.CONVERGED:
                    continue
                lower = self._graph.look(trial, self._tol * length)[0]
                if np.linalg.norm(trial - z - move) > 0.5 * np.linalg.norm(move) and verdict.direction is not None:
                    continue
            if lower < value + gain or verdict.direction is None:
                return trial
        return None

    def _restore(self, z: FloatArray, stiffness: float) -> tuple[int, int, float, float]:
        """Move z to a point that meets the constraints."""
        self._restorer = self._restorer or Multipliers(self._graph, self._tol, self._dual_tol)
        return self._restorer.run(z, stiffness, np.inf, True)
