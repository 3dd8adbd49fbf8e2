"""What a solve returns."""

from enum import IntEnum
from typing import Any, Self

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


Status.__module__ = "dcx"  # what its pickles name

#: The compiled solver's status for a start without a finite value, which ends in an exception.
BAD_START = 102

_STATUSES = {status.value: status for status in Status}
_STATIONARITY = ("unknown", "critical", "d-stationary")
_CONVERGED = (
    "No direction tried descends, but d-stationarity could not be established: the cone was too large to list, "
    "g is not smooth along it, or values nearby were not finite.",
    "Reached a critical point. A descent direction may remain: dcx.certify looks for one.",
    "Reached a d-stationary point: no feasible direction descends.",
)
_MESSAGES = {
    Status.ITERATION_LIMIT: "Reached the iteration limit. Raise maxiter, or restart from x.",
    Status.TIME_LIMIT: "Reached the time limit. Raise max_time, or restart from x.",
    Status.STOPPED_BY_CALLBACK: "The callback raised StopIteration.",
    Status.INFEASIBLE: "The problem is infeasible: no point satisfies the bounds and constraints.",
    Status.UNBOUNDED: "The objective is unbounded below. Add bounds, or check the signs of its terms.",
    Status.NUMERICAL_ERROR: "A step raised the value, gave values that are not finite, or could not be computed. "
    "Check that h is convex, that grad_g, subgrad_h and argmin match g and h, and the scaling of the constraints.",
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


def make_result(x: FloatArray, fun: float, code: int, stationarity: int, nit: int, nfev: int) -> Result:
    """Dress what the compiled solver reports."""
    status = _STATUSES[code]
    return Result(
        x=x,
        fun=fun,
        success=code == 1,
        status=status,
        message=_CONVERGED[stationarity] if code == 1 else _MESSAGES[status],
        stationarity=_STATIONARITY[stationarity],
        nit=nit,
        nfev=nfev,
        history=None,
    )
