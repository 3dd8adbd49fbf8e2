"""Locating a source from its measured distances to sensors."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dcx._common.problem import BaseProblem
from dcx._common.validation import FloatArray, Shape, as_floats
from dcx._core.objectives.blocks.localization import Localization, squared_range_multiplier
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context


class SourceLocalization(BaseProblem):
    """The sum of squared range errors, ``sum(weights * (norm(x - sensors, axis=1) - ranges) ** 2)``.

    The default start is the global minimiser of the same sum in squared ranges, which is the source itself when the
    ranges are exact. BDCA+ also tries the mirror image of each critical point in the plane nearest to the sensors.

    Parameters
    ----------
    sensors : array_like, shape (m, d)
    ranges : array_like, shape (m,)
        Measured distances, none negative.
    weights : array_like, shape (m,), optional
        None negative, and not all zero. The inverse variances give the maximum-likelihood estimate.

    Examples
    --------
    >>> import dcx
    >>> problem = SourceLocalization([[0, 0], [6, 0], [0, 8]], [5, 5, 5])
    >>> dcx.minimize(problem).x.round(6)
    array([3., 4.])
    """

    _public_module = "dcx.problems"

    def __init__(self, sensors: ArrayLike, ranges: ArrayLike, weights: ArrayLike | None = None) -> None:
        positions = as_floats(sensors, "sensors", ndim=2)
        if positions.size == 0:
            raise ValueError(f"sensors is empty: it has shape {positions.shape}")
        count = len(positions)
        measured = _per_sensor(ranges, "ranges", count)
        shares = np.ones(count) if weights is None else _per_sensor(weights, "weights", count)
        kept = shares > 0
        if not kept.any():
            raise ValueError("weights must not all be zero")
        self._sensors, self._ranges, self._weights = positions[kept], measured[kept], shares[kept]
        self._shape = positions.shape[1:]
        with np.errstate(over="ignore", invalid="ignore"):
            self._length = float(max(np.ptp(self._sensors, axis=0).max(), self._ranges.max())) or 1.0
            if not np.isfinite(self._weights.sum() * self._length * self._length * positions.shape[1]):
                raise ValueError("sensors, ranges or weights are so large that the value overflows; rescale them")
        self._landmarks = self._survey()

    def _survey(self) -> FloatArray:
        """The start, the centroid of the sensors, and the axis along which they spread least."""
        shares = self._weights / self._weights.sum()
        centroid = shares @ self._sensors
        centred = (self._sensors - centroid) / self._length
        _, singular, axes = np.linalg.svd(np.sqrt(shares)[:, None] * centred, full_matrices=False)

        # With centred sensors a, the mean of (|x - a|^2 - r^2)^2 is least where (2 cov(a) + s I) x = mean(a k) and
        # s = |x|^2 + mean(k), for k = |a|^2 - r^2 and an s that leaves the matrix semidefinite. With at most d
        # sensors, the last axis stands for all those that they do not span.
        k = (centred**2).sum(axis=1) - (self._ranges / self._length) ** 2
        spreads, pulls = 2 * singular**2, axes @ (shares * k @ centred)
        floor = -spreads[-1] - shares @ k
        spreads -= spreads[-1]
        multiplier = squared_range_multiplier(spreads, pulls, floor)
        x = pulls / np.maximum(spreads + multiplier, 1e-300)
        # Sensors in a plane leave the height to the norm alone.
        x[-1] = np.copysign(np.sqrt(max(floor + multiplier - x[:-1] @ x[:-1], 0)), pulls[-1])
        return np.array([centroid + self._length * (x @ axes), centroid, axes[-1]])

    def _compile(self, context: Context, shape: Shape, published: bool) -> Objective:
        data = self._sensors, self._ranges, self._weights, self._landmarks
        return Localization(context, *data, self._length, published)

    def _state(self) -> dict[str, Any]:
        return {"sensors": self._sensors, "ranges": self._ranges, "weights": self._weights}

    def __repr__(self) -> str:
        return "SourceLocalization(<{} sensors in {} dimensions>)".format(*self._sensors.shape)


def _per_sensor(values: ArrayLike, name: str, count: int) -> FloatArray:
    array = as_floats(values, name, ndim=1)
    if len(array) != count:
        raise ValueError(f"{name} has {len(array)} entries, but there are {count} sensors")
    if array.min() < 0:
        raise ValueError(f"{name} must not be negative, but {name}[{array.argmin()}] is {array.min()}")
    return array
