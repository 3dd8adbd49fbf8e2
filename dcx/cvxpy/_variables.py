"""CVXPY's variables as one flat x: their places, bounds and values."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any
from weakref import WeakValueDictionary

import cvxpy as cp
import numpy as np
from scipy import sparse

from dcx._common.validation import FloatArray
from dcx._graph.vector import Indices, Vector
from dcx.cvxpy._operand import Operand, Terms, dense

#: What to do about the kinds of variable that dcx does not have.
INSTEAD = {
    "Boolean": "Use a continuous variable under cp.square(x) == x, or a mixed-integer solver such as HIGHS or SCIP.",
    "integer": "Use a mixed-integer solver such as HIGHS or SCIP.",
    "semidefinite": "Write the matrix as L @ L.T for a variable L, or use a conic solver such as CLARABEL or SCS.",
    "complex": "State the real and imaginary parts apart.",
}
_REFUSED = {
    "boolean": "Boolean",
    "integer": "integer",
    **dict.fromkeys(["PSD", "NSD"], "semidefinite"),
    **dict.fromkeys(["complex", "imag", "hermitian"], "complex"),
}

# The arrays that solves left in variables, by the variables' ids. To set a value replaces the array.
_ANSWERS: WeakValueDictionary[int, Any] = WeakValueDictionary()


class Variables:
    """The free entries of each variable in turn, in C order."""

    def __init__(self, variables: Sequence[Any]) -> None:
        self.variables, self.n = variables, 0
        self._columns: dict[int, Indices] = {}  # of each entry of a variable, or -1 where it is always zero
        for variable in variables:
            for attribute, reason in _REFUSED.items():
                if variable.attributes.get(attribute):
                    raise cp.SolverError(
                        f"dcx cannot translate the variable {variable.name()}, which is {reason}. {INSTEAD[reason]}"
                    )
            columns = _free_entries(variable)
            self._columns[variable.id] = np.where(columns < 0, -1, columns + self.n)
            self.n += int(columns.max(initial=-1)) + 1
        self.n = max(self.n, 1)  # a problem of constants is solved for one idle variable

    def operand(self, variable: Any) -> Operand:
        columns = self._columns[variable.id].ravel()
        if columns.min(initial=0) >= 0:
            return Operand(variable.shape, Terms(columns, np.ones(columns.size), np.zeros(columns.size)))
        rows = np.flatnonzero(columns >= 0)
        return Operand(variable.shape, Vector(rows, columns[rows], np.ones(rows.size), np.zeros(columns.size)))

    def start(self) -> tuple[FloatArray, FloatArray]:
        """The values that are set, with NaN for the others; and the same without those that an earlier solve left."""
        given, chosen = np.full(self.n, np.nan), np.full(self.n, np.nan)
        for variable in self.variables:
            if variable._value is None:
                continue
            with warnings.catch_warnings(action="ignore"):  # CVXPY discourages reading a sparse variable whole
                value = dense(variable.value).reshape(variable.shape)
            if not np.isfinite(value).all():
                raise ValueError(f"the value of {variable.name()}, which is the start, holds NaN or infinity")
            columns = self._columns[variable.id]
            for x in (given,) if _ANSWERS.get(variable.id) is variable._value else (given, chosen):
                x[columns[columns >= 0]] = value[columns >= 0]
        return given, chosen

    def sample_bounds(self) -> Iterator[tuple[Indices, FloatArray, FloatArray]]:
        """The entries for whose random starts the user has named a range, and its ends."""
        for variable in self.variables:
            if getattr(variable, "sample_bounds", None) is not None:
                columns = self._columns[variable.id]
                low, high = (np.full(variable.shape, end, float)[columns >= 0] for end in variable.sample_bounds)
                if not (np.isfinite(low) & np.isfinite(high) & (low <= high)).all():
                    raise ValueError(f"the sample_bounds of {variable.name()} must be finite and in order")
                yield columns[columns >= 0], low, high

    def store(self, values: dict[int, Any]) -> None:
        """Leave an answer in the variables, or None."""
        for variable in self.variables:
            variable.save_value(values.get(variable.id))
            if variable._value is not None:
                _ANSWERS[variable.id] = variable._value

    def values(self, x: FloatArray) -> dict[int, Any]:
        """The value of each variable, by its id."""
        padded, values = np.append(x, 0.0), {}
        for variable in self.variables:
            value = np.asarray(padded[self._columns[variable.id]])
            values[variable.id] = sparse.dia_array(value) if variable.attributes["diag"] else value
        return values


def limits(variable: Any) -> tuple[FloatArray, FloatArray] | None:
    """What the attributes allow of each entry, if they limit it."""
    attributes = variable.attributes
    low: Any = 0.0 if attributes["nonneg"] or attributes["pos"] else -np.inf
    high: Any = 0.0 if attributes["nonpos"] or attributes["neg"] else np.inf
    if variable.bounds is not None:
        lower, upper = (dense(side.value if isinstance(side, cp.Expression) else side) for side in variable.bounds)
        if np.isnan(lower).any() or np.isnan(upper).any():
            raise cp.error.ParameterError(f"the bounds of {variable.name()} hold a parameter that has no value")
        low, high = np.maximum(low, lower), np.minimum(high, upper)
    elif low < 0 < high:
        return None
    return np.broadcast_to(low, variable.shape).ravel(), np.broadcast_to(high, variable.shape).ravel()


def _free_entries(variable: Any) -> Indices:
    """Number the free entries from 0. Mirror images get one number, and fixed zeros get -1."""
    shape, attributes = variable.shape, variable.attributes
    if attributes["symmetric"]:
        free = np.broadcast_to(np.tri(shape[-1], dtype=bool).T, shape)
    elif attributes["diag"]:
        free = np.broadcast_to(np.eye(shape[-1], dtype=bool), shape)
    elif variable.sparse_idx is not None:
        free = np.zeros(shape, bool)
        free[tuple(variable.sparse_idx)] = True
    else:
        return np.arange(variable.size).reshape(shape)
    numbers = np.where(free, free.cumsum().reshape(shape) - 1, -1)
    return np.maximum(numbers, numbers.swapaxes(-1, -2)) if attributes["symmetric"] else numbers
