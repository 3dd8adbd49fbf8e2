"""A problem restated in a form that the solvers treat better, and the way back to the user's terms."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcx._core.methods.driver import Solver
from dcx._validation import FloatArray, Shape

if TYPE_CHECKING:
    from dcx._base_problem import BaseProblem
    from dcx.sets._base import BaseSet

Observer = Callable[[FloatArray, float, int, int], None]


class Restatement(NamedTuple):
    """phi(x) = problem(z) + constant, where z is x with the negative parts of the coordinates `split` moved to its end.

    Where both parts of a coordinate are positive, `problem` is higher by twice the smaller one times its weight.
    """

    problem: "BaseProblem"
    region: "BaseSet | None"
    shape: Shape
    constant: float
    split: NDArray[np.intp] = np.empty(0, np.intp)
    weights: FloatArray = np.empty(0)

    def lift(self, x: FloatArray) -> FloatArray:
        """z from x, along the last axis."""
        z = np.concatenate([x, np.maximum(-x[..., self.split], 0)], axis=-1)
        z[..., self.split] = np.maximum(x[..., self.split], 0)
        return np.ascontiguousarray(z)

    def lower(self, z: FloatArray) -> FloatArray:
        """x from z, along the last axis. This is linear, so it serves directions too."""
        n = z.shape[-1] - self.split.size
        x = z[..., :n].copy()
        x[..., self.split] -= z[..., n:]
        return x

    def shortfall(self, z: FloatArray) -> FloatArray:
        """phi(x) - problem(z) - constant"""
        overlap = np.minimum(z[..., self.split], z[..., z.shape[-1] - self.split.size :])
        return -2 * (overlap * self.weights).sum(axis=-1)

    def lower_slope(self, x: FloatArray, direction: FloatArray, slope: float) -> tuple[FloatArray, float]:
        """The unit direction at x, with its slope, that a direction at lift(x) stands for."""
        lowered = self.lower(direction)
        at, step = x[self.split], lowered[self.split]
        both_parts = direction[self.split] + direction[x.size :]
        slope += float(self.weights @ (np.where(at == 0, np.abs(step), np.sign(at) * step) - both_parts))
        length = float(np.linalg.norm(lowered))
        return lowered / length, slope / length

    def observer(self, observer: Observer) -> Observer:
        """An observer of z that reports x."""
        return lambda z, fun, nit, move: observer(self.lower(z), fun + float(self.shortfall(z)), nit, move)


class RestatedSolver:
    """A `Solver` of a restatement with split coordinates that takes and gives the user's points.

    `starter` solves the user's problem for no iterations, so a start is made and projected as it would be otherwise.
    """

    def __init__(self, restatement: Restatement, solver: Solver, starter: Solver) -> None:
        self._restatement, self._solver, self._starter = restatement, solver, starter

    def run(self, x0: FloatArray | None, x: FloatArray) -> tuple[float, int, int, int, int]:
        self._starter.run(x0, x)
        z = self._restatement.lift(x.ravel())
        fun, status, stationarity, nit, nfev = self._solver.run(z, z)
        x[...] = self._restatement.lower(z).reshape(x.shape)
        return fun + float(self._restatement.shortfall(z)), status, stationarity, nit, nfev

    def run_many(
        self,
        starts: FloatArray | None,
        seed: int,
        first: int,
        x: FloatArray,
        fun: FloatArray,
        details: NDArray[np.intp],
    ) -> int:
        done = self._starter.run_many(starts, seed, first, x, fun, details)
        x, details = x.reshape(len(fun), -1), details.reshape(len(fun), -1)
        z = self._restatement.lift(x[:done])
        done = self._solver.run_many(z, seed, first, z, fun[:done], details[:done])
        x[:done] = self._restatement.lower(z[:done])
        fun[:done] += self._restatement.shortfall(z[:done])
        return done
