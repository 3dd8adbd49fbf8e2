"""Who solves a job, and who tests a point of it. The table in docs/methods.md has the same rows, in the same order."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from dcx._common.validation import FloatArray
from dcx._core.runtime.context import Context
from dcx._solve.cardinality.certificate import certify_on_faces
from dcx._solve.cardinality.faces import Faces
from dcx._solve.cardinality.runner import CardinalityRunner
from dcx._solve.certificate import Certificate, certify_by_poll, certify_graph
from dcx._solve.graph_runner import GraphRunner
from dcx._solve.group_runner import GroupRunner, split_groups
from dcx._solve.job import Job
from dcx._solve.runner import AnyRunner, Observer, Runner
from dcx._solve.search.choice import choose_moves
from dcx._solve.search.search import Search


class Route(NamedTuple):
    """A row of the table. The runner's `method` is the name that a result reports."""

    applies: Callable[[Job], object]
    runner: Callable[[Job, Context, Observer | None], AnyRunner]
    certify: Callable[[Job, FloatArray, float, Context], Certificate]


def _exchanges(job: Job, context: Context, observer: Observer | None) -> AnyRunner:
    return CardinalityRunner(job, context, observer, make_descent, certify_job)


def _certify_faces(job: Job, point: FloatArray, tol: float, context: Context) -> Certificate:
    return certify_on_faces(
        Faces(job), point.ravel(), tol, partial(certify_job, tol=tol, context=context), context.resume
    )


_ROUTES = (
    Route(lambda job: job.most_nonzeros, _exchanges, _certify_faces),
    Route(lambda job: job.needs_graph and split_groups(job), GroupRunner, certify_graph),
    Route(lambda job: job.needs_graph, GraphRunner, certify_graph),
    # `dcx.methods._choice.choose` picks among the DC methods, by the features of the compiled objective.
    Route(lambda job: True, Runner, certify_by_poll),
)


def route(job: Job) -> Route:
    """The first row that applies."""
    for row in _ROUTES:
        if row.applies(job):
            break
    return row


def make_descent(job: Job, context: Context, observer: Observer | None = None) -> AnyRunner:
    """The runner of one descent."""
    return route(job).runner(job, context, observer)


def make_runner(job: Job, context: Context, observer: Observer | None = None) -> AnyRunner:
    """One descent, inside a search for lower minima if the effort asks for one."""
    first = make_descent(job, context, observer)
    if (moves := choose_moves(job, make_descent)) is None:
        return first
    return Search(first, first if observer is None else make_descent(job, context), moves, job.maxiter, observer)


def certify_job(job: Job, point: FloatArray, tol: float, context: Context) -> Certificate:
    """`certify`, once its arguments are read."""
    return route(job).certify(job, point, tol, context)
