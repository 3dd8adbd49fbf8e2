"""Concave kinks that convex kinks of the same arguments outweigh, as in an l1 norm less its k largest terms.

Such kinks can have far too many pieces to try. Each is bounded by a sum of magnitudes of its arguments, the concave
ones from above and the convex ones from below. If the convex ones cover the concave ones, what is left of the objective
is convex and nowhere above it, so one test decides for all the pieces.
"""

from typing import Any

import numpy as np

from dcx._graph.program import Kind
from dcx._judge.tangent import Tangent

_ROUNDING = 1e-12  # of weights that are meant to be equal


def convex_minorant(tangent: Tangent) -> Any:
    """A row like the objective's, without its concave kinks and nowhere above it; or None."""
    n, n_kinks = tangent.n, tangent.kinks.size
    rows, objective = tangent.rows[: tangent.starts[n_kinks]], np.ones(1) @ tangent.rows[[-1]]
    weights = objective[n:].copy()
    owners = np.repeat(np.arange(n_kinks), tangent.counts[:n_kinks])
    kinds, p, q = tangent.kinds[owners], tangent.p[owners], tangent.q[owners]
    if (tangent.kinds[:n_kinks] > Kind.NORM).any():
        return None

    # Rows that are equal up to sign form a class.
    marks = (rows * np.random.default_rng(0).uniform(1, 2, n + n_kinks)).sum(axis=1)
    _, leaders, classes = np.unique(np.abs(marks), return_index=True, return_inverse=True)
    signs = np.where(marks * marks[leaders[classes]] < 0, -1.0, 1.0)
    if abs(rows - rows[leaders[classes]] * signs[:, None]).sum():
        return None

    # Each argument y adds at most spread |y| + lean y to its kink, and for an interval exactly that.
    spread = np.select([kinds == Kind.INTERVAL, kinds == Kind.TOP], [(q - p) / 2, 0.5], 1.0)
    lean = np.select([kinds == Kind.INTERVAL, kinds == Kind.TOP], [(q + p) / 2, 0.5], 0.0)
    owed = np.bincount(classes, np.maximum(-weights[owners], 0) * spread, leaders.size) * (marks[leaders] != 0)
    allowed = _ROUNDING * owed
    spent = np.minimum(weights, 0)
    for kink in np.flatnonzero(weights > 0).tolist():
        span = tangent.span(kink)
        own, count = classes[span], span.stop - span.start
        if tangent.kinds[kink] == Kind.INTERVAL:
            share = spread[span.start]
        elif tangent.kinds[kink] == Kind.NORM:
            share = count**-0.5
        elif 2 * tangent.p[kink] <= count and sorted(own[signs[span] > 0]) == sorted(own[signs[span] < 0]):
            share, lean[span] = tangent.p[kink] / count, 0  # the k largest magnitudes exceed k times their mean
        else:
            continue
        members, repeats = np.unique(own, return_counts=True)
        spent[kink] = np.clip((owed[members] / (share * repeats)).max(), 0, weights[kink])
        owed[members] -= spent[kink] * share * repeats
    if (owed > allowed).any():
        return None
    objective[n:] -= spent
    return (objective + (spent[owners] * lean) @ rows)[None]
