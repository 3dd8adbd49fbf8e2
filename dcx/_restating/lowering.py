"""A problem with kinks in g, a domain or nonlinear constraints, as one graph of atoms.

The whole statement goes into the graph, bounds and linear rows too, so no other step follows this one.
"""

from math import prod
from typing import Any, NamedTuple

import numpy as np

from dcx._common.problem import BaseProblem
from dcx._common.validation import FloatArray, Shape
from dcx._graph.calls import Call, as_real
from dcx._graph.model import Model
from dcx._graph.problem import ModelProblem
from dcx._graph.program import Program
from dcx._graph.vector import Vector
from dcx._restating.step import CallableConstraint, Statement
from dcx.functions._constraint import Constraint
from dcx.functions._expression import Function
from dcx.functions._lowering import lower
from dcx.problems._callables import Problem


class Lowered(NamedTuple):
    program: Program
    reported: Any  # for each multiplier that the user sees, in order, its place among the program's limits


def needs_graph(statement: Statement) -> bool:
    """Whether the methods cannot take the problem as a smooth g on a polyhedron."""
    problem = statement.problem
    if statement.nonlinear or isinstance(problem, ModelProblem):
        return True
    return isinstance(problem, Function) and problem._plan.needs_graph


def lower_statement(statement: Statement, sample: FloatArray) -> Lowered:
    """Callable constraints are asked at the point `sample` how many values they have."""
    problem, shape, n = statement.problem, statement.shape, prod(statement.shape)
    if not isinstance(problem, ModelProblem):
        model = Model(n)
    elif statement.region is None and not statement.nonlinear:
        return Lowered(problem.program, np.arange(problem.model.n_constraints))
    else:
        model = problem.model.copy()
    if statement.region is not None:
        system = statement.region._system(n)
        model.low, model.high = np.maximum(model.low, system.low), np.minimum(model.high, system.high)
        rows = np.repeat(np.arange(system.lower.size), np.diff(system.starts))
        linear = Vector(rows, system.columns, system.values, np.zeros(system.lower.size))
        model.require(linear, system.lower, system.upper, reported=False)
    objective = _lower_objective(model, problem, shape)

    # Those made of blocks are lowered together, and so come first in the program.
    stated = [part for part in statement.nonlinear if isinstance(part, Constraint)]
    reported, next_stated = list(range(model.n_constraints)), model.n_constraints
    if stated:
        values = lower(model, [part.expression._flat for part in stated], shape)
        model.require(values, [part.lb for part in stated], [part.ub for part in stated])
    for part in statement.nonlinear:
        if isinstance(part, Constraint):
            reported.append(next_stated)
            next_stated += 1
        else:
            first = model.n_constraints
            _require_callable(model, part, np.clip(sample, model.low, model.high).reshape(shape))
            reported += range(first, model.n_constraints)
    return Lowered(model.finish(objective), np.array(reported, np.intp))


def _lower_objective(model: Model, problem: BaseProblem, shape: Shape) -> Vector:
    if isinstance(problem, ModelProblem):
        return problem.objective
    if isinstance(problem, Function):
        return lower(model, [problem._flat], shape)
    if not isinstance(problem, Problem):
        return model.call(Call(problem, None, ("the problem", ""), shape))
    g, h, grad_g, subgrad_h, _ = problem._callables
    value = model.call(Call(g, grad_g, ("g", "grad_g"), shape))
    return value if h is None else value - model.call(Call(h, subgrad_h, ("h", "subgrad_h"), shape))


def _require_callable(model: Model, part: CallableConstraint, sample: FloatArray) -> None:
    names = f"fun of {part.name}", f"jac of {part.name}"
    size = as_real(part.fun(sample.copy()), names[0]).size
    for limits, which in ((part.lb, "lb"), (part.ub, "ub")):
        if limits.size not in (1, size):
            raise ValueError(f"{part.name}.{which} has {limits.size} entries, but its fun returns {size}")
    if size:
        model.require(model.call(Call(part.fun, part.jac, names, sample.shape, size)), part.lb, part.ub)
