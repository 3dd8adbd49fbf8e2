"""A graph of atoms as plain arrays, which compiled evaluators on any number of threads share."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dcx._common.validation import FloatArray
from dcx._core.objectives.graph.kinds import Kind as Kind
from dcx._core.objectives.graph.kinds import Role
from dcx._graph.vector import Indices, Vector

#: Compressed rows: where each row starts, and the columns and values of the entries.
Rows = tuple[Indices, Indices, FloatArray]

FIRST_STIFFNESS = 10.0

RISES, FALLS, BOTH = Role.RISES, Role.FALLS, Role.BOTH


class Program(NamedTuple):
    """Minimise the last node. Atoms come first, each after those that it reads, and then limits."""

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
    length: float = 1.0  # a typical size of z, by the data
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
