"""CVXPY's nonlinear atoms. It states many more, such as pos, sqrt and sum_smallest, in terms of these."""

from collections.abc import Callable
from math import frexp
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse, special

from dcx._common.validation import FloatArray
from dcx._graph.model import Model
from dcx._graph.program import Kind
from dcx._graph.vector import Vector
from dcx.cvxpy._affine import Rule
from dcx.cvxpy._builder import Builder, Convention
from dcx.cvxpy._operand import Operand, Untranslatable

# max(y, c) is stated as pos(y - c) + c, unless c is so far below zero that y would lose digits in it.
_DEEPEST_FLOOR = -1e4


def _setting(expression: Any) -> float:
    """A number that an atom holds beside its arguments, which may be a parameter."""
    value = expression.value if isinstance(expression, cp.Expression) else expression
    if value is None:
        raise cp.error.ParameterError(f"the parameter {expression.name()} has no value")
    return float(np.asarray(value, float).item())


def _power(build: Builder, atom: Any, y: Operand) -> Vector:
    p, model = _setting(atom.p), build.model
    if p == 1:
        return y.vector
    if p % 1 == 0 and p not in (0, 2) and not (build.sign(y.vector) > 0 or atom.args[0].is_nonneg()):
        if build.is_nlp and p > 0 and p % 2:
            return model.smooth(Kind.ODD_POWER, y.vector, p)
        if build.is_nlp and p < 0 and p % 2 == 0:
            return model.power(model.square(y.vector), p / 2)
        # CVXPY defines it for y >= 0 only, but for powers of two, and for even ones that it does not approximate.
        is_exact = build.is_nlp or type(atom).__name__ == "Power"
        if p > 0 and frexp(p)[0] != 0.5 and not (is_exact and p % 2 == 0):
            build.conventions.append(Convention(atom, y.vector))
    elif p % 1 and p > 1:
        model.keep_nonnegative(y.vector)
    return model.power(y.vector, p)


def _huber(build: Builder, atom: Any, y: Operand, *others: Operand) -> Vector:
    threshold = _setting(atom.M)
    return 2 * build.model.huber(y.vector, threshold) if threshold else Vector.constant(np.zeros(y.size))


def _extreme(build: Builder, atom: Any, arguments: tuple[Operand, ...], sign: float) -> Vector:
    """The entrywise maximum, or with a negative sign the minimum."""
    parts = [argument.spread(atom.shape) if sign > 0 else -argument.spread(atom.shape) for argument in arguments]
    if len(parts) == 2 and any(argument.is_constant for argument in arguments):
        floor, other = parts if arguments[0].is_constant else parts[::-1]
        if floor.offset.min() >= _DEEPEST_FLOOR and other.offset.min() > -np.inf:
            return sign * (build.model.pos(other - floor) + floor)
    interleaved = np.arange(len(parts) * atom.size).reshape(len(parts), -1).T
    return sign * _max(build.model, Vector.stack(parts)[interleaved], len(parts))


def _max(model: Model, entries: Vector, length: int) -> Vector:
    """The largest of each run. Entries of minus infinity are left out."""
    counts = (kept := entries.offset > -np.inf).reshape(-1, length).sum(axis=1)
    return model.max(entries, length) if kept.all() or not counts.all() else model.max(entries[kept], counts)


def _pnorm(build: Builder, atom: Any, y: Operand) -> Vector:
    p, model, (entries, length) = float(atom.p), build.model, y.runs(atom.axis)
    if p > 1:
        return model.p_norm(entries, p, length)
    build.hides_convexity = True
    return model.power(model.power(entries, p).sum(length), 1 / p)


def geometric_mean(model: Model, entries: Vector, weights: FloatArray) -> Vector:
    """Of each run of entries, with a row of positive weights. It is for the caller to keep them nonnegative."""
    while (length := weights.shape[1]) > 1:
        places, paired = np.arange(weights.size).reshape(weights.shape), length - length % 2
        left, right = np.s_[:, :paired:2], np.s_[:, 1::2]
        joint = weights[left] + weights[right]
        shares = (weights[left] / joint).ravel()
        means = -model.pairwise(Kind.NEGATIVE_MEAN, entries[places[left]], entries[places[right]], shares)
        order = np.hstack([weights.size + np.arange(joint.size).reshape(joint.shape), places[:, paired:]])
        entries, weights = Vector.stack([entries, means])[order], np.hstack([joint, weights[:, paired:]])
    return entries


def _geo_mean(build: Builder, atom: Any, y: Operand) -> Vector:
    # CVXPY lists the weights in Fortran order over the axes, for the entries that it keeps.
    axis = getattr(atom, "axis", None)
    axes = list(range(len(y.shape)) if axis is None else np.atleast_1d(axis))[::-1]
    moved = np.moveaxis(y.places, axes, range(-len(axes), 0))
    places = moved.reshape(atom.size, -1)[:, getattr(atom, "_keep", slice(None))]
    weights = np.array([float(weight) for weight in atom.w])
    build.model.keep_nonnegative(entries := y.take(places[:, weights > 0]))
    return geometric_mean(build.model, entries, np.tile(weights[weights > 0], (atom.size, 1)))


def _prod(build: Builder, atom: Any, y: Operand) -> Vector:
    """By halves, so that the graph is shallow."""
    entries, length = y.runs(atom.axis)
    while length > 1:
        places, half = np.arange(len(entries)).reshape(-1, length), length // 2
        products = build.model.product(entries[places[:, :half]], entries[places[:, half : 2 * half]])
        order = np.hstack([places.size + np.arange(len(products)).reshape(-1, half), places[:, 2 * half :]])
        entries, length = Vector.stack([entries, products])[order], length - half
    return entries


def _cumulative(join: Callable[[Model, Vector, Vector], Vector]) -> Rule:
    """In each round, the later half of each block is joined with the end of the earlier half, and the blocks double."""

    def rule(build: Builder, atom: Any, y: Operand) -> Vector:
        lines, entries, width = y.lines(atom.axis), y.vector, 1
        while width < lines.shape[1]:
            later = np.flatnonzero(np.arange(lines.shape[1]) & width)
            joined = join(build.model, entries[lines[:, later - later % width - 1]], entries[lines[:, later]])
            order = np.arange(y.size)
            order[lines[:, later].ravel()] = y.size + np.arange(len(joined))
            entries, width = Vector.stack([entries, joined])[order], 2 * width
        return entries

    return rule


def _larger(model: Model, a: Vector, b: Vector) -> Vector:
    return model.pairwise(Kind.TOP, a, b, 1.0)


def _entr(build: Builder, atom: Any, y: Operand) -> Vector:
    return -build.model.smooth(Kind.X_LOG_X, y.vector)


def _rel_entr(build: Builder, atom: Any, x: Operand, y: Operand) -> Vector:
    """With one argument a positive constant, it is smooth in the other."""
    model, a, b = build.model, x.spread(atom.shape), y.spread(atom.shape)
    if y.is_constant and (b.offset > 0).all():
        return model.smooth(Kind.X_LOG_X, a) - a * np.log(b.offset)
    if x.is_constant and (a.offset > 0).all():
        return special.xlogy(a.offset, a.offset) - model.log(b) * a.offset
    return model.rel_entr(a, b)


def _kl_div(build: Builder, atom: Any, x: Operand, y: Operand) -> Vector:
    return _rel_entr(build, atom, x, y) - x.spread(atom.shape) + y.spread(atom.shape)


def _xexp(build: Builder, atom: Any, y: Operand) -> Vector:
    build.model.keep_nonnegative(y.vector)
    return build.model.smooth(Kind.X_EXP_X, y.vector)


def _largest(model: Model, entries: Vector, k: float, length: int) -> Vector:
    """The sum of the k largest of each run. It is linear in k between whole numbers."""
    whole, part = divmod(min(k, length), 1)
    if part:
        return (1 - part) * _largest(model, entries, whole, length) + part * _largest(model, entries, whole + 1, length)
    if whole in (0, length):
        return entries.sum(length) * (whole / length)
    return model.sum_largest(entries, whole, length)


def _sum_largest(build: Builder, atom: Any, y: Operand) -> Vector:
    entries, length = y.runs(getattr(atom, "axis", None))
    return _largest(build.model, entries, _setting(atom.k), length)


def _dotsort(build: Builder, atom: Any, y: Operand, weights: Operand) -> Vector:
    falling = np.sort(np.r_[weights.array.ravel(), np.zeros(y.size - weights.size)])[::-1]
    drops = -np.diff(falling, append=0.0)
    parts = [drops[k] * _largest(build.model, y.vector, k + 1, y.size) for k in np.flatnonzero(drops).tolist()]
    return Vector.stack(parts).sum()


def _quad_over_lin(build: Builder, atom: Any, y: Operand, divisor: Operand) -> Vector:
    entries, length = y.runs(getattr(atom, "axis", None))
    if not divisor.is_constant:
        return build.model.quad_over_lin(entries, divisor.vector).sum(length)
    if not divisor.array.item() > 0:
        raise Untranslatable("quad_over_lin with a divisor that is not positive")
    return build.model.sum_squares(entries, length) * (1 / divisor.array.item())


def _quad_form(build: Builder, atom: Any, y: Operand, form: Operand) -> Vector:
    if not form.is_constant:
        raise Untranslatable("quad_form with a variable matrix")
    Q = sparse.csr_array(form.constant, dtype=float) if sparse.issparse(form.constant) else form.array
    Q = (Q + Q.T) / 2
    build.hides_convexity |= sparse.issparse(Q) and _may_be_semidefinite(Q)
    return build.model.quad_form(y.vector, Q)


def _may_be_semidefinite(Q: Any) -> bool:
    """Of either sign, by the principal minors of order two. CVXPY's own test can take far longer than the solve."""
    entries, diagonal = Q.tocoo(), Q.diagonal()
    return bool((entries.data**2 <= (1 + 1e-9) * diagonal[entries.row] * diagonal[entries.col]).all())


def _entrywise(function: Callable[[Model, Vector], Vector]) -> Rule:
    return lambda build, atom, y: function(build.model, y.vector)


def _smooth(kind: Kind) -> Rule:
    return lambda build, atom, y: build.model.smooth(kind, y.vector)


def _reducing(function: Callable[[Model, Vector, int], Vector]) -> Rule:
    return lambda build, atom, y: function(build.model, *y.runs(atom.axis))


#: By the name of the atom's class.
NONLINEAR_RULES: dict[str, Rule] = {
    "abs": _entrywise(Model.abs),
    "exp": _smooth(Kind.EXP),
    "log": _smooth(Kind.LOG),
    **{name: _smooth(Kind[name.upper()]) for name in ("sin", "cos", "tan", "sinh", "tanh", "asinh", "atanh")},
    "normcdf": _smooth(Kind.NORMAL_CDF),
    "xexp": _xexp,
    "entr": _entr,
    "rel_entr": _rel_entr,
    "kl_div": _kl_div,
    "Prod": _prod,
    "cumprod": _cumulative(Model.product),
    "cummax": _cumulative(_larger),
    "log1p": _entrywise(lambda model, y: model.log(y + 1.0)),
    "logistic": _smooth(Kind.SOFTPLUS),
    "huber": _huber,
    "maximum": lambda build, atom, *arguments: _extreme(build, atom, arguments, 1.0),
    "minimum": lambda build, atom, *arguments: _extreme(build, atom, arguments, -1.0),
    "max": _reducing(_max),
    "min": _reducing(lambda model, y, length: -_max(model, -y, length)),
    "norm1": _reducing(lambda model, y, length: model.abs(y).sum(length)),
    "norm_inf": _reducing(lambda model, y, length: model.sum_largest_abs(y, 1, length)),
    "log_sum_exp": _reducing(Model.log_sum_exp),
    "sum_largest": _sum_largest,
    "dotsort": _dotsort,
    "quad_over_lin": _quad_over_lin,
    "QuadForm": _quad_form,
    **dict.fromkeys(["power", "Power", "PowerApprox"], _power),
    **dict.fromkeys(["geo_mean", "GeoMean", "GeoMeanApprox"], _geo_mean),
    **dict.fromkeys(["Pnorm", "PnormApprox"], _pnorm),
}
