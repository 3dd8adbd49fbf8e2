"""From the ``method`` argument to settings."""

from dataclasses import dataclass
from typing import Self

from dcx._core.geometry.feasible_set import FeasibleSet
from dcx._core.geometry.sets.simplex import SimplexSet
from dcx._core.judge.scales import Scales
from dcx._core.methods.feasible_directions import FeasibleDirections
from dcx._core.methods.line_search import LineSearch
from dcx._core.methods.method import Method
from dcx._core.methods.relay import Relay
from dcx._core.objectives.objective import Feature, Objective
from dcx.methods import BDCA, DCA, GFD, PRA, RFD, BDCAPlus, Bundle
from dcx.methods._bundle import UNTIL_A_KINK, takes_cuts
from dcx.methods._settings import Settings

_NAMED: dict[str, Settings] = {
    "dca": DCA(),
    "bdca": BDCA(),
    "bdca+": BDCAPlus(),
    "gfd": GFD(),
    "rfd": RFD(),
    "pra": PRA(),
    "bundle": Bundle(),
}
_DC_STEP, _SPLIT, _BEST_COORDINATE = map(int, (Feature.DC_STEP, Feature.SPLIT, Feature.BEST_COORDINATE))


def as_settings(method: str | Settings) -> Settings | None:
    """The settings that `method` names; None for "auto"."""
    if isinstance(method, Settings):
        return method
    if not isinstance(method, str):
        raise TypeError(f"method must be a name or a settings object such as dcx.methods.GFD(), not {method!r}")
    name = method.lower()
    if name != "auto" and name not in _NAMED:
        raise ValueError(f"method must be 'auto' or one of {list(_NAMED)}, not {method!r}")
    return _NAMED.get(name)


@dataclass(frozen=True, kw_only=True)
class _Opening(Settings):
    """Exact steps along edges find better minima of a quadratic; BDCA+ takes over in case of a narrow valley.

    On a box the objective finds the greedy step at once. On a simplex it would cost a sweep, so RFD opens there.
    """

    second: Settings = _NAMED["bdca+"]

    @property
    def _name(self) -> str:
        return self.second._name

    def _with_tol(self, tol: float) -> Self:
        return type(self)(second=self.second._with_tol(tol))

    def _compile(self, objective: Objective, feasible: FeasibleSet) -> tuple[Scales, Method]:
        scales, second = self.second._compile(objective, feasible)
        first = FeasibleDirections(scales, LineSearch(scales, 1), feasible.is_box, 0.0, False)
        return scales, Relay(scales, first, 2 * objective.n if feasible.is_box else 8, second)


_OPENING = _Opening()


def choose(objective: Objective, feasible: FeasibleSet) -> Settings:
    """The best method that the problem supports, among those that end d-stationary."""
    features = objective.features
    if takes_cuts(objective) and (feasible.is_box or not objective.has_l1):
        return UNTIL_A_KINK
    if feasible.is_whole_space:
        return _NAMED["bdca+" if features & (_DC_STEP | _SPLIT) else "rfd"]
    if not features & _SPLIT or (objective.has_l1 and not feasible.is_box):
        return _NAMED["rfd"]
    if features & _BEST_COORDINATE and (feasible.is_box or isinstance(feasible, SimplexSet)):
        return _OPENING
    return _NAMED["bdca+"]
