"""Problems that are known to be convex. They have no saddle to leave, and no lower minimum to look for."""

from math import inf
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf

from dcx._common.problem import BaseProblem
from dcx._core.geometry.feasible_set import FeasibleSet
from dcx._restating.step import Statement
from dcx.functions import Quadratic, Smooth
from dcx.functions._constraint import Constraint
from dcx.functions._expression import Function

# A larger matrix takes longer to factor than a search for saddles takes.
_MOST_QUICKLY_TESTED = 1000
# Most indefinite matrices show it in so many rows, which saves a copy of the rest.
_CORNER = 16


def may_have_saddles(problem: BaseProblem, feasible: FeasibleSet) -> bool:
    """False for a problem that looks for lower points in its own way, and where a quick test rules saddles out."""
    if not isinstance(problem, Function):
        return not problem._has_own_moves
    plan = problem._plan
    if feasible.is_box and not plan.recipes:  # it is separable, and the poll searches each axis exactly
        return False
    if feasible.is_whole_space and plan._models == {"form"} and plan._is_all_smooth_g():
        return plan._factor is None  # the DC step asks for this factor anyway
    return not has_convex_terms(problem, quickly=True)


def has_convex_terms(problem: BaseProblem, sign: float = 1.0, quickly: bool = False) -> bool:
    """Whether each term of `sign` times the problem is known to be convex."""
    if not isinstance(problem, Function):
        return False
    for weight, block, _ in problem._flat[0]:
        if not isinstance(block, Quadratic):
            is_convex = not isinstance(block, Smooth) and block._obstacle(sign * weight) is None
        elif quickly:
            is_convex = sign * weight > 0 and _is_plainly_definite(block._form.array)
        else:
            is_convex = sign * weight * block._definiteness[0] > 0
        if weight and not is_convex:
            return False
    return True


def has_convex_g(problem: Function) -> bool:
    """Whether each term that belongs to g is known to be convex. Subtracted terms that are convex belong to h."""
    return all(
        block._definiteness[0] in (1, np.sign(weight))
        if isinstance(block, Quadratic)
        else not isinstance(block, Smooth)
        for weight, block, _ in problem._flat[0]
        if weight
    )


def has_indefinite_form(problem: BaseProblem) -> bool:
    """Whether a term is a `Quadratic` that is known to be neither convex nor concave."""
    terms = problem._flat[0] if isinstance(problem, Function) else []
    return any(isinstance(block, Quadratic) and block._definiteness == (0, True) for _, block, _ in terms)


def _is_plainly_definite(Q: Any) -> bool:
    if not (isinstance(Q, np.ndarray) and len(Q) <= _MOST_QUICKLY_TESTED):
        return False
    corner = Q[:_CORNER, :_CORNER]
    return not dpotrf(corner, clean=False)[1] and (len(Q) <= _CORNER or not dpotrf(Q, clean=False)[1])


def has_convex_constraints(statement: Statement) -> bool:
    """Whether each nonlinear constraint is known to hold on a convex set."""
    return all(
        isinstance(constraint, Constraint)
        and (constraint.ub == inf or has_convex_terms(constraint.expression))
        and (constraint.lb == -inf or has_convex_terms(constraint.expression, -1.0))
        for constraint in statement.nonlinear
    )
