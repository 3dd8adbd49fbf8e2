"""The model of a small flat problem: a dense quadratic program."""

from typing import Any

import numpy as np
from scipy.linalg import qr

from dcx._common.validation import FloatArray
from dcx._core.methods.quadratic_program import Group, Outcome, QuadraticProgram
from dcx._graph.composite import Composite, Proposal, Sample
from dcx._solve.sequential.curvature import WholeCurvature

_NO_MAXIMA = np.empty(0)


class DenseModel:
    """Every variable has limits, from its bounds and from a box about x. They follow the problem's rows."""

    def __init__(self, problem: Composite) -> None:
        self._problem = problem
        lower, upper = np.r_[problem.lower, np.zeros(problem.n)], np.r_[problem.upper, np.ones(problem.n)]
        is_equality = lower == upper
        is_equality[problem.lower.size :] = problem.low == problem.high
        tops, bottoms = np.flatnonzero(upper < np.inf), np.flatnonzero((lower > -np.inf) & ~is_equality)
        self._rows, self._signs = np.r_[tops, bottoms], np.repeat([1.0, -1.0], [tops.size, bottoms.size])
        self._groups = np.where(is_equality[self._rows], Group.EQUALITY, Group.INEQUALITY).astype(np.intp)
        self._equalities = np.flatnonzero(problem.lower == problem.upper)
        self._program = QuadraticProgram(problem.n, self._rows.size, 0)

    def step(self, here: Sample, curvature: WholeCurvature, box: FloatArray) -> Proposal | None:
        """None if the linearised constraints cannot be met within the box."""
        root, gradient = curvature.inverse_root, self._problem.gradient(here)
        return self._solve(self._program, here, gradient @ root, root, box, None)

    def nearest(self, here: Sample, move: FloatArray, box: FloatArray, keeps_face: bool) -> Proposal | None:
        """The point nearest to x + move that meets the linearised constraints.

        If it `keeps_face`, the objective presses it against those that hold x back.
        """
        push = self._problem.gradient(here) * box
        push *= keeps_face * np.abs(move / box).max() / (np.abs(push).max() or 1.0)
        return self._solve(self._program, here, push - move / box, np.diag(box), box, None)

    def restore(self, here: Sample, sizes: FloatArray, curvature: WholeCurvature, box: FloatArray) -> Proposal | None:
        """With |excess of the stated rows / sizes| ** 2 / 2 for the objective."""
        n, slacks = self._problem.n, np.eye(self._problem.n + here.rows.size, sizes.size) * sizes
        program = QuadraticProgram(n + sizes.size, self._rows.size, 0)
        step = self._solve(program, here, np.zeros(n + sizes.size), curvature.inverse_root, box, slacks)
        return step and step._replace(weights=step.multipliers @ self._problem.rows_u)

    def _redundant(self, normals: FloatArray, box: FloatArray) -> Any:
        """Equalities that repeat others. The errors of differences would make them count as new constraints."""
        if self._problem.is_exact or self._equalities.size < 2:
            return self._equalities[:0]
        rows = normals[self._equalities] * np.minimum(box, 1e100)
        triangle, order = qr(rows.T / np.maximum(np.abs(rows).max(axis=1), 1e-290), mode="r", pivoting=True)
        return self._equalities[order[np.count_nonzero(np.abs(triangle.diagonal()) > self._problem.dependence) :]]

    def _solve(
        self,
        program: QuadraticProgram,
        here: Sample,
        linear: FloatArray,
        root: FloatArray,
        box: FloatArray,
        slacks: FloatArray | None,
    ) -> Proposal | None:
        """In the variables z, where the step is root @ z and the quadratic term is |z| ** 2 / 2."""
        problem, x, count = self._problem, here.x, here.rows.size
        matrix = np.concatenate([problem.normals(here) @ root, root])
        groups, redundant = self._groups, self._equalities[:0]
        if slacks is not None:
            matrix = np.concatenate([matrix, slacks], axis=1)
        elif (redundant := self._redundant(problem.normals(here), box)).size:
            groups = np.where(np.isin(self._rows, redundant), Group.UNUSED, groups).astype(np.intp)
        lower = np.concatenate([problem.lower - here.rows, np.maximum(problem.low - x, -box)])
        upper = np.concatenate([problem.upper - here.rows, np.minimum(problem.high - x, box)])
        limits = np.where(self._signs > 0, upper[self._rows], -lower[self._rows])
        rows = matrix[self._rows] * self._signs[:, None]
        if program.solve_for(linear, rows, limits, groups, _NO_MAXIMA) != Outcome.SOLVED:
            return None
        duals = np.bincount(self._rows, program.weights * self._signs, lower.size).astype(float)
        end = np.clip(x + root @ program.step[: x.size], problem.low, problem.high)
        end = np.where((duals[count:] > 0) & (problem.high - x <= box), problem.high, end)
        end = np.where((duals[count:] < 0) & (x - problem.low <= box), problem.low, end)
        if not (np.isfinite(end).all() and np.isfinite(duals).all()):
            return None
        there = problem.predicted(here, end)
        if redundant.size:
            terms = np.abs(problem.normals(here)[redundant]) @ (np.abs(end - x) + problem.units(x) * 1e-4)
            if (
                there.excess[redundant] > 1e-4 * terms + here.excess[redundant] / 2
            ).any():  # they contradict the others
                return None
        return Proposal(there, duals[:count], problem.weights(duals[:count]))
