"""CVXPY's nonlinear atoms. It states many more, such as pos, sqrt and sum_smallest, in terms of these."""

from collections.abc import Callable
from math import frexp
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from dcx._graph.model import Model
from dcx._graph.vector import Vector
from dcx.cvxpy._affine import Rule
from dcx.cvxpy._operand import Operand, Untranslatable


def _setting(expression: Any) -> float:
    """A number that an atom holds beside its arguments, which may be a parameter."""
    value = expression.value if isinstance(expression, cp.Expression) else expression
    if value is None:
        raise cp.error.ParameterError(f"the parameter {expression.name()} has no value")
    return float(np.asarray(value, float).item())


def _power(model: Model, atom: Any, y: Operand) -> Vector:
    p = _setting(atom.p)
    if p == 1:
        return y.vector
    is_power_of_two = frexp(p)[0] == 0.5
    if p > 1 and not is_power_of_two:  # CVXPY's convention: x**3 is defined for x >= 0 only
        model.keep_nonnegative(y.vector)
    return model.power(y.vector, p)


def _huber(model: Model, atom: Any, y: Operand, *others: Operand) -> Vector:
    threshold = _setting(atom.M)
    return 2 * model.huber(y.vector, threshold) if threshold else Vector.constant(np.zeros(y.size))


def _extreme(model: Model, atom: Any, arguments: tuple[Operand, ...], sign: float) -> Vector:
    """The entrywise maximum, or with a negative sign the minimum."""
    parts = [sign * argument.spread(atom.shape) for argument in arguments]
    if len(parts) == 2 and any(argument.is_constant for argument in arguments):
        floor, other = parts if arguments[0].is_constant else parts[::-1]
        return sign * (model.pos(other - floor) + floor)
    interleaved = np.arange(len(parts) * atom.size).reshape(len(parts), -1).T
    return sign * model.max(Vector.stack(parts)[interleaved], len(parts))


def _pnorm(model: Model, atom: Any, y: Operand) -> Vector:
    p, (entries, length) = float(atom.p), y.runs(atom.axis)
    if p > 1:
        return model.p_norm(entries, p, length)
    return model.power(model.power(entries, p).sum(length), 1 / p)


def _largest(model: Model, entries: Vector, k: float, length: int) -> Vector:
    """The sum of the k largest of each run. It is linear in k between whole numbers."""
    whole, part = divmod(min(k, length), 1)
    if part:
        return (1 - part) * _largest(model, entries, whole, length) + part * _largest(model, entries, whole + 1, length)
    if whole in (0, length):
        return entries.sum(length) * (whole / length)
    return model.sum_largest(entries, whole, length)


def _sum_largest(model: Model, atom: Any, y: Operand) -> Vector:
    entries, length = y.runs(getattr(atom, "axis", None))
    return _largest(model, entries, _setting(atom.k), length)


def _dotsort(model: Model, atom: Any, y: Operand, weights: Operand) -> Vector:
    falling = np.sort(np.r_[weights.array.ravel(), np.zeros(y.size - weights.size)])[::-1]
    drops = -np.diff(falling, append=0.0)
    parts = [drops[k] * _largest(model, y.vector, k + 1, y.size) for k in np.flatnonzero(drops).tolist()]
    return Vector.stack(parts).sum()


def _quad_over_lin(model: Model, atom: Any, y: Operand, divisor: Operand) -> Vector:
    entries, length = y.runs(getattr(atom, "axis", None))
    if not divisor.is_constant:
        return model.quad_over_lin(entries, divisor.vector).sum(length)
    if not divisor.array.item() > 0:
        raise Untranslatable("quad_over_lin with a divisor that is not positive")
    return model.sum_squares(entries, length) * (1 / divisor.array.item())


def _quad_form(model: Model, atom: Any, y: Operand, form: Operand) -> Vector:
    if not form.is_constant:
        raise Untranslatable("quad_form with a variable matrix")
    Q = sparse.csr_array(form.constant, dtype=float) if sparse.issparse(form.constant) else form.array
    return model.quad_form(y.vector, (Q + Q.T) / 2)


def _entrywise(function: Callable[[Model, Vector], Vector]) -> Rule:
    return lambda model, atom, y: function(model, y.vector)


def _reducing(function: Callable[[Model, Vector, int], Vector]) -> Rule:
    return lambda model, atom, y: function(model, *y.runs(atom.axis))


#: By the name of the atom's class.
NONLINEAR_RULES: dict[str, Rule] = {
    "abs": _entrywise(Model.abs),
    "exp": _entrywise(Model.exp),
    "log": _entrywise(Model.log),
    "log1p": _entrywise(lambda model, y: model.log(y + 1.0)),
    "logistic": _entrywise(Model.softplus),
    "huber": _huber,
    "maximum": lambda model, atom, *arguments: _extreme(model, atom, arguments, 1.0),
    "minimum": lambda model, atom, *arguments: _extreme(model, atom, arguments, -1.0),
    "max": _reducing(Model.max),
    "min": _reducing(lambda model, y, length: -model.max(-y, length)),
    "norm1": _reducing(lambda model, y, length: model.abs(y).sum(length)),
    "norm_inf": _reducing(lambda model, y, length: model.sum_largest_abs(y, 1, length)),
    "log_sum_exp": _reducing(Model.log_sum_exp),
    "sum_largest": _sum_largest,
    "dotsort": _dotsort,
    "quad_over_lin": _quad_over_lin,
    "QuadForm": _quad_form,
    **dict.fromkeys(["power", "Power", "PowerApprox"], _power),
    **dict.fromkeys(["Pnorm", "PnormApprox"], _pnorm),
}
