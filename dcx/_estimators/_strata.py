"""Small weighted samples that stand for many rows."""

from typing import NamedTuple

import numpy as np

from dcx._common.validation import FloatArray
from dcx.problems._pair_graph import Indices


class Sample(NamedTuple):
    """Some rows, each with the number of rows that it stands for."""

    members: Indices
    weights: FloatArray


class Strata:
    """About `size` runs of an `order` of the rows. A sample has one row of each run, which stands for the run.

    Runs are short where rows are remote, as their pairs hold much of the stress. The most remote have a run each.
    """

    def __init__(self, points: FloatArray, counts: FloatArray, remoteness: FloatArray, size: int) -> None:
        shares = _share_out(counts, remoteness, size)
        order, starts = _divide(points, shares)
        self._order, self._ends = order, np.cumsum(counts[order])
        self._weights = np.add.reduceat(counts[order], starts)
        self._tops = np.cumsum(self._weights)

    def draw(self, rng: np.random.Generator) -> Sample:
        # Counts are whole numbers, so these sums are exact.
        tickets = self._tops - np.floor(self._weights * rng.random(len(self._weights)))
        return Sample(self._order[np.searchsorted(self._ends, tickets)], self._weights)


def _divide(points: FloatArray, shares: FloatArray) -> tuple[Indices, Indices]:
    """An order of the points, and where its cells begin. One with two shares is halved along its widest axis."""
    order, starts = np.flatnonzero(shares < 1), np.zeros(1, np.intp)
    while len(order):
        sizes, own = np.diff(starts, append=len(order)), shares[order]
        totals, cells = np.add.reduceat(own, starts), np.repeat(np.arange(len(starts)), sizes)
        parts = np.rint(totals)
        if parts.max() < 2:
            break
        spreads = []
        for axis in points.T:
            values = axis[order]
            values -= (np.add.reduceat(own * values, starts) / totals)[cells]
            spreads.append(np.add.reduceat(own * values**2, starts))
        keys = points[order, np.argmax(spreads, axis=0)[cells]]
        rising = np.argsort(keys)
        order = order[rising[np.argsort(cells[rising].astype(np.uint16), kind="stable")]]
        middles = np.cumsum(shares[order]) - shares[order] / 2
        cuts = np.searchsorted(middles, np.cumsum(totals) - totals + totals * (parts // 2) / parts.clip(min=1))
        starts = np.union1d(starts, cuts[parts > 1])
    singles = np.flatnonzero(shares == 1)
    return np.concatenate([order, singles]), np.concatenate(
        [starts[: len(order)], len(order) + np.arange(len(singles))]
    )


def _share_out(counts: FloatArray, remoteness: FloatArray, size: int) -> FloatArray:
    """Each row's share of `size` draws, at most 1: half of them go by count, and half by squared distance."""
    shares, rest = np.ones(len(counts)), np.arange(len(counts))
    while len(rest) > (left := size - (len(counts) - len(rest))) > 0:
        masses, squares = counts[rest], counts[rest] * remoteness[rest]
        wanted = masses / masses.sum() + squares / (squares.sum() or 1)
        wanted *= left / wanted.sum()
        shares[rest] = wanted.clip(max=1)
        # What the most remote cannot use is shared anew, but half is kept for the many, however long the tail.
        rest = rest[wanted < 1]
        if wanted.max() < 1 or len(counts) - len(rest) > size / 2:
            shares[rest] = shares[rest] * max(1, size / 2 / (shares[rest].sum() or 1))
            break
    return shares.clip(max=1)
