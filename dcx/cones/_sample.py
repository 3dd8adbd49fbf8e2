"""Random members of a cone's positive spanning set."""

from typing import Any

import numpy as np

from dcx._common.validation import FloatArray, Seed, as_count, as_seed
from dcx._core.geometry.cones.sampler import Sampler
from dcx._core.runtime.context import Context
from dcx.cones._generators import TooManyRays, list_generators, most_rays
from dcx.cones._rows import Cone, float_rows, holds, read_cone, unit_rows

# Drawing from a list is exact and gives even odds. It is tried on a cone that is small enough to keep it quick, and
# kept if there are few rays (ten more for each draw), or if floating point is in doubt.
_EXACT_RANK = 32
_LISTABLE = 500_000
_FEW = 300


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
    matrices = float_rows(cone.A_ub), float_rows(cone.A_eq)
    sampler = Sampler(context, *matrices)
    context.raise_error()

    in_doubt = sampler.is_marginal or sampler.has_tiny_entries
    if sampler.rank <= _EXACT_RANK:
        most = most_rays(sampler.rank - sampler.n_equalities, len(cone.A_ub))
        limit = _LISTABLE if in_doubt else min(_FEW + 10 * size, _LISTABLE)
        if most <= _LISTABLE and (draws := _draw_from_list(cone, size, seed, limit)) is not None:
            return draws
    draws = _draw_rescaled(matrices, size, context) if in_doubt else None
    if draws is None:
        draws = _draw(sampler, size, context)
    if draws is None:
        # The cone is the origin or very thin, and exact arithmetic tells which.
        draws = _draw_from_list(cone, size, seed, _LISTABLE)
    if draws is None:
        raise ValueError("the cone is too thin to sample in floating point, and has too many rays to list")
    return draws


def _draw(sampler: Sampler, size: int, context: Context) -> FloatArray | None:
    outcome, draws = sampler.sample(size)
    context.raise_error()
    return draws if outcome == 1 else None


def _draw_rescaled(matrices: tuple[FloatArray, FloatArray], size: int, context: Context) -> FloatArray | None:
    """Draw with the columns brought to one scale, if their units were all that raised the doubt."""
    inequalities, equalities = map(unit_rows, matrices)
    largest = np.abs(np.vstack([inequalities, equalities])).max(axis=0)
    scales = np.where(largest > 1e-150, largest, 1)
    sampler = Sampler(context, inequalities / scales, equalities / scales)
    draws = None if sampler.is_marginal else _draw(sampler, size, context)
    if draws is None:
        return None
    draws = unit_rows(draws / scales)
    return draws if holds(draws, inequalities, equalities) else None


def _draw_from_list(cone: Cone, size: int, seed: int, max_rays: int) -> FloatArray | None:
    try:
        members = list_generators(cone, max_rays=max_rays).spanning_set
    except TooManyRays:
        return None
    if len(members) == 0:
        raise ValueError("the cone is only the origin, so there is no direction to draw")
    return members[np.random.default_rng(seed).integers(len(members), size=size)]
