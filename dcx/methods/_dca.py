"""Settings of DCA, Boosted DCA and BDCA+ (Aragón Artacho, Campoy and Vuong)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dcx._common.validation import as_floats, as_number
from dcx._core.geometry.bases import GivenBasis, MinimalBasis, RegularBasis
from dcx._core.geometry.feasible_set import FeasibleSet
from dcx._core.judge.scales import Scales
from dcx._core.methods.bdca import BoostedDCA
from dcx._core.methods.boost import Boost
from dcx._core.methods.dc_step import has_own_step
from dcx._core.methods.line_search import LineSearch
from dcx._core.methods.method import Method
from dcx._core.methods.poll import Poll
from dcx._core.methods.published import PublishedDCA
from dcx._core.objectives.objective import Feature, Objective
from dcx._core.runtime.context import Context
from dcx.cones import spans
from dcx.methods._settings import DEFAULT_TOL, Settings

_SPLIT, _OPAQUE_G, _DIFFERENTIABLE = map(int, (Feature.SPLIT, Feature.OPAQUE_G, Feature.DIFFERENTIABLE))
_BASES = {"coordinate": FeasibleSet, "minimal": MinimalBasis, "regular": RegularBasis}
# Long steps of the poll along each direction, where the objective has no closed form on a segment. Each costs a
# callable a whole evaluation, so with many variables a poll takes about _LONG_STEPS_A_POLL, or one a direction.
_LONG_STEPS, _LONG_STEPS_A_POLL = 4, 64


@dataclass(frozen=True, kw_only=True)
class DCA(Settings):
    """The DC algorithm. It ends at a critical point.

    Parameters
    ----------
    critical_tol : float
        A DC step shorter than this, relative to the problem's length, marks a critical point (epsilon).
    as_published : bool
        Follow the paper to the letter: absolute tolerances, the paper's split into g and h, and no safeguards.
        `published` sets it, along with the paper's constants.
    """

    critical_tol: float = 1e-8
    as_published: bool = False

    def __post_init__(self) -> None:
        as_number(self.critical_tol, "critical_tol")
        self._check_flags("as_published")

    @classmethod
    def published(cls) -> Self:
        """The paper's algorithm with the paper's constants."""
        return cls(as_published=True)

    @property
    def _published(self) -> bool:
        return self.as_published

    def _with_tol(self, tol: float) -> Self:
        if self.as_published:
            raise ValueError("tol is relative, and the published methods' tolerances are absolute: set those instead")
        return replace(self, critical_tol=tol)

    def _boost(self) -> tuple[float, float, float, float] | None:
        return None

    def _scales(self, objective: Objective, feasible: FeasibleSet, tol: float) -> Scales:
        scales = Scales(objective, feasible, tol)
        if not objective.features & _SPLIT and not has_own_step(scales):
            needs = "grad_g or argmin" if feasible.is_whole_space else "grad_g (argmin ignores the constraints)"
            raise ValueError(
                f"{type(self).__name__} needs subgrad_h, and {needs}. With values alone, use method='gfd' or 'rfd'"
            )
        self._refuse_l1_off_boxes(objective, feasible)
        return scales

    def _compile(self, objective: Objective, feasible: FeasibleSet) -> tuple[Scales, Method]:
        scales, boost = self._scales(objective, feasible, DEFAULT_TOL), self._boost()
        if self.as_published:
            return scales, PublishedDCA(scales, self.critical_tol, boost)
        return scales, BoostedDCA(scales, self.critical_tol, Boost(scales, *boost) if boost else None)


@dataclass(frozen=True, kw_only=True)
class BDCA(DCA):
    """Boosted DCA: each DC step is followed by an Armijo search beyond it. It ends at a critical point.

    Parameters
    ----------
    critical_tol, as_published
        As for `DCA`.
    decrease : float
        A boost of t steps must gain ``decrease * t**2`` times what the DC step did (alpha). As published, it
        multiplies the step's squared length instead.
    shrink : float
        The backtracking factor (beta), at most 0.99.
    grow : float
        The trial step grows by this after two searches that accepted it at once (gamma).
    first_step : float
        The first trial step, in DC steps (lambda-bar).
    """

    decrease: float = 1e-4
    shrink: float = 0.25
    grow: float = 2.0
    first_step: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_positive("decrease", "grow", "first_step", "shrink")
        if self.shrink > 0.99:
            raise ValueError(f"shrink must be at most 0.99, not {self.shrink}")
        if self.grow < 1:
            raise ValueError(f"grow must be at least 1, not {self.grow}")

    @classmethod
    def published(cls) -> Self:
        """The paper's algorithm with the paper's constants."""
        return cls(as_published=True, first_step=10.0)

    def _boost(self) -> tuple[float, float, float, float] | None:
        return self.decrease, self.shrink, self.grow, self.first_step


@dataclass(frozen=True, kw_only=True)
class BDCAPlus(BDCA):
    """BDCA+: Boosted DCA, with a poll at each critical point. It ends d-stationary.

    Parameters
    ----------
    critical_tol, as_published, decrease, shrink, grow, first_step
        As for `BDCA`.
    boost : bool
        False gives DCA with a poll.
    directions : {"coordinate", "minimal", "regular"}, array of shape (r, n), or None
        The positive spanning set of R^n to poll (D). Under constraints the poll takes its directions from the set,
        and this must be "coordinate". None polls only the problem's own long-range moves, and claims no more than a
        critical point.
    poll_tol : float
        The resolution of the poll: `dcx.certify`'s ``tol``. As published, its shortest step (epsilon_2).
    poll_step, poll_shrink : float
        As published only: the first poll step (mu-bar) and its backtracking factor (beta_2). Otherwise the poll
        finds its own steps.

    Examples
    --------
    >>> from dataclasses import replace
    >>> from dcx.methods import BDCAPlus
    >>> replace(BDCAPlus.published(), directions="regular").poll_tol
    0.0001
    """

    boost: bool = True
    directions: str | ArrayLike | None = "coordinate"
    poll_tol: float = DEFAULT_TOL
    poll_step: float = 10.0
    poll_shrink: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_flags("boost")
        self._check_positive("poll_step", "poll_tol")
        self._check_positive("poll_shrink", below=1)
        if not self.as_published:
            self._check_positive("poll_tol", below=1)
        if isinstance(self.directions, str):
            if self.directions not in _BASES:
                raise ValueError(f"directions must be one of {list(_BASES)} or an array, not {self.directions!r}")
        elif self.directions is not None:
            rows = as_floats(self.directions, "directions", ndim=2)
            if not rows.size or not spans(rows):
                raise ValueError(f"the rows of directions do not positively span R^{rows.shape[1]}")
            # Tuples keep the settings frozen, comparable and hashable.
            object.__setattr__(self, "directions", tuple(map(tuple, rows[rows.any(axis=1)].tolist())))

    @classmethod
    def published(cls) -> Self:
        """The paper's algorithm with the paper's constants."""
        return cls(as_published=True, first_step=10.0, poll_tol=1e-4)

    def _boost(self) -> tuple[float, float, float, float] | None:
        return super()._boost() if self.boost else None

    def _with_tol(self, tol: float) -> Self:
        return replace(super()._with_tol(tol), poll_tol=tol)

    def _whole_space(self, context: Context, n: int) -> FeasibleSet:
        if self.directions is None or isinstance(self.directions, str):
            return _BASES[self.directions or "coordinate"](context, n)
        rows = np.array(self.directions, dtype=float)
        if rows.shape[1] != n:
            raise ValueError(f"directions has {rows.shape[1]} columns, but the problem has {n} variables")
        if not self.as_published:
            rows /= np.abs(rows).max(axis=1, keepdims=True)
        return GivenBasis(context, n, rows)

    def _compile(self, objective: Objective, feasible: FeasibleSet) -> tuple[Scales, Method]:
        coordinates, polls, boost = self.directions == "coordinate", self.directions is not None, self._boost()
        if polls and not coordinates and type(feasible) not in (MinimalBasis, RegularBasis, GivenBasis):
            raise ValueError(
                "directions cannot be chosen under bounds or constraints: the poll spans the feasible cone"
            )
        scales = self._scales(objective, feasible, DEFAULT_TOL if self.as_published else self.poll_tol)
        if self.as_published:
            steps = (self.poll_step, self.poll_shrink, self.poll_tol) if polls else None
            return scales, PublishedDCA(scales, self.critical_tol, boost, steps, coordinates)
        long_steps = _LONG_STEPS
        if objective.features & _OPAQUE_G:
            long_steps = min(max(_LONG_STEPS_A_POLL // (2 * objective.n), 1), _LONG_STEPS)
        if objective.features & _DIFFERENTIABLE:  # without an h, no kink leaves a long step anything special to find
            long_steps = 0
        poll = Poll(scales, LineSearch(scales, long_steps), coordinates) if polls else None
        return scales, BoostedDCA(scales, self.critical_tol, Boost(scales, *boost) if boost else None, poll, True)
