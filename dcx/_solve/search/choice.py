"""The long-range moves that suit a job."""

from functools import partial
from math import prod

from dcx._solve.convexity import has_convex_constraints, has_convex_terms
from dcx._solve.job import Job
from dcx._solve.runner import MakeDescent
from dcx._solve.search.annealing import annealed
from dcx._solve.search.disturbance import disturbances
from dcx._solve.search.search import Moves
from dcx._solve.search.supports import best_subsets, new_supports, without_penalty
from dcx._solve.search.walking import walked
from dcx.functions import Quadratic
from dcx.functions._derivatives import read_derivatives
from dcx.sets import Box, Simplex

# The Hessian of a least-squares term is formed only if it has no more entries than this.
_MOST_ENTRIES = 3e7


def choose_moves(job: Job, make_descent: MakeDescent) -> Moves | None:
    """None if one descent is all, as it is for a convex problem, and for one whose objective makes its own moves."""
    problem, region, n = job.statement.problem, job.statement.region, prod(job.shape)
    if job.effort == "fast" or (problem._has_own_moves and not job.needs_graph):
        return None
    if job.most_nonzeros is not None:
        return new_supports if job.effort == "thorough" else None
    # By default, a method that is named makes its own descent and no more.
    if (job.effort == "thorough" or job.settings is None) and (limited := without_penalty(job)):
        return partial(best_subsets, make_descent, limited)
    if job.effort != "thorough":
        return None
    is_set_convex = has_convex_constraints(job.statement)
    if is_set_convex and has_convex_terms(problem):
        return None
    derivatives = read_derivatives(problem, n)
    if derivatives and derivatives.is_quadratic and (H := derivatives.hessian(_MOST_ENTRIES)) is not None:
        if is_set_convex and len(problem._flat[0]) > 1 and has_convex_terms(Quadratic(H)):  # type: ignore[attr-defined]
            return None
        if isinstance(region, Simplex) and not job.needs_graph:
            return partial(walked, H, derivatives.linear, region._total)
        if isinstance(region, Box) and not job.needs_graph:
            return partial(annealed, H, derivatives.linear, *region._system(n)[-2:])
    return partial(disturbances, job.statement)
