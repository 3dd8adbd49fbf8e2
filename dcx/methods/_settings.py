"""What the settings of every method share."""

from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

from dcx._common.validation import as_number
from dcx._core.geometry.feasible_set import FeasibleSet
from dcx._core.judge.scales import Scales
from dcx._core.methods.method import Method
from dcx._core.objectives.objective import Objective
from dcx._core.runtime.context import Context
from dcx._storage import Stored

#: The resolution of the test for d-stationarity, relative to the problem's length.
DEFAULT_TOL = 1e-8


def as_tol(tol: object) -> float | None:
    """Check the argument ``tol``."""
    if tol is None:
        return None
    if (resolution := as_number(tol, "tol")) >= 1:
        raise ValueError(f"tol is relative and must be below 1, not {resolution}")
    return resolution


@dataclass(frozen=True, kw_only=True)
class Settings(Stored):
    """Checked when made, so that a solve need not."""

    _public_module: ClassVar[str] = "dcx.methods"

    @property
    def _published(self) -> bool:
        return False

    @property
    def _name(self) -> str:
        """What `Result.method` reports."""
        return type(self).__name__.lower().replace("plus", "+")

    def _with_tol(self, tol: float) -> Self:
        """These settings, with the resolution that `minimize` was given."""
        return replace(self, tol=tol)  # type: ignore[call-arg]

    def _whole_space(self, context: Context, n: int) -> FeasibleSet:
        """R^n, with the spanning set to poll."""
        return FeasibleSet(context, n)

    def _compile(self, objective: Objective, feasible: FeasibleSet) -> tuple[Scales, Method]:
        """Make the compiled method, or say what the problem lacks for it."""
        raise NotImplementedError

    def _state(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _check_positive(self, *names: str, below: float = float("inf")) -> None:
        for name in names:
            if as_number(getattr(self, name), name, positive=True) >= below:
                raise ValueError(f"{name} must be below {below}, not {getattr(self, name)}")

    def _check_flags(self, *names: str) -> None:
        for name in names:
            if getattr(self, name) not in (True, False):
                raise TypeError(f"{name} must be True or False, not {getattr(self, name)!r}")

    def _refuse_l1_off_boxes(self, objective: Objective, feasible: FeasibleSet) -> None:
        if objective.has_l1 and not feasible.is_box:
            raise ValueError(
                f"{type(self).__name__} takes this l1 term in g under bounds only. Other constraints need settings "
                "other than published(), and with a callable among the terms, an x of one dimension"
            )
