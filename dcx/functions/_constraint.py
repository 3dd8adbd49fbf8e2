"""Limits on the value of an expression."""

from math import inf, isnan
from numbers import Real
from typing import Any

from dcx._storage import Stored


class Constraint(Stored):
    """The constraint ``lb <= expression(x) <= ub``, for the `constraints` argument of a solve.

    ``f <= 1``, ``f >= 1`` and ``f <= g`` make one too, for expressions f and g. It need not be convex, and the start
    need not meet it.

    Parameters
    ----------
    expression : an expression of `dcx.functions`
    lb, ub : float
        Equal limits make an equality.

    Examples
    --------
    >>> import dcx
    >>> from dcx.functions import Linear, SquaredNorm
    >>> circle = dcx.Constraint(SquaredNorm(), 25, 25)
    >>> dcx.minimize(Linear([3, 4]), [1, 0], constraints=circle).x.round(6)
    array([-3., -4.])
    >>> SquaredNorm() >= 1
    Constraint(SquaredNorm(), lb=1)
    """

    def __init__(self, expression: Any, lb: float = -inf, ub: float = inf) -> None:
        if not hasattr(expression, "compose"):
            raise TypeError(
                f"expression must be made of dcx.functions, not {type(expression).__name__}; "
                "for a callable, use scipy.optimize.NonlinearConstraint"
            )
        self._expression, self._lb, self._ub = expression, _as_limit(lb, "lb"), _as_limit(ub, "ub")
        if self._lb > self._ub or self._lb == inf or self._ub == -inf:
            raise ValueError(f"no value lies between lb={self._lb:g} and ub={self._ub:g}")

    @property
    def expression(self) -> Any:
        """The function that is limited."""
        return self._expression

    @property
    def lb(self) -> float:
        """The lower limit."""
        return self._lb

    @property
    def ub(self) -> float:
        """The upper limit."""
        return self._ub

    def __bool__(self) -> bool:
        raise TypeError("a constraint has no truth value; write a <= f <= b as dcx.Constraint(f, a, b)")

    def _state(self) -> dict[str, Any]:
        return {"expression": self._expression, "lb": self._lb, "ub": self._ub}

    def __repr__(self) -> str:
        limits = (f", {name}={limit:g}" for name, limit in (("lb", self._lb), ("ub", self._ub)) if abs(limit) < inf)
        return f"Constraint({self._expression!r}{''.join(limits)})"


def _as_limit(limit: Any, name: str) -> float:
    if getattr(limit, "shape", None) == ():
        limit = limit.item()
    if not isinstance(limit, float | Real):
        raise TypeError(f"{name} must be a number, as an expression has one value, not {type(limit).__name__}")
    if isnan(limit):
        raise ValueError(f"{name} must not be NaN")
    return float(limit)
