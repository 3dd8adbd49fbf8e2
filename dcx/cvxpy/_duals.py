"""The constraints' dual values, with CVXPY's signs and shapes."""

from typing import Any

import numpy as np
from cvxpy.constraints import SOC

from dcx._common.result import Result
from dcx._common.validation import FloatArray
from dcx._core.objectives.graph.graph import Graph
from dcx._core.runtime.context import Context
from dcx._graph.model import Model
from dcx._graph.program import Kind, Program
from dcx._judge.programs import ProgramJudge
from dcx.cvxpy._constraints import Form
from dcx.cvxpy._operand import Operand
from dcx.cvxpy._translation import Translation
from dcx.methods._settings import DEFAULT_TOL


class Duals:
    """From the judge's dual for each argument of the program: a limit's multiplier, or an atom's subgradient."""

    def __init__(self, translation: Translation, program: Program, duals: FloatArray) -> None:
        self._translation, self._program, self._duals = translation, program, duals
        self.of_rows = translation.limits.multipliers(duals[program.starts[:-1][program.kinds == Kind.LIMIT]])

    def of_constraint(self, place: int) -> list[Any]:
        """A value for each of its dual variables."""
        constraint, stated = self._translation.problem.constraints[place], self._translation.stated[place]
        multipliers = self.of_rows[stated.rows]
        if stated.form.is_cone:
            subgradients = self._duals[self._program.starts[stated.first_node] :]
            return _of_cone(constraint, stated.form, multipliers, subgradients)
        return [((0.0 - multipliers) if stated.is_turned else multipliers).reshape(constraint.shape)[()]]


def _of_cone(constraint: Any, form: Form, multipliers: FloatArray, subgradients: FloatArray) -> list[Any]:
    """The force of the cone's rows on its arguments. It is stated again, with a variable for each of their entries."""
    ends = np.cumsum([side.size for side in constraint.args])
    model = Model(int(ends[-1]))
    sides = [
        Operand(side.shape, model.x[end - side.size : end]) for side, end in zip(constraint.args, ends, strict=True)
    ]
    rows = form.rows(model, constraint, *sides)
    graph = Graph(Context(), model.finish((rows.values * multipliers).sum(), rescale=False))
    partials = graph.partials
    partials[:-1], partials[-1] = subgradients[: partials.size - 1], 1
    parts = np.split(0.0 - graph.find_gradient(), ends[:-1])
    shapes = [side.shape for side in constraint.args]
    if isinstance(constraint, SOC) and len(shapes[1]) == 1:  # CVXPY gives a column
        shapes[1] += (1,)
    return [part.reshape(shape)[()] for part, shape in zip(parts, shapes, strict=True)]


def find_duals(translation: Translation, program: Program, result: Result, tol: float | None) -> Duals | None:
    """None if there is no constraint, or if no multipliers exist at x."""
    if not (translation.stated or translation.conventions):
        return None
    if (duals := result.get("duals")) is None:  # the judge of the DC methods needs none
        duals = ProgramJudge(program, Context(), tol or DEFAULT_TOL).rule(result.x / program.units).duals
    return None if duals is None else Duals(translation, program, duals)
