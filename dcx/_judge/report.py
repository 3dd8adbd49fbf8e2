"""The words for every status and finding, and the `Result` that carries them."""

import numpy as np

from dcx._common.result import Result, Status
from dcx._common.validation import FloatArray
from dcx._core.judge.findings import Finding

#: The findings from here on are no success, and from the second on the value cannot be trusted.
FAILURE, UNTRUSTED = int(Finding.KINK_IN_G), int(Finding.LOST_IN_ROUNDING)

_KINK = (
    "g has a kink at x, where a descent direction may hide between those tried. If g is convex, give grad_g and "
    "subgrad_h, and use method='auto' or 'bundle'. Otherwise state the nonsmooth terms with dcx.functions."
)
WORDS: dict[int, str] = {
    Finding.UNKNOWN: "No direction tried descends, but d-stationarity could not be established: the cone was too "
    "large to list, g is not smooth along it, values nearby were not finite, or the variables differ too much in size.",
    Finding.CRITICAL: "Reached a critical point. A descent direction may remain: dcx.certify looks for one.",
    Finding.D_STATIONARY: "Reached a d-stationary point: no feasible direction descends.",
    Finding.CRITICAL_AT_KINK: f"Reached a critical point, but {_KINK}",
    Finding.TOO_MANY_PIECES: "Reached a critical point. Both g and h, or the constraints, have kinks there, with too "
    "many pieces to try, so a descent direction may remain.",
    Finding.KINK_IN_G: _KINK,
    Finding.HIDDEN_KINK: "A callable has a kink at x, and one derivative does not describe it, so a descent direction "
    "may hide there. State the nonsmooth terms with dcx.functions.",
    Finding.NOISY: "The values are so large beside their changes that finite differences are lost in rounding. Give "
    "the derivatives, or remove large constants.",
    Finding.NOT_CONVEX: "g has a kink at x, and is not convex: one of its tangents passes above one of its values. "
    "Check that grad_g matches g, or move the concave part of g into h.",
    Finding.DESCENDS: "A direction still descends from x, but the solver made no progress along it. Rescale the "
    "problem, or check that the derivatives match their functions.",
    Finding.UNBALANCED: "Neither multipliers that balance the gradient at x nor a direction of descent were found. "
    "The problem is too ill-conditioned there for this tol.",
    Finding.DEGENERATE: "The active constraints are degenerate at x, so their gradients do not describe the feasible "
    "directions.",
    Finding.STEEP: "A root or logarithm of a nonlinear term is infinitely steep at x, so the chain rule does not hold.",
    Finding.NOT_FINITE: "A value or a derivative overflows at or beside x. The problem may be unbounded; add bounds.",
    Finding.FALL_NOT_CONFIRMED: "The value fell far, but not along points that could be shown to be feasible. The "
    "problem may be unbounded; add bounds.",
    Finding.LOST_IN_ROUNDING: "g and h are so large at x that their difference is lost in rounding. Add bounds, start "
    "nearer the origin, or remove what g and h have in common.",
    Finding.OUTSIDE_SET: "x misses a constraint by more than rounding: the constraints are too ill-conditioned, or "
    "contradict each other within bounds that are too wide to show it. Rescale them, and narrow huge bounds.",
}
_ESTABLISHED: dict[int, str] = {
    Finding.CRITICAL: "critical",
    Finding.D_STATIONARY: "d-stationary",
    Finding.CRITICAL_AT_KINK: "critical",
    Finding.TOO_MANY_PIECES: "critical",
}
_ENDINGS = {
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
_STATUSES = {status.value: status for status in Status}
_NO_MULTIPLIERS = np.empty(0)


def make_result(x: FloatArray, fun: float, code: int, finding: int, nit: int, nfev: int) -> Result:
    """Dress the judge's ruling, which is the code of a status and a finding."""
    status, message = _STATUSES[code], WORDS[finding]
    if not (success := code == 1):
        limit = "" if status == Status.NUMERICAL_ERROR else f"{_ENDINGS[status]} "
        message = limit + message if finding >= FAILURE else _ENDINGS[status]
    return Result(
        x=x,
        fun=fun,
        success=success,
        status=status,
        message=message,
        stationarity=_ESTABLISHED.get(finding, "unknown"),
        nit=nit,
        nfev=nfev,
        history=None,
        maxcv=0.0 if fun == fun else fun,
        multipliers=_NO_MULTIPLIERS,
    )
