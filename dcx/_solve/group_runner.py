"""A quick way through problems whose only kinks in g are the norms of groups of coordinates, as in a group lasso.

Most groups stay at zero, and a Newton system over all of them would cost far more than the problem needs. Proximal
gradient steps run on a working set of groups, which grows until no other group is pulled from zero. Where the judge
does not accept their end, as at a kink of h, the graph takes over from there.
"""

from math import prod
from typing import Any

import numpy as np

from dcx._common.result import Status
from dcx._common.validation import FloatArray
from dcx._core.judge.findings import Finding
from dcx._core.methods.method import Move
from dcx._core.objectives.blocks.expression import Expression
from dcx._core.runtime.context import Context
from dcx._graph.vector import Indices, ranges
from dcx._judge.groups import GroupJudge, Groups, group_norms
from dcx._restating.step import Statement
from dcx._solve.certificate import Certificate, Test
from dcx._solve.job import Job
from dcx._solve.multipliers.runner import GraphRunner
from dcx._solve.outer import End
from dcx._solve.runner import Ending, Observer
from dcx.functions._expression import Function, _Sum
from dcx.functions._nonsmooth import GroupNorm
from dcx.functions._plan import Plan
from dcx.methods._settings import DEFAULT_TOL

_LEAST_VARIABLES = 100  # with fewer, the graph is as quick
_FIRST_GROUPS = 10
_MAX_SETS = 40
_MAX_STEPS = 1000  # on one working set
_MEMORY = 5  # a step must fall below the highest of so many values, which lets Barzilai and Borwein's steps through
_SHARE_OF_VIOLATION = 0.1  # to which a working set is solved while groups outside it are still pulled


def split_groups(statement: Statement) -> tuple[Groups, Plan] | None:
    """The group norm and the rest, for a large unconstrained problem of that form."""
    problem, region, shape, nonlinear = statement
    if region is not None or nonlinear or not isinstance(problem, Function) or prod(shape) < _LEAST_VARIABLES:
        return None
    if "_groups" not in vars(problem):  # the route asks several times
        vars(problem)["_groups"] = _split(problem)
    return vars(problem)["_groups"]


def _split(problem: Function) -> tuple[Groups, Plan] | None:
    summands, constant = problem._flat
    norms = [term for term in summands if isinstance(term.block, GroupNorm) and term.weight > 0 and term.inner is None]
    if len(norms) != 1:
        return None
    block: Any = norms[0].block
    rest = _Sum([term for term in summands if term is not norms[0]], constant, problem._shape)._plan
    return None if rest.needs_graph or rest.l1_terms else (Groups(block._order, block._sizes, norms[0].weight), rest)


def _make_judge(job: Job, tol: float, context: Context) -> GroupJudge:
    groups, rest = split_groups(job.statement)  # type: ignore[misc]
    is_smooth = not job.statement.calls_python and all(term.block._is_smooth for term in rest.summands)
    return GroupJudge(groups, rest.for_values(context, job.shape), is_smooth, tol)


def certify_groups(otherwise: Test, job: Job, point: FloatArray, tol: float, context: Context) -> Certificate:
    """The groups' judge can only accept a point, and leaves the others to a general test."""
    if _make_judge(job, tol, context).weigh(point.ravel()).finding == Finding.D_STATIONARY:
        return Certificate(True, 0.0, None, not job.statement.calls_python, "No feasible direction descends.")
    return otherwise(job, point, tol, context)


class GroupRunner(GraphRunner):
    """An iteration is a working set, and after those a round of the graph."""

    method = "groups"

    def __init__(self, job: Job, context: Context, observer: Observer | None = None) -> None:
        super().__init__(job, context, observer)
        (self._order, self._sizes, self._weight), self._rest = split_groups(job.statement)  # type: ignore[misc]
        self._firsts = np.cumsum(self._sizes) - self._sizes
        self._tol = job.tol or DEFAULT_TOL
        self._judge = _make_judge(job, self._tol, context)
        self._sets_done = 0

    def _solve(self, x: FloatArray, start_status: int, seed: int, stream: int) -> End:
        self._sets_done = nfev = 0
        for nit in range(_MAX_SETS if start_status == Status.ITERATION_LIMIT else 0):
            value, norms, pulls, finding = self._judge.weigh(x)
            if finding == Finding.NOT_FINITE:
                break
            ending = Ending(True, {"maxcv": 0.0})
            end = End(x.reshape(self._job.shape), value, Status.CONVERGED, Finding.UNKNOWN, nit, nfev + nit + 1, ending)
            end, self._sets_done = self._show(end, nit, Move.DC_MOVE if nit else Move.STAYED), nit
            if end.status != Status.CONVERGED:
                return end
            if finding == Finding.D_STATIONARY:
                return end._replace(stationarity=finding)
            if finding != Finding.UNBALANCED:
                break
            if nit == self._maxiter or not self.context.resume():
                return end._replace(status=Status.ITERATION_LIMIT if nit == self._maxiter else Status.TIME_LIMIT)

            inside = np.flatnonzero(norms)
            outside = np.flatnonzero((norms == 0) & (pulls > 0))
            outside = outside[np.argsort(-pulls[outside], kind="stable")[: max(_FIRST_GROUPS, inside.size)]]
            target = max(_SHARE_OF_VIOLATION * pulls[outside].max(initial=0), 0.1 * self._tol * self._weight)
            steps, is_settled = self._descend(x, np.sort(np.r_[inside, outside]), target)
            nfev += steps
            if not is_settled:
                break
        end = super()._solve(x, start_status, seed, stream)
        return end._replace(nit=end.nit + self._sets_done, nfev=end.nfev + nfev)

    def _descend(self, x: FloatArray, groups: Indices, target: float) -> tuple[int, bool]:
        """Lower the value by these groups alone, in place. Returns the evaluations, and whether they settled."""
        sizes, weight = self._sizes[groups], self._weight
        columns, firsts = self._order[ranges(self._firsts[groups], sizes)], np.cumsum(sizes) - sizes
        part: Expression = self._rest.restricted(self.context, self._job.shape, columns)
        z, gradient, new_gradient = x[columns], np.empty(columns.size), np.empty(columns.size)
        values = [part.value_and_gradient(z, gradient) + weight * group_norms(z, firsts).sum()]
        step = 1e-3 * (np.abs(z).max() or 1.0) / max(np.abs(gradient).max(), weight)
        with np.errstate(all="ignore"):
            for count in range(1, _MAX_STEPS):
                trial = z - step * gradient
                lengths = group_norms(trial, firsts)
                kept = np.maximum(lengths - step * weight, 0)
                trial *= np.repeat(np.where(kept > 0, kept / lengths, 0), sizes)
                value, move = part.value_and_gradient(trial, new_gradient) + weight * kept.sum(), trial - z
                squares, highest = move @ move, max(values[-_MEMORY:])
                if not -np.inf < value <= highest - 1e-4 * squares / step + 1e-14 * abs(highest):
                    step /= 4
                    continue
                change = new_gradient - gradient
                # The optimality of the proximal step makes this a subgradient of the whole at the trial point.
                is_settled = group_norms(change - move / step, firsts).max() <= target
                z, gradient, new_gradient = trial, new_gradient, gradient
                values.append(value)
                if value <= values[0] + 1e-14 * abs(values[0]):
                    x[columns] = z + 0.0
                if is_settled or not self.context.resume():
                    return count, True
                curvature = move @ change
                step = min(squares / curvature, 1e3 * step) if curvature > 0 else 4 * step
        return _MAX_STEPS, False

    def _observe(self, x: FloatArray, fun: float, nit: int) -> None:
        if nit:
            super()._observe(x, fun, nit + self._sets_done)
