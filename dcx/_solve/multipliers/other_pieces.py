"""The long-range moves of a graph: to take another piece of a concave kink, and descend from there."""

from collections.abc import Iterator

import numpy as np

from dcx._common.validation import FloatArray
from dcx._core.objectives.graph.graph import Graph
from dcx._graph.program import FALLS, Kind, Program

# Each move costs a solve. They are made only where solves are cheap, and where a few moves try most of the choices.
_MAX_ENTRIES = 2000
_MAX_KINKS = 12


def few_concave_kinks(program: Program, graph: Graph) -> list[int]:
    """The piecewise linear concave kinks of a small program; none of any other."""
    if program.on_x[2].size + program.offset.size > _MAX_ENTRIES:
        return []
    kinks = np.flatnonzero((program.kinds <= Kind.TOP) & (graph.roles == FALLS))
    return kinks.tolist() if kinks.size <= _MAX_KINKS else []


def other_pieces(program: Program, graph: Graph, kinks: list[int]) -> Iterator[tuple[int, FloatArray]]:
    """For each kink that matters with the graph's present duals, the slopes of its second largest piece."""
    adjoints = graph.find_adjoints()
    for kink in kinks:
        if adjoints[kink] == 0:
            continue
        y, k = graph.arguments[program.starts[kink] : program.starts[kink + 1]], int(program.p[kink])
        if program.kinds[kink] == Kind.INTERVAL:
            yield kink, np.array([program.q[kink] if y[0] < 0 else program.p[kink]])
        elif k < y.size:
            ranked = np.argsort(-y, kind="stable")
            yield kink, np.bincount([*ranked[: k - 1], ranked[k]], minlength=y.size).astype(float)
