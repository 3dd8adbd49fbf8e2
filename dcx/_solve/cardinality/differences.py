"""The gradient and the Hessian of any objective, by differences."""

import numpy as np

from dcx._common.validation import FloatArray
from dcx._core.objectives.inspector import Inspector
from dcx._core.objectives.objective import Feature, Objective
from dcx._core.runtime.context import Context
from dcx.functions._derivatives import Indices

# Beside the size of x. Second differences of values keep about half their digits at this step.
_STEP = 1e-4
# A longer one rounds the kinks of g, as an exchange does.
_STEP_ACROSS_KINKS = 0.1
# The diagonal is measured for at most so many variables. The rest are taken to be like them.
_MOST_MEASURED = 500


class Differences:
    """Stands in for `Derivatives`. Where the objective is split into g and h, the Hessian is that of g."""

    is_quadratic, has_guessed_diagonal, observations = False, True, np.inf

    def __init__(
        self, objective: Objective, context: Context, low: FloatArray, high: FloatArray, has_kinks: bool = False
    ) -> None:
        self._step = _STEP_ACROSS_KINKS if has_kinks else _STEP
        self._inspector, self._context, self._low, self._high = Inspector(objective), context, low, high
        self._has_gradient = bool(objective.features & Feature.SPLIT)
        self.n = self.entries = low.size
        self._diagonal: FloatArray | None = None

    def _steps(self, x: FloatArray) -> FloatArray:
        """Two of each stay within the bounds."""
        step, above, below = self._step * (np.abs(x).max() or 1.0), self._high - x, x - self._low
        return np.where(above >= np.minimum(2 * step, below), np.minimum(step, above / 2), -np.minimum(step, below / 2))

    def _shifted(self, x: FloatArray, j: int, step: float) -> FloatArray:
        z = x.copy()
        z[j] = min(max(z[j] + step, self._low[j]), self._high[j])
        return z

    def _slopes(self, x: FloatArray, steps: FloatArray, columns: Indices) -> FloatArray:
        if self._has_gradient:
            return self._inspector.smooth(x)[1][columns]
        slopes, value = np.zeros(len(columns)), self._inspector.value(x)
        for at, j in enumerate(columns):
            if steps[j] and self._context.resume():
                slopes[at] = (self._inspector.value(self._shifted(x, j, steps[j])) - value) / steps[j]
        return slopes

    def gradient(self, x: FloatArray) -> FloatArray:
        gradient = self._slopes(x, self._steps(x), np.arange(self.n))
        if self._has_gradient:
            self._inspector.move_to(x)
            gradient -= self._inspector.subgradient()
        return _finite(gradient)

    def _block(self, x: FloatArray, chosen: Indices, columns: Indices) -> FloatArray:
        steps = self._steps(x)
        block, slopes = np.zeros((len(chosen), len(columns))), self._slopes(x, steps, columns)
        for at, j in enumerate(chosen):
            if steps[j] and self._context.resume():
                with np.errstate(invalid="ignore"):
                    block[at] = (self._slopes(self._shifted(x, j, steps[j]), steps, columns) - slopes) / steps[j]
        return _finite(block)

    def rows(self, x: FloatArray, chosen: Indices, square: bool) -> FloatArray:
        block = self._block(x, chosen, chosen if square else np.arange(self.n))
        return (block + block.T) / 2 if square else block

    def diagonal(self, x: FloatArray) -> FloatArray:
        """A guess: it is measured once."""
        if self._diagonal is None:
            sample = np.arange(0, self.n, -(-self.n // _MOST_MEASURED))
            measured = np.abs([self._block(x, j, j)[0, 0] for j in sample[:, None]])
            self._diagonal = np.full(self.n, np.median(measured))
            self._diagonal[sample] = measured
        return self._diagonal


def _finite(array: FloatArray) -> FloatArray:
    return np.where(np.isfinite(array), array, 0.0)
