"""Settings of the method of Pang, Razaviyayn and Alvarado."""

from dataclasses import dataclass

from dcx._common.validation import as_number
from dcx._core.geometry.feasible_set import FeasibleSet
from dcx._core.judge.scales import Scales
from dcx._core.methods.method import Method
from dcx._core.methods.pra import PiecewiseDCA
from dcx._core.objectives.objective import Feature, Objective
from dcx.methods._settings import DEFAULT_TOL, Settings


@dataclass(frozen=True, kw_only=True)
class PRA(Settings):
    """A proximal DC step for every nearly active piece of h, of which the best is taken.

    h must be a maximum of smooth convex pieces, or a sum of such, stated with `dcx.functions`.

    Parameters
    ----------
    eps : float, optional
        Pieces within this of the maximum are tried; fewer, if they are too many to list. The default is a twentieth of
        the size of the objective's terms. Steps are boosted as in `BDCA`, and the end is d-stationary. With 0 there is
        no boost, and the end is a critical point.
    proximal : float
        The weight of the term ``|z - x|**2 / 2``.
    tol : float
        The resolution of the final test: `dcx.certify`'s ``tol``.
    """

    eps: float | None = None
    proximal: float = 1.0
    tol: float = DEFAULT_TOL

    def __post_init__(self) -> None:
        if self.eps is not None:
            as_number(self.eps, "eps")
        self._check_positive("proximal")
        self._check_positive("tol", below=1)

    def _compile(self, objective: Objective, feasible: FeasibleSet) -> tuple[Scales, Method]:
        if not (objective.features & Feature.PIECES and objective.features & Feature.SPLIT):
            raise ValueError(
                "PRA needs h to be a maximum of smooth pieces, such as dcx.functions.Max, MaxAffine or L1Norm"
            )
        self._refuse_l1_off_boxes(objective, feasible)
        scales = Scales(objective, feasible, self.tol)
        return scales, PiecewiseDCA(scales, -1.0 if self.eps is None else self.eps, self.proximal)
