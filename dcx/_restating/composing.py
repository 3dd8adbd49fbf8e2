"""A problem with callables in it, as known functions of x and of the callables' values."""

from math import prod
from typing import NamedTuple

import numpy as np

from dcx._common.validation import FloatArray, Shape
from dcx._core.runtime.context import Context
from dcx._graph.calls import Call, Caller
from dcx._graph.composite import CallingModel, Composite
from dcx._graph.problem import ModelProblem
from dcx._graph.vector import Indices, Vector
from dcx._restating.lowering import lower_blocks
from dcx._restating.step import CallableConstraint, Statement
from dcx.functions._constraint import Constraint
from dcx.functions._expression import Function
from dcx.problems._callables import Problem


class Composed(NamedTuple):
    problem: Composite
    reported: Indices  # for each multiplier that the user sees, in order, its row


def has_callables(statement: Statement) -> bool:
    """Whether some part can only be evaluated, and has no graph. Built-in problems are of that kind."""
    return statement.calls_python or not isinstance(statement.problem, Function | ModelProblem)


def compose(statement: Statement, start: FloatArray, context: Context) -> Composed:
    """Callable constraints are asked at `start` how many values they have, and remember the answer."""
    problem, model = statement.problem, CallingModel(prod(statement.shape))
    if isinstance(problem, ModelProblem):
        vars(model).update(vars(problem.model.copy()))
    reported = list(range(model.n_constraints))
    objective = lower_blocks(model, statement)
    if objective is None:
        objective = _call_objective(model, statement)
    stated = iter(range(len(reported), model.n_constraints))
    for part in statement.nonlinear:
        if isinstance(part, Constraint):
            reported.append(next(stated))
        else:
            first = model.n_constraints
            _require(model, part, np.clip(start, model.low, model.high), statement.shape)
            reported += range(first, model.n_constraints)
    if not model.callers:  # all had no weight or no values
        model.call(Call(_nothing, np.zeros_like, ("", ""), statement.shape))
    return Composed(Composite(model, objective, context), np.array(reported, np.intp))


def _nothing(x: FloatArray) -> float:
    return 0.0


def _call_objective(model: CallingModel, statement: Statement) -> Vector:
    problem, shape = statement.problem, statement.shape
    if not isinstance(problem, Problem):
        return model.call(Call(problem, None, ("the problem", ""), shape))
    g, h, grad_g, subgrad_h, _ = problem._callables
    # Without nonlinear constraints, a kink in g is left to the bundle method.
    takes_cuts = grad_g is not None and bool(statement.nonlinear)
    value = model.call(Call(g, grad_g, ("g", "grad_g"), shape, is_convex=takes_cuts))
    if h is None:
        return value
    return value - model.call(Call(h, subgrad_h, ("h", "subgrad_h"), shape, is_convex=subgrad_h is not None))


def _require(model: CallingModel, part: CallableConstraint, start: FloatArray, shape: Shape) -> None:
    caller = Caller(Call(part.fun, part.jac, (f"fun of {part.name}", f"jac of {part.name}"), shape), None)
    size = caller.values(start).size
    for limits, which in ((part.lb, "lb"), (part.ub, "ub")):
        if limits.size not in (1, size):
            raise ValueError(f"{part.name}.{which} has {limits.size} entries, but its fun returns {size}")
    if size:
        model.require(model.call(caller), part.lb, part.ub)
