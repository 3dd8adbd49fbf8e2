"""The rows of all constraints: which become bounds, which limits of the model, and the way back for multipliers."""

from typing import Any, NamedTuple

import numpy as np

from dcx._common.validation import FloatArray
from dcx._graph.model import Model
from dcx._graph.vector import Indices, Vector


class Rows(NamedTuple):
    """lb <= values <= ub"""

    values: Vector
    lb: FloatArray
    ub: FloatArray

    @classmethod
    def between(cls, values: Vector, lb: float = -np.inf, ub: float = np.inf) -> "Rows":
        return cls(values, np.full(len(values), lb), np.full(len(values), ub))

    @classmethod
    def stack(cls, parts: list["Rows"]) -> "Rows":
        if len(parts) == 1:
            return parts[0]
        lb, ub = (np.concatenate([np.empty(0), *(part[side] for part in parts)]) for side in (1, 2))
        return cls(Vector.stack([part.values for part in parts]), lb, ub)

    def only(self, chosen: Any) -> "Rows":
        return self if chosen.all() else Rows(self.values[chosen], self.lb[chosen], self.ub[chosen])


class _Edges(NamedTuple):
    """Rows in one variable each, which became bounds."""

    rows: Indices
    columns: Indices
    factors: FloatArray
    low: FloatArray
    high: FloatArray


class Limits:
    """Rows are numbered as they are added. The nonlinear ones are the model's reported constraints."""

    def __init__(self, model: Model) -> None:
        self._model, self._count = model, 0
        self._waiting: list[Rows] = []
        self.linear: list[Rows] = []  # but those that became bounds
        self._reported: list[Indices] = []
        self._implied: list[tuple[Indices, int]] = []  # and where they begin among the model's implied constraints
        self._edges: list[_Edges] = []

    def add(self, rows: Rows) -> slice:
        self._waiting.append(rows)
        self._count += rows.lb.size
        return slice(self._count - rows.lb.size, self._count)

    def impose(self) -> None:
        """Hand the model the rows that were added since the last time."""
        if not self._waiting:
            return
        model, rows = self._model, Rows.stack(self._waiting)
        numbers, self._waiting = np.arange(self._count - rows.lb.size, self._count), []
        is_nonlinear = np.bincount(rows.values.rows, rows.values.columns >= model.n, numbers.size) > 0
        if is_nonlinear.any():
            model.require(*rows.only(is_nonlinear))
            self._reported.append(numbers[is_nonlinear])
            if is_nonlinear.all():
                return
            rows, numbers = rows.only(~is_nonlinear), numbers[~is_nonlinear]
        if (is_left := self._make_bounds(rows, numbers)).any():
            self.linear.append(rows.only(is_left))
            self._implied.append((numbers[is_left], model.n_implied))
            model.require(*self.linear[-1], reported=False)

    def _make_bounds(self, rows: Rows, numbers: Indices) -> Any:
        """Make bounds of the rows in one variable, unless they would cross. Returns which others can be broken."""
        y, lb, ub = rows.values.without_zeros(), rows.lb - rows.values.offset, rows.ub - rows.values.offset
        counts = np.bincount(y.rows, minlength=len(y))
        is_needed = np.where(counts == 0, (lb > 0) | (ub < 0), (lb > -np.inf) | (ub < np.inf))
        if (alone := counts[y.rows] == 1).any():
            places, columns, factors = y.rows[alone], y.columns[alone], y.values[alone]
            ends = lb[places] / factors + 0.0, ub[places] / factors + 0.0
            edges = _Edges(numbers[places], columns, factors, np.minimum(*ends), np.maximum(*ends))
            low, high = self._model.low.copy(), self._model.high.copy()
            np.maximum.at(low, columns, edges.low)
            np.minimum.at(high, columns, edges.high)
            fits = low <= high
            self._model.low[fits], self._model.high[fits] = low[fits], high[fits]
            is_needed[places[fits[columns]]] = False
            self._edges.append(edges)
        return is_needed

    def multipliers(self, of_limits: FloatArray) -> FloatArray:
        """For each row, from those of the program's limits. That of a bound goes to the first row which states it."""
        model, found = self._model, np.zeros(self._count)
        if n_reported := model.n_constraints:
            found[np.concatenate(self._reported)] = of_limits[:n_reported]
        for numbers, first in self._implied:
            found[numbers] = of_limits[n_reported + first :][: numbers.size]
        of_bounds = np.zeros(model.n)
        of_bounds[(model.low > -np.inf) | (model.high < np.inf)] = of_limits[n_reported + model.n_implied :]
        for rows, columns, factors, low, high in self._edges:
            binds = np.flatnonzero(
                np.where(of_bounds[columns] > 0, high == model.high[columns], low == model.low[columns])
            )
            owners = binds[np.unique(columns[binds], return_index=True)[1]]
            found[rows[owners]] += of_bounds[columns[owners]] / factors[owners]
            of_bounds[columns[owners]] = 0
        return found
