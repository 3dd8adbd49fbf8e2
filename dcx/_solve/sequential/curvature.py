"""An estimate B of the Lagrangian's Hessian, by quasi-Newton updates. It is always positive definite."""

from collections import deque

import numpy as np

from dcx._common.validation import FloatArray
from dcx._graph.composite import Form

_DAMPING = 0.2  # Powell's: a step leaves at least this share of the curvature along it
_LEAST_FACTOR = 0.1  # by which a rank-one update may lower the curvature along any direction
_MEMORY = 10  # pairs


class Curvature:
    """It starts as ``level * |d / scales| ** 2``, and takes its level from the first step."""

    _least_shrink = 1.0

    def __init__(self, scales: FloatArray, level: float) -> None:
        self.scales, self._level, self._is_new = scales, level, True

    def learn(self, step: FloatArray, change: FloatArray) -> None:
        """From the change in the gradient over a step of the solver."""
        with np.errstate(all="ignore"):
            if 0 < (share := float(step @ change / (step @ self.times(step)))) < np.inf:
                self.multiply(share if self._is_new else min(max(share, self._least_shrink), 1.0))
            self._is_new = False
            if (damped := self._damped(step, change, _DAMPING)) is not None and not self._rank_one(step, damped):
                self._update(step, damped)

    def absorb(self, step: FloatArray, change: FloatArray, least: float) -> None:
        """From a probe, which says nothing of other directions. At least this share of the estimate along it stays."""
        with np.errstate(all="ignore"):
            self._is_new = False
            if (damped := self._damped(step, change, least)) is not None:
                self._update(step, damped)

    def _damped(self, step: FloatArray, change: FloatArray, least: float) -> FloatArray | None:
        expected = self.times(step)
        old, new = step @ expected, step @ change
        if new < least * old:
            change = expected + (1 - least) * old / (old - new) * (change - expected)
        return change if 0 < old < np.inf and 0 < step @ change < np.inf else None

    def _rank_one(self, step: FloatArray, change: FloatArray) -> bool:
        """Make the symmetric rank-one update, if it is safe. Unlike BFGS, it keeps what earlier steps have taught."""
        return False

    def times(self, step: FloatArray) -> FloatArray:
        raise NotImplementedError

    def multiply(self, factor: float) -> None:
        raise NotImplementedError

    def _update(self, step: FloatArray, change: FloatArray) -> None:
        raise NotImplementedError

    def form(self) -> Form:
        raise NotImplementedError


class WholeCurvature(Curvature):
    """Kept as R'R, with the inverse of R, which has twice the range that B itself would have."""

    # BFGS is slow to correct an estimate that is too high, so a flatter step lowers all of it (Al-Baali, 1998).
    _least_shrink = 0.5

    def __init__(self, scales: FloatArray, level: float) -> None:
        super().__init__(scales, level)
        self._root, self.inverse_root = np.diag(np.sqrt(level) / scales), np.diag(scales / np.sqrt(level))

    def times(self, step: FloatArray) -> FloatArray:
        return self._root @ step @ self._root

    def multiply(self, factor: float) -> None:
        self._root, self.inverse_root = self._root * np.sqrt(factor), self.inverse_root / np.sqrt(factor)

    def _update(self, step: FloatArray, change: FloatArray) -> None:
        self._take(updated_root(self._root, step, change))

    def _rank_one(self, step: FloatArray, change: FloatArray) -> bool:
        miss = change - self.times(step)
        axis = miss @ self.inverse_root
        factor = 1 + axis @ axis / (miss @ step)
        if not _LEAST_FACTOR < factor < 1:
            return False
        self._take(self._root + (np.sqrt(factor) - 1) / (axis @ axis) * np.outer(axis, axis @ self._root))
        return True

    def _take(self, root: FloatArray) -> None:
        try:
            inverse = np.linalg.inv(root)
        except np.linalg.LinAlgError:
            return
        if np.isfinite(inverse).all():
            self._root, self.inverse_root = root, inverse

    def form(self) -> Form:
        return Form(self._root, np.ones(self.scales.size))


def updated_root(root: FloatArray, step: FloatArray, change: FloatArray) -> FloatArray:
    image = root @ step
    image /= np.linalg.norm(image)
    return root + np.outer(image, change / np.sqrt(step @ change) - image @ root)


class RecentCurvature(Curvature):
    """From the last few steps alone. Across all that they span it is `level`, as in L-BFGS."""

    def __init__(self, scales: FloatArray, level: float) -> None:
        super().__init__(scales, level)
        self._pairs: deque[tuple[FloatArray, FloatArray]] = deque(maxlen=_MEMORY)
        #: In the scaled variables: orthonormal columns, and the root of B within their span.
        self.basis, self.root = np.empty((scales.size, 0)), np.empty((0, 0))

    @property
    def level(self) -> float:
        return self._level

    def times(self, step: FloatArray) -> FloatArray:
        parts = (scaled := step / self.scales) @ self.basis
        inside = self.root @ parts @ self.root - self._level * parts
        return (self._level * scaled + self.basis @ inside) / self.scales

    def multiply(self, factor: float) -> None:
        if factor == 1:
            return
        self._level, self.root = self._level * factor, self.root * np.sqrt(factor)
        self._pairs = deque(((step, change * factor) for step, change in self._pairs), _MEMORY)

    def _update(self, step: FloatArray, change: FloatArray) -> None:
        step, change = step / self.scales, change * self.scales
        self._pairs.append((step, change))
        self._level = float(np.linalg.norm(change) / np.linalg.norm(step))
        self.basis, parts = np.linalg.qr(np.array([vector for pair in self._pairs for vector in pair]).T)
        self.root = np.sqrt(self._level) * np.eye(self.basis.shape[1])
        for pair in zip(parts.T[::2], parts.T[1::2], strict=True):
            if pair[0] @ pair[1] > 0:
                self.root = updated_root(self.root, *pair)

    def form(self) -> Form:
        rows = self.root @ self.basis.T / self.scales
        return Form(rows, np.ones(len(rows)), self._level, self.scales, self.basis)
