"""A problem in other variables, z, of which x is an affine function."""

from math import prod
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse

from dcx._common.validation import FloatArray
from dcx._core.objectives.blocks.matrix import Matrix
from dcx._graph.vector import Indices
from dcx._restating.idle import FEW_LIMITS
from dcx._restating.lowering import needs_graph
from dcx._restating.step import Statement, Step
from dcx.functions import Huber, LeastSquares, Linear, MaxAffine, Quadratic, SquaredNorm
from dcx.functions._affine import AffineMap, compact
from dcx.functions._constraint import Constraint
from dcx.functions._expression import Function, _Sum
from dcx.functions._plan import Plan, Summand
from dcx.sets._base import BaseSet
from dcx.sets._box import Box
from dcx.sets._polyhedron import LinearSet, simplest
from dcx.sets._simplex import Simplex
from dcx.sets._system import System, from_rows

_KINKS, _FORM = 2, 1  # ranks of `_gain`
_ROUNDING = 4 * np.finfo(float).eps
# z carries the rounding of the shift. Where that is so many times larger than x, too few digits of x are left.
_LARGEST_SHIFT = 1e4


class Change(NamedTuple):
    """x = Mz + shift, where z_j alone sets x[sources[j]], with the factor `scales[j]`."""

    M: Any
    shift: FloatArray
    sources: Indices
    scales: FloatArray | float = 1.0


class Substitution(Step):
    """The step to a problem in z. The `bounds` on x are kept exactly, whatever the rounding."""

    changes_variables = True

    def __init__(self, restated: Statement, change: Change, bounds: tuple[FloatArray, ...] | None = None) -> None:
        super().__init__(restated)
        self._M, self._shift, self._sources, self._scales = change
        self._own_shift, self._bounds = change.shift[change.sources], bounds

    def start(self, x: FloatArray) -> FloatArray:
        return (x[..., self._sources] - self._own_shift) / self._scales

    def result(self, z: FloatArray, value: FloatArray) -> tuple[FloatArray, FloatArray]:
        x = (self._M @ z.T).T + self._shift
        return x if self._bounds is None else np.clip(x, *self._bounds), value

    def holds_at(self, x: FloatArray) -> bool:
        sizes = np.abs(x[self._sources] / self._scales)
        return bool(np.abs(self._own_shift / self._scales).max() <= _LARGEST_SHIFT * sizes.max())

    def direction(self, x: FloatArray, direction: FloatArray, slope: float) -> tuple[FloatArray, float]:
        length = float(np.linalg.norm(move := self._M @ direction))
        return move / length, slope / length


def in_z(statement: Statement, change: Change, region: BaseSet | None) -> Statement:
    """A statement of expressions, over this region in z."""
    rewriter, parts = _Rewriter(change), cast(tuple[Constraint, ...], statement.nonlinear)
    curved = tuple(Constraint(rewriter.in_z(part.expression), part.lb, part.ub) for part in parts)
    return Statement(rewriter.in_z(cast(Function, statement.problem)), region, change.sources.shape, curved)


class _Rewriter:
    def __init__(self, change: Change) -> None:
        self._change = change
        self._maps: dict[int, AffineMap | None] = {}

    def in_z(self, function: Function) -> Function:
        summands, constant = function._flat
        return _Sum([self._term_in_z(term) for term in summands], constant, self._change.sources.shape)

    def _term_in_z(self, term: Summand) -> Summand:
        weight, block, inner = term
        if isinstance(block, LeastSquares):  # its own matrix is then multiplied once, and not by each plan
            return Summand(weight / 2, SquaredNorm(), self._map_in_z(block._argument(inner)))
        if id(inner) not in self._maps:  # terms that shared a map still do
            self._maps[id(inner)] = self._map_in_z(inner)
        inner = self._maps[id(inner)]
        if isinstance(block, Quadratic) and inner and inner.offset is None and _reads_single_variables(inner):
            A, c = inner.matrix.array, block._c
            return Summand(weight, Quadratic(A.T @ block._form.array @ A, None if c is None else A.T @ c), None)
        return Summand(weight, block, inner)

    def _map_in_z(self, inner: AffineMap | None) -> AffineMap | None:
        """What rounding leaves of a factor or an offset that cancels is cleared away."""
        A, b = self._change.M, self._change.shift
        if inner is not None:
            outer, offset = inner.matrix.array, 0.0 if inner.offset is None else inner.offset
            A, b = (outer.asformat(A.format) if sparse.issparse(outer) else outer) @ A, outer @ b + offset
            b[np.abs(b) <= _ROUNDING * np.abs(offset)] = 0
        joined = AffineMap.of(compact(A), b if b.any() else None)
        if joined.offset is not None or not _is_one_to_one(joined):
            return joined
        return None if np.abs(joined.matrix.array.diagonal() - 1).max() <= _ROUNDING else joined


def expressions_of(statement: Statement) -> list[Function]:
    """The objective and the curved constraints, if their variables may be changed.

    Callables, and blocks with a domain, must see x itself: its rounding could take them where they have no value.
    """
    if not isinstance(statement.problem, Function) or len(statement.nonlinear) > FEW_LIMITS or statement.calls_python:
        return []
    expressions = [
        statement.problem,
        *(part.expression for part in statement.nonlinear if isinstance(part, Constraint)),
    ]
    return [] if any(expression._plan.has_domain for expression in expressions) else expressions


def matrices_of(expressions: list[Function]) -> list[Matrix] | None:
    """Those through which the terms that are not linear read x, or None if one acts on the coordinates themselves."""
    matrices = []
    terms = (term for part in expressions for term in part._flat[0])
    for _, block, inner in (term for term in terms if not isinstance(term.block, Linear)):
        if (argument := block._argument(inner)) is not None:  # type: ignore[attr-defined]
            matrices.append(argument.matrix)
        elif isinstance(block, Quadratic):
            matrices.append(block._form)
        else:
            return None
    return matrices


def region_in_z(system: System, change: Change) -> BaseSet:
    """The same set, if the variables that are no sources have no bounds."""
    M, shift, sources, scales = change
    low, high = np.sort([(side - shift)[sources] / scales for side in (system.low, system.high)], axis=0)
    if not system.lower.size:
        return Box._of(low, high)
    A = system.matrix
    rows = from_rows(A @ M, system.lower - A @ shift, system.upper - A @ shift, ("A", "lb", "ub"))
    return simplest(rows._replace(low=low, high=high))


def _reads_single_variables(inner: AffineMap) -> bool:
    A = inner.matrix.array
    if sparse.issparse(A):
        return bool(A.nnz <= A.shape[0] and np.unique(A.indices).size == A.nnz)
    return bool(np.count_nonzero(A[0]) <= 1 and np.count_nonzero(A, axis=1).max() <= 1)


def _is_one_to_one(inner: Any) -> bool:
    """Whether the map only permutes, scales and shifts."""
    if inner.matrix.rows != inner.matrix.columns or not _reads_single_variables(inner):
        return False
    A = inner.matrix.array
    return bool((np.diff(A.indptr) if sparse.issparse(A) else np.count_nonzero(A, axis=0)).all())


def undo_shifts_and_scales(statement: Statement) -> Step | None:
    """The step to the variables in which a block acts on the coordinates themselves, or the set is a simplex."""
    if statement.is_small or not (expressions := expressions_of(statement)):
        return None
    plan = expressions[0]._plan
    most = max(map(_gain, plan.summands), default=0)
    if most < _KINKS and (step := _to_simplex(statement)) is not None:
        return step
    maps = [term.inner for term in plan.summands if _gain(term) == most > 0 and not _is_weighted_l1(term, plan)]
    if any(inner is None for inner in maps) or (inner := next(filter(_is_one_to_one, maps), None)) is None:
        return None
    entries = sparse.csr_array(inner.matrix.array)
    sources, scales, shift = entries.indices, 1 / entries.data, np.zeros(entries.nnz)
    shift[sources] = 0.0 if inner.offset is None else -inner.offset * scales
    step = one_to_one(statement, sources, scales, shift)
    return None if needs_graph(step.restated) and not needs_graph(statement) else step


def _is_weighted_l1(term: Summand, plan: Plan) -> bool:
    """The methods take such a term as it is."""
    return term.inner is not None and any(
        term.inner is other.inner and term.block is other.block for other in plan.l1_terms
    )


def _gain(term: Summand) -> int:
    """How much quicker a term is solved without a map. Other blocks have a matrix anyway, or do not mind one."""
    block = term.block
    if isinstance(block, Huber) or not (block._is_smooth or isinstance(block, MaxAffine)):
        return _KINKS
    return _FORM if isinstance(block, Quadratic) else 0


def one_to_one(
    statement: Statement, sources: Any, scales: FloatArray, shift: FloatArray, region: BaseSet | None = None
) -> Step:
    """The step for x[sources] = scales * z + shift[sources]. `region` is the set in z, if that is known."""
    n = sources.size
    change = Change(sparse.csc_array((scales, sources, np.arange(n + 1)), shape=(n, n)), shift, sources, scales)
    if statement.region is None:
        return Substitution(in_z(statement, change, None), change)
    system = statement.region._system(n)
    return Substitution(in_z(statement, change, region or region_in_z(system, change)), change, system[-2:])


def _to_simplex(statement: Statement) -> Step | None:
    """For a'x = b with a > 0 and x >= low, where no upper bound is within reach."""
    region, n = statement.region, prod(statement.shape)
    if not (isinstance(region, LinearSet) and region._rows.m == 1 and region._rows.entries == n):
        return None
    _, _, a, lower, upper, low, high = region._system(n)
    if a.size != n or lower[0] != upper[0] or not np.isfinite(low).all():
        return None
    reach = (upper[0] - a @ low) / a
    if not ((a * a[0] > 0) & (reach > 0) & (high - low >= reach)).all():
        return None
    return one_to_one(statement, np.arange(n), reach, low, Simplex(n))
