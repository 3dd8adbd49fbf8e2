"""Whether given vectors positively span a cone."""

from typing import Any

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import KDTree

from dcx._common.validation import FloatArray
from dcx._core.runtime.context import Context
from dcx.cones._generators import list_generators
from dcx.cones._race import run
from dcx.cones._rows import TOLERANCE, Cone, holds, read_cone, read_matrix, unit_rows


def spans(vectors: Any, A_ub: Any = None, A_eq: Any = None) -> bool:
    """Tell whether the nonnegative combinations of `vectors` are the cone {d : A_ub d <= 0, A_eq d = 0}.

    For the whole space the answer is exact. Any other cone's generators are listed, and then each vector must lie in
    the cone, and each generator among the combinations, to within 1e-9 of its length.

    Parameters
    ----------
    vectors : array_like or sparse matrix of shape (k, n)
    A_ub : array_like or sparse matrix of shape (m, n), optional
    A_eq : array_like or sparse matrix of shape (p, n), optional
        With neither, the cone is R^n.

    Returns
    -------
    bool

    Examples
    --------
    >>> from dcx.cones import spans
    >>> spans([[1, 0], [0, 1], [-1, -1]])
    True
    >>> spans([[1, 0], [0, 1]]), spans([[1, 0], [0, 1]], A_ub=[[-1, 0], [0, -1]])
    (False, True)
    """
    given = read_matrix(vectors, "vectors")
    if given is not None and A_ub is None and A_eq is None:
        A_ub = np.empty((0, given.shape[1]))
    elif A_ub is None and A_eq is None:
        return False
    cone = read_cone(A_ub, A_eq)
    if given is None:
        given = np.empty((0, cone.n))
    if given.shape[1] != cone.n:
        raise ValueError(f"vectors has {given.shape[1]} columns, but the cone has {cone.n} variables")
    inequalities, equalities = unit_rows(cone.A_ub), unit_rows(cone.A_eq)
    if len(inequalities) + len(equalities) == 0:
        return _is_origin(Cone(given, np.empty((0, cone.n))))

    units = unit_rows(given)
    return holds(units, inequalities, equalities) and _generates(units, list_generators(cone).spanning_set)


def _is_origin(polar: Cone) -> bool:
    """Vectors span the space if and only if no direction has a nonpositive product with them all."""
    context = Context()
    _, found = run(polar, "pivot", 0, context)
    context.raise_error()
    return found is not None and len(found[1]) == 0


def _generates(units: FloatArray, members: FloatArray) -> bool:
    if len(units) == 0 or len(members) == 0:
        return len(members) == 0
    # An extreme ray of a pointed cone must be among the vectors, so looking it up settles most members.
    distances, _ = KDTree(units).query(members, distance_upper_bound=TOLERANCE)
    for member in members[np.isinf(distances)]:
        weights, _ = nnls(units.T, member, maxiter=100 * sum(units.shape))
        # Huge weights would make a direction out of the vectors' rounding errors.
        if np.linalg.norm(weights @ units - member) + np.finfo(float).eps * weights.sum() > TOLERANCE:
            return False
    return True
