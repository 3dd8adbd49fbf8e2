"""Settings of the proximal bundle method."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, cast

import numpy as np

from dcx._core.capi.pointers import PointerObjective
from dcx._core.geometry.feasible_set import FeasibleSet
from dcx._core.geometry.sets.polyhedron import PolyhedralSet
from dcx._core.geometry.sets.rows import Rows
from dcx._core.geometry.sets.simplex import SimplexSet
from dcx._core.judge.scales import Scales
from dcx._core.methods.bdca import BoostedDCA
from dcx._core.methods.bundle.bundle import Bundle as CompiledBundle
from dcx._core.methods.bundle.proximal import ProximalBundle
from dcx._core.methods.method import Method
from dcx._core.objectives.objective import Feature, Objective
from dcx.methods._dca import BDCAPlus
from dcx.methods._settings import DEFAULT_TOL, Settings

_SPLIT, _CUTS = int(Feature.SPLIT), int(Feature.SPLIT | Feature.OPAQUE_G)
_SMOOTH = BDCAPlus()
# Places hold cuts and active constraints. A vertex of the model takes n + 1, and the rest may count again.
_PLACES_A_VARIABLE, _SPARE_PLACES, _LEAST_PLACES = 2, 30, 10
_MOST_ENTRIES = 2**22  # in all the places' slopes, of which size there are five arrays


@dataclass(frozen=True, kw_only=True)
class Bundle(Settings):
    """A proximal bundle method, for a convex g that may have kinks.

    Each call of g and its subgradient gives a cut: a tangent, which lies below g everywhere. A step minimises the
    largest cut, less a tangent of h, plus a proximal term. The end is d-stationary where h has at most one kink there,
    and otherwise critical.

    Parameters
    ----------
    tol : float
        The resolution of the final test: `dcx.certify`'s ``tol``.

    Examples
    --------
    >>> import numpy as np, dcx
    >>> problem = dcx.Problem(lambda x: np.abs(x - [1, 2]).sum(), grad_g=lambda x: np.sign(x - [1, 2]))
    >>> dcx.minimize(problem, [5.0, 5.0], method=dcx.methods.Bundle()).x.round(9)
    array([1., 2.])
    """

    tol: float = DEFAULT_TOL
    _expects_kinks: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._check_positive("tol", below=1)

    def _compile(self, objective: Objective, feasible: FeasibleSet) -> tuple[Scales, Method]:
        if not objective.features & _SPLIT:
            raise ValueError("Bundle needs grad_g, and subgrad_h if there is an h")
        self._refuse_l1_off_boxes(objective, feasible)
        scales, smooth = (_SMOOTH if self.tol == DEFAULT_TOL else _SMOOTH._with_tol(self.tol))._compile(
            objective, feasible
        )
        cuts = partial(make_cuts, scales, feasible, True)
        method = CompiledBundle(scales, smooth, cast(BoostedDCA, smooth).model, cuts, self._expects_kinks)
        if isinstance(objective, PointerObjective):  # its solves never take the GIL
            method.prepare()
        return scales, method


@dataclass(frozen=True, kw_only=True)
class _UntilAKink(Bundle):
    """BDCA+, which hands over to the bundle method if it meets a kink in g."""

    _expects_kinks = False

    @property
    def _name(self) -> str:
        return _SMOOTH._name


UNTIL_A_KINK = _UntilAKink()


def takes_cuts(objective: Objective) -> bool:
    """Whether g may have kinks, and gives what a cut needs."""
    return objective.features & _CUTS == _CUTS


def make_cuts(scales: Scales, feasible: FeasibleSet, strict: bool) -> ProximalBundle:
    """The steps of the method, which is `strict`, or of `certify`."""
    n, rows = feasible.n, feasible.rows if isinstance(feasible, PolyhedralSet) else None
    if isinstance(feasible, SimplexSet):
        total = np.array([feasible.total])
        starts, columns = np.array([0, n], np.intp), np.arange(n, dtype=np.intp)
        rows = Rows(n, starts, columns, np.ones(n), total, total, np.zeros(n), np.full(n, feasible.total))
    places = min(_PLACES_A_VARIABLE * n + _SPARE_PLACES, _MOST_ENTRIES // n)
    return ProximalBundle(scales, rows, max(places, _LEAST_PLACES), strict)
