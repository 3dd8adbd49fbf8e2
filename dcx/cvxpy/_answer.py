"""The judge's ruling in CVXPY's terms. The only thing that is judged here is the translation."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution

from dcx._common.result import Result, Status
from dcx._common.validation import FloatArray
from dcx._core.objectives.graph.graph import Graph
from dcx._core.runtime.context import Context
from dcx._graph.program import Kind, Program
from dcx.cvxpy._check import Check
from dcx.cvxpy._duals import Duals, find_duals
from dcx.cvxpy._operand import dense
from dcx.cvxpy._translation import Translation, quoted

_LIMITS = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.STOPPED_BY_CALLBACK)
_WITHOUT_A_POINT = {
    Status.INFEASIBLE: (cp.INFEASIBLE, np.inf),
    Status.CONSTRAINTS_NOT_MET: (cp.INFEASIBLE_INACCURATE, np.inf),
    Status.UNBOUNDED: (cp.UNBOUNDED, -np.inf),
}
_LEAST_DIVISOR = 1e-100
_NEGLIGIBLE = 1e-7  # of a multiplier, beside the largest or 1


class Answer(NamedTuple):
    status: str
    value: float
    values: dict[int, Any]  # by the variables' ids
    duals: Duals | None = None
    warnings: tuple[str, ...] = ()

    def store(self, translation: Translation) -> None:
        """As ``problem.unpack`` does, without evaluating the objective again."""
        problem = translation.problem
        translation.variables.store(self.values)
        for place, constraint in enumerate(problem.constraints):
            values = self.duals.of_constraint(place) if self.duals else [None] * len(constraint.dual_variables)
            for variable, value in zip(constraint.dual_variables, values, strict=True):
                variable.save_value(value)
        problem._status, problem._value = self.status, self.value
        problem._solution = Solution(self.status, self.value, self.values, {}, {})


def answer(translation: Translation, program: Program, result: Result, tol: float | None) -> Answer:
    if result.status in _WITHOUT_A_POINT:
        status, value = _WITHOUT_A_POINT[result.status]
        notes = [_ended(status, result.message)] if status == cp.INFEASIBLE_INACCURATE else []
        if status != cp.UNBOUNDED:
            notes += [_domain(atom, "may be why no point was found") for atom, _ in translation.conventions[:1]]
        return Answer(status, translation.sign * value, {}, None, tuple(notes))
    if not np.isfinite(result.x).all():
        raise cp.SolverError(f"dcx found no point. {result.message}")
    values = translation.variables.values(_off_zero_divisors(program, result.x) if result.success else result.x)
    check = Check(translation, values)
    value = dense(check.value(translation.problem.objective.expr)).item()
    if result.status in _LIMITS:
        return Answer(cp.USER_LIMIT, value, values, None, (_ended(cp.USER_LIMIT, result.message),))
    if not result.success:
        if check.worst_miss() is not None or not np.isfinite(value):
            raise cp.SolverError(f"dcx failed. {result.message}")
        return Answer(cp.OPTIMAL_INACCURATE, value, values, None, (_ended(cp.OPTIMAL_INACCURATE, result.message),))

    try:
        value, notes = _checked(translation, check, result)
    except cp.SolverError:
        value, notes = _checked(translation, Check(translation, values, at_kinks=True), result)
    duals = find_duals(translation, program, result, tol)
    if duals is not None and translation.conventions:
        least = _NEGLIGIBLE * np.abs(duals.of_rows).max(initial=1.0)
        binding = [atom for atom, rows in translation.conventions if (np.abs(duals.of_rows[rows]) > least).any()]
        notes += [_domain(atom, "binds at this solution") for atom in binding[:1]]
    return Answer(cp.OPTIMAL, value, values, duals, tuple(notes))


def _off_zero_divisors(program: Program, x: FloatArray) -> FloatArray:
    """CVXPY makes NaN of quad_over_lin at its kink. A divisor of one variable goes from 0 to its tiny numerator."""
    rows, (starts, columns, values) = program.starts[:-1][program.kinds == Kind.QUAD_OVER_LIN] + 1, program.on_x
    if not rows.size:
        return x
    rows = rows[(np.diff(starts)[rows] == 1) & (np.diff(program.on_nodes[0])[rows] == 0)]
    graph, x = Graph(Context(), program), x.copy()
    graph(x / program.units)
    y = graph.arguments
    for row in rows[y[rows] == 0]:
        column = columns[starts[row]]
        x[column] += max(abs(y[row - 1]), _LEAST_DIVISOR) / values[starts[row]] * program.units[column]
    return x


def _checked(translation: Translation, check: Check, result: Result) -> tuple[float, list[str]]:
    """CVXPY's value of the objective, and what to warn of. Raises if its values differ from dcx's."""
    value = dense(check.value(translation.problem.objective.expr)).item()
    if not check.agrees(translation.problem.objective.expr, translation.sign * result.fun):
        raise cp.SolverError(
            f"CVXPY's value of the objective is {value}, but dcx's is {translation.sign * result.fun}. Either it is "
            "lost in rounding, or dcx has mistranslated the problem; please report that."
        )
    if (miss := check.worst_miss()) is None:
        return value, []
    finding = f"By CVXPY's evaluation, constraints[{miss.place}] is broken by {miss.amount:.3g}"
    if miss.amount > 2 * translation.violation(result):
        raise cp.SolverError(f"{finding}, which dcx holds to be met. It has mistranslated it; please report that.")
    return value, [f"{finding}, which is within dcx's tolerance for terms of its size. A lower tol makes it less."]


def _ended(status: str, message: str) -> str:
    return f"dcx ended with the status {status}. {message}"


def _domain(atom: Any, effect: str) -> str:
    if len(atom.args) == 2:
        return f"With nlp=True, the domain of {quoted(atom)} is where the divisor is positive, and that {effect}."
    return (
        f"In CVXPY, the domain of {quoted(atom)} is where its argument is not negative, and that {effect}. "
        "With nlp=True, whole powers have no domain."
    )
