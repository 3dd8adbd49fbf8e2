"""The extreme rays and the lines of a cone."""

import math
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from dcx._common.validation import FloatArray, as_count
from dcx._core.runtime.context import Context
from dcx._storage import Stored
from dcx.cones._race import State, run
from dcx.cones._rows import Cone, read_cone

Method = Literal["auto", "pivot", "double-description"]

MAX_RAYS = 1_000_000


class TooManyRays(ValueError):
    """Listing the rays would pass `max_rays`."""


@dataclass(frozen=True, eq=False)
class Generators(Stored):
    """A cone as the nonnegative combinations of `rays` plus any combination of `lines`.

    Attributes
    ----------
    rays : ndarray of shape (n_rays, n)
        The extreme rays, each once, of length 1 and orthogonal to the lines.
    lines : ndarray of shape (n_lines, n)
        An orthonormal basis of the largest subspace in the cone.
    """

    _public_module = "dcx.cones"

    rays: FloatArray
    lines: FloatArray

    @property
    def spanning_set(self) -> FloatArray:
        """The rays, the lines and the lines' negatives, as rows that positively span the cone."""
        return np.concatenate([self.rays, self.lines, 0.0 - self.lines])

    def _state(self) -> dict[str, Any]:
        return {"rays": self.rays, "lines": self.lines}


def generators(A_ub: Any, A_eq: Any = None, *, method: Method = "auto", max_rays: int = MAX_RAYS) -> Generators:
    """List the extreme rays and the lines of the cone {d : A_ub d <= 0, A_eq d = 0}.

    Every entry is taken as the rational number that it is, and the list is the one that exact arithmetic gives. Only
    the coordinates returned are rounded.

    Parameters
    ----------
    A_ub : array_like or sparse matrix of shape (m, n)
        Floats, integers of any length, or `fractions.Fraction`. Rows may be zero, repeated or redundant.
    A_eq : array_like or sparse matrix of shape (p, n), optional
        Likewise.
    method : {"auto", "pivot", "double-description"}
        Pivoting suits cones with n - 1 tight rows at each ray, and double description those with many more.
        "auto" runs both in turns, and favours the likelier winner.
    max_rays : int
        The most rays to list. The memory used on the way is in proportion to it.

    Returns
    -------
    Generators
        With `rays`, `lines` and `spanning_set` (the rays and both signs of the lines), all as rows of length 1.

    Raises
    ------
    ValueError
        If there are more than `max_rays` rays. `sample` draws from such a cone.

    Examples
    --------
    >>> from dcx.cones import generators
    >>> cone = generators([[1, 0, 0], [0, 1, 0]])
    >>> sorted(cone.rays.tolist())
    [[-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]]
    >>> cone.lines.tolist()
    [[0.0, 0.0, 1.0]]
    """
    if not isinstance(method, str) or method not in get_args(Method):
        raise ValueError(f"method must be one of {', '.join(map(repr, get_args(Method)))}, not {method!r}")
    return list_generators(read_cone(A_ub, A_eq), method, as_count(max_rays, "max_rays", least=0))


def enumerate_cone(A_ub: Any, A_eq: Any, *, max_rays: int, context: Context) -> Generators | None:
    """`generators` inside a solve: None if the solver's context stops it."""
    return _enumerate(read_cone(A_ub, A_eq), "auto", max_rays, context)


def list_generators(cone: Cone, method: str = "auto", max_rays: int = MAX_RAYS) -> Generators:
    """`generators` of a validated cone."""
    context = Context()
    found = _enumerate(cone, method, max_rays, context)
    context.raise_error()
    assert found is not None  # nothing else stops a context that has no time limit
    return found


def most_rays(dimension: int, m: int) -> int:
    """McMullen's upper bound for a pointed cone with m facets."""
    if dimension <= 2:
        return dimension
    low, high = (dimension - 1) // 2, dimension // 2
    return math.comb(m - high, low) + math.comb(m - low - 1, high - 1)


def _enumerate(cone: Cone, method: str, max_rays: int, context: Context) -> Generators | None:
    state, found = run(cone, method, max_rays, context)
    if found is not None:
        return Generators(*found)
    if state == State.STOPPED:
        return None
    advice = "raise max_rays, or draw rays with dcx.cones.sample"
    if state == State.TOO_MANY:
        raise TooManyRays(f"the cone has more than max_rays={max_rays} extreme rays; {advice}")
    other = "" if method == "auto" else 'try method="auto", '
    raise TooManyRays(f"listing this cone's rays needs more memory than max_rays={max_rays} allows; {other}{advice}")
