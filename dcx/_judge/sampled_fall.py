"""Whether a problem with callables falls without end."""

from collections.abc import Callable

import numpy as np

from dcx._common.validation import FloatArray
from dcx._graph.calls import EPS
from dcx._graph.composite import Composite, Sample
from dcx._judge.falls import Stop, Walk
from dcx._judge.sampled import SampledJudge

#: Proposes a feasible sample near a point, with its Jacobian. A sample that is not finite comes back as it is.
Restorer = Callable[[FloatArray], Sample | None]


def follow_fall(
    problem: Composite, judge: SampledJudge, restore: Restorer, near: FloatArray, far: FloatArray
) -> tuple[bool, Sample | None]:
    """Whether the value falls without end from about `near` on through about `far`, and the lowest sample seen."""

    def visit(x: FloatArray) -> Stop | None:
        if (point := restore(x)) is None:
            return None
        if point.jacobian is None:  # only an objective that overflows may still show a fall
            value = -np.inf if point.is_finite else point.value
            return Stop(point.x, value, 0.0, point) if (point.excess <= 0).all() else None
        blur = 4 * EPS * abs(point.value) + np.abs(problem.cost_u) @ problem.blur(point)
        return Stop(point.x, point.value, blur, point) if judge.violation(point) <= 1 else None

    if (base := visit(near)) is None or not np.isfinite(base.value):
        return False, None
    walk = Walk(visit, problem.context.resume, problem.low, problem.high, np.r_[problem.lower, problem.upper], 1.0)
    is_endless, lowest = walk.follow(base, far)
    return is_endless, lowest.sample
