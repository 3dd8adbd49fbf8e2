"""Functions that only Python can evaluate, as the first nodes of a graph."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dcx._common.validation import FloatArray, Shape

# Of a second-order difference, beside the coordinate: it balances rounding against the third derivative.
_STEP = np.finfo(float).eps ** (1 / 3)
_INSIDE = 1e-14  # of the size of x
_WIDER = 8  # a kink's jump is the same over a step this many times longer, while a smooth change grows with it

#: The values, and the Jacobian in compressed rows.
Answer = tuple[FloatArray, tuple[Any, Any, FloatArray]]


class Call(NamedTuple):
    """`size` functions of x, or of ``matrix @ x + offset``. Without `derivative`, differences stand in for it."""

    function: Callable[[FloatArray], Any]
    derivative: Callable[[FloatArray], Any] | None
    names: tuple[str, str]  # what errors call the two
    shape: Shape  # of their argument
    size: int = 1
    matrix: Any = None
    offset: FloatArray | None = None

    def argument(self, x: FloatArray) -> FloatArray:
        y = x.copy() if self.matrix is None else self.matrix @ x
        return (y if self.offset is None else y + self.offset).reshape(self.shape)

    def values(self, x: FloatArray) -> FloatArray:
        values = as_real(self.function(self.argument(x)), self.names[0])
        if values.size != self.size:
            wanted = "a number" if self.size == 1 else f"{self.size} numbers"
            raise ValueError(f"{self.names[0]} must return {wanted}, but returned an array of shape {values.shape}")
        return values.ravel()

    def jacobian(
        self, x: FloatArray, values: FloatArray, low: FloatArray, high: FloatArray, is_moved: bool = False
    ) -> Any:
        if self.derivative is None:
            return self._differences(x, values, low, high)
        y = self.argument(x)
        rows = self.derivative(y)
        if hasattr(rows, "matvec"):
            rows = rows @ np.eye(y.size)
        if not sparse.issparse(rows):
            rows = as_real(rows, self.names[1])
        shapes = [(self.size, y.size), (self.size, *y.shape)] + [y.shape, (y.size,)] * (self.size == 1)
        if rows.shape not in shapes and not (y.size == 1 and rows.shape in ((self.size,), ())):
            wanted = y.shape if self.size == 1 else shapes[0]
            raise ValueError(f"{self.names[1]} must return an array of shape {wanted}, but returned {rows.shape}")
        rows = rows.reshape(self.size, y.size)
        if not (is_moved or np.isfinite(rows.data if sparse.issparse(rows) else rows).all()):
            # An infinite slope at a bound is ordinary. The one just inside stands in for it.
            margin = np.minimum(_INSIDE * (np.abs(x).max() or 1.0), (high - low) / 2)
            return self.jacobian(np.clip(x, low + margin, high - margin), values, low, high, True)
        rows = rows if self.matrix is None else rows @ self.matrix
        if is_moved and (is_fixed := low == high).any():  # these have no inside, and their slopes do not matter
            rows = np.where(is_fixed, 0.0, rows.toarray() if sparse.issparse(rows) else rows)
        return rows

    def _differences(self, x: FloatArray, values: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
        # Central where the bounds leave room, and otherwise from two points on the wider side.
        columns = np.zeros((x.size, self.size))
        steps = _STEP * np.maximum(np.abs(x), min(np.abs(x).max(), 1.0) or 1.0)
        for i, (step, below, above) in enumerate(zip(steps, x - low, high - x, strict=True)):
            if min(below, above) >= step:
                columns[i] = (self._moved(x, i, step) - self._moved(x, i, -step)) / (2 * step)
                if np.isfinite(columns[i]).all():
                    continue
            for room in sorted((above, -below), key=abs, reverse=True):
                if side := np.copysign(min(step, 0.49 * abs(room)), room):
                    columns[i] = (4 * self._moved(x, i, side) - self._moved(x, i, 2 * side) - 3 * values) / (2 * side)
                    if np.isfinite(columns[i]).all():
                        break
        return columns.T

    def _moved(self, x: FloatArray, i: int, step: float) -> FloatArray:
        moved = x.copy()
        moved[i] += step
        return self.values(moved)


def as_real(value: Any, name: str) -> FloatArray:
    """A copy of what a callable returned."""
    try:
        array = np.asarray(value)
        if value is not None and array.dtype.kind in "fiubO":
            array = array.astype(float)
            return np.where(value.mask, np.nan, array) if np.ma.isMaskedArray(value) else array
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must return real numbers, but returned {value!r:.80}")


class Oracle:
    """All the calls of a program, in its scaled variables z = x / units."""

    def __init__(self, calls: Sequence[Call], units: FloatArray, low: FloatArray, high: FloatArray) -> None:
        self._calls, self._units, self._low, self._high = calls, units, low, high
        self.size = sum(call.size for call in calls)
        self.is_exact = all(call.derivative is not None for call in calls)
        self._dense_pattern: tuple[Any, Any] | None = None

    def __call__(self, z: FloatArray) -> Answer | None:
        """None where a value is not finite."""
        x, n = z * self._units, z.size
        values = [call.values(x) for call in self._calls]
        joined = np.concatenate(values)
        if not np.isfinite(joined).all():
            return None
        parts = [call.jacobian(x, own, self._low, self._high) for call, own in zip(self._calls, values, strict=True)]
        if any(sparse.issparse(part) for part in parts):
            rows = sparse.vstack([sparse.csr_array(part, dtype=float) for part in parts], format="csr")
            rows.sum_duplicates()
            columns = rows.indices.astype(np.intp)
            return joined, (rows.indptr.astype(np.intp), columns, rows.data * self._units[columns])
        if self._dense_pattern is None:
            self._dense_pattern = np.arange(self.size + 1) * n, np.tile(np.arange(n), self.size)
        return joined, (*self._dense_pattern, (np.concatenate(parts) * self._units).ravel())

    def jacobian(self, z: FloatArray) -> Any:
        """As a sparse array, or None."""
        answer = self(z)
        return None if answer is None else sparse.csr_array(answer[1][::-1], shape=(self.size, z.size))


class Probe(NamedTuple):
    """The Jacobian at a point, and a short and a long step away on either side."""

    jacobian: Any
    sides: list[tuple[Any, Any]]

    @classmethod
    def of(cls, oracle: Oracle, z: FloatArray, step: FloatArray, low: FloatArray, high: FloatArray) -> "Probe | None":
        """None where the Jacobian is not finite. A side on which the callables are undefined is left out."""
        here, *others = (oracle.jacobian(np.clip(z + t * step, low, high)) for t in (0, 1, _WIDER, -1, -_WIDER))
        sides = [pair for pair in (others[:2], others[2:]) if all(_is_finite(rows) for rows in pair)]
        return cls(here, sides) if _is_finite(here) else None  # type: ignore[arg-type]

    def change(self, weights: FloatArray) -> tuple[FloatArray, bool]:
        """How much the gradient of a weighted sum of the outputs changes over the short step, and whether it jumps."""
        here = weights @ self.jacobian
        largest, is_jump = np.zeros(here.size), False
        for near, far in self.sides:
            short = np.abs(weights @ near - here)
            largest = np.maximum(largest, short)
            is_jump |= 2 * short.max() > np.abs(weights @ far - here).max()
        return largest, is_jump


def _is_finite(rows: Any) -> bool:
    return rows is not None and bool(np.isfinite(rows.data).all())
