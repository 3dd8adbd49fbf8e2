"""What a solve returns."""

from enum import IntEnum
from typing import Any, Self

import numpy as np
from scipy.optimize import OptimizeResult

from dcx._common.validation import FloatArray
from dcx._storage import Stored


class Status(IntEnum):
    """Why a solve ended. Only `CONVERGED` is a success."""

    CONVERGED = 1
    ITERATION_LIMIT = 2
    TIME_LIMIT = 3
    STOPPED_BY_CALLBACK = 4
    INFEASIBLE = 5
    UNBOUNDED = 6
    NUMERICAL_ERROR = 7
    CONSTRAINTS_NOT_MET = 8


Status.__module__ = "dcx"  # what its pickles name

#: The compiled solver's status for a start without a finite value, which ends in an exception.
BAD_START = 102

_NO_MULTIPLIERS = np.empty(0)
_STATUSES = {status.value: status for status in Status}
#: The compiled solver's findings at an end point, of which those from here on have a value that cannot be trusted.
UNTRUSTED = 5

_KINK = (
    "g has a kink at x, where a descent direction may hide between those tried. A callable g must be smooth: "
    "state the nonsmooth terms with dcx.functions."
)
#: What each finding establishes, and its words.
FINDINGS = (
    (
        "unknown",
        "No direction tried descends, but d-stationarity could not be established: the cone was too large to list, "
        "g is not smooth along it, values nearby were not finite, or the variables differ too much in size.",
    ),
    ("critical", "Reached a critical point. A descent direction may remain: dcx.certify looks for one."),
    ("d-stationary", "Reached a d-stationary point: no feasible direction descends."),
    ("critical", f"Reached a critical point, but {_KINK}"),
    ("unknown", _KINK),
    (
        "unknown",
        "g and h are so large at x that their difference is lost in rounding. Add bounds, start nearer the origin, "
        "or remove what g and h have in common.",
    ),
    ("unknown", "x misses a constraint by more than rounding: the constraints are too ill-conditioned. Rescale them."),
)
_MESSAGES = {
    Status.ITERATION_LIMIT: "Reached the iteration limit. Raise maxiter, or restart from x.",
    Status.TIME_LIMIT: "Reached the time limit. Raise max_time, or restart from x.",
    Status.STOPPED_BY_CALLBACK: "The callback raised StopIteration.",
    Status.INFEASIBLE: "The problem is infeasible: no point satisfies the bounds and constraints.",
    Status.UNBOUNDED: "The objective is unbounded below. Add bounds, or check the signs of its terms.",
    Status.NUMERICAL_ERROR: "A step raised the value, gave values that are not finite, or could not be computed. "
    "Check that h is convex, that grad_g, subgrad_h and argmin match g and h, and the scaling of the constraints.",
    Status.CONSTRAINTS_NOT_MET: "No point that meets the constraints was found; x breaks them least. They "
    "may be impossible, or another start may meet them.",
}


class Result(Stored, OptimizeResult):
    """The outcome of a solve: a `scipy.optimize.OptimizeResult`.

    Attributes
    ----------
    x : ndarray
        The best point found, shaped like ``x0``.
    fun : float
        The value at `x`; NaN if the problem is infeasible.
    success : bool
        Whether the method converged.
    status : Status
    message : str
    stationarity : {"d-stationary", "critical", "unknown"}
        What the run established about `x`.
    maxcv : float
        The largest violation of a constraint at `x`: of a nonlinear one in its own units, and of a linear one as a
        distance.
    multipliers : ndarray
        One for each value of each nonlinear constraint, in the order given, such that the objective plus the sum of
        multiplier times constraint is stationary. So it is positive at an upper limit and negative at a lower one. NaN
        unless the solve converged.
    nit, nfev : int
        Iterations, and evaluations (whole or incremental).
    history : OptimizeResult or None
        With ``history=True``, arrays `x`, `fun`, `time` and `step`, with a row for the start and each iteration.
    all_x, all_fun : ndarray
        From `multistart`: each start's end point and value.
    """

    def _state(self) -> dict[str, Any]:
        state = dict(self)
        if "status" in state:
            state["status"] = int(state["status"])
        if state.get("history") is not None:
            state["history"] = dict(state["history"])
        return state

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        result = cls(state)
        if "status" in state:
            result["status"] = Status(state["status"])
        if state.get("history") is not None:
            result["history"] = OptimizeResult(state["history"])
        return result


def make_result(x: FloatArray, fun: float, code: int, finding: int, nit: int, nfev: int) -> Result:
    """Dress what the compiled solver reports."""
    status = _STATUSES[code]
    stationarity, message = FINDINGS[finding]
    if code != 1:
        failed_last_check = finding > 3
        limit = "" if status == Status.NUMERICAL_ERROR else f"{_MESSAGES[status]} "
        message = limit + message if failed_last_check else _MESSAGES[status]
    return Result(
        x=x,
        fun=fun,
        success=code == 1,
        status=status,
        message=message,
        stationarity=stationarity,
        nit=nit,
        nfev=nfev,
        history=None,
        maxcv=0.0 if fun == fun else fun,
        multipliers=_NO_MULTIPLIERS,
    )
