"""Running one enumeration method, or several in turns."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

from dcx._common.validation import FloatArray
from dcx._core.geometry.cones.description import DoubleDescription
from dcx._core.geometry.cones.enumeration import Enumeration
from dcx._core.geometry.cones.pivoting import Pivoting
from dcx._core.runtime.context import Context
from dcx.cones._reduction import Reduction, lift, reduce_cone
from dcx.cones._rows import Cone, distinct_rows

# Work is counted by the methods, in rough nanoseconds, so the winner does not depend on the clock.
_HEAD_START = 1e5  # for double description alone, which is all that a small cone needs
_SECOND_ORDER = 2e7  # its work before a second order of the rows joins the race
_PATIENCE = 1e8  # the least work of pivoting before the race is given up
_GROWTH = 1.25  # of the turns
_FAVOUR = 16  # the likelier method's work for each unit of the other's
_SIMPLE, _DEGENERATE = 0.005, 0.3  # shares of the bases that belong to degenerate rays
_MOST_HELD = 2**30  # bases are numbered in 31 bits


class State(IntEnum):
    SEARCHING = 0
    FINISHED = 1
    TOO_MANY = 2
    CROWDED = 3
    STOPPED = 4


@dataclass
class _Runner:
    reduction: Reduction
    search: Enumeration
    work: float = 0.0
    state: int = State.SEARCHING

    def advance(self, work: float) -> bool:
        """Work on, and tell whether that has decided the race."""
        self.work += work
        self.state = self.search.advance(self.work)
        return self.state not in (State.SEARCHING, State.CROWDED)


def _enter(method: type[Enumeration], cone: Reduction, max_rays: int, context: Context) -> _Runner:
    # A basis takes a few words, and a ray of the double description some hundreds of bytes.
    held = max(20 * max_rays, 200_000) if method is Pivoting else max(2 * max_rays, 20_000)
    limits = min(max_rays, _MOST_HELD), min(held, _MOST_HELD)
    return _Runner(cone, method(context, cone.matrix, cone.basis, cone.n_equalities, *limits))


def run(cone: Cone, method: str, max_rays: int, context: Context) -> tuple[int, tuple[FloatArray, FloatArray] | None]:
    """Return the state in which the enumeration ended, and the rays and lines if it finished."""
    equalities, lexicographic = distinct_rows(cone)
    # Double description depends heavily on the order of the rows. This one brings in one variable after another, so
    # the cones on the way tend to be smaller members of the same family.
    by_support = sorted(lexicographic, key=lambda row: bytes(map(bool, row)))
    reduction = reduce_cone(equalities, by_support, cone.n, context)
    if reduction is None:
        return State.STOPPED, None
    if reduction.n_equalities == len(reduction.columns):
        return State.FINISHED, lift(reduction, None)

    def second_order() -> _Runner | None:
        other = None if by_support == lexicographic else reduce_cone(equalities, lexicographic, cone.n, context)
        return None if other is None else _enter(DoubleDescription, other, max_rays, context)

    runner = _enter(Pivoting if method == "pivot" else DoubleDescription, reduction, max_rays, context)
    if not runner.advance(_HEAD_START if method == "auto" else math.inf) and method == "auto":
        runner = _race(runner, _enter(Pivoting, reduction, max_rays, context), second_order)
    return runner.state, lift(runner.reduction, runner.search.rays()) if runner.state == State.FINISHED else None


def _race(description: _Runner, pivoting: _Runner, second_order: Callable[[], _Runner | None]) -> _Runner:
    """The first runner to decide, or one that is crowded out if they all are."""
    assert isinstance(pivoting.search, Pivoting)
    second, is_invited = None, False
    turn = _HEAD_START
    # Double description is a closer rival where its rays are integers that fit a double.
    favour = _FAVOUR if description.reduction.matrix.minor_bits > 53 else 2
    while True:
        if description.work > _SECOND_ORDER and not is_invited:
            second, is_invited = second_order(), True
        # Pivoting takes a fixed time for each basis, which is hard to beat while each ray has only one.
        degeneracy = pivoting.search.degeneracy
        odds = favour if degeneracy < _SIMPLE else 1 / _FAVOUR if degeneracy > _DEGENERATE else 1
        entries = [(pivoting, odds), (description, 1), (second, 0.25)]
        shares = [(runner, share) for runner, share in entries if runner and runner.state == State.SEARCHING]
        # Alone on a degenerate cone, pivoting would take very long to be crowded out too.
        is_hopeless = len(shares) == 1 and degeneracy > _DEGENERATE and pivoting.work > max(description.work, _PATIENCE)
        if not shares or (is_hopeless and description.state == State.CROWDED):
            return description
        total = sum(share for _, share in shares)
        for runner, share in shares:
            if runner.advance(turn * share / total):
                return runner
        turn *= _GROWTH
