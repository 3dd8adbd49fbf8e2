"""The work of `MDS.transform`: new objects are placed on a fixed map, a block at a time."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from dcx._common.validation import FloatArray, aligned
from dcx._core.objectives.scaling.placement import Placer
from dcx._core.runtime.context import Context
from dcx._estimators._embedding import as_disparities
from dcx._estimators._metrics import BLOCK_VALUES, Measure
from dcx.problems._pair_graph import Indices, rows_of
from dcx.problems._pair_table import RANGE, rounding_share

_SPARSE_ROWS = 16  # of a sparse table, made dense together over the columns that they use


class Map(NamedTuple):
    """The fitted objects that new ones are placed against."""

    places: FloatArray
    objects: Indices  # their numbers in the fit
    length: float  # a typical distance
    curve: FloatArray | None  # of a non-metric fit
    n_threads: int

    def place_rows(self, X: Any, samples: Any, measure: Measure, weights: Any) -> FloatArray:
        """Place rows of features. `weights` is None, a row for each, or one row for all."""
        placer, places = self._placer(), []
        for rows in self._blocks(X.shape[0], 1 + BLOCK_VALUES // len(self.places)):
            targets = measure.between(X[rows], samples)
            is_shared = weights is None or weights.ndim == 1
            counted = self._check(targets, None if is_shared else weights[rows], rows.start, False)
            places.append(placer.place(self._as_targets(targets), weights if is_shared else counted))
        return np.concatenate(places)

    def place_table(self, X: Any, weights: Any) -> FloatArray:
        """Place objects by their dissimilarities, which are missing where X holds NaN or stores nothing."""
        if not issparse(X):
            placer, blocks = self._placer(), self._blocks(len(X), 1 + BLOCK_VALUES // len(self.places))
            return np.concatenate([self._place_block(placer, X[rows], _part(weights, rows), rows) for rows in blocks])
        places = []
        for rows in self._blocks(X.shape[0], _SPARSE_ROWS):
            block = X[rows]
            used, columns = np.unique(block.indices, return_inverse=True)
            if not used.size:
                raise _alone(rows.start)
            targets = np.full((block.shape[0], len(used)), np.nan, X.dtype)
            targets[rows_of(block.indptr), columns] = block.data
            counted = None
            if weights is not None:
                counted = np.zeros(targets.shape)
                counted[rows_of(block.indptr), columns] = weights[rows][rows_of(block.indptr), block.indices]
            near = self._replace(places=self.places[used], objects=used)
            places.append(near._place_block(near._placer(), targets, counted, rows))
        return np.concatenate(places)

    def _place_block(self, placer: Placer, block: Any, weights: Any, rows: slice) -> FloatArray:
        rounding = rounding_share(block.dtype) * (self.length if self.curve is None else self.curve[0, -1])
        targets = np.array(block, float, order="C")
        targets[(targets < 0) & (targets >= -rounding)] = 0
        counted = self._check(targets, weights, rows.start, zero_is_missing=self.curve is not None)
        return placer.place(self._as_targets(targets), counted)

    def _placer(self) -> Placer:
        return Placer(Context(self.n_threads), aligned(self.places), self.length)

    def _as_targets(self, dissimilarities: FloatArray) -> FloatArray:
        return dissimilarities if self.curve is None else as_disparities(dissimilarities, self.curve)

    @staticmethod
    def _blocks(count: int, step: int) -> list[slice]:
        return [slice(top, top + step) for top in range(0, count, step)]

    def _check(self, targets: FloatArray, weights: Any, top: int, zero_is_missing: bool) -> FloatArray | None:
        """Check a block of dissimilarities from row `top` on, zero the missing ones, and return their weights."""

        def check_range(values: FloatArray, name: str) -> None:
            if (wrong := ~((values >= 0) & (values <= RANGE))).any():
                i, j = np.unravel_index(wrong.argmax(), wrong.shape)
                raise ValueError(
                    f"the {name} of new object {top + i} and fitted object {self.objects[j]} is {values[i, j]}: "
                    f"it must lie between 0 and {RANGE:g}"
                )

        missing = np.isnan(targets)
        if weights is not None:
            weights = aligned(weights.toarray() if issparse(weights) else weights)
            check_range(weights, "weight")
            missing = weights == 0
        if zero_is_missing:
            missing |= targets == 0
        if missing.any():
            weights = np.where(missing, 0.0, 1.0 if weights is None else weights)
        targets[missing] = 0
        check_range(targets, "dissimilarity")
        if (alone := missing.all(axis=1)).any():
            raise _alone(top + int(alone.argmax()))
        return weights


def _part(weights: Any, rows: slice) -> Any:
    return None if weights is None else weights[rows]


def _alone(row: int) -> ValueError:
    return ValueError(f"new object {row} has no dissimilarity to any fitted object")
