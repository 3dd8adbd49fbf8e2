"""The runner that a job needs."""

from dcx._core.runtime.context import Context
from dcx._solve.cardinality.runner import CardinalityRunner
from dcx._solve.graph_runner import GraphRunner
from dcx._solve.group_runner import GroupRunner, split_groups
from dcx._solve.job import Job
from dcx._solve.runner import AnyRunner, Observer, Runner
from dcx._solve.search.choice import choose_moves
from dcx._solve.search.search import Search


def make_runner(job: Job, context: Context, observer: Observer | None = None) -> AnyRunner:
    """One descent, inside a search for lower minima if the effort asks for one."""
    kind = CardinalityRunner if job.most_nonzeros else GraphRunner if job.needs_graph else Runner
    if kind is GraphRunner and split_groups(job):
        kind = GroupRunner
    first: AnyRunner = kind(job, context, observer)
    if (moves := choose_moves(job)) is None:
        return first
    return Search(first, first if observer is None else kind(job, context), moves, job.maxiter, observer)
