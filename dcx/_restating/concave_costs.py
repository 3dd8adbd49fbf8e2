"""Roots and logarithms of single variables on a sparse polyhedron, with their domains stated as bounds.

A block with a domain is otherwise solved as a graph of atoms. These are the classical costs of flow and transport
problems, for which linear programs and edges are far quicker.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from dcx._common.validation import FloatArray
from dcx._core.objectives.blocks.smooth_terms import RootTerm
from dcx._core.objectives.objective import Feature
from dcx._graph.model import Model
from dcx._graph.vector import Indices, Vector
from dcx._restating.step import Statement
from dcx.functions._elementary import Log, Power
from dcx.functions._expression import Block, Function, _Sum
from dcx.functions._plan import Plan, Recipe, Summand, plain
from dcx.sets._polyhedron import LinearSet, simplest


class _Roots(Block):
    """The sum of factor_i (x_i - edge_i)^p on x >= edge, where p = 0 stands for the logarithm."""

    def __init__(self, p: float, factor: FloatArray, edge: FloatArray) -> None:
        self._arguments = p, factor, edge

    def __reduce__(self) -> Any:
        return _Roots, self._arguments

    def _enter(self, plan: Plan, term: Summand) -> None:
        plan.recipes.append(Recipe(plain(RootTerm, *self._arguments), term.weight, True, term.inner))
        plan.lacks(Feature.BOUNDED | Feature.PIECES)

    def _obstacle(self, weight: float) -> str | None:
        return None if weight < 0 else "is concave"

    @property
    def _family(self) -> Hashable:
        return id(self)

    def _atoms(self, model: Model, y: Vector, sizes: Indices, blocks: list[Any]) -> Vector:
        p, factor, edge = self._arguments
        inside = (y - edge)[factor > 0]
        return ((model.power(inside, p) if p else model.log(inside)) * factor[factor > 0]).sum()


def with_concave_costs_bounded(statement: Statement) -> Statement:
    """The same problem, with no need of a graph if such terms were all that called for one."""
    problem, region = statement.problem, statement.region
    is_sparse = isinstance(region, LinearSet) and region._is_sparse and not statement.nonlinear
    if not (is_sparse and region and isinstance(problem, Function) and problem._plan.has_domain):
        return statement
    system = region._system(region._n or 0)
    summands, constant = problem._flat
    parts, low = [], system.low
    for weight, block, inner in summands:
        p = 0.0 if isinstance(block, Log) else block._p if isinstance(block, Power) else 1.0
        if weight <= 0 or p >= 1:
            parts.append(Summand(weight, block, inner))
            continue
        if (separate := _separate(inner, low.size)) is None:
            return statement
        scale, edge = separate
        if p == 0 and (system.low <= edge)[scale > 0].any():
            return statement  # the logarithm may fall without end
        low = np.where(scale > 0, np.maximum(low, edge), low)
        constant += weight * np.log(scale[scale > 0]).sum() if p == 0 else 0.0
        parts.append(Summand(weight, _Roots(p, np.where(scale > 0, scale**p, 0.0), edge), None))
    restated = _Sum(parts, constant, problem._shape)
    if restated._plan.needs_graph or restated._plan._has_l1:
        return statement
    if not np.array_equal(low, system.low):
        region = simplest(system._replace(low=low))
    return statement._replace(problem=restated, region=region)


def _separate(inner: Any, n: int) -> tuple[FloatArray, FloatArray] | None:
    """Write a map as scale_i (x_i - edge_i), if it takes each variable at most once, alone, with a positive factor."""
    if inner is None:
        return np.ones(n), np.zeros(n)
    matrix = coo_array(inner.matrix.array)
    if not (np.unique(matrix.row).size == np.unique(matrix.col).size == matrix.nnz == matrix.shape[0]):
        return None
    scale, edge = np.zeros(n), np.zeros(n)
    scale[matrix.col] = matrix.data
    if inner.offset is not None:
        edge[matrix.col] = -inner.offset[matrix.row] / matrix.data
    return (scale, edge) if (matrix.data > 0).all() else None
