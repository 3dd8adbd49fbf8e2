"""Long-range moves for points with few nonzeros: under `Cardinality`, and under the l1 - largest-k penalty."""

from collections.abc import Iterator
from itertools import chain
from math import isclose

import numpy as np

from dcx._common.validation import FloatArray
from dcx._solve.job import Job
from dcx._solve.outer import End, is_lower
from dcx._solve.runner import MakeDescent
from dcx._solve.search.search import NEW_MINIMUM, State
from dcx.functions import L1Norm, LargestK
from dcx.functions._expression import Function, _Sum

# Without a time limit the search ends after so many failures in a row. Each is a whole search by exchanges.
_PATIENCE = 24


def new_supports(state: State) -> Iterator[FloatArray]:
    """The best point with some of its nonzeros, up to all of them, moved to other places."""
    rng = np.random.default_rng(state.context.draw_seed())
    failures = 0
    while state.is_timed or failures < _PATIENCE:
        x, before = state.best.x.flatten(), state.best.fun
        members, outsiders = np.flatnonzero(x), np.flatnonzero(x == 0)
        if not (members.size and outsiders.size):
            x = rng.standard_normal(x.size) * (np.abs(x).max() or 1.0)
        else:
            moved = rng.integers(min(members.size, outsiders.size)) + 1
            leaving, entering = (rng.choice(group, moved, replace=False) for group in (members, outsiders))
            x[entering], x[leaving] = x[leaving], 0
        yield x
        failures = 0 if is_lower(state.best.fun, before, NEW_MINIMUM) else failures + 1


def without_penalty(job: Job) -> Job | None:
    """For a smooth loss plus a multiple of ``L1Norm() - LargestK(k)``: the loss with at most k nonzeros."""
    problem = job.statement.problem
    if not isinstance(problem, Function) or job.statement.nonlinear:
        return None
    if not problem._plan.l1_terms:
        return None
    summands, constant = problem._flat
    subtracted = [term for term in summands if isinstance(term.block, LargestK)]
    if len(subtracted) != 1 or subtracted[0].inner is not None or subtracted[0].weight >= 0:
        return None
    added = [term for term in summands if isinstance(term.block, L1Norm) and term.inner is None]
    rest = [term for term in summands if not any(term is other for other in (*added, *subtracted))]
    if not rest or not isclose(sum(term.weight for term in added), -subtracted[0].weight):
        return None
    loss = _Sum(rest, constant, problem._shape)
    if loss._plan.l1_terms or loss._plan.has_kink_in_g:
        return None
    limited = job.for_statement(job.statement._replace(problem=loss))
    limited.most_nonzeros = subtracted[0].block._k  # type: ignore[attr-defined]
    return limited


def best_subsets(make_descent: MakeDescent, limited: Job, state: State) -> Iterator[FloatArray]:
    """The ends of searches on the job that `without_penalty` gives. The penalty is zero there."""
    runner = make_descent(limited, state.context)
    others = new_supports(state) if limited.effort == "thorough" else iter(())
    for start in chain([state.best.x], others):
        if (end := End(*runner.run(start))).is_feasible:
            yield end.x
