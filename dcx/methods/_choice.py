"""From the ``method`` argument to settings."""

from dcx._core.geometry.feasible_set import FeasibleSet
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
_DC_STEP, _SPLIT = int(Feature.DC_STEP), int(Feature.SPLIT)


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


def choose(objective: Objective, feasible: FeasibleSet) -> Settings:
    """The best method that the problem supports, among those that end d-stationary."""
    features = objective.features
    if feasible.is_whole_space:
        return _NAMED["bdca+" if features & (_DC_STEP | _SPLIT) else "rfd"]
    if not features & _SPLIT or (objective.has_l1 and not feasible.is_box):
        return _NAMED["rfd"]
    return _NAMED["bdca+"]
