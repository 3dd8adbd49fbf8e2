"""A set in the positive and negative parts of x, where an l1 term is linear.

The derivative of an l1 term in g adds over coordinates only, so a spanning set of a set that couples them proves
nothing. A point that is d-stationary in the parts is d-stationary in x.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dcx._validation import FloatArray
from dcx.sets._base import BaseSet
from dcx.sets._polyhedron import simplest
from dcx.sets._system import from_rows


class Parts(NamedTuple):
    """In z, the coordinates `split` keep their positive parts, and their negative parts follow at the end."""

    region: BaseSet  # of z
    split: NDArray[np.intp]
    slopes: FloatArray  # the l1 term is slopes @ z
    lowering: Any  # x = lowering @ z; None if nothing is split


def split_l1(region: BaseSet, weights: FloatArray) -> Parts | None:
    """The parts for the term ``weights @ abs(x)``; None if the set is a box, where that term does no harm."""
    n = len(weights)
    system = region._system(n)
    if system.lower.size == 0:
        return None
    # A coordinate whose bounds fix its sign needs no second part.
    split = np.flatnonzero((weights > 0) & (system.low < 0) & (system.high > 0))
    slopes = np.concatenate([np.where(system.high > 0, weights, -weights), weights[split]])
    if split.size == 0:
        return Parts(region, split, slopes, None)
    identity = sparse.eye_array(n, format="csc")
    lowering = sparse.hstack([identity, -identity[:, split]], format="csc")
    rows = sparse.csr_array((system.values, system.columns, system.starts), shape=(system.lower.size, n))
    low = np.concatenate([system.low, np.zeros(split.size)])
    low[split] = 0
    high = np.concatenate([system.high, -system.low[split]])
    lifted = from_rows(rows @ lowering, system.lower, system.upper, ("A", "lb", "ub"))
    return Parts(simplest(lifted._replace(low=low, high=high)), split, slopes, lowering)
