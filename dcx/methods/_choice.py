"""From the ``method`` argument to settings."""

from dcx._core.geometry.feasible_set import FeasibleSet
from dcx._core.methods.feasible_directions import FeasibleDirections
from dcx._core.methods.method import Method
from dcx._core.methods.relay import Relay
from dcx._core.methods.ruler import Ruler
from dcx._core.methods.segment import Segment
from dcx._core.objectives.objective import Feature, Objective
from dcx.methods import BDCA, DCA, GFD, PRA, RFD, BDCAPlus
from dcx.methods._settings import Settings

_NAMED: dict[str, Settings] = {
    "dca": DCA(),
    "bdca": BDCA(),
    "bdca+": BDCAPlus(),
    "gfd": GFD(),
    "rfd": RFD(),
    "pra": PRA(),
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


class _GreedyOpening(Settings):
    """GFD finds better minima of a quadratic on a box; BDCA+ takes over if it gets caught in a narrow valley."""

    def _compile(self, objective: Objective, feasible: FeasibleSet) -> tuple[Ruler, Method]:
        ruler, second = _NAMED["bdca+"]._compile(objective, feasible)
        first = FeasibleDirections(ruler, Segment(ruler, 1), True, 0.0, False)
        return ruler, Relay(ruler, first, 2 * objective.n, second)


_GREEDY_OPENING = _GreedyOpening()


def choose(objective: Objective, feasible: FeasibleSet) -> Settings:
    """The best method that the problem supports, among those that end d-stationary."""
    features = objective.features
    if feasible.is_whole_space:
        return _NAMED["bdca+" if features & (_DC_STEP | _SPLIT) else "rfd"]
    if not features & _SPLIT or (objective.has_l1 and not feasible.is_box):
        return _NAMED["rfd"]
    return _GREEDY_OPENING if feasible.is_box and features & _BEST_COORDINATE else _NAMED["bdca+"]
