"""Splitting a cone into its lines and a pointed cone."""

from dataclasses import dataclass

import numpy as np

from dcx._common.validation import FloatArray
from dcx._core.geometry.cones.basis import Basis
from dcx._core.geometry.cones.elimination import Elimination
from dcx._core.geometry.cones.exact_rows import ExactRows
from dcx._core.geometry.cones.filter import Filter
from dcx._core.runtime.context import Context
from dcx.cones._rows import Row, rounded_rows

# Exact elimination on floats takes time n^5. Up to this rank, or this length of the minors, it is still quicker than
# trying to avoid it.
_EXACT_RANK = 20
_EXACT_BITS = 256


@dataclass(frozen=True)
class Reduction:
    """The cone is the span of `lines` plus a pointed cone that is zero outside `columns`.

    `matrix` holds that cone's rows in those columns. The rows `basis` are independent, and the first `n_equalities`
    of them are its equalities.
    """

    matrix: ExactRows
    basis: list[int]
    n_equalities: int
    columns: list[int]
    lines: FloatArray


def reduce_cone(equalities: list[Row], inequalities: list[Row], n: int, context: Context) -> Reduction | None:
    """Find the exact rank and lines of {x : e x = 0, a x >= 0}, or None if the context stops. Rows keep their order."""
    rows = equalities + inequalities
    matrix = ExactRows(rows, n)
    split = None
    if min(len(rows), n) > _EXACT_RANK and matrix.minor_bits > _EXACT_BITS:
        split = _split_in_floats(equalities, inequalities, n, context)
    split = split or Basis(context, matrix).reduce()
    if split is None:
        return None
    basis, columns, lines = split

    independent = [i for i in basis if i < len(equalities)]
    dropped = len(equalities) - len(independent)
    if dropped or len(lines):
        matrix = ExactRows(_restricted([rows[i] for i in independent] + inequalities, columns), len(columns))
        basis = [*range(len(independent)), *(i - dropped for i in basis[len(independent) :])]
    return Reduction(matrix, basis, len(independent), columns, lines)


def _restricted(rows: list[Row], columns: list[int]) -> list[Row]:
    return [tuple(map(row.__getitem__, columns)) for row in rows]


def _split_in_floats(
    equalities: list[Row], inequalities: list[Row], n: int, context: Context
) -> tuple[list[int], list[int], FloatArray] | None:
    """Floating point can prove rows independent, but never dependent: this settles a matrix of full rank."""
    rows = equalities + inequalities
    tableau = Elimination(context, rounded_rows(inequalities, n), rounded_rows(equalities, n))
    if tableau.is_marginal or tableau.rank < min(len(rows), n) or tableau.n_equalities < min(len(equalities), n):
        return None
    basis, columns, lines = tableau.reduce()
    square = ExactRows(_restricted([rows[i] for i in basis], columns), len(columns))
    return (basis, columns, lines) if Filter(context, square).proves_well_conditioned() else None


def lift(reduction: Reduction, rays: FloatArray | None) -> tuple[FloatArray, FloatArray]:
    """The pointed cone's rays as unit vectors orthogonal to the lines, and an orthonormal basis of the lines."""
    lines = reduction.lines
    if rays is None:
        rays = np.empty((0, len(reduction.columns)))
    if len(lines) == 0:
        return rays, lines
    # Each line has a coordinate to itself, so one along an axis is orthogonal to the others already. Leaving those out
    # saves time, and leaving out the coordinates that no other line moves keeps their zeros exact.
    oblique = np.count_nonzero(lines, axis=1) > 1
    block = np.ix_(oblique, lines[oblique].any(axis=0))
    given, lines = lines[block], np.sign(lines) + 0.0
    if oblique.any():
        factor, triangle = np.linalg.qr(given.T)
        lines[block] = (factor * np.sign(triangle.diagonal())).T + 0.0
    full = np.zeros((len(rays), lines.shape[1]))
    full[:, reduction.columns] = rays
    full -= full @ lines.T @ lines
    full /= np.linalg.norm(full, axis=1, keepdims=True)
    return full, lines
