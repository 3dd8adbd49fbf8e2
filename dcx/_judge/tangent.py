"""A program at a point, to first order: its active kinks and constraints, as functions of a direction."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from dcx._common.validation import FloatArray
from dcx._core.judge.survey import Survey
from dcx._graph.program import Kind, Program, Rows, compress
from dcx._graph.vector import Indices, Vector, ranges

_MOST_DENSE = 100_000  # entries


class Tangent:
    """The directional derivatives of the objective and of the active constraints.

    Every node but the active kinks is linear here, and is multiplied out. `rows` holds the arguments of those kinks,
    then the constraints, and last the objective, over the direction and the kinks' values.
    """

    def __init__(self, program: Program, survey: Survey) -> None:
        """At the point of the survey, with the derivatives that its graph now holds."""
        y, partial, near = survey.graph.arguments, survey.graph.partials, survey.reaches
        owners, kinds, p, q = program.owners, program.kinds, program.p.copy(), program.q.copy()
        off_centre = np.bincount(owners, np.abs(y) > near, kinds.size) > 0
        live = ((kinds <= Kind.REL_ENTR) & (kinds != Kind.TOP) & ~off_centre)[owners]
        live[_find_ties(program, y, near, p)] = True
        self.kinks = np.unique(owners[live])
        limits = np.flatnonzero(kinds == Kind.LIMIT)
        at = program.starts[limits]
        at_low, at_high = y[at] - p[limits] <= near[at], q[limits] - y[at] <= near[at]
        p[limits], q[limits] = np.where(at_low, 0, -np.inf), np.where(at_high, 0, np.inf)
        self.limits = limits[at_low | at_high]

        #: The program's argument for each row.
        self.arguments = np.r_[np.flatnonzero(live), program.starts[self.limits], y.size - 1]
        nodes = np.r_[self.kinks, self.limits]
        self.kinds, self.p, self.q = kinds[nodes], p[nodes], q[nodes]
        self.counts = np.r_[np.bincount(owners[live], minlength=kinds.size)[self.kinks], np.ones_like(self.limits)]
        self.starts = np.r_[0, np.cumsum(self.counts)]
        self.n = program.low.size
        self.rows = _multiply_out(program, np.where(live, 0, partial), self.arguments, self.kinks)
        self.is_flat = not np.diff(program.on_nodes[0])[program.starts[self.limits]].any()  # no constraint curves

    def span(self, kink: int) -> slice:
        """The rows of a kink's arguments."""
        return slice(self.starts[kink], self.starts[kink + 1])

    def program(self, units: FloatArray, objective: Any, more_limits: Sequence[Any] = ()) -> Program:
        """Minimise objective + |e|^2 / 2 over directions units * e that keep the constraints and more_limits >= 0."""
        n, n_kinks = self.n, self.kinks.size
        parts = [Vector.of_matrix(rows) for rows in (self.rows[:-1], *more_limits)]
        extra = sum(len(part) for part in parts[1:])
        given = Vector.stack([*parts, Vector.of_matrix(objective)])
        values = given.values * np.r_[units, np.ones(n_kinks)][given.columns]

        # The squares go between the kinks and the limits.
        first, last = self.starts[n_kinks], len(given) + n - 1
        rows = np.r_[np.where(given.rows < first, given.rows, given.rows + n), first + np.arange(n), last]
        columns = np.r_[given.columns, np.arange(n), n + n_kinks]
        arguments = Vector(rows, columns, np.r_[values, np.ones(n), 0.5], np.zeros(last + 1))

        def listed(own: Any, squares: float, limit: float, goal: float) -> Any:
            return np.concatenate([own[:n_kinks], [squares], own[n_kinks:], [limit] * extra, [goal]]).astype(own.dtype)

        kinds = listed(self.kinds, Kind.SQUARES, Kind.LIMIT, Kind.LINEAR)
        starts = np.r_[0, np.cumsum(listed(self.counts, n, 1, 1))]
        p, q, free = listed(self.p, 0, 0, 0), listed(self.q, 0, np.inf, 0), np.full(n, np.inf)
        slopes = np.r_[np.zeros(last), 1.0]
        on_x, on_nodes = compress(arguments, n, kinds.size)
        return Program(kinds, starts, p, q, on_x, on_nodes, arguments.offset, slopes, np.ones(n), -free, free)


def _find_ties(program: Program, y: FloatArray, near: FloatArray, places: FloatArray) -> Indices:
    """The arguments of TOP nodes that compete for the last places, whose number is written into `places`."""
    nodes = np.flatnonzero(program.kinds == Kind.TOP)
    counts = np.diff(program.starts)[nodes]
    at, owners = ranges(program.starts[nodes], counts), np.repeat(np.arange(nodes.size), counts)
    ranked = at[np.lexsort((-y[at], owners))]
    level = y[ranked[np.cumsum(counts) - counts + places[nodes].astype(np.intp) - 1]][owners]
    reach = np.zeros(nodes.size)
    np.maximum.at(reach, owners, np.where(y[at] == level, near[at], 0))
    tied = np.abs(y[at] - level) <= np.maximum(near[at], reach[owners])
    places[nodes] -= np.bincount(owners, (y[at] > level) & ~tied, nodes.size)
    return at[tied & (np.bincount(owners, tied, nodes.size) > places[nodes])[owners]]


def _dense(rows: Rows, width: int) -> FloatArray:
    starts, columns, values = rows
    matrix = np.zeros((starts.size - 1, width))
    matrix[np.repeat(np.arange(starts.size - 1), np.diff(starts)), columns] = values
    return matrix


def _multiply_out(program: Program, partial: FloatArray, arguments: Indices, kinks: Indices) -> Any:
    """An array, which is dense if that is small: sparse ones cost a small solve most of its time."""
    widths = program.low.size, program.kinds.size
    is_large = partial.size * sum(widths) > _MOST_DENSE
    on_x, on_nodes = program.matrices() if is_large else map(_dense, (program.on_x, program.on_nodes), widths)
    chain: Any = partial, np.arange(partial.size), program.starts
    chain = sparse.csr_array(chain, shape=on_nodes.shape[::-1]) if is_large else _dense(chain[::-1], partial.size)
    through: Any
    direct, through = on_x[arguments], on_nodes[arguments]
    reached = through
    while through.nnz if is_large else through.any():
        weights = through @ chain
        direct, through = direct + weights @ on_x, weights @ on_nodes
        reached = reached + through
    if not is_large:
        return np.hstack([direct, reached[:, kinks]])
    return sparse.hstack([direct, reached[:, kinks]], format="csr") if kinks.size else sparse.csr_array(direct)
