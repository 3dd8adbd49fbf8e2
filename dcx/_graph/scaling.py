"""A program in units that suit its variables, with the typical size that its data give them."""

import numpy as np

from dcx._common.validation import FloatArray
from dcx._core.objectives.graph.graph import Graph
from dcx._core.objectives.graph.units import Equations
from dcx._core.runtime.context import Context
from dcx._graph.program import Kind, Program

_LEAST_CHANGE = 4  # powers of two. Unless some unit would change by so many, all stay
_MOST_CHANGE = 300  # so that no coefficient overflows
_MODEST = 1e9  # times the nearest: limits that lie farther off only stand in for infinity


def scaled(program: Program, point: FloatArray | None = None) -> Program:
    """Units are powers of two, so the program stays exactly the same. A `point` shows how large its variables are."""
    equations = Equations(Graph(Context(), program))
    if point is not None or not equations.are_even():
        powers = equations.solve(point) / np.log(2)
        powers = np.round(powers - np.sort(powers)[powers.size // 2]).clip(-_MOST_CHANGE, _MOST_CHANGE)
        if np.abs(powers).max() >= _LEAST_CHANGE:
            factors, (starts, columns, values) = np.exp2(powers), program.on_x
            on_x, low, high = (
                (starts, columns, values * factors[columns]),
                program.low / factors,
                program.high / factors,
            )
            program = program._replace(on_x=on_x, units=program.units * factors, low=low, high=high)
    return program._replace(length=_data_length(program))


def _data_length(program: Program) -> float:
    """The median distance from the origin to where an affine argument is zero or at its limit."""
    starts, _, values = program.on_x
    counts = np.diff(starts)
    norms = np.zeros(counts.size)
    if values.size:
        norms[counts > 0] = np.sqrt(np.add.reduceat(values * values, starts[:-1][counts > 0]))
    limits = np.flatnonzero(program.kinds == Kind.LIMIT)
    at = np.concatenate([np.arange(counts.size - 1), program.starts[limits], program.starts[limits]])
    levels = np.abs(np.concatenate([program.offset[:-1], program.p[limits], program.q[limits]]))
    known = (levels > 0) & (levels < np.inf) & (norms[at] > 0)
    distances = np.sort(levels[known] / norms[at[known]])
    modest = distances[distances < _MODEST * max(distances[:1].sum(), 1.0)]
    return float(modest[modest.size // 2]) if modest.size and modest[0] < _MODEST**2 else 1.0
