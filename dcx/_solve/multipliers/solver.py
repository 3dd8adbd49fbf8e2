"""One thread's solver of a program. It proposes points until the judge accepts one, or it has no more to offer."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dcx._common.result import BAD_START, Status
from dcx._common.validation import FloatArray
from dcx._conic import proposer as conic
from dcx._conic.choice import cones_pay
from dcx._core.judge.findings import Finding
from dcx._core.methods.lagrangian.rounds import Ending, Rounds
from dcx._core.objectives.graph.graph import Graph
from dcx._core.runtime.context import Context
from dcx._graph.program import FIRST_STIFFNESS, Kind, Program
from dcx._graph.scaling import scaled
from dcx._judge.programs import LOCAL_STIFFNESS, ProgramJudge, Ruling
from dcx._judge.report import UNTRUSTED
from dcx._solve.multipliers.other_pieces import few_concave_kinks, other_pieces

_MAX_RESTARTS = 1000  # from a lower point that the judge has seen
_MAX_MISSES = 5  # of them, after rounds that did not settle
_FAR, _ABYSS = 1e6, -1e50  # times the first size, and a value: rounds that stall beyond either may have been falling
_STIFFER = 1e3  # after a fall that left the constraints
_POLISHING_STIFFNESS = 1e4  # from an interior point and its duals
_FEW_ROUNDS = 10  # a lower limit asks for little work, and the interior-point method is all or nothing
_ROUNDS_IN_CONFLICT = 3
_UNFINISHED = (Status.NUMERICAL_ERROR, Status.CONSTRAINTS_NOT_MET)


class Options(NamedTuple):
    tol: float
    maxiter: int = -1
    explores: bool = False  # whether to try other pieces of concave kinks
    observer: Callable[[FloatArray, float, int], None] | None = None
    #: The nearest point of a polyhedron among the constraints, whose rows should hold to rounding; None if that fails.
    project: Callable[[FloatArray], FloatArray | None] | None = None
    #: Whether a convex program goes to the interior-point method first, whatever its shape.
    prefers_cones: bool = False


class _Proposal(NamedTuple):
    start: FloatArray
    z: FloatArray
    duals: FloatArray
    ending: int
    value: float


class ProgramSolver:
    """It takes the user's variables, and gives a ruling in the program's."""

    def __init__(self, program: Program, context: Context, options: Options) -> None:
        self._program, self._context, self._options = program, context, options
        self.judge = ProgramJudge(program, context, options.tol)
        self._graph = Graph(context, program)
        self.rounds = self._make_rounds(self._graph, self.judge)
        #: What gave the last answer.
        self.method = "multipliers"
        self._start = np.empty(0)  # of the present solve
        self._is_in_conflict = False  # two methods have found no way to meet the constraints

    def _make_rounds(self, graph: Graph, judge: ProgramJudge) -> Rounds:
        units, observer = judge.program.units, self._options.observer
        seen = None if observer is None else lambda z, value, nit: observer(z * units, value, nit)
        return Rounds(graph, judge.balance, self._options.maxiter, seen)

    @cached_property
    def _kinks(self) -> list[int]:
        explores = self._options.explores and not self._graph.is_convex
        return few_concave_kinks(self._program, self._graph) if explores else []

    def solve(self, x0: FloatArray, seed: int = 0, stream: int = 0, nit: int = 0) -> Ruling:
        """`nit` iterations have been spent before."""
        self.rounds.seed(seed, stream)
        self.rounds.resume(0)
        self.rounds.nit, self.method = nit, "multipliers"
        start, stiffnesses = x0 / self._program.units, self._program.stiffnesses
        self._start, self._is_in_conflict = start, False

        def by_rounds(start: FloatArray, _: Ruling | None) -> _Proposal:
            return self._explore(self._run(start, stiffnesses[stream % len(stiffnesses)]))

        proposers = [("multipliers", by_rounds), ("interior point", self._by_cones)]
        may_use_cones = self._graph.is_convex and not 0 <= self._options.maxiter < _FEW_ROUNDS
        if may_use_cones and (self._options.prefers_cones or cones_pay(self._program)):
            proposers.reverse()
        ruling: Any = None
        for method, propose in (*proposers, ("multipliers", self._in_new_units)):
            if (ruling is None or ruling.status in _UNFINISHED) and (proposal := propose(start, ruling)) is not None:
                later = self._settle(proposal)
                ruling = later if ruling is None else _better(ruling, later)
                self.method = method if ruling.z is later.z else self.method
            if self._is_in_conflict:
                break
        return ruling

    def finish(self, x: FloatArray, multipliers: FloatArray, nit: int) -> Ruling:
        """The ruling on another method's end, with the multipliers of the first limits. Rounds add digits it lacks."""
        self.rounds.seed(0, 0)
        self.rounds.resume(0)
        program, judge, self.rounds.nit = self._program, self.judge, nit
        z, duals = x / program.units, np.full(program.offset.size, np.nan)
        duals[program.starts[:-1][program.kinds == Kind.LIMIT][: multipliers.size]] = multipliers
        is_feasible = judge.standing(z).is_feasible
        is_balanced, duals = judge.balance(duals) != Finding.UNBALANCED, judge.survey.graph.partials.copy()
        if is_feasible and is_balanced:
            return self._settle(_Proposal(z, z, duals, Ending.SETTLED, np.nan))
        return self._settle(self._run(z, _POLISHING_STIFFNESS, duals=duals))

    def _run(
        self, start: FloatArray, stiffness: float, ceiling: float = np.inf, duals: FloatArray | None = None
    ) -> _Proposal:
        z = start.copy()
        ending = self.rounds.run(z, stiffness, ceiling, duals)
        return _Proposal(start, z, self.rounds.duals, ending, self.rounds.value)

    def _by_cones(self, start: FloatArray, earlier: Ruling | None = None) -> _Proposal | None:
        """An interior point of a convex program, polished by the rounds if it lacks digits."""
        interior = conic.propose(self._program, self._context) if self._graph.is_convex else None
        if interior is None or interior.ending == conic.Ending.STOPPED:
            return None
        if interior.ending == conic.Ending.INFEASIBLE:
            return self._nearly_feasible(start) if earlier is None else None
        if interior.ray is not None and interior.ray.any():
            if (base := self.judge.restored(start)) is None:
                return None
            way = interior.ray * (_FAR * max(np.abs(base).max(), self._program.length) / np.abs(interior.ray).max())
            return _Proposal(base, base + way, interior.duals, Ending.FALLING, np.nan)
        if self.rounds.nit == 0:
            self.rounds.show(start)
        if self.rounds.interruption or self.rounds.nit == self._options.maxiter:
            return None
        self.rounds.nit += 1
        self.rounds.show(interior.point)
        standing = self.judge.standing(interior.point)
        if standing.is_feasible and self.judge.balance(interior.duals) == Finding.D_STATIONARY:
            return _Proposal(start, interior.point, interior.duals, Ending.SETTLED, standing.value)
        return self._run(interior.point, LOCAL_STIFFNESS, duals=interior.duals)

    def _nearly_feasible(self, start: FloatArray) -> _Proposal | None:
        """Where the constraints seem impossible, a few rounds on them alone. None if those meet them after all."""
        z, rounds = start.copy(), self.rounds
        rounds.maxiter = rounds.nit + _ROUNDS_IN_CONFLICT
        try:
            rounds.restore(z, FIRST_STIFFNESS)
        finally:
            rounds.maxiter = self._options.maxiter
        self._is_in_conflict = not self.judge.standing(z).is_feasible
        return _Proposal(start, z, rounds.duals, Ending.STALLED, np.nan) if self._is_in_conflict else None

    def _in_new_units(self, _: FloatArray, ruling: Ruling) -> _Proposal | None:
        """The point that was reached shows the sizes of the variables better than the data do."""
        program = scaled(self._program, ruling.z)
        if np.array_equal(program.units, self._program.units) or not np.isfinite(ruling.standing.value):
            return None
        rounds = self._make_rounds(
            Graph(self._context, program), ProgramJudge(program, self._context, self._options.tol)
        )
        factors = program.units / self._program.units
        z, rounds.nit = ruling.z / factors, self.rounds.nit
        rounds.seed(0, 0)
        ending, self.rounds.nit = rounds.run(z, FIRST_STIFFNESS), rounds.nit
        return _Proposal(ruling.z, z * factors, rounds.duals, ending, rounds.value)

    def _explore(self, end: _Proposal) -> _Proposal:
        """Hold each concave kink to another piece in turn, and keep a lower end."""
        for _ in self._kinks:
            if end.ending != Ending.SETTLED:
                break
            self.judge.survey(end.z)
            self.judge.balance(end.duals)
            for kink, piece in list(other_pieces(self._program, self.judge.survey.graph, self._kinks)):
                self.rounds.hold(kink, piece)
                trial = self._run(end.z, FIRST_STIFFNESS)
                if self.rounds.interruption == Status.STOPPED_BY_CALLBACK:
                    return end._replace(ending=trial.ending)
                gains = trial.ending == Ending.SETTLED and trial.value < end.value - self.rounds.slack
                if gains or trial.ending == Ending.FALLING:
                    end = trial
                    break
            else:
                break
        return end

    def _settle(self, proposal: _Proposal) -> Ruling:
        """Have the judge rule, and go on while it has seen a lower point."""
        ruling, misses = self._submit(proposal), 0
        for _ in range(_MAX_RESTARTS):
            misses += proposal.ending != Ending.SETTLED
            has_strayed = ruling.finding == Finding.FALL_NOT_CONFIRMED and ruling.lower is None
            if ruling.status != Status.NUMERICAL_ERROR or misses > _MAX_MISSES:
                break
            if has_strayed:
                proposal = self._run(ruling.z, FIRST_STIFFNESS * _STIFFER**misses)
            elif ruling.lower is not None:
                proposal = self._run(ruling.lower, LOCAL_STIFFNESS, ruling.standing.value)
            else:
                break
            ruling = _better(ruling, self._submit(proposal))
        return ruling

    def _submit(self, proposal: _Proposal) -> Ruling:
        z, duals, ending = proposal.z, proposal.duals, proposal.ending
        if ending == Ending.NOT_BEGUN:
            return self.judge.rule(z, limit=BAD_START)
        if ending == Ending.INTERRUPTED:
            return self._cut_short(z)
        if ending == Ending.FALLING:
            ruling = self.judge.follow(proposal.start, z)
        else:
            limit = Status.ITERATION_LIMIT if ending == Ending.OUT_OF_ROUNDS else None
            if (inside := self._onto_rows(z)) is None and limit is None:
                ruling = Ruling(z, Status.NUMERICAL_ERROR, Finding.OUTSIDE_SET, self.judge.standing(z))
            else:
                ruling = self.judge.rule(z if inside is None else inside, duals, limit)
            if ruling.status == Status.NUMERICAL_ERROR and self._has_run_away(ruling):
                fall = self.judge.follow(self._start, z)
                ruling = fall if fall.status == Status.UNBOUNDED else ruling
        is_decided = ruling.status == Status.UNBOUNDED or ruling.finding == Finding.D_STATIONARY
        return ruling if is_decided or not self.rounds.interruption else self._cut_short(ruling.z)

    def _has_run_away(self, ruling: Ruling) -> bool:
        size = max(np.abs(self._start).max(), self._program.length)
        return np.abs(ruling.z).max() > _FAR * size or ruling.standing.value < _ABYSS

    def _cut_short(self, z: FloatArray) -> Ruling:
        by_callback = self.rounds.interruption == Status.STOPPED_BY_CALLBACK
        return self.judge.rule(z, limit=Status.STOPPED_BY_CALLBACK if by_callback else Status.TIME_LIMIT)

    def _onto_rows(self, z: FloatArray) -> FloatArray | None:
        """The rows of a polyhedron must hold to rounding. Its own projection minds no scales, so it comes last."""
        project, units = self._options.project, self._program.units
        if project is None or not self.judge.standing(z).is_feasible:
            return z
        x = project(self.judge.sharpened(z) * units)
        return None if x is None else x / units


def _better(first: Ruling, later: Ruling) -> Ruling:
    """Of a ruling that is no success and a later one. A limit that ends the later solve ends both."""
    if later.status in (Status.CONVERGED, Status.UNBOUNDED):
        return later
    a, b = first.standing, later.standing
    if a.is_feasible and b.is_feasible and max(first.finding, later.finding) < UNTRUSTED:
        gains = b.value <= a.value
    else:
        gains = b.is_feasible or (not a.is_feasible and b.maxcv < a.maxcv)
    best = later if gains else first._replace(lower=None)
    return best if later.status in _UNFINISHED else best._replace(status=later.status, finding=Finding.UNKNOWN)
