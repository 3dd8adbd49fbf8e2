"""Projection onto a sparse polyhedron, by a semismooth Newton method on the rows' multipliers.

For multipliers y, the nearest point within the bounds is clip(target - A'y), and the rows' residual there is the
gradient of a concave, piecewise quadratic function of y. Each Newton step may change any number of bounds, and once
they are right it solves the face to rounding. An inequality gets a slack variable, tied ever more loosely to its last
value, which is the proximal point method.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from dcx._common.validation import FloatArray
from dcx.sets._normal_equations import NormalEquations

_EPS = float(np.finfo(float).eps)

#: Newton steps, besides one a row. Tens are usual; a far target or a long chain of rows takes hundreds.
_MAX_STEPS = 1000

#: After this many steps that do not halve the residual, the set may be empty, or the residual all rounding.
_PATIENCE = 25
_PATIENCE_AT_ROUNDING = 3
_ROUNDING = 1e3 * _EPS  # of x, or at worst of a far target

#: A proof of emptiness is sought again once the residual has fallen to this share.
_CLOSER = 1e-4

#: Damping, relative to a row's squared norm, lets a step pass dependent rows and rows with no free variable.
_FIRST_DAMPING, _SETTLED_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e-8, 1e-14, 1.0

#: It falls after a full step, and rises after one that the line search cuts below this.
_EASING, _STIFFENING, _CUT_SHORT = 0.1, 5.0, 0.3

#: How much more easily a slack moves than its row's variables. Loose slacks converge sooner once the active set is
#: right, and tight ones let a step change more of it.
_LEAST_LOOSENESS, _FIRST_LOOSENESS, _MOST_LOOSENESS = 0.03, 3.0, 1e8
_LOOSENING, _TIGHTENING = 10.0, 3.0

#: The slacks are tied anew when the residual has fallen to this share of their drift.
_RETIE = 0.5

#: The share of the residual that a step may leave, while the active set changes and once it has settled.
_ROUGH, _FINE = 0.03, 1e-4

#: The line search ends where the slope has fallen to this share.
_FLAT = 0.1
_LONGEST_STEP = 4.0**5


class NewtonProjector:
    """Projects onto one matrix's polyhedra, each time from the multipliers of the last.

    Unless `is_final`, the caller corrects the answer, which then need only be right to the rounding of the target.
    """

    def __init__(self, matrix: Any, check_stop: Callable[[], None], is_final: bool) -> None:
        self._matrix, self._transpose, self._magnitudes = matrix, matrix.T.tocsr(), abs(matrix)
        self._squares = (matrix * matrix).sum(axis=1)
        self._equations = NormalEquations(matrix, check_stop)
        self._check_stop, self._is_final = check_stop, is_final
        self._multipliers = np.zeros(matrix.shape[0])
        self._free: Any = None

    def project(
        self, target: FloatArray, lower: FloatArray, upper: FloatArray, on_stall: Callable[[FloatArray], None] | None
    ) -> FloatArray | None:
        """The nearest point within limits on the variables, then the rows; or None. `on_stall` may raise."""
        n = target.size
        y = self._first_multipliers(target, lower, upper)
        # The variables and the slacks, before they are clipped. Updating them in place keeps their own digits.
        loose = np.r_[target - self._transpose @ y, y]
        value = self._matrix @ np.clip(loose[:n], lower[:n], upper[:n])
        anchor = np.where(y > 0, upper[n:], np.where(y < 0, lower[n:], np.clip(value, lower[n:], upper[n:])))
        looseness, damping = _FIRST_LOOSENESS, _FIRST_DAMPING
        loose[n:] = anchor + looseness * self._squares * y
        target_size, least, asked_at, waited = np.abs(target).max(), np.inf, np.inf, 0
        last_free: Any = None
        if y.any() and np.array_equal(_is_free(loose, lower, upper), self._free):
            last_free, damping = self._free, _SETTLED_DAMPING
        for _ in range(_MAX_STEPS + y.size):
            self._check_stop()
            point = np.clip(loose, lower, upper)
            x, slack = point[:n], point[n:]
            residual, drift = self._matrix @ x - slack, slack - anchor
            floor = _EPS * (np.abs(x).max() + _EPS * target_size)
            tolerance = 4 * _EPS * (self._magnitudes @ np.abs(x)) + floor + 1e-300
            error = (np.abs(residual) / tolerance).max()
            drift_error = (np.abs(drift) / tolerance).max() / looseness
            size = max(np.abs(residual).max(), np.abs(drift).max() / looseness)
            if not np.isfinite(size):
                break
            least, waited = (size, 0) if size < 0.5 * least else (least, waited + 1)
            is_rounding = waited >= _PATIENCE_AT_ROUNDING and size <= _ROUNDING * np.abs(x).max()
            is_rounding |= not self._is_final and waited >= _PATIENCE and size <= _ROUNDING * target_size
            if max(error, drift_error) <= 1 or is_rounding:
                self._multipliers, self._free = y, _is_free(loose, lower, upper)
                return x
            gives_up = waited > 2 * _PATIENCE + y.size
            # The closer x has come, the finer the conflict that can be seen from it.
            if on_stall and (gives_up or (waited >= _PATIENCE and size < _CLOSER * asked_at)):
                on_stall(x)
                asked_at = size
            if gives_up:
                break
            free = _is_free(loose, lower, upper)
            is_settled = np.array_equal(free, last_free)
            if error <= 1 or np.abs(residual).max() <= _RETIE * np.abs(drift).max():
                wanted = looseness * _LOOSENING if is_settled else looseness / _TIGHTENING
                wanted = min(max(wanted, min(looseness, _FIRST_LOOSENESS)), _MOST_LOOSENESS)
                loose[n:] = slack + wanted / looseness * (loose[n:] - anchor)
                anchor, looseness, last_free = slack, wanted, None
                continue

            last_free = free
            diagonal = self._squares * (looseness * free[n:] + damping)
            accuracy = max(_FLAT / error, _FINE if is_settled else _ROUGH)
            step = self._equations.solve(free[:n], diagonal, residual, accuracy)
            pull = np.r_[self._transpose @ step, -step]
            motion = np.r_[-pull[:n], looseness * self._squares * step]
            length = _search(loose, motion, pull, lower, upper, step @ residual)
            loose += length * motion
            y = y + length * step
            if length < _CUT_SHORT and looseness > _LEAST_LOOSENESS:
                loose[n:] = anchor + (loose[n:] - anchor) / _TIGHTENING
                looseness /= _TIGHTENING
            damping *= _EASING if length >= 1 else 1 if length > _CUT_SHORT else _STIFFENING
            damping = min(max(damping, _LEAST_DAMPING), _MOST_DAMPING)
        self._multipliers = np.zeros_like(y)
        return None

    def _first_multipliers(self, target: FloatArray, lower: FloatArray, upper: FloatArray) -> FloatArray:
        """The last multipliers, unless zeros leave the rows less violated."""
        n, last = target.size, self._multipliers
        last = np.where(np.isfinite(np.where(last > 0, upper[n:], lower[n:])), last, 0.0)

        def violation(y: FloatArray) -> float:
            value = self._matrix @ np.clip(target - self._transpose @ y, lower[:n], upper[:n])
            return float(np.abs(value - np.clip(value + self._squares * y, lower[n:], upper[n:])).sum())

        return min(np.zeros_like(last), last, key=violation)


def _is_free(loose: FloatArray, lower: FloatArray, upper: FloatArray) -> Any:
    return (lower <= loose) & (loose <= upper) & (lower < upper)


def _search(
    loose: FloatArray, motion: FloatArray, pull: FloatArray, lower: FloatArray, upper: FloatArray, first_slope: float
) -> float:
    """A step at which the dual function is nearly flat. Its slope is piecewise linear, and falls."""
    start = np.clip(loose, lower, upper)
    short, short_slope, long, long_slope, length = 0.0, first_slope, np.inf, 0.0, 1.0
    for attempt in range(40):
        slope = first_slope + float(pull @ (np.clip(loose + length * motion, lower, upper) - start))
        if abs(slope) <= _FLAT * first_slope or (slope > 0 and length >= _LONGEST_STEP) or not first_slope > 0:
            return length
        if slope > 0:
            short, short_slope = length, slope
        else:
            long, long_slope = length, slope
        if long == np.inf:
            length *= 4
        elif attempt % 2:
            length = np.sqrt(short * long) if short else 0.1 * long
        else:
            length = short + (long - short) * short_slope / (short_slope - long_slope)
    return short
