"""A quadratic model of the objective at a point, in which supports are compared without evaluating the objective.

Rows of linear constraints enter as a steep penalty, with a slack variable for each inequality, so only bounds remain.
That is exact enough to rank supports, and it also leads a start that breaks the rows towards one that meets them.
"""

from collections.abc import Iterator
from math import comb

import numpy as np
from scipy import sparse

from dcx._common.validation import FloatArray
from dcx._core.moves.exchange import Exchange
from dcx._core.runtime.context import Context
from dcx._solve.cardinality.differences import Differences
from dcx._solve.cardinality.expansion import Expansion
from dcx._solve.cardinality.faces import Faces
from dcx.functions._derivatives import Derivatives, Indices

#: Stands for an infinite bound.
FAR = 1e50

# The search runs on a working set: the support and the outsiders with the best prices, so many in all.
_WORKING_LEAST, _WORKING_A_MEMBER = 64, 3
# One search ends after so many kicks that fail in a row, or once it has read so many numbers.
_PATIENCE = 24
_WORK_LEAST, _WORK_AN_ENTRY = 5e5, 3
# Where all variables fit in one working set there is only one search, which may be so many times longer.
_ONLY_SEARCH = 3
# With few observations for each member, greedy choices fit the noise. The first searches then raise the diagonal of
# the Hessian by these shares, which favours variables that matter on their own.
_FEW_OBSERVATIONS, _RIDGES = 12, (3.0, 0.5, 0.1)
# Without constraints, so many supports are all tried, in about the time that kicks would take. With fewer than two
# observations a variable, the best is often one that kicks miss, and the second limit holds.
_MOST_LISTED, _MOST_LISTED_IF_WIDE = 5_000, 100_000
# The most working sets, each of which costs a product with the whole Hessian.
_MOST_ROUNDS = 30
# The weight of a broken row beside the objective's curvature. Rounding errors grow with it, and the bias falls.
_PENALTY = 1e5
# The model keeps this many rows at most, those nearest to being broken. Descents keep them all.
_MOST_ROWS = 200
# The most entries of the Hessian that are kept between working sets.
_MOST_KEPT = 1e7


class Model:
    """The objective to second order at `centre`, which is within the bounds and has at most k nonzeros."""

    def __init__(
        self, faces: Faces, source: Derivatives | Differences | Expansion, context: Context, centre: FloatArray
    ) -> None:
        self._faces, self._source, self._context = faces, source, context
        self._centre = np.zeros(faces.n) if source.is_quadratic else centre
        self._low, self._high = np.maximum(faces.low, -FAR), np.minimum(faces.high, FAR)
        size = (_WORKING_LEAST + _WORKING_A_MEMBER * faces.k) // 8 * 8  # whole vectors
        self._size = faces.n if faces.n <= 2 * size else size
        is_free = not faces.is_coupled and faces.low.max() == -np.inf and faces.high.min() == np.inf
        most = _MOST_LISTED_IF_WIDE if source.observations < 2 * faces.n else _MOST_LISTED
        self._is_listed = is_free and self._size == faces.n and comb(faces.n, faces.k) <= most
        self._known: dict[int, FloatArray] = {}
        self._diagonal = source.diagonal(self._centre)
        self._linear = source.gradient(self._centre)
        if (support := np.flatnonzero(self._centre)).size:
            self._linear -= self._centre[support] @ self._rows(support)
        if faces.is_coupled:
            self._choose_constraints(centre)

    def _choose_constraints(self, x: FloatArray) -> None:
        faces = self._faces
        rows, lower, upper = faces.rows if faces.has_rows else np.empty((0, faces.n)), faces.lower, faces.upper
        if isinstance(self._source, Expansion) and self._source.limits:
            matrices, lowers, uppers = zip((rows, lower, upper), *self._source.limits, strict=True)
            rows = sparse.vstack([sparse.csr_array(matrix) for matrix in matrices], format="csr")
            lower, upper = np.concatenate(lowers), np.concatenate(uppers)
        sizes = abs(rows).max(axis=1).toarray().ravel()
        is_void, products = sizes == 0, rows @ x  # no move changes such a row
        sizes[is_void], lower, upper = 1, np.where(is_void, -np.inf, lower), np.where(is_void, np.inf, upper)
        slack = np.minimum(products - lower, upper - products) / sizes
        kept = np.argsort(np.where(lower == upper, -np.inf, slack), kind="stable")[:_MOST_ROWS]
        self._A = rows[kept].toarray() / sizes[kept, None]  # type: ignore[union-attr]
        self._lower = np.maximum(lower[kept] / sizes[kept], -FAR)
        self._upper = np.minimum(upper[kept] / sizes[kept], FAR)
        length = max(np.abs(x).max(), np.abs(np.clip(0, self._lower, self._upper)).max()) or 1.0
        self._weight = _PENALTY * (max(np.abs(self._diagonal).mean(), np.abs(self._linear).max() / length) or 1.0)

    def _rows(self, chosen: Indices) -> FloatArray:
        """Whole rows of the Hessian, each computed once."""
        if len(self._known) * self._faces.n > _MOST_KEPT:
            self._known.clear()
        new = np.array([i for i in chosen.tolist() if i not in self._known], np.intp)
        if new.size:
            self._known.update(zip(new.tolist(), self._source.rows(self._centre, new, False), strict=True))
        return np.array([self._known[i] for i in chosen.tolist()]).reshape(len(chosen), self._faces.n)

    def _exchange(
        self, x: FloatArray, variables: Indices, known: Indices, H: FloatArray, diagonal: FloatArray, ridge: float
    ) -> Exchange:
        """Among `variables`, of which those at the positions `known` have the rows H."""
        counted, linear = len(variables), self._linear[variables]
        x, low, high = x[variables], self._low[variables], self._high[variables]
        diagonal = diagonal + ridge * np.abs(diagonal)
        H[np.arange(len(known)), known] = diagonal[known]
        if self._faces.is_coupled:
            A, loose = self._A[:, variables], self._lower < self._upper
            E = np.hstack([A, -np.eye(len(A))[:, loose]])
            extra = E.shape[1] - counted
            known = np.append(known, np.arange(counted, counted + extra))
            H = np.pad(H, (0, extra)) + self._weight * (E[:, known].T @ E)
            diagonal = np.pad(diagonal, (0, extra)) + self._weight * (E * E).sum(axis=0)
            linear = np.pad(linear, (0, extra)) - self._weight * (np.where(loose, 0, self._lower) @ E)
            x = np.append(x, np.clip(A @ x, self._lower, self._upper)[loose])
            low, high = np.append(low, self._lower[loose]), np.append(high, self._upper[loose])
        H = np.ascontiguousarray(H)
        return Exchange(self._context, H, known, diagonal, linear, low, high, counted, self._faces.k, x)

    def _prices(self, x: FloatArray, ridge: float = 0.0) -> tuple[Indices, FloatArray]:
        """Who may leave, and the change as each variable of the whole problem takes that place."""
        support, n = np.flatnonzero(x), self._faces.n
        H, diagonal = self._rows(support), self._diagonal
        if not isinstance(self._source, Derivatives) and self._source.has_guessed_diagonal and support.size:
            # A guessed diagonal could be less than the part that the support explains, which would promise any gain.
            explained = (np.linalg.lstsq(H[:, support], H, rcond=None)[0] * H).sum(axis=0)
            diagonal = np.maximum(diagonal, explained + diagonal / 10)
            diagonal[support] = H[:, support].diagonal()
        leavers, changes = self._exchange(x, np.arange(n), support, H, diagonal, ridge).exchanges()
        changes[:, support] = np.inf
        return leavers, changes[:, :n]

    def search(self, x: FloatArray, kicks: bool) -> FloatArray:
        """The lowest point found from x. No single exchange that the prices favour improves it."""
        is_whole = self._size == self._faces.n
        if not (is_whole or x.any()):  # a working set that is priced so far from the end is not worth any kicks
            is_scarce = self._source.observations < _FEW_OBSERVATIONS * self._faces.k
            for ridge in _RIDGES if is_scarce else (0.0,):
                x = self._round(x, ridge, 0)
                if not self._context.resume():
                    return x
        for _ in range(_MOST_ROUNDS):
            before, x = x, self._round(x, 0.0, kicks * (_ONLY_SEARCH if is_whole else 1))
            if is_whole or np.array_equal(x != 0, before != 0) or not self._context.resume():
                break
        return x

    def _round(self, x: FloatArray, ridge: float, length: int) -> FloatArray:
        """Search one working set, with the diagonal raised by a share of itself."""
        working = np.arange(self._faces.n)
        if self._size < len(working):
            prices = np.nan_to_num(self._prices(x, ridge)[1].min(axis=0), copy=False)
            prices[x != 0] = -np.inf
            working = np.sort(np.argpartition(prices, self._size)[: self._size])
        H = self._source.rows(self._centre, working, True)
        exchange = self._exchange(x, working, np.arange(len(working)), H, H.diagonal(), ridge)
        if self._is_listed and exchange.move_to_best_support():
            length = 0
        found = np.zeros(len(x))
        work = _WORK_LEAST + _WORK_AN_ENTRY * self._source.entries
        found[working] = exchange.search(length * _PATIENCE, length * work)[: len(working)]
        return found

    def single_exchanges(self, x: FloatArray, count: int) -> Iterator[Indices]:
        """The supports one exchange away from that of x, in the order of their prices."""
        leavers, changes = self._prices(x)
        support = np.flatnonzero(x)
        for at in np.argsort(changes, axis=None, kind="stable")[:count]:
            place, entrant = divmod(at, self._faces.n)
            kept = support[support != leavers[place]]
            if changes[place, entrant] < np.inf and kept.size < self._faces.k:  # the refit may have made false room
                yield np.union1d(kept, [entrant])
