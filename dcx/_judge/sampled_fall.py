"""Whether a problem with callables falls without end, by the one definition in src/judge/fall.pxd."""

from collections.abc import Callable

import numpy as np

from dcx._common.validation import FloatArray
from dcx._core.judge.fall import Course, Fall
from dcx._graph.calls import EPS
from dcx._graph.composite import Composite, Sample
from dcx._judge.programs import ABYSS, STRIDE
from dcx._judge.sampled import SampledJudge

_BEYOND_LIMITS = 1e6  # times the largest finite limit, which the horizon must exceed

#: Proposes a feasible sample near a point, with its Jacobian. A sample that is not finite comes back as it is.
Restorer = Callable[[FloatArray], Sample | None]


def follow_fall(
    problem: Composite, judge: SampledJudge, restore: Restorer, near: FloatArray, far: FloatArray
) -> tuple[bool, Sample | None]:
    """Whether the value falls without end from about `near` on through about `far`, and the lowest sample on the way.

    Every point must be feasible, since far out the resolution is too coarse to show that alone.
    """
    if (base := restore(near)) is None or not base.is_finite or judge.violation(base) > 1:
        return False, None
    size, abyss = max(np.abs(base.x).max(), 1.0), -ABYSS * max(abs(base.value), 1.0)
    limits = np.abs(np.r_[problem.lower, problem.upper, problem.low, problem.high])
    horizon = max(Fall.horizon * size, _BEYOND_LIMITS * limits[limits < np.inf].max(initial=0))
    fall, lowest, way, distance = Fall(base.value, abyss), base, far - base.x, size
    whole_way = np.abs(way).max()
    while whole_way > 0 and problem.context.resume():
        point = restore(np.clip(base.x + way * (distance / np.abs(way).max()), problem.low, problem.high))
        if point is None or np.abs(point.x - base.x).max() < distance / STRIDE:
            if distance > whole_way or lowest is not base:
                break
            distance *= STRIDE  # close to the base, the constraints may still turn
            continue
        if point.jacobian is None:  # only an objective that overflows may still show a fall
            return fall.follow(
                -np.inf if point.is_finite else point.value, 0.0, False
            ) == Course.FALLS_WITHOUT_END, lowest
        if judge.violation(point) > 1:
            break
        blur = 4 * EPS * abs(point.value) + np.abs(problem.cost_u) @ problem.blur(point)
        lowest = point if point.value + blur < lowest.value else lowest
        course = fall.follow(point.value, blur, distance > horizon)
        # Where rounding drowns the loss, the points must still be feasible all the way.
        if course == Course.FALLS_WITHOUT_END and (distance > horizon or not point.rows.size):
            return True, lowest
        if distance > horizon or (course == Course.LEVELS_OFF and distance > whole_way):
            break
        if course == Course.LEVELS_OFF:  # on the way to `far`, the value may rise first
            fall = Fall(point.value, abyss)
        way, distance = point.x - base.x if distance > whole_way else way, STRIDE * distance
    return False, lowest
