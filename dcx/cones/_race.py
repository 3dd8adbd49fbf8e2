"""Running one enumeration method, or both in turns."""

import math
from enum import IntEnum

from dcx._core.geometry.cones.description import DoubleDescription
from dcx._core.geometry.cones.pivoting import Pivoting
from dcx._core.geometry.cones.search import Search
from dcx._core.runtime.context import Context
from dcx.cones._reduction import Reduction

# Work is counted by the methods, in rough nanoseconds.
_HEAD_START = 1e5  # for double description alone, which is all that a small cone needs
_GROWTH = 1.25
_FAVOUR = 16  # the likelier winner's work for each unit of the other's


class State(IntEnum):
    SEARCHING = 0
    FINISHED = 1
    TOO_MANY = 2
    CROWDED = 3
    STOPPED = 4


def _begin(method: type[Search], cone: Reduction, max_rays: int, max_held: int, context: Context) -> Search:
    # Bases are numbered in 31 bits.
    return method(context, cone.matrix, cone.basis, cone.n_equalities, min(max_rays, 2**30), min(max_held, 2**30))


def _describe(cone: Reduction, max_rays: int, context: Context) -> Search:
    return _begin(DoubleDescription, cone, max_rays, max(2 * max_rays, 200_000), context)


def _pivot(cone: Reduction, max_rays: int, context: Context) -> Search:
    return _begin(Pivoting, cone, max_rays, max(20 * max_rays, 1_000_000), context)


def run(cone: Reduction, method: str, max_rays: int, context: Context) -> tuple[int, Search]:
    """Enumerate, and return the state in which that ended, with the search that ended so."""
    if method != "auto":
        search = (_pivot if method == "pivot" else _describe)(cone, max_rays, context)
        return search.advance(math.inf), search

    description = _describe(cone, max_rays, context)
    described = description.advance(_HEAD_START)
    if described != State.SEARCHING:
        return described, description
    pivoting = _pivot(cone, max_rays, context)
    assert isinstance(pivoting, Pivoting)
    turn, pivot_work, description_work = _HEAD_START, 0.0, _HEAD_START
    while True:
        # Pivoting takes a fixed time for each basis, which is hard to beat while each ray has only one.
        degeneracy = pivoting.degeneracy
        odds = _FAVOUR if degeneracy < 0.05 else 1 / _FAVOUR if degeneracy > 0.5 else 1
        pivot_work += turn * odds / (1 + odds)
        description_work += turn / (1 + odds)
        pivoted = pivoting.advance(pivot_work)
        if pivoted == State.CROWDED:
            return description.advance(math.inf), description
        if pivoted != State.SEARCHING:
            return pivoted, pivoting
        described = description.advance(description_work)
        if described == State.CROWDED:
            return pivoting.advance(math.inf), pivoting
        if described != State.SEARCHING:
            return described, description
        turn *= _GROWTH
