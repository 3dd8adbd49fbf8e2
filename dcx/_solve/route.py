"""Who solves a job, and who tests a point of it. The table in docs/methods.md has the same rows, in the same order."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from dcx._common.validation import FloatArray
from dcx._conic.choice import cones_pay
from dcx._core.objectives.graph.graph import Graph
from dcx._core.runtime.context import Context
from dcx._graph.problem import ModelProblem
from dcx._graph.program import Kind
from dcx._restating.chain import Chain, simplify
from dcx._restating.composing import has_callables
from dcx._restating.idle import leave_out_limits
from dcx._restating.lowering import needs_graph
from dcx._solve.cardinality.certificate import certify_on_faces
from dcx._solve.cardinality.faces import Faces
from dcx._solve.cardinality.runner import CardinalityRunner
from dcx._solve.certificate import Certificate, Test, certify_by_poll, certify_graph
from dcx._solve.convexity import has_convex_g, has_convex_terms, has_indefinite_form
from dcx._solve.group_runner import GroupRunner, certify_groups, split_groups
from dcx._solve.job import Job
from dcx._solve.multipliers.penalty_runner import PenaltyRunner, suits_penalties
from dcx._solve.multipliers.runner import GraphRunner
from dcx._solve.restated_runner import RestatedRunner
from dcx._solve.runner import AnyRunner, Observer, Runner
from dcx._solve.search.choice import choose_moves
from dcx._solve.search.search import Search
from dcx._solve.second_opinion import BackedRunner
from dcx._solve.sequential.certify import certify_sampled
from dcx._solve.sequential.runner import SequentialGroupRunner, SequentialRunner
from dcx.functions._expression import Function
from dcx.methods import Bundle
from dcx.problems._callables import Problem
from dcx.sets._polyhedron import SPARSE_ROWS, LinearSet


class Route(NamedTuple):
    """A row of the table. The runner's `method` is the name that a result reports."""

    applies: Callable[[Job], object]
    runner: Callable[[Job, Context, Observer | None], AnyRunner]
    certify: Test


def _exchanges(job: Job, context: Context, observer: Observer | None) -> AnyRunner:
    return CardinalityRunner(job, context, observer, make_descent, certify_job)


def _certify_faces(job: Job, point: FloatArray, tol: float, context: Context) -> Certificate:
    return certify_on_faces(
        Faces(job), point.ravel(), tol, partial(certify_job, tol=tol, context=context), context.resume
    )


def _is_for_cuts(job: Job) -> bool:
    """The bundle method takes a convex g with kinks in a callable, or any g if it is asked for."""
    problem = job.statement.problem
    if job.statement.nonlinear or not isinstance(problem, Function) or problem._plan.has_domain:
        return False
    if job.settings is not None:
        return isinstance(job.settings, Bundle)
    return problem._plan.has_opaque_kink and has_convex_g(problem)


def _is_sequential(job: Job) -> bool:
    return has_callables(job.statement) if job.needs_graph else job.statement.problem._saves_calls


def _has_groups(job: Job) -> bool:
    return job.needs_graph and split_groups(job.statement) is not None


def _has_groups_and_calls(job: Job) -> bool:
    return _has_groups(job) and _is_sequential(job)


def _is_on_rows(job: Job) -> bool:
    problem, region = job.statement[:2]
    has_other_solver = isinstance(problem, Function) or (isinstance(problem, Problem) and problem._calls_python)
    return isinstance(region, LinearSet) and has_other_solver and job.settings is None


def _is_curved_on_sparse_set(job: Job) -> bool:
    """The DC methods would follow the curvature by projected gradients. Newton steps need far fewer factorisations."""
    problem, region = job.statement[:2]
    is_compiled = isinstance(problem, Function) and not problem._calls_python
    if not (isinstance(region, LinearSet) and region._is_sparse and is_compiled and job.settings is None):
        return False
    if has_indefinite_form(problem):  # its minima lie on small faces, which projections soon find
        return False
    is_convex, is_concave = has_convex_terms(problem), has_convex_terms(problem, -1.0)
    if region._is_large:  # the steps of a concave cost are linear programs, each from the last vertex
        return (is_convex or not is_concave) and region._can_be_factored
    return is_convex and not is_concave


_ROUTES = (
    Route(lambda job: job.most_nonzeros, _exchanges, _certify_faces),
    Route(lambda job: job.needs_graph and _is_for_cuts(job), Runner, certify_by_poll),
    Route(_has_groups_and_calls, SequentialGroupRunner, partial(certify_groups, certify_sampled)),
    Route(_has_groups, GroupRunner, partial(certify_groups, certify_graph)),
    Route(_is_sequential, SequentialRunner, certify_sampled),
    Route(lambda job: job.needs_graph and suits_penalties(job.statement), PenaltyRunner, certify_graph),
    Route(lambda job: job.needs_graph, GraphRunner, certify_graph),
    Route(_is_curved_on_sparse_set, GraphRunner, certify_graph),
    # `dcx.methods._choice.choose` picks among the DC methods, by the features of the compiled objective.
    Route(_is_on_rows, BackedRunner, certify_by_poll),
    Route(lambda job: True, Runner, certify_by_poll),
)


def route(job: Job) -> Route:
    """The first row that applies."""
    for row in _ROUTES:
        if row.applies(job):
            break
    return row


def make_runner(job: Job, context: Context, observer: Observer | None = None) -> AnyRunner:
    """Simplify the problem, search for lower minima if the effort asks for it, and descend by the route."""
    if (chain := _simplified(job)) is None:
        return _make_search(job, context, observer)
    return RestatedRunner(job, context, observer, chain, _make_search)


def _make_search(job: Job, context: Context, observer: Observer | None) -> AnyRunner:
    first = make_descent(job, context, observer)
    if (moves := choose_moves(job, make_descent)) is None:
        return first
    return Search(first, first if observer is None else make_descent(job, context), moves, job.maxiter, observer)


def make_descent(job: Job, context: Context, observer: Observer | None = None) -> AnyRunner:
    """The runner of one descent. It sets out without the limits that may be idle."""
    if (chain := _loosened(job)) is None:
        return route(job).runner(job, context, observer)
    return RestatedRunner(job, context, observer, chain, _make_routed)


def _make_routed(job: Job, context: Context, observer: Observer | None) -> AnyRunner:
    """A limit that is now left out may have stood in the way of a simplification."""
    if (chain := _simplified(job)) is None:
        return route(job).runner(job, context, observer)
    return RestatedRunner(job, context, observer, chain, lambda job, *rest: route(job).runner(job, *rest))


def certify_job(job: Job, point: FloatArray, tol: float, context: Context) -> Certificate:
    """`certify`, once its arguments are read."""
    x = point.ravel()
    for chain in (_simplified(job), _loosened(job)):
        if chain is not None and chain.holds_at(x) and chain.reaches(x):
            simpler = job.for_statement(chain.steps[-1].restated)
            try:
                found = certify_job(simpler, chain.start(x).reshape(simpler.shape), tol, context)
            except ValueError:  # the stated problem says what is wrong, in the user's terms
                break
            if found.direction is None:
                return found
            direction, slope = chain.direction(x, found.direction.ravel(), found.slope)
            return replace(found, direction=direction.reshape(point.shape), slope=slope)
    return route(job).certify(job, point, tol, context)


def _simplified(job: Job) -> Chain | None:
    """A named method has settings in the user's units, and `Cardinality` counts the user's zeros."""
    if job.settings is not None or job.most_nonzeros is not None or _is_for_cones(job):
        return None
    if (chain := simplify(job.statement)) is None:
        return None
    simpler = job.for_statement(chain.steps[-1].restated)
    if not (job.needs_graph and _is_for_graph(simpler) and _loosened(simpler) is None):
        return chain
    steps = list(takewhile(lambda step: step.helps_graph, chain.steps))
    return Chain(steps) if steps else None


def _loosened(job: Job) -> Chain | None:
    """Limits are left out where that opens a quicker route."""
    if job.statement.is_small or job.settings is not None or job.most_nonzeros is not None:
        return None
    keeps_bounds = not needs_graph(job.statement._replace(nonlinear=()))
    if not (keeps_bounds or split_groups(job.statement._replace(region=None, nonlinear=()))):
        return None
    step = leave_out_limits(job.statement, keeps_bounds)
    return None if step is None or _is_for_graph(job.for_statement(step.restated)) else Chain([step])


def _is_for_cones(job: Job) -> bool:
    """A convex model with many sparse constraints, which no simplification would make quicker."""
    model = job.statement.problem
    if not (isinstance(model, ModelProblem) and cones_pay(program := model.program)):
        return False
    lengths = np.diff(program.on_x[0]) + np.diff(program.on_nodes[0])
    n_rows = np.count_nonzero(lengths[program.starts[:-1][program.kinds == Kind.LIMIT]] > 1)
    return bool(n_rows >= SPARSE_ROWS) and Graph(Context(), program).is_convex


def _is_for_graph(job: Job) -> bool:
    return route(job).runner is GraphRunner
