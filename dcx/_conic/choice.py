"""Which convex programs go to the interior-point method first."""

import numpy as np

from dcx._graph.program import Kind, Program

# Its steps are few, however many kinks and inequalities there are, while those of the method of multipliers grow with
# them. But it takes milliseconds to set up, and its factorisation is slow on dense rows.
_MANY_CHOICES = 300
_MANY_VARIABLES = 150  # with fewer, a Newton step costs next to nothing
_SPARSE = 12  # entries, for each argument and variable


def cones_pay(program: Program) -> bool:
    if program.low.size < _MANY_VARIABLES or program.offset.size < _MANY_CHOICES:
        return False
    kinds = program.kinds
    is_choice = (kinds < Kind.SQUARES) | ((kinds == Kind.LIMIT) & (program.p < program.q))
    is_sparse = program.on_x[2].size <= _SPARSE * (program.offset.size + program.low.size)
    return is_sparse and int(np.diff(program.starts)[is_choice].sum()) >= _MANY_CHOICES
