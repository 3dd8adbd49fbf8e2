"""A problem without the variables that only name an affine function of the others."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dcx._common.validation import FloatArray
from dcx._graph.problem import ModelProblem
from dcx._graph.vector import Indices, Vector
from dcx._restating.idle import FEW_LIMITS
from dcx._restating.step import Statement, Step
from dcx._restating.substitution import Change, Substitution, expressions_of, in_z, matrices_of, region_in_z
from dcx.sets._polyhedron import LinearSet
from dcx.sets._system import System

# Removing them must remove this share of the rows, and may make the matrices at most so many times fuller.
_LEAST_SHARE, _MOST_FILL = 0.5, 2
_LONG_ROW = 16  # entries. The graph's solver is as quick with shorter rows as without them


def remove_auxiliaries(statement: Statement) -> Step | None:
    """The step for expressions on a polyhedron."""
    region, n = statement.region, prod(statement.shape)
    if not isinstance(region, LinearSet) or region._rows.m <= FEW_LIMITS or statement.is_small:
        return None
    if not (parts := expressions_of(statement)) or (matrices := matrices_of(parts)) is None:
        return None
    if (found := _solved_for(system := region._system(n))) is None:
        return None
    change, is_left = found
    if _fill_in([matrix.array for matrix in matrices], change):
        return None
    step = Substitution(in_z(statement, change, region_in_z(system.only(is_left), change)), change)
    step.helps_graph = system.values.size >= _LONG_ROW * system.lower.size
    return step


class _InModel(Substitution):
    helps_graph = True
    #: The reported limits that defined a variable. They keep their places, but their multipliers are not known.
    freed: Indices

    def multipliers(self, found: FloatArray) -> FloatArray:
        found[self.freed] = np.nan
        return found


def remove_model_auxiliaries(statement: Statement) -> Step | None:
    """The step for a model that defines them by long rows."""
    problem = statement.problem
    if not isinstance(problem, ModelProblem) or statement.region is not None or statement.nonlinear:
        return None
    if problem.program.on_x[2].size < _LONG_ROW * FEW_LIMITS:
        return None
    model, program = problem.model, problem.program
    limits, is_curved = problem.limits()
    rows = program.starts[linear := limits[~is_curved]]
    if rows.size <= FEW_LIMITS or np.diff(program.on_x[0])[rows].mean() < _LONG_ROW:
        return None
    on_x = problem.matrices()[0]
    A = on_x[rows]
    system = System(A.indptr, A.indices, A.data, program.p[linear], program.q[linear], model.low, model.high)
    if (found := _solved_for(system)) is None:
        return None
    change, is_left = found
    if _fill_in([on_x[np.delete(np.arange(on_x.shape[0]), rows)].tocsc()], change):
        return None
    is_freed = np.zeros(limits.size, bool)
    is_freed[~is_curved] = ~is_left
    x = Vector.of_matrix(change.M, change.shift)
    restated = ModelProblem(*model.substituted(x, change.sources, is_freed, problem.objective), problem.stiffnesses)
    step = _InModel(Statement(restated, None, change.sources.shape), change)
    step.freed = np.flatnonzero(is_freed[: model.n_constraints])
    return step


def _solved_for(system: System) -> tuple[Change, NDArray[np.bool_]] | None:
    """The change that removes free variables that stand in one equality and no other row, and the rows it leaves."""
    n = system.low.size
    is_loose = (system.low == -np.inf) & (system.high == np.inf) & (np.bincount(system.columns, minlength=n) == 1)
    entries = np.flatnonzero(is_loose[system.columns])
    rows = system.starts.searchsorted(entries, "right") - 1
    # Of several in a row, the one that the others define is likeliest to have a power of two, as 1 is, and to be last.
    order = np.lexsort((np.abs(np.frexp(system.values[entries])[0]) == 0.5, rows))
    order = order[(np.diff(rows, append=-1) != 0) & (system.lower == system.upper)[rows]]
    if not FEW_LIMITS < order.size < n or order.size < _LEAST_SHARE * system.lower.size:
        return None
    rows, removed, pivots = rows[order], system.columns[entries[order]], system.values[entries[order]]
    is_kept, is_left, shift = np.ones(n, bool), np.ones(system.lower.size, bool), np.zeros(n)
    is_kept[removed] = is_left[rows] = False
    kept, shift[removed] = np.flatnonzero(is_kept), system.lower[rows] / pivots
    definitions = system.only(~is_left).matrix[:, kept]
    definitions.data /= -pivots.repeat(np.diff(definitions.indptr))
    M = sparse.vstack([sparse.eye_array(kept.size, format="csr"), definitions])[np.argsort(np.r_[kept, removed])]
    return Change(M, shift, kept), is_left


def _fill_in(matrices: list[Any], change: Change) -> bool:
    """Whether these dense or column-compressed matrices would grow too full."""
    lengths, width = np.diff(change.M.indptr), change.sources.size
    sizes = [min(np.diff(A.indptr) @ lengths, A.shape[0] * width) if sparse.issparse(A) else A.size for A in matrices]
    return bool(sum(sizes) > _MOST_FILL * (sum(A.size for A in matrices) + change.M.nnz))
