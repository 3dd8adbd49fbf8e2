"""CVXPY's constraints: the rows of each, its two sides by CVXPY's values, and the signs of its duals."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from dcx._common.validation import FloatArray
from dcx._graph.model import Model
from dcx._graph.program import Kind
from dcx._graph.vector import Vector
from dcx.cvxpy._limits import Rows
from dcx.cvxpy._nonlinear import geometric_mean
from dcx.cvxpy._operand import Operand, dense

# Whether the problem wants an expression low, high or neither. One that is wanted both ways is translated twice,
# since the solver treats a kink that it pushes down and one that it pushes up differently.
LOW, HIGH, LEVEL = 1, -1, 0

#: The error that is allowed in a value of size one, or relative to a larger one.
TOLERANCE = 1e-6

_ZERO = Operand((), constant=0.0)


class Form(NamedTuple):
    """What is known of one class of constraint."""

    wishes: tuple[int, ...]  # for its arguments
    rows: Callable[..., Rows]  # of the model, the constraint and its translated arguments
    sides: Callable[..., tuple[Any, Any]]  # of the constraint and its arguments' values; the first is the smaller
    is_equality: bool = False
    is_cone: bool = False


def _ordered(constraint: Any, small: Operand, large: Operand, is_equality: bool = False) -> Rows:
    """A constant side becomes the limit, which may be infinite."""
    shape = constraint.shape
    if small.is_constant:
        lb = small.spread(shape).offset
        return Rows(large.spread(shape), lb, lb if is_equality else np.full(lb.size, np.inf))
    if large.is_constant:
        ub = large.spread(shape).offset
        return Rows(small.spread(shape), ub if is_equality else np.full(ub.size, -np.inf), ub)
    return Rows.between(small.spread(shape) - large.spread(shape), 0.0 if is_equality else -np.inf, 0.0)


def _second_order(model: Model, constraint: Any, limit: Operand, cone: Operand) -> Rows:
    return Rows.between(model.norm(*cone.runs(constraint.axis)) - limit.vector, ub=0.0)


# The domain of a cone is among its own rows, so that the multipliers there count towards its duals.


def _exponential(model: Model, constraint: Any, x: Operand, y: Operand, z: Operand) -> Rows:
    """y exp(x / y) <= z"""
    excess = x.vector + model.pairwise(Kind.REL_ENTR, y.vector, z.vector)
    return Rows.between(Vector.stack([excess, -y.vector, -z.vector]), ub=0.0)


def _below_means(model: Model, factors: Vector, weights: FloatArray, z: Vector) -> Rows:
    mean = geometric_mean(model, factors, weights)
    return Rows.between(Vector.stack([z - mean, -z - mean, -factors]), ub=0.0)


def _power_3d(model: Model, constraint: Any, x: Operand, y: Operand, z: Operand) -> Rows:
    alpha = dense(constraint.alpha.value).ravel()
    pairs = Vector.stack([x.vector, y.vector])[np.arange(2 * x.size).reshape(2, -1).T]
    return _below_means(model, pairs, np.column_stack([alpha, 1 - alpha]), z.vector)


def _power_nd(model: Model, constraint: Any, W: Operand, z: Operand) -> Rows:
    factors, length = W.runs(constraint.axis)
    weights = np.moveaxis(dense(constraint.alpha.value), constraint.axis, -1).reshape(-1, length)
    return _below_means(model, factors, weights, z.vector)


def _inside(values: FloatArray) -> FloatArray:
    """Values that should be nonnegative, raised by the tolerance, as a cone is infinitely steep where they are 0."""
    return np.where(values < -TOLERANCE, np.nan, values + TOLERANCE)


def _exponential_sides(constraint: Any, x: FloatArray, y: FloatArray, z: FloatArray) -> tuple[Any, Any]:
    return x, -np.minimum(special.rel_entr(np.maximum(y, 0), _inside(z)), special.rel_entr(_inside(y), _inside(z)))


def _power_3d_sides(constraint: Any, x: FloatArray, y: FloatArray, z: FloatArray) -> tuple[Any, Any]:
    alpha = dense(constraint.alpha.value)
    return np.abs(z), _inside(x) ** alpha * _inside(y) ** (1 - alpha)


def _power_nd_sides(constraint: Any, W: FloatArray, z: FloatArray) -> tuple[Any, Any]:
    return np.abs(z), np.prod(_inside(W) ** dense(constraint.alpha.value), axis=constraint.axis)


#: By the name of the class.
_FORMS = {
    "Inequality": Form((LOW, HIGH), lambda model, c, a, b: _ordered(c, a, b), lambda c, a, b: (a, b)),
    "NonPos": Form((LOW,), lambda model, c, y: _ordered(c, y, _ZERO), lambda c, y: (y, 0.0)),
    "NonNeg": Form((HIGH,), lambda model, c, y: _ordered(c, _ZERO, y), lambda c, y: (0.0, y)),
    "Equality": Form((LEVEL, LEVEL), lambda model, c, a, b: _ordered(c, a, b, True), lambda c, a, b: (a, b), True),
    "Zero": Form((LEVEL,), lambda model, c, y: _ordered(c, y, _ZERO, True), lambda c, y: (y, 0.0), True),
    "SOC": Form(
        (HIGH, LEVEL), _second_order, lambda c, t, X: (np.linalg.norm(np.atleast_1d(X), axis=c.axis), t), is_cone=True
    ),
    "ExpCone": Form((LEVEL,) * 3, _exponential, _exponential_sides, is_cone=True),
    "PowCone3D": Form((LEVEL,) * 3, _power_3d, _power_3d_sides, is_cone=True),
    "PowConeND": Form((LEVEL,) * 2, _power_nd, _power_nd_sides, is_cone=True),
}
_FORMS["PowCone3DApprox"] = _FORMS["PowCone3D"]


@cache
def form_of(kind: type) -> Form | None:
    return _FORMS.get(kind.__name__) if kind.__module__.startswith("cvxpy.") else None
