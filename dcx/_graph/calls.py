"""Functions that only Python can evaluate. Each is asked once at a point, and only within the bounds."""

from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dcx._common.validation import FloatArray, Shape

EPS = float(np.finfo(float).eps)
_INSIDE = 1e-14  # of the size of x
_MOST_KEPT = 2_000_000  # numbers that one function's memory may hold


class Scheme(Enum):
    """How differences stand in for a derivative."""

    FORWARD = 0  # n calls, for half the digits
    CENTRAL = 1  # 2n calls, for two thirds
    HALF_CENTRAL = 2  # one side of those, whose bias cancels between nearby points

    def steps(self, x: FloatArray, length: float) -> FloatArray:
        """Each balances rounding against the first derivative that the scheme ignores."""
        return EPS ** (1 / 2 if self is Scheme.FORWARD else 1 / 3) * np.maximum(np.abs(x), length)


class Remembered:
    """A function of an array, which answers from memory at a point that it has seen. The oldest go first."""

    def __init__(self, function: Callable[[FloatArray], Any]) -> None:
        self._function, self._kept, self.calls = function, 0, 0
        self._answers: dict[bytes, tuple[Any, int]] = {}

    def __call__(self, x: FloatArray) -> Any:
        key = (x + 0.0).tobytes()  # without the sign of zero
        if key not in self._answers:
            self.calls += 1
            answer = self._function(x)
            size = x.size + getattr(answer, "size", 1)
            while self._answers and self._kept + size > _MOST_KEPT:
                self._kept -= self._answers.pop(next(iter(self._answers)))[1]
            self._answers[key], self._kept = (answer, size), self._kept + size
        return self._answers[key][0]

    def forget(self) -> None:
        self._answers, self._kept, self.calls = {}, 0, 0


class Call(NamedTuple):
    """Functions of x, or of ``matrix @ x + offset``. Without `derivative`, differences stand in for it."""

    function: Callable[[FloatArray], Any]
    derivative: Callable[[FloatArray], Any] | None
    names: tuple[str, str]  # what errors call the two
    shape: Shape  # of their argument
    matrix: Any = None
    offset: FloatArray | None = None
    is_convex: bool = False  # wherever it has kinks, so its derivative is a subgradient


class Caller:
    """One thread's use of a `Call` with `size` values. If that is None, the first answer decides."""

    def __init__(self, call: Call, size: int | None = 1) -> None:
        self.call, self._size = call, size
        self.values, self._rows = Remembered(self._ask_values), Remembered(self._ask_rows)

    @property
    def size(self) -> int:
        assert self._size is not None
        return self._size

    def forget(self) -> None:
        self.values.forget()
        self._rows.forget()

    def _argument(self, x: FloatArray) -> FloatArray:
        y = x.copy() if self.call.matrix is None else self.call.matrix @ x
        return (y if self.call.offset is None else y + self.call.offset).reshape(self.call.shape)

    def _ask_values(self, x: FloatArray) -> FloatArray:
        name = self.call.names[0]
        values = as_real(self.call.function(self._argument(x)), name)
        if self._size is None:
            self._size = values.size
        if values.size != self._size:
            wanted = "a number" if self._size == 1 else f"{self._size} numbers"
            raise ValueError(f"{name} must return {wanted}, but returned an array of shape {values.shape}")
        return values.ravel()

    def _ask_rows(self, x: FloatArray) -> Any:
        y, size, name = self._argument(x), self.size, self.call.names[1]
        rows = self.call.derivative(y)  # type: ignore[misc]
        if hasattr(rows, "matvec"):
            rows = rows @ np.eye(y.size)
        if not sparse.issparse(rows):
            rows = as_real(rows, name)
        shapes = [(size, y.size), (size, *y.shape)] + [y.shape, (y.size,)] * (size == 1)
        if rows.shape not in shapes and not (y.size == 1 and rows.shape in ((size,), ())):
            wanted = y.shape if size == 1 else shapes[0]
            raise ValueError(f"{name} must return an array of shape {wanted}, but returned {rows.shape}")
        rows = rows.reshape(size, y.size)
        if sparse.issparse(rows):
            rows = sparse.csr_array(rows, dtype=float, copy=True)
        return rows if self.call.matrix is None else rows @ self.call.matrix

    def jacobian(self, x: FloatArray, low: FloatArray, high: FloatArray, scheme: Scheme, length: float) -> Any:
        """Dense or sparse. Differences take a variable to be at least as large as `length`."""
        if self.call.derivative is None:
            return self._differences(x, low, high, scheme, length)
        if is_finite(rows := self._rows(x)):
            return rows
        # An infinite slope at a bound is ordinary. The one just inside stands in for it.
        margin = np.minimum(_INSIDE * (np.abs(x).max() or 1.0), (high - low) / 2)
        rows = self._rows(np.clip(x, low + margin, high - margin))
        if (is_fixed := low == high).any():  # these have no inside, and their slopes do not matter
            rows = np.where(is_fixed, 0.0, rows.toarray() if sparse.issparse(rows) else rows)
        return rows

    def _differences(self, x: FloatArray, low: FloatArray, high: FloatArray, scheme: Scheme, length: float) -> Any:
        columns, here = np.zeros((x.size, self.size)), self.values(x)

        def slope(i: int, step: float) -> FloatArray:
            moved = x.copy()
            moved[i] += step
            values = self.values(moved)
            with np.errstate(all="ignore"):
                return (values - here) / (moved[i] - x[i])

        for i, (step, below, above) in enumerate(zip(scheme.steps(x, length), x - low, high - x, strict=True)):
            # The second side is tried if the first has no values.
            for room in (above, -below) if above > min(2 * step, below) else (-below, above):
                side = np.copysign(min(step, 0.49 * abs(room)), room)
                if x[i] + side == x[i]:
                    continue
                columns[i] = slope(i, side)
                if not is_finite(columns[i]):
                    continue
                if scheme is Scheme.CENTRAL:
                    if min(below, above) > step and is_finite(other := slope(i, -side)):
                        columns[i] = (columns[i] + other) / 2
                    elif is_finite(other := slope(i, 2 * side)):
                        columns[i] = 2 * columns[i] - other
                break
        return columns.T


def is_finite(rows: Any) -> bool:
    return bool(np.isfinite(rows if isinstance(rows, np.ndarray) else rows.data).all())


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
