"""Bounds on each variable."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dcx._common.validation import FloatArray, as_floats
from dcx._core.geometry.feasible_set import FeasibleSet
from dcx._core.geometry.sets.bounds import check_order
from dcx._core.runtime.context import Context
from dcx.sets._base import BaseSet
from dcx.sets._system import System, from_bounds


class Box(BaseSet):
    """The points with ``low <= x <= high``.

    Parameters
    ----------
    low, high : array_like
        Bounds that broadcast together. They may be infinite, or equal to fix a variable. Two scalars bound any
        number of variables.

    Examples
    --------
    >>> from dcx.sets import Box
    >>> Box(0, [1, 2]).project([3, -1])
    array([1., 0.])
    >>> Box(0, [1, 2]).directions([1, 0])
    array([[-1.,  0.],
           [ 0.,  1.]])
    """

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        lows, highs = as_floats(low, "low", finite=False), as_floats(high, "high", finite=False)
        try:
            shape = lows.shape if lows.shape == highs.shape else np.broadcast_shapes(lows.shape, highs.shape)
        except ValueError:
            raise ValueError(f"low has shape {lows.shape} and high {highs.shape}, which do not broadcast") from None
        if 0 in shape:
            raise ValueError("low and high are empty")
        self._set(np.full(shape, lows), np.full(shape, highs), "the box")

    def _set(self, low: FloatArray, high: FloatArray, name: str) -> None:
        check_order(low, high, low.size, name)
        self._low, self._high = low, high
        self._n = low.size if low.ndim else None

    @classmethod
    def _of(cls, low: FloatArray, high: FloatArray) -> Self:
        """Adopt contiguous float64 arrays of one shape."""
        box = cls.__new__(cls)
        box._set(low, high, "bounds")
        return box

    def _state(self) -> dict[str, Any]:
        return {"low": self._low, "high": self._high}

    def __repr__(self) -> str:
        return f"Box({np.array2string(self._low, separator=', ')}, {np.array2string(self._high, separator=', ')})"

    def _flat(self, n: int) -> tuple[FloatArray, FloatArray]:
        if self._n is None:
            return np.full(n, self._low), np.full(n, self._high)
        return self._low.ravel(), self._high.ravel()

    def _compile(self, context: Context, n: int) -> FeasibleSet:
        return FeasibleSet(context, n, *self._flat(n))

    def _identity(self) -> object:
        return self._low.tobytes(), self._high.tobytes()

    def _system(self, n: int) -> System:
        return from_bounds(*self._flat(n))

    def _violation(self, x: FloatArray) -> float:
        low, high = self._flat(x.size)
        return float(np.maximum(low - x.ravel(), x.ravel() - high).max())
