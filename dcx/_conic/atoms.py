"""Each convex atom as cones that keep an unknown t above its value, and each concave one with t below it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dcx._common.validation import FloatArray
from dcx._conic.cones import Cones, columns
from dcx._graph.vector import Indices, Vector


class Atoms(NamedTuple):
    """Nodes of one kind."""

    y: Vector  # their arguments, one column each
    counts: Indices
    p: FloatArray
    q: FloatArray
    sizes: FloatArray  # a guess at each value

    @property
    def ones(self) -> Vector:
        return Vector.constant(np.ones(len(self.y)))

    @property
    def pairs(self) -> tuple[Vector, Vector]:
        return columns(self.y.columns[::2]), columns(self.y.columns[1::2])

    def spread(self, t: Vector) -> Vector:
        """An unknown of each node, once for each of its arguments."""
        return columns(t.columns.repeat(self.counts))


def _interval_value(cones: Cones, atoms: Atoms) -> Vector:
    # An argument may be a long row, which then enters only one cone.
    negative_part = cones.new_nonnegative(len(atoms.y))
    cones.nonnegative(negative_part + atoms.y)
    return atoms.y * atoms.q + negative_part * (atoms.q - atoms.p)


def _interval(cones: Cones, atoms: Atoms, t: Vector) -> None:
    cones.nonnegative(t - atoms.y * atoms.p)
    cones.nonnegative(t - atoms.y * atoms.q)


def _top(cones: Cones, atoms: Atoms, t: Vector) -> None:
    if (atoms.p == 1).all():
        cones.nonnegative(atoms.spread(t) - atoms.y)
        return
    level, excess = cones.new(len(t)), cones.new_nonnegative(len(atoms.y))
    cones.nonnegative(excess + atoms.spread(level) - atoms.y)
    cones.nonnegative(t - level * atoms.p - excess.sum(atoms.counts))


def _p_norm(cones: Cones, atoms: Atoms, t: Vector) -> None:
    parts = cones.new(len(atoms.y))
    cones.means_above(parts, atoms.spread(t), atoms.y, 1 / atoms.p.repeat(atoms.counts))
    cones.zero(t - parts.sum(atoms.counts))


def _squares(cones: Cones, atoms: Atoms, t: Vector) -> None:
    # The cone loses digits unless its two factors are of a like size.
    roots = np.sqrt(atoms.sizes)
    cones.squares_below(atoms.y, atoms.counts, t * (1 / roots), roots)


def _quad_over_lin(cones: Cones, atoms: Atoms, t: Vector) -> None:
    a, b = atoms.pairs
    cones.squares_below(a, atoms.counts // 2, t, b)


def _negative_mean(cones: Cones, atoms: Atoms, t: Vector) -> None:
    mean = cones.new(len(t))
    cones.means_above(*atoms.pairs, mean, atoms.p)
    cones.nonnegative(t + mean)


def _log_sum_exp(cones: Cones, atoms: Atoms, t: Vector) -> None:
    shares = cones.new(len(atoms.y))
    cones.exponentials(atoms.y - atoms.spread(t), atoms.ones, shares)
    cones.nonnegative(1 - shares.sum(atoms.counts))


def _softplus(cones: Cones, atoms: Atoms, t: Vector) -> None:
    share = cones.new(len(t))
    cones.exponentials(atoms.y - t, atoms.ones, share)
    cones.exponentials(-t, atoms.ones, 1 - share)


def _huber_parts(cones: Cones, atoms: Atoms) -> tuple[Vector, Vector]:
    """An unknown u, and the rest of the atom's value beside u^2 / 2."""
    inner, outer = cones.new(len(atoms.y)), cones.new(len(atoms.y))
    cones.nonnegative(outer + atoms.y - inner)
    cones.nonnegative(outer - atoms.y + inner)
    return inner, outer * atoms.p


def _huber(cones: Cones, atoms: Atoms, t: Vector) -> None:
    inner, rest = _huber_parts(cones, atoms)
    cones.squares_below(inner, atoms.counts, t - rest, 2.0)


def _x_exp_x(cones: Cones, atoms: Atoms, t: Vector) -> None:
    square = cones.new(len(t))
    cones.squares_below(atoms.y, atoms.counts, square, 1.0)
    cones.exponentials(square, atoms.y, t)


def _huber_cost(cones: Cones, atoms: Atoms, weights: FloatArray) -> None:
    inner, rest = _huber_parts(cones, atoms)
    cones.squared.append((inner.columns, weights / 2))
    cones.costs.append(rest * weights)


Rule = Callable[[Cones, Atoms, Vector], None]

#: By the name of the kind. Powers below 1 go by the names ROOT and INVERSE.
CONVEX: dict[str, Rule] = {
    "INTERVAL": _interval,
    "TOP": _top,
    "NORM": lambda cones, atoms, t: cones.norms_below(t, (atoms.y, atoms.counts)),
    "P_NORM": _p_norm,
    "QUAD_OVER_LIN": _quad_over_lin,
    "NEGATIVE_MEAN": _negative_mean,
    "REL_ENTR": lambda cones, atoms, t: cones.exponentials(-t, *atoms.pairs),
    "SQUARES": _squares,
    "LOG_SUM_EXP": _log_sum_exp,
    "HUBER": _huber,
    "POWER": lambda cones, atoms, t: cones.means_above(t, atoms.ones, atoms.y, 1 / atoms.p),
    "INVERSE": lambda cones, atoms, t: cones.means_above(t, atoms.y, atoms.ones, 1 / (1 - atoms.p)),
    "EXP": lambda cones, atoms, t: cones.exponentials(atoms.y, atoms.ones, t),
    "SOFTPLUS": _softplus,
    "X_LOG_X": lambda cones, atoms, t: cones.exponentials(-t, atoms.y, atoms.ones),
    "X_EXP_X": _x_exp_x,
}
CONCAVE: dict[str, Rule] = {
    "ROOT": lambda cones, atoms, t: cones.means_above(atoms.y, atoms.ones, t, atoms.p),
    "LOG": lambda cones, atoms, t: cones.exponentials(t, atoms.ones, atoms.y),
}
#: Atoms that have a cheaper form where only the objective reads them. These rules take their weights in it.
COSTS: dict[str, Callable[[Cones, Atoms, FloatArray], None]] = {
    "INTERVAL": lambda cones, atoms, weights: cones.costs.append(_interval_value(cones, atoms) * weights),
    "SQUARES": lambda cones, atoms, weights: cones.squared.append((atoms.y.columns, weights.repeat(atoms.counts))),
    "HUBER": _huber_cost,
}
