"""A certificate, and the tests that give one."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from math import inf, isfinite
from typing import Any

import numpy as np

from dcx._common.result import Status
from dcx._common.validation import FloatArray
from dcx._core.judge.descent_test import DescentTest
from dcx._core.judge.findings import Finding
from dcx._core.judge.scales import Scales
from dcx._core.objectives.objective import Feature
from dcx._core.runtime.context import Context
from dcx._judge.programs import ProgramJudge
from dcx._judge.report import WORDS
from dcx._solve.job import Job
from dcx._storage import Stored
from dcx.methods._bundle import make_cuts, takes_cuts

_MAX_VIOLATION = 10.0  # allowances, of a point that is to be certified
_NO_DESCENT, _DESCENT, _UNDECIDED = 0, 1, 2
_SLOPE = int(Feature.SLOPE)
_VERDICTS = {_NO_DESCENT: "No feasible direction descends.", _DESCENT: "A feasible direction descends."}


@dataclass(frozen=True, eq=False)
class Certificate(Stored):
    """What `certify` found. It is true if the point is d-stationary.

    Attributes
    ----------
    stationary : bool
        Whether d-stationarity was established. False with no `direction` means that the test could not decide.
    slope : float
        The least slope over the spanning set, per unit of length; that of `direction`, if there is one. It is 0 where
        no direction is feasible. At a stationary point it can be negative by as much as the tolerance allows.
    direction : ndarray or None
        A feasible unit direction that descends, shaped like x.
    exact : bool
        Whether the slopes are directional derivatives rather than finite differences.
    message : str
        The verdict in words, with the reason if the test could not decide.
    """

    stationary: bool
    slope: float
    direction: FloatArray | None
    exact: bool
    message: str = field(default="", repr=False)

    def __bool__(self) -> bool:
        return self.stationary

    def _state(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}


#: Tests a point of a job, at a resolution.
Test = Callable[[Job, FloatArray, float, Context], Certificate]


def certify_by_poll(job: Job, point: FloatArray, tol: float, context: Context) -> Certificate:
    """The test of the DC methods, along a positive spanning set."""
    objective, feasible = job.compile(job.restated, context)
    start = job.chain.start(point.ravel())
    nearest, direction = start.copy(), np.empty(start.shape)
    scales = Scales(objective, feasible, tol)
    test = DescentTest(scales, False)
    status, value, verdict, slope = test.certify(nearest, direction)
    if status == Status.INFEASIBLE:
        raise ValueError("x is not feasible: no point satisfies the bounds and constraints")
    distance = 0.0 if nearest.tobytes() == start.tobytes() else np.abs(nearest - start).max()
    if distance > 0 and distance > max(tol, 1e-12) * max(np.abs(point).max(), 1.0):
        raise ValueError(f"x is not feasible: it lies {distance:.3g} from the nearest feasible point")
    if not isfinite(value) and status != Status.NUMERICAL_ERROR:
        raise ValueError(f"the objective must be finite at x, but is {value}")
    if by_cuts := verdict == _UNDECIDED and test.finding == Finding.KINK_IN_G and takes_cuts(objective):
        verdict, slope = make_cuts(scales, feasible, False).certify(test, direction)
    if verdict == _DESCENT:
        direction, slope = job.chain.direction(point.ravel(), direction, slope)
    return Certificate(
        stationary=verdict == _NO_DESCENT,
        slope=0.0 if slope == inf else slope,
        direction=direction.reshape(point.shape) if verdict == _DESCENT else None,
        exact=bool(objective.features & _SLOPE) and not by_cuts,
        message=_VERDICTS.get(verdict) or WORDS[test.finding],
    )


def certify_graph(job: Job, point: FloatArray, tol: float, context: Context) -> Certificate:
    """The test of a graph of atoms."""
    program = job.lowered().program
    judge, z = ProgramJudge(program, Context(), tol), point.ravel() / program.units
    standing = judge.standing(z)
    if standing.violation > _MAX_VIOLATION:
        raise ValueError(f"x is not feasible: it breaks a constraint by {standing.maxcv:.3g}")
    if not isfinite(standing.value):
        raise ValueError(f"the objective must be finite at x, but is {standing.value}")
    verdict = judge.examine(np.clip(z, program.low, program.high))
    if verdict.direction is None:
        is_stationary = verdict.finding == Finding.D_STATIONARY
        words = _VERDICTS[_NO_DESCENT] if is_stationary else f"The test could not decide. {WORDS[verdict.finding]}"
        return Certificate(is_stationary, 0.0, None, True, words)
    direction = (verdict.direction * program.units).reshape(point.shape)
    length = float(np.linalg.norm(direction))
    return Certificate(False, float(verdict.slope / length), direction / length + 0.0, True, _VERDICTS[_DESCENT])
