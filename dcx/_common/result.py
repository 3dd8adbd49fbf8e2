"""What a solve returns."""

from enum import IntEnum
from typing import Any, Self

from scipy.optimize import OptimizeResult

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


class BadStart(ValueError):
    """That exception."""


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
    method : str
        A short name of what solved the problem. The choice may change from one release to the next.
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
    jac, njev
        From `scipy_method`: the gradient at `x`, and the calls of `jac`.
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
            result.setdefault("method", "unknown")  # the first releases did not record it
        if state.get("history") is not None:
            result["history"] = OptimizeResult(state["history"])
        return result
