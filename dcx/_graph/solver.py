"""One thread's solver and certifier of a program, in the user's variables."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dcx._common.result import Status
from dcx._common.validation import FloatArray
from dcx._core.methods.lagrangian.multipliers import Multipliers
from dcx._core.methods.lagrangian.round import Finding
from dcx._core.objectives.graph.graph import Graph
from dcx._core.runtime.context import Context
from dcx._graph.calls import Probe
from dcx._graph.other_pieces import few_concave_kinks, other_pieces
from dcx._graph.program import FIRST_STIFFNESS, Kind, Program
from dcx._graph.stationarity import (
    DEGENERATE,
    HIDDEN_KINK,
    NOT_FINITE,
    STEEP,
    CallsNearby,
    Resolution,
    StationarityTest,
    Verdict,
)

_LOCAL_STIFFNESS = 1e3  # of a solve that should stay near its start
# The imbalance of the forces on a variable that counts as none, in tolerances. Differences have fewer digits.
_IMBALANCE, _IMBALANCE_OF_DIFFERENCES = 10.0, 100.0
_MAX_VIOLATION = 10.0  # in tolerances, of a point that is to be certified
_MAX_RESTARTS = 1000  # from a tie among concave pieces, where the test finds descent
_MAX_MISSES = 5  # of them, after rounds that did not settle
_STEPS = 10.0 ** np.arange(-1, -7, -1)  # in lengths, along a direction that should descend
_STEP_OVER_DIFFERENCES = 1e-4  # in lengths: a probe must clear the stretch over which differences smear a kink
_MAX_PROJECTIONS = 40
_FINEST_TOL = 1e-11  # that the multipliers have the digits for
_ROUNDING, _NEGLIGIBLE, _LEAST_DIGITS, _SHARE_OF_VARIATION = 16 * np.finfo(float).eps, 1e-9, 1e3, 1e-6
_FAR_END, _NARROWEST, _PROBE = 1e6, 1e15, 1e-10  # those of the driver and its ray test
_CURVED = 30  # over a tenfold step, where a slope gives 10 and a parabola 100

LOST_IN_ROUNDING = "g and h are so large here that their difference is lost in rounding"
OUTSIDE_ROWS = "the linear constraints are too ill-conditioned to be met to rounding"


class Point(NamedTuple):
    """Where a solve stands, in the program's variables."""

    z: FloatArray
    status: int
    finding: int
    value: float
    maxcv: float
    duals: FloatArray
    doubt: str | None = None  # why a converged solve is not known to be d-stationary


class Outcome(NamedTuple):
    x: FloatArray
    fun: float
    status: int
    doubt: str | None
    is_feasible: bool
    maxcv: float
    multipliers: FloatArray  # of every limit; NaN unless the solve converged


class Options(NamedTuple):
    tol: float
    maxiter: int = -1
    explores: bool = False  # whether to try other pieces of concave kinks
    observer: Callable[[FloatArray, float, int], None] | None = None
    #: The nearest point of a polyhedron among the constraints, whose rows must hold to rounding; None if that fails.
    project: Callable[[FloatArray], FloatArray | None] | None = None


class ProgramSolver:
    """The compiled rounds, and the test that takes over where their duals do not settle the matter."""

    def __init__(self, program: Program, context: Context, options: Options) -> None:
        self._program, self._context, self._tol, self._project = program, context, options.tol, options.project
        self.is_exact = program.oracle is None or program.oracle.is_exact
        share = _IMBALANCE if self.is_exact else _IMBALANCE_OF_DIFFERENCES
        self._dual_tol = min(max(options.tol, _FINEST_TOL) * share, 0.1)
        self._graph = Graph(context, program)
        units, observer = program.units, options.observer
        seen = None if observer is None else lambda z, value, nit: observer(z * units, value, nit)
        self.rounds = Multipliers(self._graph, options.tol, self._dual_tol, options.maxiter, seen)
        self._limits = program.starts[:-1][program.kinds == Kind.LIMIT]
        self._kinks = few_concave_kinks(program, self._graph) if options.explores and not self.rounds.is_convex else []
        self._restorer: Multipliers | None = None
        # Why a direction may descend to first order, and yet lead to no lower feasible point.
        self._why_unconfirmed = DEGENERATE if program.oracle is None else f"{HIDDEN_KINK}; or {DEGENERATE}"

    def solve(self, x0: FloatArray, seed: int, stream: int) -> Outcome:
        self.rounds.begin(seed, stream)
        self._restorer = None  # it has a random stream, which must not carry over
        start = x0 / self._program.units
        stiffness = self._program.stiffnesses[stream % len(self._program.stiffnesses)]
        end = self._settle(self._explore(self._run(start, stiffness)))
        if end.status == Status.UNBOUNDED and self._limits.size:
            # Far out, the tolerance on the constraints is too wide to show that they can be met at all.
            met, _, value, maxcv = self._restore(start, FIRST_STIFFNESS)
            end = end if met == Status.CONVERGED else Point(start, met, Finding.UNSETTLED, value, maxcv, end.duals)
        if end.status == Status.CONVERGED and end.doubt and self.rounds.is_stopped:
            end = end._replace(status=Status.TIME_LIMIT)
        if end.status == Status.CONVERGED and (self._is_in_narrow_valley(start, end) or self._is_lost_in_rounding(end)):
            end = end._replace(status=Status.NUMERICAL_ERROR, doubt=LOST_IN_ROUNDING)
        is_converged = end.status == Status.CONVERGED
        multipliers = end.duals[self._limits] if is_converged else np.full(self._limits.size, np.nan)
        x, is_feasible = end.z * self._program.units, is_converged or self._is_feasible(end)
        return Outcome(x, end.value, end.status, end.doubt, is_feasible, end.maxcv, multipliers)

    def _run(self, start: FloatArray, stiffness: float, ceiling: float = np.inf) -> Point:
        z = start.copy()
        end = Point(z, *self.rounds.run(z, stiffness, ceiling), self.rounds.dual_array.copy())
        if self._project is None or end.status not in (Status.CONVERGED, Status.UNBOUNDED, Status.ITERATION_LIMIT):
            return end
        units, radius = self._program.units, self._tol * self._graph.resolution(z)
        if (x := self._onto_rows(z)) is None:
            status = Status.TIME_LIMIT if self.rounds.is_stopped else Status.NUMERICAL_ERROR
            return end._replace(status=status, doubt=OUTSIDE_ROWS)
        if (moved := np.abs(x / units - z).max()) == 0:
            return end
        value, violation = self._graph.look(x / units, radius)
        inside = end._replace(z=x / units, value=value, maxcv=self._largest_excess())
        if end.status == Status.UNBOUNDED:  # unless the fall came from leaving the rows
            return end if moved <= 1e-6 * np.abs(z).max() else inside._replace(status=Status.NUMERICAL_ERROR)
        if end.status == Status.CONVERGED and not (violation <= 1 and np.isfinite(value)):
            return inside._replace(status=Status.NUMERICAL_ERROR, doubt=OUTSIDE_ROWS)
        return inside if moved <= 0.1 * radius else inside._replace(finding=Finding.UNSETTLED)

    def _onto_rows(self, z: FloatArray) -> FloatArray | None:
        """The projection, as x. At the edge of a root's domain a rounding error counts, so it is repeated there."""
        program, project = self._program, self._project
        assert project is not None
        x, on_bound = z * program.units, (z == program.low) | (z == program.high)
        nearest = project(x)
        for _ in range(_MAX_PROJECTIONS if ((program.kinds == Kind.POWER) & (program.p < 1)).any() else 0):
            if nearest is None or np.array_equal(nearest[on_bound], x[on_bound]):
                break
            nearest = project(np.where(on_bound, x, nearest))
        return nearest

    def _gains(self, trial: Point, end: Point) -> bool:
        return trial.status == Status.CONVERGED and trial.value < end.value - self.rounds.slack

    def _explore(self, end: Point) -> Point:
        for _ in self._kinks:
            if end.status != Status.CONVERGED:
                break
            self._graph.look(end.z, 0.0)
            self._graph.state[1] = end.duals
            for kink, piece in list(other_pieces(self._program, self._graph, self._kinks)):
                self.rounds.hold(kink, piece)
                trial = self._run(end.z, FIRST_STIFFNESS)
                if trial.status == Status.STOPPED_BY_CALLBACK:
                    return end._replace(status=trial.status)
                if self._gains(trial, end) or trial.status == Status.UNBOUNDED:
                    end = trial
                    break
            else:
                break
        return end

    def _settle(self, end: Point) -> Point:
        """Test the end, and while a direction descends from it, follow that."""
        misses = 0
        for _ in range(_MAX_RESTARTS):
            if end.status != Status.CONVERGED or end.finding == Finding.PROVEN:
                return end
            if end.finding == Finding.DROWNED:
                return end._replace(status=Status.NUMERICAL_ERROR, doubt=LOST_IN_ROUNDING)
            verdict = self._test(end.z)
            if verdict.duals is not None:
                return end._replace(duals=verdict.duals)
            if (start := self._leave(end.z, end.value, verdict)) is None:
                return end._replace(doubt=verdict.doubt or self._why_unconfirmed)
            misses += end.finding == Finding.UNSETTLED
            trial = self._run(start, _LOCAL_STIFFNESS, end.value) if misses <= _MAX_MISSES else end
            if trial.status in (Status.CONVERGED, Status.CONSTRAINTS_NOT_MET) and not self._gains(trial, end):
                return end._replace(doubt=verdict.doubt, status=end.status if verdict.doubt else Status.NUMERICAL_ERROR)
            end = trial if trial.status in (Status.CONVERGED, Status.UNBOUNDED) else self._better(trial, end)
        return end._replace(status=Status.ITERATION_LIMIT)

    def _better(self, stopped: Point, end: Point) -> Point:
        """Of a run that was cut short and the end that it began from, with the former's status."""
        is_lower = stopped.value < end.value and self._is_feasible(stopped)
        return stopped if is_lower else end._replace(status=stopped.status, doubt=stopped.doubt)

    def _is_feasible(self, end: Point) -> bool:
        if end.status == Status.UNBOUNDED or not self._limits.size:
            return True
        radius = self._tol * self._graph.resolution(end.z)
        return end.status != Status.CONSTRAINTS_NOT_MET and self._graph.look(end.z, radius)[1] <= 1

    def _largest_excess(self) -> float:
        """Where the graph last looked."""
        y, limits = self._graph.state[0][self._limits], self._program.kinds == Kind.LIMIT
        return float(np.r_[0.0, self._program.p[limits] - y, y - self._program.q[limits]].max())

    def _is_lost_in_rounding(self, end: Point) -> bool:
        """As in the driver's last check: the value has few digits, and so has its variation nearby."""
        if self.rounds.is_convex:  # nothing cancels
            return False
        self._graph.look(end.z, 0.0)
        blur = _ROUNDING * self._graph.state[5][-1]
        if blur <= _NEGLIGIBLE or _LEAST_DIGITS * blur < abs(end.value):
            return False
        step = self._scattered(end.z) / max(self._graph.resolution(end.z), 1.0)
        nearby = (np.clip(end.z + side * step, self._program.low, self._program.high) for side in (1, -1))
        return not any(blur < _SHARE_OF_VARIATION * abs(self._graph.look(z, 0.0)[0] - end.value) for z in nearby)

    def _is_in_narrow_valley(self, start: FloatArray, end: Point) -> bool:
        """As in the driver: x has gone far, and the curvature across it dwarfs the one that has ended its fall."""
        if np.abs(end.z).max() <= _FAR_END * max(np.abs(start).max(), 1.0):
            return False
        program = self._program
        first = self._graph.look(np.clip(start, program.low, program.high), 0.0)[0]
        if not first - end.value > abs(first):
            return False
        move = end.z * np.random.default_rng(0).uniform(-_PROBE, _PROBE, end.z.size)
        rise, short_rise = (
            self._graph.look(np.clip(end.z + share * move, program.low, program.high), 0.0)[0] - end.value
            for share in (1, 0.1)
        )
        return rise > max(_NARROWEST * _PROBE**2 * (first - end.value), _CURVED * abs(short_rise))

    def certify(self, x: FloatArray) -> Verdict:
        """The verdict at a feasible point, with a unit direction that has been seen to descend if it is in doubt."""
        program, z = self._program, x / self._program.units
        radius = self._tol * self._graph.resolution(z)
        inside = np.clip(z, program.low, program.high)
        value, violation = self._graph.look(inside, radius)
        if violation > _MAX_VIOLATION or np.abs(inside - z).max() > _MAX_VIOLATION * radius:
            excess = max(self._largest_excess(), (np.abs(inside - z) * program.units).max())
            raise ValueError(f"x is not feasible: it breaks a constraint by {excess:.3g}")
        if not np.isfinite(value):
            raise ValueError(f"the objective must be finite at x, but is {value}")
        verdict = self._test(inside)
        if verdict.duals is not None and self._is_lost_in_rounding(Point(inside, 0, 0, value, 0.0, verdict.duals)):
            return Verdict(doubt=LOST_IN_ROUNDING)
        if verdict.direction is None:
            return verdict
        if not (verdict.is_flat and program.oracle is None) and self._leave(inside, value, verdict) is None:
            return Verdict(doubt=self._why_unconfirmed)
        direction = verdict.direction * program.units
        length = float(np.linalg.norm(direction))
        return Verdict(direction / length + 0.0, verdict.slope / length)

    def _test(self, z: FloatArray) -> Verdict:
        length, oracle = self._graph.resolution(z), self._program.oracle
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
        allowed = self._dual_tol * self._graph.forces(length, resolution.radius)[0]
        # A change that leaves a variable pressed against its bound does no harm. The bounds are the last limits.
        bounded = np.flatnonzero((self._program.low > -np.inf) | (self._program.high < np.inf))
        allowed[bounded] += np.abs(verdict.duals[self._limits[self._limits.size - bounded.size :]])
        if is_jump and (change > allowed).any():
            return Verdict(doubt=HIDDEN_KINK)
        return verdict

    def _scattered(self, z: FloatArray) -> FloatArray:
        """A direction in general position, whose entries are about as large as the problem's length."""
        draws = np.random.default_rng(0).uniform(-0.5, 0.5, z.size)
        return self._graph.resolution(z) * (draws + np.copysign(0.5, draws))

    def _leave(self, z: FloatArray, value: float, verdict: Verdict) -> FloatArray | None:
        """A feasible point near z that is seen to be lower, if one is found."""
        program, length = self._program, self._graph.resolution(z)
        if verdict.direction is not None:
            scale = length / np.abs(verdict.direction).max()
            moves = [(t * scale * verdict.direction, 0.1 * t * scale * verdict.slope) for t in _STEPS]
        elif verdict.doubt in (HIDDEN_KINK, STEEP):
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
