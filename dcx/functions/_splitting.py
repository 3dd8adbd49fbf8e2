"""An l1 term in g under constraints that couple the coordinates.

Its derivative adds over coordinates only, so a spanning set of such a set proves nothing. In the positive and negative
parts of x the term is linear, and a point that is d-stationary in them is d-stationary in x.
"""

import numpy as np
from scipy import sparse

from dcx._restatement import Restatement
from dcx.functions._expression import Function, Summand, _Sum
from dcx.functions._smooth import Linear
from dcx.sets._base import BaseSet
from dcx.sets._polyhedron import simplest
from dcx.sets._system import from_rows


def split_l1(function: Function, region: BaseSet, n: int) -> Restatement | None:
    """Restate without the l1 term; None if the set is a box, where that term does no harm."""
    system = region._system(n)
    if system.lower.size == 0:
        return None
    summands, constant = function._flat
    plan = function._plan
    weights = np.full(n, plan.g_abs) + (0.0 if plan.l1 is None else plan.l1)
    # A coordinate whose bounds fix its sign needs no second part.
    split = np.flatnonzero((weights > 0) & (system.low < 0) & (system.high > 0))
    slopes = np.concatenate([np.where(system.high > 0, weights, -weights), weights[split]])

    in_l1 = {(id(term.block), id(term.inner)) for term in plan.l1_terms}
    rest = [term for term in summands if term.weight < 0 or (id(term.block), id(term.inner)) not in in_l1]
    if split.size:
        identity = sparse.eye_array(n, format="csc")
        lowering = sparse.hstack([identity, -identity[:, split]], format="csc")
        rest = _Sum(rest, 0.0, (n,)).compose(lowering)._flat[0]
        rows = sparse.csr_array((system.values, system.columns, system.starts), shape=(system.lower.size, n))
        low = np.concatenate([system.low, np.zeros(split.size)])
        low[split] = 0
        high = np.concatenate([system.high, -system.low[split]])
        lifted = from_rows(rows @ lowering, system.lower, system.upper, ("A", "lb", "ub"))
        region = simplest(lifted._replace(low=low, high=high))
    problem = _Sum([*rest, Summand(1.0, Linear(slopes), None)], 0.0, slopes.shape)
    return Restatement(problem, region, slopes.shape, constant, split, weights[split])
