"""A quick way through problems whose only kinks in g are the norms of groups of coordinates, as in a group lasso.

Most groups stay at zero, and a Newton system over all of them would cost far more than the problem needs. Proximal
gradient steps run on a working set of groups, which grows until no other group is pulled from zero. Where they do not
settle, or h has a kink at their end, the graph takes over from there.
"""

from math import prod

import numpy as np

from dcx._common.result import Status
from dcx._common.validation import FloatArray
from dcx._core.judge.findings import Finding
from dcx._core.methods.method import Move
from dcx._core.objectives.blocks.expression import Expression
from dcx._core.runtime.context import Context
from dcx._graph.vector import Indices, ranges
from dcx._restating.step import Statement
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


def split_groups(statement: Statement) -> tuple[GroupNorm, float, Plan] | None:
    """The group norm, its weight and the rest, for a large unconstrained problem of that form."""
    problem, region, shape, nonlinear = statement
    if region is not None or nonlinear or not isinstance(problem, Function) or prod(shape) < _LEAST_VARIABLES:
        return None
    summands, constant = problem._flat
    norms = [term for term in summands if isinstance(term.block, GroupNorm) and term.weight > 0 and term.inner is None]
    if len(norms) != 1:
        return None
    rest = _Sum([term for term in summands if term is not norms[0]], constant, shape)._plan
    return None if rest.needs_graph or rest.l1_terms else (norms[0].block, norms[0].weight, rest)  # type: ignore[return-value]


class GroupRunner(GraphRunner):
    """An iteration is a working set, and after those a round of the graph."""

    method = "groups"

    def __init__(self, job: Job, context: Context, observer: Observer | None = None) -> None:
        super().__init__(job, context, observer)
        groups, self._weight, self._rest = split_groups(job.statement)  # type: ignore[misc]
        self._order, self._sizes = groups._order, groups._sizes
        self._firsts = np.cumsum(self._sizes) - self._sizes
        self._whole = self._rest.for_values(context, job.shape)
        self._tol = job.tol or DEFAULT_TOL
        self._sets_done = 0

    def _solve(self, x: FloatArray, start_status: int, seed: int, stream: int) -> End:
        self._sets_done, gradient, nfev = 0, np.empty(self._n), 0
        for nit in range(_MAX_SETS if start_status == Status.ITERATION_LIMIT else 0):
            norms = _norms(x[self._order], self._firsts)
            value = self._whole.value_and_gradient(x, gradient) + self._weight * norms.sum()
            if not np.isfinite(value + gradient.sum()):
                break
            ending = Ending(True, {"maxcv": 0.0})
            end = End(x.reshape(self._job.shape), float(value), Status.CONVERGED, 0, nit, nfev + nit + 1, ending)
            end, self._sets_done = self._show(end, nit, Move.DC_MOVE if nit else Move.STAYED), nit
            pulls = _imbalance(x[self._order], gradient[self._order], self._firsts, self._sizes, self._weight)
            if end.status != Status.CONVERGED:
                return end
            if pulls.max() <= self._tol * self._weight:
                if self._is_smooth_at(x, gradient):
                    return end._replace(stationarity=Finding.D_STATIONARY)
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
        values = [part.value_and_gradient(z, gradient) + weight * _norms(z, firsts).sum()]
        step = 1e-3 * (np.abs(z).max() or 1.0) / max(np.abs(gradient).max(), weight)
        with np.errstate(all="ignore"):
            for count in range(1, _MAX_STEPS):
                trial = z - step * gradient
                lengths = _norms(trial, firsts)
                kept = np.maximum(lengths - step * weight, 0)
                trial *= np.repeat(np.where(kept > 0, kept / lengths, 0), sizes)
                value, move = part.value_and_gradient(trial, new_gradient) + weight * kept.sum(), trial - z
                squares, highest = move @ move, max(values[-_MEMORY:])
                if not -np.inf < value <= highest - 1e-4 * squares / step + 1e-14 * abs(highest):
                    step /= 4
                    continue
                change = new_gradient - gradient
                # The optimality of the proximal step makes this a subgradient of the whole at the trial point.
                is_settled = _norms(change - move / step, firsts).max() <= target
                z, gradient, new_gradient = trial, new_gradient, gradient
                values.append(value)
                if value <= values[0] + 1e-14 * abs(values[0]):
                    x[columns] = z + 0.0
                if is_settled or not self.context.resume():
                    return count, True
                curvature = move @ change
                step = min(squares / curvature, 1e3 * step) if curvature > 0 else 4 * step
        return _MAX_STEPS, False

    def _is_smooth_at(self, x: FloatArray, gradient: FloatArray) -> bool:
        """A kink of h within the resolution shows as a bend in the gradient along a direction in general position."""
        if not self._job.statement.calls_python and all(term.block._is_smooth for term in self._rest.summands):
            return True
        step = self._tol * min(np.abs(x).max() or 1.0, 1.0) * np.random.default_rng(0).standard_normal(x.size)
        ahead, behind, farther = np.empty((3, x.size))
        for t, out in ((1, ahead), (-1, behind), (8, farther)):
            self._whole.value_and_gradient(x + t * step, out)
        jump = np.abs(ahead - behind).max()
        return bool(jump <= max(0.5 * np.abs(farther - gradient).max(), self._tol * self._weight))

    def _observe(self, x: FloatArray, fun: float, nit: int) -> None:
        if nit:
            super()._observe(x, fun, nit + self._sets_done)


def _norms(x: FloatArray, firsts: Indices) -> FloatArray:
    return np.sqrt(np.add.reduceat(x * x, firsts))


def _imbalance(x: FloatArray, gradient: FloatArray, firsts: Indices, sizes: Indices, weight: float) -> FloatArray:
    """For each group, the length of the least subgradient."""
    norms = _norms(x, firsts)
    pulls = _norms(gradient + x * np.repeat(weight / np.where(norms > 0, norms, 1), sizes), firsts)
    return np.where(norms > 0, pulls, np.maximum(pulls - weight, 0))
