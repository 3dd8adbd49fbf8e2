"""A problem whose variables differ widely in size, in units that bring them together.

The DC methods measure steps, and the distance to a constraint, alike along every axis.
"""

from math import prod

import numpy as np

from dcx._common.validation import FloatArray
from dcx._graph.vector import Indices
from dcx._restating.step import Statement, Step
from dcx._restating.substitution import expressions_of, matrices_of, one_to_one
from dcx.functions._expression import Function
from dcx.sets._polyhedron import LinearSet
from dcx.sets._simplex import Simplex

# The methods cope with variables that differ by less. On a polyhedron they cannot rescale them as they go.
_WIDE, _WIDE_ON_ROWS = 1e4, 30
_PASSES = 30
# Units must account for most of the scatter of the coefficients. Otherwise a few of them are just small.
_SCATTER_LEFT = 0.6


def may_be_badly_scaled(statement: Statement) -> bool:
    """A quick look at what has been measured anyway."""
    problem, region = statement.problem, statement.region
    if not isinstance(problem, Function):
        return False
    if isinstance(region, LinearSet):
        return region._rows.is_lopsided or problem._plan.spread > _WIDE_ON_ROWS
    return problem._plan.spread > _WIDE


def choose_units(statement: Statement) -> Step | None:
    """The step for a problem of the DC methods. Its units are powers of two, which change no digit."""
    if not may_be_badly_scaled(statement) or isinstance(statement.region, Simplex):
        return None
    if (
        not (parts := expressions_of(statement))
        or parts[0]._plan.needs_graph
        or (matrices := matrices_of(parts)) is None
    ):
        return None
    # Each row compares the variables, and so does each term, by the size of its columns.
    n, costs = prod(statement.shape), parts[0]._plan.linear
    forms = [recipe.form for part in parts for recipe in part._plan.recipes]
    sizes = [
        np.sqrt(np.abs(matrix.array.diagonal())) if matrix in forms else matrix.column_norms for matrix in matrices
    ]
    table = np.reshape(sizes if costs is None else [*sizes, costs], (-1, n))
    rows, columns = np.nonzero(table)
    values = table[rows, columns]
    if statement.region is not None:
        system = statement.region._system(n)
        rows = np.r_[rows, len(table) + np.repeat(np.arange(system.lower.size), np.diff(system.starts))]
        columns, values = np.r_[columns, system.columns], np.r_[values, system.values]
    if not values.size:
        return None
    logs = np.log2(np.abs(values))
    first = logs - _means(logs, rows)[rows]
    exponents, left = np.zeros(n), first
    for _ in range(_PASSES):
        change = _means(left, columns, n)
        exponents, left = exponents - change, left - change[columns]
        left -= _means(left, rows)[rows]
        if np.abs(change).max() < 0.1:
            break
    wide = _WIDE_ON_ROWS if isinstance(statement.region, LinearSet) else _WIDE
    if np.ptp(exponents) < np.log2(wide) or left.std() > _SCATTER_LEFT * first.std():
        return None
    return one_to_one(statement, np.arange(n), np.exp2(np.round(exponents)), np.zeros(n))


def _means(values: FloatArray, labels: Indices, size: int = 0) -> FloatArray:
    return np.bincount(labels, values, size) / np.maximum(np.bincount(labels, minlength=size), 1)
