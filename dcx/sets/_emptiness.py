"""The proof behind every claim that a polyhedron is empty.

A Farkas certificate is a weight for each row, such that the weighted sum of the rows cannot meet the weighted sum of
their limits anywhere within the bounds. A positive weight takes the row's upper limit, and a negative one its lower.
Solvers give weights that are right only to rounding, and an error of 1e-17 on an unbounded variable proves nothing. So
the sums are taken in rational arithmetic, and weights that should cancel a variable are corrected until they do.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from dcx._common.validation import FloatArray

_EPS = float(np.finfo(float).eps)

#: A weight or a sum below one of these shares of its fellows is taken for a zero. Each is tried in turn.
_NOISE_LEVELS = (1e-14, 1e-11, 1e-8)

#: Tidying rounds the limits once, so a proof must hold with each of them moved by this share.
_MARGIN = Fraction(2 * _EPS)

#: A singular value decomposition of this order takes about a second.
_MAX_DENSE_ORDER = 1200

#: Exact elimination gives up after this many operations on machine words: a few seconds.
_MAX_WORK = 2_000_000


def proves_empty(
    matrix: Any, lower: FloatArray, upper: FloatArray, weights: FloatArray, check_stop: Callable[[], None]
) -> bool:
    """Whether these weights, or some close to them, are a certificate. The limits are the bounds', then the rows'."""
    if not (np.isfinite(weights).all() and weights.any()):
        return False
    n = matrix.shape[1]
    weights = weights / np.abs(weights).max()
    has_limit = np.isfinite(np.where(weights > 0, upper[n:], lower[n:]))
    for noise in _NOISE_LEVELS:
        used = np.flatnonzero(has_limit & (np.abs(weights) > noise))
        kept = np.r_[:n, n + used]
        if used.size and _Candidate(matrix[used], lower[kept], upper[kept], check_stop).holds(weights[used], noise):
            return True
    return False


class _Candidate:
    """The rows that have a weight."""

    def __init__(self, rows: Any, lower: FloatArray, upper: FloatArray, check_stop: Callable[[], None]) -> None:
        touched = np.unique(rows.indices)
        kept = np.r_[touched, rows.shape[1] : lower.size]
        self.columns = rows[:, touched].T.tocsr()
        self.lower, self.upper, self.check_stop = lower[kept], upper[kept], check_stop

    def holds(self, weights: FloatArray, noise: float) -> bool:
        sums, terms = self.columns @ weights, abs(self.columns) @ np.abs(weights)
        cancelled = np.abs(sums) <= noise * terms
        exact = [Fraction(weight) for weight in weights.tolist()]
        exact_sums = self.sums(exact)
        if self.separates(exact, exact_sums):
            return True
        tidy_sums = [Fraction(0) if zero else total for zero, total in zip(cancelled, exact_sums, strict=True)]
        if not self.separates(exact, tidy_sums):
            return False  # no correction would help
        radius = self.correction_radius(cancelled, exact_sums)
        if radius is not None:
            spread = 2 * radius * abs(self.columns).sum(axis=1) * ~cancelled
            if self.separates(exact, tidy_sums, np.r_[spread, np.full(weights.size, radius)]):
                return True
        corrected = self.cancel_exactly(cancelled, exact)
        return corrected is not None and self.separates(corrected, self.sums(corrected))

    def column(self, j: int) -> dict[int, Fraction]:
        part = slice(*self.columns.indptr[j : j + 2])
        return dict(
            zip(self.columns.indices[part].tolist(), map(Fraction, self.columns.data[part].tolist()), strict=True)
        )

    def sums(self, weights: list[Fraction]) -> list[Fraction]:
        """Each variable's coefficient in the weighted sum of the rows."""
        totals = []
        for j in range(self.columns.shape[0]):
            self.check_stop()
            totals.append(sum((entry * weights[i] for i, entry in self.column(j).items()), Fraction(0)))
        return totals

    def separates(self, weights: list[Fraction], sums: list[Fraction], radii: FloatArray | None = None) -> bool:
        """Whether weights'(Ax) - sums'x, which is zero, is negative within the limits, for all factors within radii."""
        most = Fraction(0)
        for c, factor in enumerate([-total for total in sums] + weights):
            radius = 0 if radii is None else Fraction(radii[c])
            products = []
            for end in {factor - radius, factor + radius}:
                limit = self.upper[c] if end > 0 else self.lower[c] if end < 0 else 0.0
                if not np.isfinite(limit):
                    return False
                products.append(end * Fraction(limit))
            most += max(product + _MARGIN * abs(product) for product in products)
        return most < 0

    def correction_radius(self, cancelled: Any, sums: list[Fraction]) -> float | None:
        """A distance within which some weights cancel these variables exactly, if their columns are independent."""
        count, width = int(cancelled.sum()), self.columns.shape[1]
        if not 0 < count < width <= _MAX_DENSE_ORDER:
            return None
        block = self.columns[np.flatnonzero(cancelled)].toarray()
        scales = 2.0 ** -np.frexp(np.abs(block).max(axis=1))[1]
        singular = np.linalg.svd(block * scales[:, None], compute_uv=False)
        # LAPACK's singular values are right to a modest multiple of the rounding of the largest.
        least = singular[-1] - 100 * width * _EPS * singular[0]
        left = np.array([float(sums[j]) for j in np.flatnonzero(cancelled)]) * scales
        return float(2 * np.abs(left).sum() / least + np.finfo(float).tiny) if least > 0 else None

    def cancel_exactly(self, cancelled: Any, weights: list[Fraction]) -> list[Fraction] | None:
        """Solve each of these variables' equations for one weight, and keep the other weights."""
        solved: dict[int, dict[int, Fraction]] = {}  # a weight, as a combination of those solved later or never
        rank: dict[int, int] = {}
        work = 0
        for equation in sorted(map(self.column, np.flatnonzero(cancelled).tolist()), key=len):
            while known := [i for i in equation if i in solved]:
                self.check_stop()
                first = min(known, key=rank.__getitem__)
                factor = equation.pop(first)
                for i, entry in solved[first].items():
                    equation[i] = equation.get(i, 0) + factor * entry
                    if not equation[i]:
                        del equation[i]
                work += (1 + len(solved[first])) * (1 + factor.denominator.bit_length() // 64)
                if work > _MAX_WORK:
                    return None
            if equation:
                pivot = max(equation, key=lambda i: abs(equation[i]))
                divisor = -equation.pop(pivot)
                solved[pivot], rank[pivot] = {i: entry / divisor for i, entry in equation.items()}, len(rank)
        weights = list(weights)
        for pivot in reversed(solved):
            weights[pivot] = sum((entry * weights[i] for i, entry in solved[pivot].items()), Fraction(0))
        return weights
