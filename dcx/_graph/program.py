"""A graph of atoms as plain arrays, which compiled evaluators on any number of threads share."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dcx._common.validation import FloatArray
from dcx._core.objectives.graph.kinds import Kind as Kind
from dcx._core.objectives.graph.kinds import Role
from dcx._graph.calls import Oracle
from dcx._graph.vector import Indices, Vector

#: Compressed rows: where each row starts, and the columns and values of the entries.
Rows = tuple[Indices, Indices, FloatArray]

# Variables get units of their own only if the coefficients of some are this many times larger or smaller than usual.
_SCALING_THRESHOLD = 16
_SCALING_PASSES = 4
_NOISE = 1e-14  # an entry this small beside its row may be a rounding error, and says nothing of its variable

FIRST_STIFFNESS = 10.0

RISES, FALLS, BOTH = Role.RISES, Role.FALLS, Role.BOTH


class Program(NamedTuple):
    """Minimise the last node. Calls come first, then atoms, each after those that it reads, and then limits."""

    # For each node.
    kinds: Indices
    starts: Indices  # of its arguments, and one more
    p: FloatArray
    q: FloatArray
    # For each argument, which is on_x @ z + on_nodes @ (the nodes' values) + offset.
    on_x: Rows
    on_nodes: Rows
    offset: FloatArray
    slopes: FloatArray  # of a LINEAR node
    # For each variable z = x / units.
    units: FloatArray
    low: FloatArray
    high: FloatArray
    oracle: Oracle | None = None
    length: float = 1.0  # a typical size of z, by the data
    extent: float = 1.0  # and the largest
    #: The first stiffness of the penalties, for each start of a multistart in turn. A low one lets a solve roam.
    stiffnesses: tuple[float, ...] = (FIRST_STIFFNESS,)

    @property
    def owners(self) -> Indices:
        """The node of each argument."""
        return np.repeat(np.arange(self.kinds.size), np.diff(self.starts))

    def matrices(self) -> tuple[Any, Any]:
        """`on_x` and `on_nodes` as sparse arrays."""
        widths = self.low.size, self.kinds.size
        pairs = zip((self.on_x, self.on_nodes), widths, strict=True)
        return tuple(sparse.csr_array(rows[::-1], shape=(self.offset.size, width)) for rows, width in pairs)


def compress(vector: Vector, n: int, n_nodes: int) -> tuple[Rows, Rows]:
    """The coefficients of the variables, and those of the nodes, sorted and without repeats or zeros."""
    rows, columns, values = vector.rows, vector.columns, vector.values
    keys = rows * (n + n_nodes) + columns
    if (keys[1:] <= keys[:-1]).any():
        order = np.argsort(keys, kind="stable")
        firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        values = np.add.reduceat(values[order], firsts)
        rows, columns = rows[order[firsts]], columns[order[firsts]]
    if not (np.isfinite(values).all() and np.isfinite(vector.offset).all()):
        raise ValueError("the coefficients of the problem overflow or are NaN; rescale it")
    stored, bounds = values != 0, np.arange(len(vector) + 1)
    on_x, on_nodes = stored & (columns < n), stored & (columns >= n)
    return (
        (np.searchsorted(rows[on_x], bounds), columns[on_x], values[on_x]),
        (np.searchsorted(rows[on_nodes], bounds), columns[on_nodes] - n, values[on_nodes]),
    )


def choose_units(on_x: Rows, n: int, atom_rows: int) -> FloatArray:
    """Powers of two that bring the columns to a like size, judged by the rows that compare variables.

    The arguments of atoms, which are the first `atom_rows`, are also compared with each other where they read one
    variable each. The last row is left out, as costs may differ widely for reasons other than units.
    """
    starts, columns, values = on_x
    counts, sizes, units = np.diff(starts), np.abs(values), np.ones(n)
    if sizes.size == 0 or sizes.max() <= _SCALING_THRESHOLD * sizes.min():
        return units
    rows = np.repeat(np.arange(counts.size), counts)
    alone = (counts == 1)[rows] & (rows < atom_rows)
    telling = alone | ((counts > 1)[rows] & (rows < counts.size - 1))
    firsts, counts = starts[:-1][counts > 0], counts[counts > 0]
    for turn in range(_SCALING_PASSES):
        shares = sizes * units[columns] if turn else sizes
        largest = np.repeat(np.maximum.reduceat(shares, firsts), counts)
        largest[alone] = shares[alone].max(initial=0)
        shares = shares / largest
        compared = telling & (shares > _NOISE)
        entries = np.bincount(columns, compared, n)
        if not (seen := entries > 0).any():
            break
        typical = np.sqrt(np.bincount(columns, compared * shares * shares, n)[seen] / entries[seen])
        ratios = np.sort(typical)[typical.size // 2] / typical
        if max(ratios.max(), 1 / ratios.min()) < (2 if turn else _SCALING_THRESHOLD):
            break
        units[seen] *= np.exp2(np.round(np.log2(ratios)))
    return units


def data_lengths(program: Program) -> tuple[float, float]:
    """The median and the largest distance from the origin to where an affine argument is zero or at its limit."""
    starts, _, values = program.on_x
    counts = np.diff(starts)
    norms = np.zeros(counts.size)
    if values.size:
        norms[counts > 0] = np.sqrt(np.add.reduceat(values * values, starts[:-1][counts > 0]))
    limits = np.flatnonzero(program.kinds == Kind.LIMIT)
    at = np.r_[np.arange(counts.size - 1), program.starts[limits], program.starts[limits]]
    levels = np.abs(np.r_[program.offset[:-1], program.p[limits], program.q[limits]])
    known = (levels > 0) & (levels < np.inf) & (norms[at] > 0)
    distances = np.sort(levels[known] / norms[at[known]])
    bounds = np.abs(np.r_[program.low, program.high])
    extent = max(distances.max(initial=1.0), bounds[bounds < np.inf].max(initial=1.0))
    # Huge limits only stand in for infinity.
    modest = distances[distances < 1e9]
    return float(modest[modest.size // 2]) if modest.size else 1.0, float(extent)
