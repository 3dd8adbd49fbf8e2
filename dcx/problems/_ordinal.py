"""Non-metric scaling, the problem behind `MDS(metric_mds=False)`."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dcx._common.result import Result
from dcx._common.validation import FloatArray, aligned
from dcx._core.objectives.scaling.ordinal import OrdinalPairs, find_levels
from dcx._core.runtime.context import Context
from dcx.problems._pair_table import Table, check_memory
from dcx.problems._scaling import Plan, Scaling

# Dissimilarities this close are tied, as in scikit-learn. If the largest is below 1, it is a share of that.
TIE = 1e-15
BYTES_A_PAIR = 80  # at most: the table, the ranking, the disparities and the regression's scratch
MAX_PAIRS = 2**31  # levels are 32-bit

# The search for a good map merges neighbouring levels until at most this many an object are left. The regression then
# costs little beside the distances, and its sums stay in the cache; an outlier's pairs still fill several levels.
COARSE_LEVELS = 4
FEW_LEVELS = 1024  # so few are not worth merging

# A close fit has a run of equal disparities for nearly every pair. A straight line then serves between a few of them.
CURVE_RUNS = 8192


class Ranking(NamedTuple):
    """The order of a table's dissimilarities. Those that are tied share a level."""

    levels: NDArray[np.int32]  # of each pair
    values: FloatArray  # the dissimilarity of each level, rising
    weights: FloatArray  # the total weight of each level


class Regression(NamedTuple):
    """A map, judged against its disparities."""

    stress: float
    squares: float  # the weighted sum of squared distances
    best_scale: float  # the factor on the map that would lower the stress most
    curve: FloatArray  # two rows: dissimilarities and their disparities, with straight lines between


def rank(table: Table) -> Ranking:
    """Sort the pairs that are not missing."""
    n = len(table.row_weights)
    if table.graph is None:
        check_memory(n, BYTES_A_PAIR)
    if table.targets.size > MAX_PAIRS:
        raise ValueError(f"non-metric scaling takes at most the pairs of 65,536 objects, and these {n:,} have more")
    largest = np.max(table.targets, initial=0, where=True if table.weights is None else table.weights > 0)
    return Ranking(*find_levels(table.targets, table.weights, np.argsort(table.targets), TIE * min(largest, 1)))


class OrdinalScaling(Scaling):
    """The stress against disparities that keep the dissimilarities' order, and whose weighted mean square is 1."""

    _ranking: Ranking
    _shift: int

    @classmethod
    def _from_ranking(cls, table: Table, ranking: Ranking, dim: int, plan: Plan, coarse: bool) -> Self:
        """With `coarse`, neighbouring levels are merged, so that the stress is a slight overestimate."""
        problem = cls._from_table(table._replace(total=float(table.row_weights.sum()) / 2), dim, plan)
        most = max(COARSE_LEVELS * len(table.row_weights), FEW_LEVELS)
        problem._ranking, problem._shift = ranking, ((len(ranking.values) - 1) // most).bit_length() if coarse else 0
        return problem

    def _pairs(self, context: Context) -> OrdinalPairs:
        table, ranking = self._table, self._ranking
        n = len(table.row_weights)
        pairs = OrdinalPairs(
            context, n, self._dim, ranking.levels, ranking.weights, table.weights, self._shift, table.graph
        )
        pairs.set_sums(table.total, table.row_weights)
        return pairs

    def _annotate(self, result: Result, objective: Any) -> None:
        if not self._shift:
            result["regression"] = self._regress(result.x, objective.pairs)

    def _regress(self, x: FloatArray, pairs: OrdinalPairs) -> Regression:
        stress, cross, ends, disparities = pairs.regress(aligned(x))
        squares = max(stress + 2 * cross - self._table.total, 0.0)
        kept = np.linspace(0, len(ends) - 1, min(len(ends), CURVE_RUNS)).round().astype(np.intp)
        values = self._ranking.values
        firsts = np.where(kept > 0, ends[kept - 1] << self._shift, 0)
        lasts = np.minimum(ends[kept] << self._shift, len(values)) - 1
        curve = np.stack([values[np.column_stack([firsts, lasts]).ravel()], disparities[kept].repeat(2)])
        return Regression(stress, squares, cross / squares if cross > 0 and squares > 0 else 1.0, curve)
