"""The outcomes of a multistart, gathered in any order."""

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np

from dcx._common.progress import Progress
from dcx._common.result import BAD_START, Result, Status
from dcx._common.validation import Shape
from dcx._judge.report import UNTRUSTED, make_result
from dcx._solve.monitor import Callback
from dcx._solve.runner import Solved

# The ranks of solves. Values are compared only within a rank.
_UNBOUNDED, _TRUSTED, _UNTRUSTED, _NO_VALUE = range(4)


class Outcomes:
    """The batches solved so far."""

    def __init__(self, count: int, shape: Shape, given: bool) -> None:
        self.shape, self.given = shape, given
        try:
            self.x = np.empty((count, prod(shape)))
            self.fun = np.full(count, np.nan)
        except (MemoryError, ValueError):
            raise MemoryError(f"the end points of {count} starts do not fit in memory") from None
        self.done = self.nit = self.nfev = 0
        self.method = ""
        self.best = -1
        self.best_key = (_NO_VALUE, np.inf, count)
        self.best_details = (0, 0)
        self.ending: Status | None = None  # what cut the run short
        self.best_fields: dict[str, Any] = {}
        # Of the solves that missed the constraints, the one that came nearest: its start, and its result.
        self.nearest: tuple[int, Result] | None = None

    @property
    def reported(self) -> int:
        """The start whose solve is the result."""
        return self.nearest[0] if self.best < 0 and self.nearest else self.best

    def gather(self, batches: Iterator[Solved], callback: Callback | None, progress: Progress | None) -> None:
        for batch in batches:
            self.add(batch)
            if self.ending == Status.INFEASIBLE:
                return
            if progress is not None:
                progress.update(self.done, self.best_key[1])
            if callback is not None and self.best >= 0:
                try:
                    callback(Result(x=self.x[self.best].reshape(self.shape).copy(), fun=self.best_key[1], nit=self.nit))
                except StopIteration:
                    self.ending = Status.STOPPED_BY_CALLBACK
                    return
        if self.done < len(self.fun):
            self.ending = Status.TIME_LIMIT

    def add(self, batch: Solved) -> None:
        self.method = batch.method
        if batch.endings is None:
            self._add_feasible(batch)
            return
        endings: list[Any] = batch.endings
        missed = [
            row for row, ending in enumerate(endings) if not ending.is_feasible and batch.fun[row] == batch.fun[row]
        ]
        for row in missed:
            place = endings[row].fields["maxcv"], batch.first + row
            if self.nearest is None or place < (self.nearest[1].maxcv, self.nearest[0]):
                x = batch.x[row].reshape(self.shape).copy()
                self.nearest = place[1], make_result(x, float(batch.fun[row]), *batch.details[row].tolist())
                self.nearest[1].update(endings[row].fields)
        fun = batch.fun.copy()
        fun[missed] = np.nan
        self._add_feasible(batch._replace(fun=fun))
        if 0 <= self.best - batch.first < len(endings):
            self.best_fields = endings[self.best - batch.first].fields

    def _add_feasible(self, batch: Solved) -> None:
        rows = slice(batch.first, batch.first + len(batch.fun))
        self.x[rows], self.fun[rows] = batch.x, batch.fun
        self.done += len(batch.fun)
        nit, nfev = batch.details[:, 2:].sum(axis=0).tolist()
        self.nit, self.nfev = self.nit + nit, self.nfev + nfev
        statuses = batch.details[:, 0]
        if int(statuses[-1]) in (Status.TIME_LIMIT, Status.INFEASIBLE):
            self.ending = Status(int(statuses[-1]))
        if self.given and (statuses == BAD_START).any():
            index = batch.first + np.argmax(statuses == BAD_START)
            raise ValueError(f"the objective must be finite at each start, but is NaN or infinite at starts[{index}]")
        untrusted = batch.details[:, 1] >= UNTRUSTED
        ranks = np.where(statuses == int(Status.UNBOUNDED), _UNBOUNDED, _TRUSTED + untrusted)
        ranks[~(batch.fun < np.inf)] = _NO_VALUE
        self.fun[rows][untrusted] = np.nan
        row = int(np.where(ranks == ranks.min(), batch.fun, np.inf).argmin())
        key = (int(ranks[row]), float(batch.fun[row]), batch.first + row)
        if key < self.best_key and key[0] != _NO_VALUE:
            self.best, self.best_key = key[2], key
            self.best_details = (int(statuses[row]), int(batch.details[row, 1]))
        elif self.best < 0 and int(statuses[row]) == Status.NUMERICAL_ERROR:
            self.best_details = (int(statuses[row]), 0)

    def result(self) -> Result:
        if self.best >= 0 or self.nearest is None:
            result = self._best_result()
            result.update(item for item in self.best_fields.items() if item[0] != "message" or not self.ending)
            return result
        nearest = self.nearest[1]
        result = make_result(nearest.x, nearest.fun, self.ending or nearest.status, 0, self.nit, self.nfev)
        result.update(maxcv=nearest.maxcv, multipliers=nearest.multipliers, all_fun=self.fun)
        result["method"] = nearest.get("method", self.method)
        result["all_x"] = np.full((len(self.x), *self.shape), np.nan)
        return result

    def _best_result(self) -> Result:
        status, stationarity = self.best_details
        if not (status or self.ending):
            raise ValueError("the objective is NaN or infinite at every random start; give starting points or bounds")
        x = self.x[self.best].reshape(self.shape).copy() if self.best >= 0 else np.full(self.shape, np.nan)
        fun = self.best_key[1] if self.best >= 0 else np.nan
        self.x[np.isnan(self.fun)] = np.nan
        all_x = self.x.reshape(len(self.x), *self.shape)
        if self.ending and status != Status.UNBOUNDED:
            status = self.ending
        result = make_result(x, fun, status, stationarity, self.nit, self.nfev)
        result.update(all_x=all_x, all_fun=self.fun, method=self.method)
        return result
