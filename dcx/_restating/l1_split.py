"""A problem in the positive and negative parts of x, where an l1 term is linear.

The derivative of an l1 term in g adds over coordinates only, so a spanning set of a set that couples them proves
nothing. A point that is d-stationary in the parts is d-stationary in x.
"""

from math import prod

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dcx._common.validation import FloatArray
from dcx._restating.step import Statement, Step
from dcx.functions._expression import Function, Linear, _Sum
from dcx.functions._plan import Summand
from dcx.sets._box import Box
from dcx.sets._polyhedron import simplest
from dcx.sets._system import from_rows


class _Parts(Step):
    """In z, the coordinates `split` keep their positive parts, and their negative parts follow at the end."""

    def __init__(self, restated: Statement, split: NDArray[np.intp], weights: FloatArray) -> None:
        super().__init__(restated)
        self.changes_variables = split.size > 0
        self._split, self._weights = split, weights
        self._n = prod(restated.shape) - split.size

    def start(self, x: FloatArray) -> FloatArray:
        z = np.concatenate([x, np.maximum(-x[..., self._split], 0)], axis=-1)
        z[..., self._split] = np.maximum(x[..., self._split], 0)
        return np.ascontiguousarray(z)

    def _joined(self, z: FloatArray) -> FloatArray:
        x = z[..., : self._n].copy()
        x[..., self._split] -= z[..., self._n :]
        return x

    def result(self, z: FloatArray, value: FloatArray) -> tuple[FloatArray, FloatArray]:
        # Where both parts of a coordinate are positive, the restated problem counts the smaller one twice too often.
        overlap = np.minimum(z[..., self._split], z[..., self._n :])
        return self._joined(z), value - 2 * (overlap * self._weights).sum(axis=-1)

    def direction(self, x: FloatArray, direction: FloatArray, slope: float) -> tuple[FloatArray, float]:
        joined = self._joined(direction)
        at, step = x[self._split], joined[self._split]
        both_parts = direction[self._split] + direction[self._n :]
        slope += float(self._weights @ (np.where(at == 0, np.abs(step), np.sign(at) * step) - both_parts))
        length = float(np.linalg.norm(joined))
        return joined / length, slope / length


def split_l1(statement: Statement) -> Step | None:
    """The step for an expression with an l1 term in g, on a set that is more than a box."""
    problem, region, shape = statement.problem, statement.region, statement.shape
    if region is None or isinstance(region, Box) or not isinstance(problem, Function):
        return None
    plan, n = problem._plan, prod(shape)
    callable_would_notice = problem._calls_python and len(shape) != 1  # that x is flattened
    if not plan.l1_terms or callable_would_notice:
        return None
    system = region._system(n)
    if system.lower.size == 0:
        return None

    weights = np.full(n, plan.g_abs) + (0.0 if plan.l1 is None else plan.l1)
    # A coordinate whose bounds fix its sign needs no second part.
    split = np.flatnonzero((weights > 0) & (system.low < 0) & (system.high > 0))
    slopes = np.concatenate([np.where(system.high > 0, weights, -weights), weights[split]])
    summands, constant = problem._flat
    in_l1 = {(id(term.block), id(term.inner)) for term in plan.l1_terms}
    rest = [term for term in summands if term.weight < 0 or (id(term.block), id(term.inner)) not in in_l1]
    if split.size:
        identity = sparse.eye_array(n, format="csc")
        joining = sparse.hstack([identity, -identity[:, split]], format="csc")  # x = joining @ z
        rest = _Sum(rest, 0.0, (n,)).compose(joining)._flat[0]
        low = np.concatenate([system.low, np.zeros(split.size)])
        low[split] = 0
        high = np.concatenate([system.high, -system.low[split]])
        lifted = from_rows(system.matrix @ joining, system.lower, system.upper, ("A", "lb", "ub"))
        region = simplest(lifted._replace(low=low, high=high))
    linearised = _Sum([*rest, Summand(1.0, Linear(slopes), None)], constant, slopes.shape)
    return _Parts(Statement(linearised, region, slopes.shape), split, weights[split])
