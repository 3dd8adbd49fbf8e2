"""Metric multidimensional scaling."""

import warnings
from typing import Any, NamedTuple, Self

from dcx._common.problem import BaseProblem
from dcx._common.threads import as_threads
from dcx._common.validation import Shape, as_count
from dcx._core.objectives.objective import Objective
from dcx._core.objectives.scaling.pairs import MAX_DIM, Pairs
from dcx._core.objectives.scaling.stress import Stress
from dcx._core.runtime.context import Context
from dcx.problems._pair_table import Table, describe_disconnection
from dcx.problems._sparse_table import as_matrix, read_table

FEW_ENTRIES = 100_000  # of a sparse table, whose restarts then take milliseconds


class Plan(NamedTuple):
    """How much work the objective puts into its start and its long-range moves."""

    landmarks: int  # the most objects in a sample
    restarts: int  # the most samples that are mapped and extended to all objects
    finalists: int  # of those maps, the ones whose objects are then relocated
    probes: int  # places from which an object looks for a better one
    least_gain: float  # relocations must lower the stress by this share together
    tolerance: float = 0.0  # DC steps end when they lower it by less than this share
    restarts_from_x0: bool = False  # a given start too is compared with the restarts

    def for_sparse(self, entries: int) -> "Plan":
        """Each landmark then costs a search for shortest paths, and a restart as much as a whole descent."""
        restarts = self.restarts if entries < FEW_ENTRIES else self.restarts // 6
        return self._replace(landmarks=self.landmarks // 4, restarts=restarts)


# For each effort. "fast" costs little more than one descent, and "thorough" about ten times the default.
PLANS = {
    "fast": Plan(landmarks=64, restarts=2, finalists=1, probes=4, least_gain=1e-3),
    "default": Plan(landmarks=128, restarts=12, finalists=2, probes=6, least_gain=1e-5),
    "thorough": Plan(landmarks=256, restarts=96, finalists=16, probes=12, least_gain=1e-7),
}


class Scaling(BaseProblem):
    """Place n objects so that their distances match their dissimilarities.

    The value at `x`, of shape (n, dim), is the raw stress: the sum over pairs i < j of
    ``weights[i, j] * (dissimilarities[i, j] - norm(x[i] - x[j]))**2``.

    Parameters
    ----------
    dissimilarities : array_like of shape (n, n) or (n * (n - 1) / 2,), or sparse matrix
        A symmetric matrix with a zero diagonal, or its upper triangle as `scipy.spatial.distance.pdist` returns it.
        Zero is data. NaN marks a missing pair. A condensed float64 array is used without a copy, so leave it unchanged
        while the problem is in use. In a sparse matrix the stored entries are the known pairs, explicit zeros
        included, and a pair need be stored on one side only. Time and memory then go by the stored pairs.
    dim : int, default 2
        The dimension of the map, at most 1024.
    weights : array_like, optional
        Weights of the pairs, in either form and not negative; the diagonal is ignored. A pair of weight zero is
        missing, whatever its dissimilarity, and each NaN must then have that weight. They are copied. With sparse
        dissimilarities they may be sparse too.

    Warns
    -----
    UserWarning
        If the missing pairs split the objects into groups with no pair between them.

    Examples
    --------
    >>> import dcx
    >>> from scipy.spatial.distance import pdist
    >>> result = dcx.minimize(dcx.problems.Scaling([3, 4, 5]), rng=0)
    >>> pdist(result.x).round(6)
    array([3., 4., 5.])
    """

    _public_module = "dcx.problems"
    _has_own_moves = True

    def __init__(self, dissimilarities: Any, dim: int = 2, weights: Any = None) -> None:
        dim = as_dimension(dim, "dim")
        self._set_up(read_table(dissimilarities, weights, as_threads(None)), dim, PLANS["default"])
        if cause := describe_disconnection(self._table):
            warnings.warn(cause, stacklevel=2)

    def _set_up(self, table: Table, dim: int, plan: Plan) -> None:
        self._table = table
        self._dim = dim
        self._plan = plan
        self._shape = (len(table.row_weights), dim)

    @classmethod
    def _from_table(cls, table: Table, dim: int, plan: Plan) -> Self:
        problem = cls.__new__(cls)
        problem._set_up(table, dim, plan)
        return problem

    def _with_effort(self, effort: str) -> Self:
        problem = self._shallow_copy()
        problem._plan = PLANS[effort]
        return problem

    def _compile(self, context: Context, shape: Shape, published: bool) -> Objective:
        table = self._table
        plan = self._plan if table.graph is None else self._plan.for_sparse(table.targets.size)
        return Stress(self._pairs(context), table.mean_weight, table.has_missing, published, *plan)

    def _pairs(self, context: Context) -> Pairs:
        table = self._table
        pairs = Pairs(context, len(table.row_weights), self._dim, table.targets, table.weights, table.graph)
        pairs.set_sums(table.total, table.row_weights)
        return pairs

    def _state(self) -> dict[str, Any]:
        targets, weights = (as_matrix(self._table, values) for values in (self._table.targets, self._table.weights))
        return {"dissimilarities": targets, "dim": self._dim, "weights": weights}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        table = read_table(state["dissimilarities"], state["weights"], as_threads(None))
        return cls._from_table(table, state["dim"], PLANS["default"])

    def __repr__(self) -> str:
        weighted = "" if self._table.weights is None else ", weighted"
        return f"<Scaling of {len(self._table.row_weights)} objects in {self._dim} dimensions{weighted}>"


def as_dimension(value: Any, name: str) -> int:
    """Check the dimension of a map."""
    dim = as_count(value, name)
    if dim > MAX_DIM:
        raise ValueError(f"{name} must be at most {MAX_DIM}, not {dim}")
    return dim
