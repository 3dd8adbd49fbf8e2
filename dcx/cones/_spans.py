"""Whether given vectors positively span a cone."""

from typing import Any

import numpy as np

from dcx._core.runtime.context import Context
from dcx._validation import FloatArray
from dcx.cones._generators import failure, list_generators
from dcx.cones._race import State, run
from dcx.cones._reduction import reduce_cone
from dcx.cones._rows import Cone, float_rows, read_cone, read_matrix

# Between unit vectors. A cone's rays can rarely be written in floats, so an exact test would refuse them all.
_TOLERANCE = 1e-9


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
    inequalities, equalities = _unit_rows(cone.A_ub), _unit_rows(cone.A_eq)
    if len(inequalities) + len(equalities) == 0:
        return _is_origin(Cone(given, np.empty((0, cone.n))))

    units = _unit_rows(given)
    if (units @ inequalities.T > _TOLERANCE).any() or (np.abs(units @ equalities.T) > _TOLERANCE).any():
        return False
    return _generates(units, list_generators(cone).spanning_set)


def _unit_rows(matrix: Any) -> FloatArray:
    rows = float_rows(matrix)
    rows = rows[rows.any(axis=1)]
    rows = rows / np.abs(rows).max(axis=1, keepdims=True)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _is_origin(polar: Cone) -> bool:
    """Vectors span the space if and only if no direction has a nonpositive product with them all."""
    context = Context()
    reduction = reduce_cone(polar, context)
    if reduction is None:
        raise failure(context)
    if len(reduction.lines):
        return False
    state, _ = run(reduction, "pivot", 0, context)
    if state == State.STOPPED:
        raise failure(context)
    return state == State.FINISHED


def _generates(units: FloatArray, members: FloatArray) -> bool:
    from scipy.optimize import nnls
    from scipy.spatial import KDTree

    if len(units) == 0 or len(members) == 0:
        return len(members) == 0
    # An extreme ray of a pointed cone must be among the vectors, so looking it up settles most members.
    distances, _ = KDTree(units).query(members, distance_upper_bound=_TOLERANCE)
    for member in members[np.isinf(distances)]:
        weights, _ = nnls(units.T, member, maxiter=100 * sum(units.shape))
        # Huge weights would make a direction out of the vectors' rounding errors.
        if np.linalg.norm(weights @ units - member) + np.finfo(float).eps * weights.sum() > _TOLERANCE:
            return False
    return True
