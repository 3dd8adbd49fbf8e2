"""Settings of the feasible descent directions methods (Beck and Hallak)."""

from dataclasses import dataclass
from math import inf
from typing import ClassVar, Literal

from dcx._common.validation import as_count, as_number
from dcx._core.geometry.feasible_set import FeasibleSet
from dcx._core.judge.scales import Scales
from dcx._core.methods.feasible_directions import FeasibleDirections
from dcx._core.methods.line_search import LineSearch, MajorisedLineSearch
from dcx._core.methods.method import Method
from dcx._core.objectives.objective import Feature, Objective
from dcx.methods._settings import DEFAULT_TOL, Settings

_MAX_GRID = 64


@dataclass(frozen=True, kw_only=True)
class _FeasibleDirections(Settings):
    _greedy: ClassVar[bool]

    majoriser: Literal["objective", "quadratic"] = "objective"
    lipschitz: float | None = None
    max_step: float = inf
    eps: float | None = None
    grid: int = 8
    extrapolate: bool = True
    tol: float = DEFAULT_TOL

    def __post_init__(self) -> None:
        if self.majoriser not in ("objective", "quadratic"):
            raise ValueError(f"majoriser must be 'objective' or 'quadratic', not {self.majoriser!r}")
        if self.lipschitz is not None and self.majoriser != "quadratic":
            raise ValueError("lipschitz applies only with majoriser='quadratic'")
        self._check_positive(*(name for name in ("lipschitz", "eps") if getattr(self, name) is not None))
        self._check_positive("tol", below=1)
        self._check_flags("extrapolate")
        as_number(self.max_step, "max_step", positive=True, finite=False)
        if as_count(self.grid, "grid") > _MAX_GRID:
            raise ValueError(f"grid must be at most {_MAX_GRID}, not {self.grid}")

    def _compile(self, objective: Objective, feasible: FeasibleSet) -> tuple[Scales, Method]:
        scales = Scales(objective, feasible, self.tol)
        if self.majoriser == "objective":
            line_search = LineSearch(scales, self.grid, self.max_step)
        elif objective.features & Feature.SPLIT:
            line_search = MajorisedLineSearch(scales, self.grid, self.max_step, self.lipschitz or 0.0)
        else:
            raise ValueError("majoriser='quadratic' needs grad_g and subgrad_h")
        return scales, FeasibleDirections(scales, line_search, self._greedy, self.eps or 0.0, self.extrapolate)


@dataclass(frozen=True, kw_only=True)
class GFD(_FeasibleDirections):
    """Greedy feasible descent directions: search every direction of a spanning set, and take the best step.

    It needs only values, allows a nonconvex g, and ends d-stationary.

    Parameters
    ----------
    majoriser : {"objective", "quadratic"}
        What is minimised along a direction: the objective itself (4.1), or a quadratic bound on g, minus h (4.2).
    lipschitz : float, optional
        The curvature of that bound (L). It is raised wherever it proves too small, and by default starts near zero.
    max_step : float
        The longest step along a direction (r).
    eps : float, optional
        Constraints within this distance count as active (epsilon). It shrinks when it blocks progress. By default it
        follows the length of the last step.
    grid : int
        Points sampled on a segment where the objective has no closed form. That search is not exact.
    extrapolate : bool
        Now and then go on along the sum of the last moves. False gives the paper's iteration.
    tol : float
        The resolution of the final test: `dcx.certify`'s ``tol``.
    """

    _greedy: ClassVar[bool] = True


@dataclass(frozen=True, kw_only=True)
class RFD(_FeasibleDirections):
    """Randomised feasible descent directions: take the best step along each of a random sequence of directions.

    One iteration goes once through a spanning set in random order. Where that set is too large to list, directions
    are sampled, and d-stationarity is claimed only at a point where the objective is smooth. The parameters are those
    of `GFD`.
    """

    _greedy: ClassVar[bool] = False
