"""A problem with kinks in g or nonlinear constraints, expanded at a point as in sequential quadratic programming.

The constraints are linearised, and their curvature is added to the objective's, weighted by their multipliers.
"""

from typing import Any

import numpy as np
from scipy.optimize import approx_fprime

from dcx._common.problem import BaseProblem
from dcx._common.validation import FloatArray
from dcx._core.objectives.objective import Feature
from dcx._core.runtime.context import Context
from dcx._restating.step import CallableConstraint
from dcx._solve.cardinality.differences import Differences
from dcx._solve.cardinality.faces import Faces
from dcx._solve.cardinality.kinks import add_rounded, can_be_rounded
from dcx.functions._constraint import Constraint
from dcx.functions._derivatives import Derivatives, Indices, dense
from dcx.functions._expression import Function, _Sum
from dcx.problems._callables import Problem

# The multiplier of a constraint that is not yet met, in units of the objective's slope over its own.
_URGENCY = 1e3
_JACOBIAN_STEP = 1e-7

_Part = Derivatives | Differences


class Expansion:
    """Stands in for `Derivatives` at x. The `multipliers` are None where x does not meet the constraints."""

    is_quadratic, observations = False, np.inf

    def __init__(
        self, faces: Faces, context: Context, x: FloatArray, multipliers: FloatArray | None, rounding: float
    ) -> None:
        self._faces, self._context, self._x, self._rounding = faces, context, x, rounding
        parts = self._split(faces.job.statement.problem)
        self._gradient = sum(part.gradient(x) for part in parts)
        self._parts = [(1.0, part) for part in parts]
        #: The linearised constraints: for each, a matrix with its lower and upper limits.
        self.limits: list[tuple[FloatArray, FloatArray, FloatArray]] = []
        for constraint in faces.job.statement.nonlinear:
            first = sum(len(rows) for rows, _, _ in self.limits)
            self._add_constraint(constraint, None if multipliers is None else multipliers[first:])
        self.entries = sum(part.entries for _, part in self._parts)
        self.has_guessed_diagonal = any(isinstance(part, Differences) for _, part in self._parts)

    def _split(self, problem: BaseProblem) -> list[_Part]:
        """The terms that have a formula, and the others."""
        shape, box = self._faces.job.shape, (self._faces.low, self._faces.high)
        if not isinstance(problem, Function):
            return [Differences(problem._compile(self._context, shape, False), self._context, *box)]
        known, rest = Derivatives(self._faces.n), []
        for term in problem._flat[0]:
            if can_be_rounded(term):
                add_rounded(known, term, self._x, self._rounding)
            elif term.weight and not known._add(*term):
                rest.append(term)
        if not rest:
            return [known]
        plan = _Sum(rest, 0.0, shape)._plan
        others = plan.for_values(self._context, shape, Feature.SPLIT)
        return [known, Differences(others, self._context, *box, plan.has_kink_in_g)]

    def _add_constraint(self, constraint: Constraint | CallableConstraint, multipliers: FloatArray | None) -> None:
        x, shape = self._x, self._faces.job.shape
        if isinstance(constraint, Constraint) and constraint.ub == np.inf:  # only added terms bring their curvature
            constraint = Constraint(-constraint.expression, ub=-constraint.lb)
            multipliers = None if multipliers is None else -multipliers
        if isinstance(constraint, Constraint):
            parts = self._split(constraint.expression)
            values = np.array([constraint.expression(x.reshape(shape))])
            rows = sum(part.gradient(x) for part in parts)[None]  # type: ignore[index]
        else:
            values, rows = self._values(constraint, x), self._jacobian(constraint, x)
        is_finite = np.isfinite(values) & np.isfinite(rows).all(axis=1)
        values, rows = np.where(is_finite, values, 0.0), np.where(is_finite[:, None], rows, 0.0)
        shift = rows @ x - values
        self.limits.append((rows, constraint.lb + shift, constraint.ub + shift))
        if multipliers is None:
            slopes = np.maximum(np.abs(rows).max(axis=1), np.finfo(np.float32).tiny)
            excess = values - np.clip(values, constraint.lb, constraint.ub)
            multipliers = np.sign(excess) * rows.any(axis=1) * _URGENCY * (np.abs(self._gradient).max() or 1.0) / slopes
        weights = np.nan_to_num(multipliers[: len(rows)], posinf=0.0, neginf=0.0)
        if isinstance(constraint, Constraint):
            self._parts += [(weights[0], part) for part in parts if weights[0]]
        elif weights.any():
            gradient = constraint.jac and (lambda z: weights @ self._jacobian(constraint, z))
            weighted = Problem(lambda z: weights @ self._values(constraint, z), grad_g=gradient)
            self._parts += [(1.0, part) for part in self._split(weighted)]

    def _values(self, constraint: CallableConstraint, z: FloatArray) -> FloatArray:
        return np.asarray(constraint.fun(z.reshape(self._faces.job.shape).copy()), float).ravel()

    def _jacobian(self, constraint: CallableConstraint, z: FloatArray) -> FloatArray:
        rows: Any
        if constraint.jac is not None:
            rows = dense(constraint.jac(z.reshape(self._faces.job.shape).copy()))
        else:
            step = _JACOBIAN_STEP * (np.abs(z).max() or 1.0)
            steps = np.where(z + step <= self._faces.high, step, -step)
            low, high = self._faces.low, self._faces.high
            rows = approx_fprime(z, lambda near: self._values(constraint, np.clip(near, low, high)), steps)
        return np.asarray(rows, float).reshape(-1, z.size)

    def gradient(self, x: FloatArray) -> FloatArray:
        return np.array(self._gradient)

    def diagonal(self, x: FloatArray) -> FloatArray:
        return np.asarray(sum(weight * part.diagonal(x) for weight, part in self._parts))

    def rows(self, x: FloatArray, chosen: Indices, square: bool) -> FloatArray:
        return np.asarray(sum(weight * part.rows(x, chosen, square) for weight, part in self._parts))
