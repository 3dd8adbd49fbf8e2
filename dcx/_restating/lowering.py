"""A problem with kinks in g, a domain or nonlinear constraints, as one graph of atoms.

The whole statement goes into the graph, bounds and linear rows too, so no other step follows this one.
"""

from math import prod
from typing import Any, NamedTuple

import numpy as np

from dcx._graph.model import Model
from dcx._graph.problem import ModelProblem
from dcx._graph.program import Program
from dcx._graph.vector import Vector
from dcx._restating.step import Statement
from dcx.functions._constraint import Constraint
from dcx.functions._expression import Function
from dcx.functions._lowering import lower


class Lowered(NamedTuple):
    program: Program
    reported: Any  # for each multiplier that the user sees, in order, its place among the program's limits


def needs_graph(statement: Statement) -> bool:
    """Whether the methods cannot take the problem as a smooth g on a polyhedron."""
    problem = statement.problem
    if statement.nonlinear or isinstance(problem, ModelProblem):
        return True
    return isinstance(problem, Function) and problem._plan.needs_graph


def lower_statement(statement: Statement) -> Lowered:
    """For a statement without callables."""
    problem = statement.problem
    if not isinstance(problem, ModelProblem):
        model = Model(prod(statement.shape))
    elif statement.region is None and not statement.nonlinear:
        return Lowered(problem.program, np.arange(problem.model.n_constraints))
    else:
        model = problem.model.copy()
    objective = lower_blocks(model, statement)
    assert objective is not None
    return Lowered(model.finish(objective), np.arange(model.n_constraints))


def lower_blocks(model: Model, statement: Statement) -> Vector | None:
    """Add the region and the constraints made of blocks to the model. Returns the objective, if that has a graph."""
    problem, shape, objective = statement.problem, statement.shape, None
    if statement.region is not None:
        system = statement.region._system(model.n)
        model.low, model.high = np.maximum(model.low, system.low), np.minimum(model.high, system.high)
        rows = np.repeat(np.arange(system.lower.size), np.diff(system.starts))
        linear = Vector(rows, system.columns, system.values, np.zeros(system.lower.size))
        model.require(linear, system.lower, system.upper, reported=False)
    if isinstance(problem, ModelProblem):
        objective = problem.objective
    elif isinstance(problem, Function):
        objective = lower(model, [problem._flat], shape)
    if stated := [part for part in statement.nonlinear if isinstance(part, Constraint)]:
        values = lower(model, [part.expression._flat for part in stated], shape)
        model.require(values, [part.lb for part in stated], [part.ub for part in stated])
    return objective
