"""Random members of a cone's positive spanning set."""

import math
from typing import Any

import numpy as np

from dcx._core.geometry.cones.sampler import Sampler
from dcx._core.runtime.context import Context
from dcx._validation import FloatArray, Seed, as_count, as_seed
from dcx.cones._generators import TooManyRays, failure, list_generators
from dcx.cones._rows import Cone, float_rows, read_cone

# A cone is listed, which is exact and gives even odds, if it cannot have more rays than this, and ten more a draw;
_QUICK_TO_LIST = 1000
# or than this, when floating point is in doubt;
_WORTH_LISTING = 200_000
# provided that its rank keeps exact arithmetic quick.
_EXACT_RANK = 32


def sample(A_ub: Any, A_eq: Any = None, *, size: int = 1, rng: Seed = None) -> FloatArray:
    """Draw members of a positive spanning set of the cone {d : A_ub d <= 0, A_eq d = 0}, however large that set is.

    The set is the extreme rays and both signs of an orthonormal basis of the lines. Draws are independent, and each
    member has a positive probability, though not an equal one. A ray is drawn by minimising a random linear function
    over a slice of the cone, in floating point. A cone with few rays is listed instead, as by `generators`.

    Parameters
    ----------
    A_ub : array_like or sparse matrix of shape (m, n)
    A_eq : array_like or sparse matrix of shape (p, n), optional
    size : int
        The number of draws. They share the set-up, so one call is quicker than many.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    ndarray of shape (size, n)
        Rows of length 1.

    Raises
    ------
    ValueError
        If the cone is only the origin.

    Examples
    --------
    >>> from dcx.cones import sample
    >>> sorted(set(map(tuple, sample([[1, 0]], size=50, rng=0).tolist())))
    [(-1.0, 0.0), (0.0, -1.0), (0.0, 1.0)]
    """
    cone = read_cone(A_ub, A_eq)
    size, seed = as_count(size, "size", least=0), as_seed(rng)
    if size == 0:
        return np.empty((0, cone.n))
    context = Context(seed=seed)
    sampler = Sampler(context, float_rows(cone.A_ub), float_rows(cone.A_eq))
    if context.error is not None:
        raise failure(context)
    most = _most_rays(sampler.rank - sampler.n_equalities, len(cone.A_ub)) if sampler.rank <= _EXACT_RANK else math.inf
    listable = most <= _WORTH_LISTING
    if listable and (sampler.is_marginal or most <= _QUICK_TO_LIST + 10 * size):
        return _draw_from_list(cone, size, seed)

    outcome, draws = sampler.sample(size)
    if outcome == 1:
        return draws
    if context.error is not None:
        raise failure(context)
    # No ray was found. The cone is the origin or very thin, and exact arithmetic tells which.
    return _draw_from_list(cone, size, seed)


def _most_rays(dimension: int, m: int) -> int:
    """McMullen's upper bound for a pointed cone with m facets."""
    if dimension <= 2:
        return dimension
    low, high = (dimension - 1) // 2, dimension // 2
    return math.comb(m - high, low) + math.comb(m - low - 1, high - 1)


def _draw_from_list(cone: Cone, size: int, seed: int) -> FloatArray:
    try:
        members = list_generators(cone, max_rays=_WORTH_LISTING).spanning_set
    except TooManyRays:
        raise ValueError(
            "the cone is too thin to sample in floating point, and has too many rays to list; rescale its variables"
        ) from None
    if len(members) == 0:
        raise ValueError("the cone is only the origin, so there is no direction to draw")
    return members[np.random.default_rng(seed).integers(len(members), size=size)]
