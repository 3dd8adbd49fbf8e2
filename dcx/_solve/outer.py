"""What the runners that call other runners share."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dcx._common.result import BAD_START, Status
from dcx._common.validation import FloatArray
from dcx._core.judge.findings import Finding
from dcx._core.methods.method import Move
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context
from dcx._judge.report import UNTRUSTED
from dcx._solve.runner import Ending, Observer, Solved

#: A descent that ends in one of these ways has a feasible point with a true value.
USABLE = (Status.CONVERGED, Status.ITERATION_LIMIT, Status.TIME_LIMIT)

_ROUNDING = 1e-13


class End(NamedTuple):
    """Where one solve ended, and how."""

    x: FloatArray
    fun: float
    status: int
    stationarity: int
    nit: int
    nfev: int
    ending: Ending | None = None

    @property
    def is_trusted(self) -> bool:
        """Whether `fun` may be compared with that of other ends."""
        return self.is_feasible and self.stationarity < UNTRUSTED

    @property
    def is_feasible(self) -> bool:
        return self.ending is None or self.ending.is_feasible


def is_lower(value: float, other: float, share: float = _ROUNDING) -> bool:
    """Whether `value` is below `other` by more than a share of its size."""
    return value + share * abs(value) < other


def only_end(solved: Solved) -> End:
    """That of a batch of one start."""
    end = End(solved.x[0], float(solved.fun[0]), *solved.details[0].tolist())
    return end._replace(ending=solved.endings[0]) if solved.endings else end


class OuterRunner:
    """A solve that is made of several descents. An iteration is a descent that ends lower."""

    objective: Objective
    method: str

    def __init__(self, context: Context, maxiter: int, observer: Observer | None) -> None:
        self.context, self._maxiter, self._observer = context, maxiter, observer

    def run(self, x0: FloatArray | None) -> End:
        """One solve, on the context's random stream."""
        raise NotImplementedError

    def _run_one_of_many(self, x0: FloatArray | None, seed: int, index: int) -> End:
        """Start `index` of a multistart."""
        raise NotImplementedError

    def run_many(self, starts: FloatArray | None, seed: int, first: int, count: int) -> Solved:
        """Solves with a random stream each. Those that were not begun in time are left out."""
        ends = list(self._ends(starts, seed, first, count))
        fun = np.array([np.nan if end.status == BAD_START else end.fun for end in ends])
        x, details = np.array([end.x.ravel() for end in ends]), np.array([end[2:6] for end in ends], np.intp)
        return Solved(first, x, fun, details, [end.ending for end in ends] if ends[0].ending else None)

    def _ends(self, starts: FloatArray | None, seed: int, first: int, count: int) -> Iterator[End]:
        for i in range(count):
            end = self._run_one_of_many(None if starts is None else starts[i : i + 1], seed, first + i)
            cancelled = end.status != BAD_START and end.status > max(Status)  # by the caller, whose time is up
            yield end._replace(status=Status.TIME_LIMIT) if cancelled else end
            if cancelled or end.status in (Status.TIME_LIMIT, Status.INFEASIBLE):
                return

    def _show(self, end: End, nit: int, move: int = Move.EXPLORE_MOVE) -> End:
        """Tell the observer of a new best point. The end comes back with a new status if the observer stops."""
        try:
            if self._observer is not None:
                self._observer(end.x.flatten(), end.fun, nit, move)
        except StopIteration:
            return end._replace(status=Status.STOPPED_BY_CALLBACK, stationarity=Finding.UNKNOWN)
        return end
