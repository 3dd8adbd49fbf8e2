"""The walk out along a fall under constraints that may curve, by the one definition in src/judge/fall.pxd."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dcx._common.validation import FloatArray
from dcx._core.judge.fall import Course, Fall

STRIDE = 4.0  # between the points of a fall
_ABYSS = 1e50  # times the first magnitude, as in the driver
_BEYOND_LIMITS = 1e6  # times the largest finite limit, which the horizon must exceed
_NEARBY = 20  # sizes
_STRAIGHT = 1e-2  # of the distance: a constraint that turns the way by more has blocked it


class Stop(NamedTuple):
    """A feasible point on the way."""

    x: FloatArray
    value: float
    blur: float  # the rounding in the value
    sample: Any = None  # the caller's own record of it


class Walk(NamedTuple):
    """What a problem offers."""

    visit: Callable[[FloatArray], Stop | None]  # a feasible point near one within the bounds, if it finds one
    goes_on: Callable[[], bool]  # whether there is time left
    low: FloatArray
    high: FloatArray
    limits: FloatArray  # of the other constraints
    length: float  # a typical size of x

    def follow(self, base: Stop, far: FloatArray) -> tuple[bool, Stop]:
        """Whether the value falls without end from `base` on through about `far`, and the lowest stop on the way.

        Every point must be feasible, since far out the resolution is too coarse to show that alone.
        """
        size, abyss = max(np.abs(base.x).max(), self.length), -_ABYSS * max(abs(base.value), 1.0)
        limits = np.abs(np.r_[self.limits, self.low, self.high])
        horizon = max(Fall.horizon * size, _BEYOND_LIMITS * limits[limits < np.inf].max(initial=0))
        fall, lowest, way, distance = Fall(base.value, abyss), base, far - base.x, size
        whole_way = np.abs(way).max()
        while whole_way > 0 and self.goes_on():
            stop = self._visit(base.x, way * (distance / np.abs(way).max()))
            if stop is None or np.abs(stop.x - base.x).max() < distance / STRIDE:
                if distance > min(whole_way, _NEARBY * size) or lowest is not base:
                    break
                distance *= STRIDE  # close to the base, the constraints may still turn
                continue
            lowest = stop if -np.inf < stop.value + stop.blur < lowest.value else lowest
            way = stop.x - base.x if distance > whole_way else way
            course = fall.follow(stop.value, stop.blur, distance > horizon)
            if course == Course.FALLS_WITHOUT_END:
                return self._stays_open(base.x, stop.x - base.x, horizon), lowest
            if distance > horizon or (course == Course.LEVELS_OFF and distance > whole_way):
                break
            if course == Course.LEVELS_OFF:  # on the way to `far`, the value may rise first
                fall = Fall(stop.value, abyss)
            distance *= STRIDE
        return False, lowest

    def _visit(self, base: FloatArray, move: FloatArray) -> Stop | None:
        """If the move fails, it is tried without the variables that only wander."""
        main = np.where(np.abs(move) < _STRAIGHT * np.abs(move).max(), 0, move)
        stop = self.visit(np.clip(base + move, self.low, self.high))
        return stop if stop or np.array_equal(main, move) else self.visit(np.clip(base + main, self.low, self.high))

    def _stays_open(self, base: FloatArray, way: FloatArray, horizon: float) -> bool:
        """Where rounding or overflow has swallowed the fall, no constraint may block the rest of its way."""
        while (distance := STRIDE * np.abs(way).max()) < STRIDE * horizon:
            ahead = base + STRIDE * way
            point = np.clip(ahead, self.low, self.high)
            if self.limits.size:
                if not self.goes_on() or (stop := self._visit(base, STRIDE * way)) is None:
                    return False
                point = stop.x
            if not np.abs(point - ahead).max() <= _STRAIGHT * distance:
                return False
            way = point - base
        return True
