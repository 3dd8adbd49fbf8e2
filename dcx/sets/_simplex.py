"""The unit simplex."""

import sys
from math import sqrt
from typing import Any, Self

import numpy as np

from dcx._common.validation import FloatArray, as_count
from dcx._core.geometry.feasible_set import FeasibleSet
from dcx._core.geometry.sets.simplex import SimplexSet
from dcx._core.runtime.context import Context
from dcx.sets._base import BaseSet
from dcx.sets._system import System


class Simplex(BaseSet):
    """The points with ``x >= 0`` and ``sum(x) == 1``.

    Its directions move weight between the largest coordinate and one other.

    Parameters
    ----------
    n : int
        The number of variables.

    Examples
    --------
    >>> from dcx.sets import Simplex
    >>> Simplex(3).project([1.0, 0.5, -1.0])
    array([0.75, 0.25, 0.  ])
    >>> len(Simplex(3).directions([0.75, 0.25, 0]))
    3
    """

    _n: int

    def __init__(self, n: int) -> None:
        self._n = as_count(n, "n")
        self._total = 1.0  # differs only for a simplex that was recognised among other constraints

    def _state(self) -> dict[str, Any]:
        return {"n": self._n, "total": self._total}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        simplex = cls(state["n"])
        simplex._total = state["total"]
        return simplex

    def __repr__(self) -> str:
        return f"Simplex({self._n})"

    def _compile(self, context: Context, n: int) -> FeasibleSet:
        return SimplexSet(context, n, self._total)

    def _system(self, n: int) -> System:
        total = np.array([self._total])
        starts, columns = np.array([0, n], np.intp), np.arange(n, dtype=np.intp)
        return System(starts, columns, np.ones(n), total, total, np.zeros(n), np.full(n, np.inf))

    def _violation(self, x: FloatArray) -> float:
        # A small solve feels NumPy's wrappers, so the reductions are called directly.
        least, total = float(np.minimum.reduce(x, None)), float(np.add.reduce(x, None))
        return max(-least, (abs(total - self._total) - 256 * sys.float_info.epsilon * self._total) / sqrt(self._n))
