"""The method of multipliers with DC steps inside, for a few curved constraints on a large problem.

Newton's steps would factor a matrix of all the variables, where the problem without those constraints needs only
gradients. The rounds are those of Hestenes, Powell and Rockafellar. The graph's judge rules on their end. Where they
do not settle, the graph's solver takes over.
"""

from collections.abc import Iterator
from math import prod
from typing import Any, cast

import numpy as np
from scipy.sparse import issparse

from dcx._common.result import Status
from dcx._common.validation import FloatArray, Shape
from dcx._core.runtime.context import Context
from dcx._graph.model import Model
from dcx._graph.vector import Vector
from dcx._judge.programs import Ruling
from dcx._restating.idle import FEW_LIMITS
from dcx._restating.step import Statement
from dcx._solve.job import Job
from dcx._solve.multipliers.runner import GraphRunner
from dcx._solve.multipliers.solver import ProgramSolver
from dcx._solve.outer import End
from dcx._solve.runner import Observer, Runner
from dcx.functions import L2Norm
from dcx.functions._expression import Block, Function
from dcx.functions._lowering import lower
from dcx.functions._plan import Plan, Recipe, Summand
from dcx.methods import BDCA
from dcx.methods._settings import DEFAULT_TOL
from dcx.sets._polyhedron import LinearSet

_LEAST_VARIABLES = 300  # with fewer, the graph is as quick
_NARROW = 32  # where a column's entries lie within so many rows, on average, Newton's factors stay sparse
_SCOUTED = 4.0 ** np.arange(-15, 20)  # lengths, in sizes of x
_NUDGE = 1e-3  # of the way that was scouted, which takes the start off a saddle
# The first rounds draw x well inside the inequalities, by a soft penalty. Letting it out slowly finds lower minima.
_FIRST_PULL = 3.0
_SLOW, _STIFFER = 0.05, 5.0  # a round that leaves more than this share of the violation makes the next stiffer
_MAX_ROUNDS, _MAX_STEPS = 30, 20  # a DC step takes up to a hundred gradients
_FINER = 1e-3  # than the judge's resolution


def suits_penalties(statement: Statement) -> bool:
    """Whether a few constraints, smooth where they bind, are all that keeps a large expression from the DC methods."""
    problem, parts = statement.problem, statement.nonlinear
    if not 0 < len(parts) <= FEW_LIMITS or prod(statement.shape) < _LEAST_VARIABLES or statement.calls_python:
        return False
    if not isinstance(problem, Function) or problem._plan.needs_graph or isinstance(statement.region, LinearSet):
        return False
    blocks = (term.block for part in parts for term in part.expression._flat[0])  # type: ignore[union-attr]
    if not all(block._is_smooth or isinstance(block, L2Norm) for block in blocks):
        return False
    recipes = [*problem._plan.recipes, *(recipe for part in parts for recipe in part.expression._plan.recipes)]  # type: ignore[union-attr]
    return any(_fills_in(matrix.array) for recipe in recipes if (matrix := recipe.matrix))


def _fills_in(A: Any) -> bool:
    if not issparse(A):
        return True
    firsts, ends = A.indptr[:-1], A.indptr[1:]
    spans = A.indices[ends[firsts < ends] - 1] - A.indices[firsts[firsts < ends]]
    return bool(spans.sum() > _NARROW * A.shape[1])


class _Penalty(Block):
    """The sum of stiffness / 2 times the squared distance from each expression to its interval [low, high]."""

    def __init__(self, expressions: list[Function], low: FloatArray, high: FloatArray, stiffness: FloatArray) -> None:
        self._expressions, self._low, self._high, self._stiffness = expressions, low, high, stiffness

    def _enter(self, plan: Plan, term: Summand) -> None:
        plan.recipes.append(Recipe(self._make_from_graph, term.weight, False, term.inner))

    def _lower(self, model: Model, terms: list[Summand], shape: Shape) -> Vector:
        values = lower(model, [expression._flat for expression in self._expressions], shape)
        above, below = np.flatnonzero(self._high < np.inf), np.flatnonzero(self._low > -np.inf)
        excesses = Vector.stack([values[above] - self._high[above], self._low[below] - values[below]])
        return (model.square(model.pos(excesses)) * (self._stiffness[np.r_[above, below]] / 2)).sum()


class PenaltyRunner(GraphRunner):
    """An iteration is a round, by DC steps or after them by the graph's."""

    method = "penalties"

    def __init__(self, job: Job, context: Context, observer: Observer | None = None) -> None:
        super().__init__(job, context, observer)
        parts: Any = job.statement.nonlinear
        self._problem = cast(Function, job.statement.problem)
        self._expressions = [part.expression for part in parts]
        self._low, self._high = np.array([(part.lb, part.ub) for part in parts]).T
        self._evaluators = [f._plan.for_values(context, job.shape) for f in (self._problem, *self._expressions)]
        self._tol = _FINER * (job.tol or DEFAULT_TOL)

    def _submit(self, solver: ProgramSolver, x: FloatArray, seed: int, stream: int) -> Ruling:
        judge, units = solver.judge, solver.judge.program.units
        self._nit = self._nfev = 0
        best, first = x, judge.standing(x / units)
        if not np.isfinite(self._values(x)).all():
            return solver.solve(x, seed, stream)
        least, limit, multipliers = first.value if first.is_feasible else np.inf, None, None
        try:
            self._tell(x, first.value)
            for point, multipliers in self._rounds(x):  # noqa: B007
                self._nit += 1
                standing = judge.standing(point / units)
                if least == np.inf or (standing.is_feasible and standing.value < least):
                    best, least = point, standing.value if standing.is_feasible else np.inf
                self._tell(point, standing.value)
        except StopIteration:
            limit = Status.STOPPED_BY_CALLBACK
        if limit is None and (self._nit == self._maxiter or not self.context.resume()):
            limit = Status.ITERATION_LIMIT if self._nit == self._maxiter else Status.TIME_LIMIT
        solver.rounds.nit, solver.method, ruling = self._nit, self.method, None
        if limit is not None:
            ruling = judge.rule(best / units, limit=limit)
        elif multipliers is not None:
            ruling = solver.finish(point, multipliers, self._nit)
        is_higher = ruling is not None and first.is_feasible and ruling.standing.value > first.value
        if ruling is None or is_higher or ruling.status in (Status.NUMERICAL_ERROR, Status.CONSTRAINTS_NOT_MET):
            ruling = solver.solve(x, seed, stream, solver.rounds.nit)
        solver.rounds.resume(self.context.nfev + self._nfev)
        return ruling

    def _tell(self, x: FloatArray, value: float) -> None:
        if self._observer is not None:
            self._observe(x.copy(), value, self._nit)

    def _rounds(self, x: FloatArray) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Each round's end, with its multipliers."""
        x, sizes, stiffness = self._scout(x)
        sides = 1.0 * (self._high < np.inf) - (self._low > -np.inf)
        multipliers, last = _FIRST_PULL * stiffness * sizes * sides, np.inf
        while self._nit not in (_MAX_ROUNDS, self._maxiter):
            low, high = self._low - multipliers / stiffness, self._high - multipliers / stiffness
            penalty = _Penalty(self._expressions, low, high, stiffness)
            end = self._descend(self._problem + penalty, x)
            if end.status not in (Status.CONVERGED, Status.ITERATION_LIMIT):
                return
            x, before = end.x.ravel(), multipliers
            values = self._values(x)[1:]
            multipliers = stiffness * (values - np.clip(values, low, high))
            yield x, multipliers
            violation = np.abs((multipliers - before) / (stiffness * sizes)).max()
            if violation <= self._tol or end.status == Status.ITERATION_LIMIT:
                return
            stiffness, last = stiffness * (_STIFFER if violation > _SLOW * last else 1.0), violation

    def _scout(self, x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """A start, the constraints' sizes and first stiffnesses, from a move downhill that doubles a constraint."""
        first, limits, region = self._values(x), np.abs([self._low, self._high]), self._job.statement.region
        sizes = np.maximum(np.abs(first[1:]), np.where(limits < np.inf, limits, 0).max(axis=0))
        gradient, noise = np.empty(x.size), np.random.default_rng(0).standard_normal(x.size)
        self._evaluators[0].value_and_gradient(x, gradient)
        direction = _NUDGE * noise - (gradient / np.abs(gradient).max() if gradient.any() else 0.0)
        way, changes = np.zeros(x.size), np.zeros(first.size)
        for length in _SCOUTED * (np.abs(x).max() or 1.0):
            there = x + length * direction if region is None else region.project(x + length * direction)
            farther = np.abs(self._values(there) - first)
            if not np.isfinite(farther).all():
                break
            way, changes = there - x, farther
            if (changes[1:] > sizes)[sizes > 0].any():
                break
        sizes = np.where(sizes > 0, sizes, np.maximum(changes[1:], np.finfo(float).eps))
        return x + _NUDGE * way, sizes, (changes[0] or 1.0) / np.maximum(sizes, changes[1:]) ** 2

    def _values(self, x: FloatArray) -> FloatArray:
        """The objective's, and then each constraint's."""
        return np.array([evaluate(x) for evaluate in self._evaluators])

    def _descend(self, problem: Function, x: FloatArray) -> End:
        job = self._job.for_statement(self._job.statement._replace(problem=problem, nonlinear=()))
        job.settings, job.maxiter, job.tol = BDCA(), _MAX_STEPS, self._tol
        end = End(*Runner(job, self.context).run(x))
        self._nfev += end.nfev
        return end
