"""A runner that goes on after its first descent, from the starts that long-range moves offer."""

from collections.abc import Callable, Iterator
from math import inf
from time import perf_counter

import numpy as np

from dcx._common.result import Status
from dcx._common.validation import FloatArray
from dcx._core.judge.findings import Finding
from dcx._solve.outer import USABLE, End, OuterRunner, is_lower, only_end
from dcx._solve.runner import AnyRunner, Observer

# After these, a descent from another start may do better.
_GOES_ON = (Status.CONVERGED, Status.NUMERICAL_ERROR, Status.CONSTRAINTS_NOT_MET)
# An end that was not tested must gain this share of the value to replace one that was.
_CLEAR_GAIN = 1e-9
#: A gain of a smaller share of the value is the same minimum, reached more exactly.
NEW_MINIMUM = 1e-7


class State:
    """What moves may read of a search."""

    def __init__(self, runner: AnyRunner, best: End, seconds: float) -> None:
        self.context = runner.context
        self.best = best
        #: The value at the end of the last descent, and the time that it took.
        self.last_fun, self.descent_seconds = best.fun, 0.0
        #: With a time limit, moves go on until it is near. Without, they do a fixed amount of work.
        self.is_timed = seconds < inf
        self._deadline = perf_counter() + seconds

    @property
    def seconds_left(self) -> float:
        """0 once the search must end."""
        return max(self._deadline - perf_counter(), 0.0) if self.context.resume() else 0.0


#: Yields flat starts. The method descends from each, and the state is brought up to date, before the next is asked for.
Moves = Callable[[State], Iterator[FloatArray]]


class Search(OuterRunner):
    """`first` makes the first descent, which the observer sees whole. Each later gain is one more iteration."""

    def __init__(
        self, first: AnyRunner, later: AnyRunner, moves: Moves, maxiter: int, observer: Observer | None
    ) -> None:
        super().__init__(first.context, maxiter, observer)
        self.objective = getattr(first, "objective", None)  # type: ignore[assignment]
        self.method = first.method
        self._first, self._later, self._moves = first, later, moves
        #: The solves that are still to share the time that is left. A multistart sets it.
        self.solves_left = 1.0

    def run(self, x0: FloatArray | None) -> End:
        return self._improve(perf_counter(), End(*self._first.run(x0)))

    def _run_one_of_many(self, x0: FloatArray | None, seed: int, index: int) -> End:
        began, solved = perf_counter(), self._first.run_many(x0, seed, index, 1)
        end = self._improve(began, only_end(solved))
        self.solves_left = max(self.solves_left - 1, 1.0)
        return end

    def _improve(self, began: float, best: End) -> End:
        if best.status not in _GOES_ON or not np.isfinite(best.fun):
            return best
        spent = perf_counter() - began
        state = State(self._later, best, (self.context.seconds_left + spent) / self.solves_left - spent)
        state.descent_seconds = spent
        nit, nfev = best.nit, best.nfev
        starts = self._moves(state)
        while state.best.status in _GOES_ON and nit != self._maxiter and state.seconds_left:
            if (start := next(starts, None)) is None:
                break
            began = perf_counter()
            end = End(*self._later.run(start))
            state.last_fun, state.descent_seconds = end.fun, perf_counter() - began
            nfev += end.nfev
            if _replaces(end, state.best):
                nit += 1
                state.best = self._show(end._replace(x=end.x.reshape(best.x.shape)), nit)
        return state.best._replace(nit=nit, nfev=nfev)


def _replaces(end: End, best: End) -> bool:
    if end.status == Status.UNBOUNDED:
        return True
    if not (end.is_trusted and best.is_trusted):
        return end.is_trusted and end.status in USABLE
    if end.status != Status.CONVERGED:
        return end.status in USABLE and is_lower(end.fun, best.fun, _CLEAR_GAIN)
    is_better_known = end.stationarity == Finding.D_STATIONARY != best.stationarity
    return is_lower(end.fun, best.fun) or (is_better_known and end.fun <= best.fun)
