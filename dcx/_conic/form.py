"""A convex program of atoms as Clarabel's matrices, and the way back from its answer."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from dcx._common.validation import FloatArray
from dcx._conic.atoms import CONCAVE, CONVEX, COSTS, Atoms
from dcx._conic.cones import Cones, columns
from dcx._graph.program import FALLS, RISES, Kind, Program
from dcx._graph.vector import Indices, Vector, ranges

_SHORT = 10  # entries; the square of a longer row would fill the cost's matrix, so the row gets an unknown
_FULL = 0.25  # unless such rows have this share of the entries of the matrix that they would fill


def batches(program: Program, roles: Indices) -> Iterator[tuple[str, Indices]]:
    """The atoms that matter, by the name of their rule."""
    kinds, p = program.kinds, program.p
    matters = (roles != 0) & (kinds != Kind.LIMIT)
    matters[-1] = False
    for kind in np.flatnonzero(np.bincount(kinds[matters])).tolist():
        nodes = np.flatnonzero(matters & (kinds == kind))
        if kind != Kind.POWER:
            yield Kind(kind).name, nodes
            continue
        for name, low, high in (("INVERSE", -np.inf, 0), ("ROOT", 0, 1), ("POWER", 1, np.inf)):
            if (chosen := nodes[(low < p[nodes]) & (p[nodes] < high)]).size:
                yield name, chosen


def has_cones(program: Program, roles: Indices) -> bool:
    """Whether every atom is convex and pressed down, or concave and pressed up."""
    return all(
        (name in CONVEX or name in CONCAVE) and (roles[nodes] == (RISES if name in CONVEX else FALLS)).all()
        for name, nodes in batches(program, roles)
    )


class ConicForm:
    """Minimise u'Pu / 2 + q'u, with b - Au in the cones. The first entries of u are the program's variables.

    The cones are first written in columns for the arguments, the values of the nodes, and further unknowns. The
    arguments are then replaced by what they stand for. Limits beyond `far` in magnitude are left out.
    """

    def __init__(self, program: Program, roles: Indices, far: float) -> None:
        self._program, self._m, self._n = program, program.offset.size, program.low.size
        self.cones = cones = Cones(self._m + program.kinds.size)
        cones.costs.append(columns(np.array([self._m - 1])))
        self._weights = np.zeros(program.kinds.size)  # of the nodes that have become costs
        self._add_atoms(roles)
        self._add_limits(far)
        squared, weights = self._lift_long_squares()
        self._rows = _as_matrix(Vector.stack([block.rows for block in cones.blocks]), cones.width)
        self._slopes = np.zeros(cones.width)
        for cost in cones.costs:
            self._slopes += np.bincount(cost.columns, cost.values, cones.width)
        self._bends = np.bincount(squared, 2 * weights, cones.width)

        self._meaning, self._offset = self._substitution()
        self.A = -(self._rows @ self._meaning).tocsc()
        self.b = np.concatenate([np.empty(0), *(block.rows.offset for block in cones.blocks)])
        self.b += self._rows @ self._offset
        self.q = (self._slopes + self._bends * self._offset) @ self._meaning
        self.P = _gram(self._meaning[squared], np.sqrt(2 * weights))

    def duals(self, u: FloatArray | None, multipliers: FloatArray, partials: FloatArray) -> FloatArray:
        """For each argument, the derivative of its node that the cones' multipliers imply, or else `partials`.

        Without u the multipliers are a proof of infeasibility, in which the objective has no part.
        """
        program, m = self._program, self._m
        forces = -(multipliers @ self._rows)
        if u is not None:
            forces += self._slopes + self._bends * (self._meaning @ u + self._offset)
        adjoints = (self._weights if u is not None else 0) - forces[m : m + program.kinds.size]
        adjoints[program.kinds == Kind.LIMIT], adjoints[-1] = 1, 1
        shares = adjoints[program.owners]
        return np.divide(forces[:m], shares, out=partials.copy(), where=shares != 0)

    def _add_atoms(self, roles: Indices) -> None:
        program, (starts, read, factors) = self._program, self._program.on_nodes
        counts, last = np.diff(program.starts), starts[-2]
        is_read = np.bincount(read[:last], minlength=counts.size) > 0
        weights, sizes = np.bincount(read[last:], factors[last:], counts.size).astype(float), _guess_sizes(program)

        def atoms(nodes: Indices) -> Atoms:
            y = columns(ranges(program.starts[nodes], counts[nodes]))
            return Atoms(y, counts[nodes], program.p[nodes], program.q[nodes], sizes[nodes])

        for name, nodes in batches(program, roles):
            if name in COSTS and (costs := nodes[~is_read[nodes]]).size:
                COSTS[name](self.cones, atoms(costs), weights[costs])
                self._weights[costs], nodes = weights[costs], nodes[is_read[nodes]]
            if nodes.size:
                (CONVEX.get(name) or CONCAVE[name])(self.cones, atoms(nodes), columns(self._m + nodes))

    def _add_limits(self, far: float) -> None:
        program = self._program
        limits = np.flatnonzero(program.kinds == Kind.LIMIT)
        at, low, high = program.starts[limits], program.p[limits], program.q[limits]
        is_fixed = low == high
        has_low, has_high = ~is_fixed & (low > -far), ~is_fixed & (high < far)
        self.cones.zero(columns(at[is_fixed]) - low[is_fixed])
        self.cones.nonnegative(columns(at[has_low]) - low[has_low])
        self.cones.nonnegative(high[has_high] - columns(at[has_high]))

    def _lift_long_squares(self) -> tuple[Indices, FloatArray]:
        """The columns whose squares are in the cost, and their weights."""
        cones, (starts, read, _) = self.cones, self._program.on_x
        squared = np.concatenate([np.empty(0, np.intp), *(places for places, _ in cones.squared)])
        weights = np.concatenate([np.empty(0), *(weights for _, weights in cones.squared)])
        lengths = np.zeros(cones.width, np.intp)
        lengths[: self._m] = np.diff(starts) + np.diff(self._program.on_nodes[0])
        if (is_long := lengths[squared] > _SHORT).any():
            rows = squared[is_long]
            support = np.count_nonzero(np.bincount(read[ranges(starts[rows], np.diff(starts)[rows])]))
            if support == 0 or lengths[rows].sum() < _FULL * support**2:
                copies = cones.new(rows.size)
                cones.zero(copies - columns(rows))
                squared[is_long] = copies.columns
        return squared, weights

    def _substitution(self) -> tuple[Any, FloatArray]:
        """What each column is in terms of u. Nodes that have become costs, or that nothing reads, drop out."""
        program, m, width = self._program, self._m, self.cones.width
        is_kept = np.ones(width - m, bool)
        is_kept[: program.kinds.size] = np.bincount(program.on_nodes[1], minlength=program.kinds.size) > 0
        is_kept[: program.kinds.size] &= self._weights == 0
        kept, (on_x, on_nodes) = np.flatnonzero(is_kept), program.matrices()
        places = self._n + np.cumsum(is_kept) - 1
        links = on_nodes.data * is_kept[on_nodes.indices], places[on_nodes.indices].clip(0), on_nodes.indptr
        shape = m, self._n + kept.size
        arguments = sparse.csr_array((on_x.data, on_x.indices, on_x.indptr), shape) + sparse.csr_array(links, shape)
        entries = np.r_[arguments.data, np.ones(kept.size)], np.r_[arguments.indices, places[kept]]
        starts = np.r_[arguments.indptr, arguments.nnz + np.cumsum(is_kept)]
        return sparse.csr_array((*entries, starts), (width, shape[1])), np.r_[program.offset, np.zeros(width - m)]


def _as_matrix(rows: Vector, width: int) -> Any:
    return sparse.csr_array((rows.values, (rows.rows, rows.columns)), (len(rows), width))


def _gram(rows: Any, factors: FloatArray) -> Any:
    """The upper triangle of R'R, where R is the rows times their factors."""
    lengths = np.diff(rows.indptr)
    rows.data *= factors.repeat(lengths)
    if not (lengths > _SHORT).any():
        return sparse.triu(rows.T @ rows, format="csc")
    long, short = rows[lengths > _SHORT], rows[lengths <= _SHORT]
    support = np.unique(long.indices)
    if long.nnz < _FULL * long.shape[0] * support.size:
        return sparse.triu(rows.T @ rows, format="csc")
    full, (i, j) = long[:, support].toarray(), np.triu_indices(support.size)
    filled = sparse.csc_array(((full.T @ full)[i, j], (support[i], support[j])), (rows.shape[1],) * 2)
    return filled + sparse.triu(short.T @ short, format="csc")


def _guess_sizes(program: Program) -> FloatArray:
    """For each node, the least value at which it alone would reach a limit that reads it, or else 1."""
    starts, read, factors = program.on_nodes
    readers = program.owners.repeat(np.diff(starts))
    levels = np.abs(np.where(factors > 0, program.q[readers], program.p[readers]) / factors)
    is_telling = (program.kinds[readers] == Kind.LIMIT) & (levels > 0)
    sizes = np.full(program.kinds.size, np.inf)
    np.minimum.at(sizes, read[is_telling], levels[is_telling])
    return np.where(sizes < np.inf, sizes, 1.0)
